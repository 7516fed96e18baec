"""The largest singular value of an operator, which bounds a gradient step."""

from __future__ import annotations

import numpy as np
from pylops import LinearOperator
from scipy.sparse import linalg

from . import _arrays
from ._arrays import Array
from ._misfit import Weights, weigh


def squared_norm(
    operator: LinearOperator,
    *,
    weights: Weights = None,
    tolerance: float = 1e-2,
) -> float:
    r"""Return the largest eigenvalue of :math:`A^\dagger W A`, by seeded Lanczos iteration.

    Parameters
    ----------
    operator
        :math:`A`, real, complex, or linear over the reals only.
    weights
        The diagonal of :math:`W`, one entry per datum, or a positive semi-definite operator.
    tolerance
        Relative accuracy. The estimate approaches the true value from below.

    Examples
    --------
    >>> import numpy as np, pylops, solvers
    >>> round(solvers.squared_norm(pylops.Diagonal(np.arange(4.0))), 6)
    9.0
    """
    rng = np.random.default_rng(0)
    if weights is not None and not isinstance(weights, LinearOperator):
        weights = np.ravel(_arrays.host(weights))
    probe = rng.standard_normal(operator.shape[0]).astype(np.finfo(_inexact(operator)).dtype)
    start = operator.rmatvec(weigh(weights, probe))
    scale = float(np.abs(start).max())
    if not np.isfinite(scale):
        raise FloatingPointError("the operator returns NaN or infinite values")
    if scale == 0:
        return 0.0
    wide = np.result_type(start.dtype, np.float64)

    def normal(pairs: np.ndarray) -> np.ndarray:
        # Complex vectors go as real pairs, so that real-linear operators are symmetric too.
        x = np.ascontiguousarray(pairs).ravel().view(wide).astype(start.dtype)
        y = operator.rmatvec(weigh(weights, operator.matvec(x)) / scale) / scale
        return (y if wide.kind == "c" else y.real).astype(wide).view(float)

    first = start.astype(wide).view(float) / scale
    if first.size <= 32:
        largest = np.linalg.eigvalsh([normal(row) for row in np.eye(first.size)])[-1]
    else:
        system = linalg.LinearOperator((first.size,) * 2, normal, dtype=float)
        largest = linalg.eigsh(system, 1, which="LA", v0=first, ncv=16, tol=tolerance)[0][0]
    return float(largest) * scale**2


def _inexact(operator: LinearOperator) -> np.dtype:
    return np.result_type(operator.dtype, np.float32)


def norm_for(operator: LinearOperator, weights: Weights, kind: Array) -> float:
    """`squared_norm` of operators that may take only this kind of array."""
    if isinstance(weights, LinearOperator):
        weights = _arrays.on_host(weights, kind)
    return squared_norm(_arrays.on_host(operator, kind), weights=weights)
