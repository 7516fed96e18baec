"""Sparse and least-squares solvers for any PyLops operator or stack of matrices."""

from ._checks import SolverWarning, adjoint_fails, is_complex, require_axes
from ._eigen_kernel import diagonalise
from ._least_squares import (
    LeastSquaresSolution,
    damped_least_squares,
    damped_solve,
    rough_least_squares,
)
from ._norm import squared_norm
from ._projection import projecting_weights
from ._proximal_gradient import SparseSolution, fista, ista, iterate
from ._schedules import Constant, Exponential, Linear
from ._stacks import column_energy
from ._svd import SVDSolution, truncated_svd
from ._symmetric import scaled_symmetric, symmetric_least_squares
from ._terms import as_tight, shrunk
from ._thresholds import Firm, Hard, Soft

# For deblendops, and not public.
_adjoint_fails, _is_complex, _require_axes = adjoint_fails, is_complex, require_axes
_as_tight, _column_energy, _diagonalise = as_tight, column_energy, diagonalise
_rough_least_squares, _scaled_symmetric, _shrunk = rough_least_squares, scaled_symmetric, shrunk
del (
    adjoint_fails,
    as_tight,
    column_energy,
    diagonalise,
    is_complex,
    require_axes,
    rough_least_squares,
    scaled_symmetric,
    shrunk,
)

__all__ = [
    "Constant",
    "Exponential",
    "Firm",
    "Hard",
    "LeastSquaresSolution",
    "Linear",
    "SVDSolution",
    "Soft",
    "SolverWarning",
    "SparseSolution",
    "damped_least_squares",
    "damped_solve",
    "fista",
    "ista",
    "iterate",
    "projecting_weights",
    "squared_norm",
    "symmetric_least_squares",
    "truncated_svd",
]
