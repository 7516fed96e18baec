"""Sparse and least-squares solvers for any PyLops operator or stack of matrices."""

from ._least_squares import LeastSquaresSolution, damped_least_squares, damped_solve
from ._norm import squared_norm
from ._proximal_gradient import SparseSolution, fista, ista, iterate
from ._schedules import Constant, Exponential, Linear
from ._stacks import column_energy
from ._svd import SVDSolution, truncated_svd
from ._symmetric import symmetric_least_squares
from ._terms import is_tight
from ._thresholds import Firm, Hard, Soft

# For deblendops, and not public.
_column_energy, _is_tight = column_energy, is_tight
del column_energy, is_tight

__all__ = [
    "Constant",
    "Exponential",
    "Firm",
    "Hard",
    "LeastSquaresSolution",
    "Linear",
    "SVDSolution",
    "Soft",
    "SparseSolution",
    "damped_least_squares",
    "damped_solve",
    "fista",
    "ista",
    "iterate",
    "squared_norm",
    "symmetric_least_squares",
    "truncated_svd",
]
