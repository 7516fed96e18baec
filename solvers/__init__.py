"""Sparse and least-squares solvers for any PyLops operator or stack of matrices.

The underscored names are for deblendops, and are not public.
"""

from ._admm import admm
from ._checks import SolverWarning
from ._checks import declared as _declared
from ._checks import is_complex as _is_complex
from ._checks import require_adjoint as _require_adjoint
from ._checks import require_axes as _require_axes
from ._eigen_kernel import diagonalise as _diagonalise
from ._frames import as_tight as _as_tight
from ._frames import oriented as _oriented
from ._fused import FusedSteps
from ._fused import GradientStep as _GradientStep
from ._least_squares import LeastSquaresSolution, damped_least_squares, damped_solve
from ._least_squares import rough_least_squares as _rough_least_squares
from ._misfit import Misfit
from ._misfit import weigh as _weigh
from ._norm import squared_norm
from ._prediction import Errors, ExpectationPropagation, PredictedSolution, predict
from ._priors import Denoiser, Sparsity
from ._priors import cleaned as _cleaned
from ._priors import filled as _filled
from ._priors import largest as _largest
from ._projection import projecting_weights
from ._proximal_gradient import SparseSolution, fista, ista, iterate
from ._real import RealCoefficients
from ._schedules import Constant, Exponential, Linear
from ._schedules import levels_of as _levels_of
from ._stacks import column_energy as _column_energy
from ._svd import SVDSolution, truncated_svd
from ._symmetric import scaled_symmetric as _scaled_symmetric
from ._symmetric import symmetric_least_squares
from ._thresholds import Firm, Hard, Soft
from ._thresholds import shrunk as _shrunk

__all__ = [
    "Constant",
    "Denoiser",
    "Errors",
    "ExpectationPropagation",
    "Exponential",
    "Firm",
    "FusedSteps",
    "Hard",
    "LeastSquaresSolution",
    "Linear",
    "Misfit",
    "PredictedSolution",
    "RealCoefficients",
    "SVDSolution",
    "Soft",
    "SolverWarning",
    "SparseSolution",
    "Sparsity",
    "admm",
    "damped_least_squares",
    "damped_solve",
    "fista",
    "ista",
    "iterate",
    "predict",
    "projecting_weights",
    "squared_norm",
    "symmetric_least_squares",
    "truncated_svd",
]
