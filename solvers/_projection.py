"""Weights under which one gradient step nearly fits the data."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike
from pylops import LinearOperator

from . import _arrays, _checks
from ._arrays import Array
from ._misfit import Weights, weigh
from ._norm import norm_for

_MARGIN = 1.05  # the estimated norm errs on the low side
_REACH = 1.6  # less would reach weaker singular values, and leave them all more uneven


class _Polynomial(LinearOperator):
    def __init__(
        self, operator: LinearOperator, weights: Weights, steps: int, dtype: np.dtype
    ) -> None:
        self._operator = operator
        self._weights = weights
        self._steps = steps
        self._top = 0.0  # it is found at first use, when the kind of array is known
        super().__init__(dtype=dtype, shape=(operator.shape[0],) * 2)

    def _matvec(self, x: Array) -> Array:
        """Chebyshev's iteration on the eigenvalues from the top down to `low`."""
        self._top = self._top or _MARGIN * (norm_for(self._operator, self._weights, x) or 1)
        low = self._top * min((_REACH / self._steps) ** 2, 1)
        centre = (self._top + low) / 2
        width = (self._top - low) / 2
        rho = width / centre
        dtype = _arrays.dtype_of(x)
        left = weigh(self._weights, x)
        total = move = left / centre
        for _ in range(self._steps - 1):
            normal = _arrays.apply(self._operator, _arrays.apply_adjoint(self._operator, move))
            left = left - weigh(self._weights, _arrays.cast(normal, dtype))
            previous = rho
            rho = 1 / (2 * centre / width - rho)
            move = rho * previous * move + 2 * rho / width * left
            total = total + move
        # The polynomial overshoots by this much, which a step of 1 must not.
        excess = 1 / np.cosh(self._steps * np.arccosh(centre / width)) if width else 0.0
        return _arrays.cast(total / (1 + float(excess)), dtype)

    _rmatvec = _matvec


def projecting_weights(
    operator: LinearOperator, *, weights: ArrayLike | LinearOperator | None = None, steps: int = 5
) -> LinearOperator:
    r"""Return weights for `iterate` under which a `step` of 1 all but projects onto the data.

    They are a polynomial in :math:`W A A^\dagger` that approximates :math:`(A A^\dagger)^{-1}`. An
    operator with weak singular values, such as a ghost, then converges as fast as a well-posed one.

    Parameters
    ----------
    operator, weights
        As for `iterate`. The nearer the `weights` already are, the fewer steps are needed.
    steps
        Singular values down to ``1.6 / steps`` of the largest are evened out. Each step beyond the
        first applies the operator and its adjoint.

    Examples
    --------
    >>> import numpy as np, pylops, solvers
    >>> operator = pylops.Diagonal(np.array([1.0, 0.5, 0.25]))
    >>> weights = solvers.projecting_weights(operator, steps=7)
    >>> bool(np.all(operator.H @ (weights @ (operator @ np.ones(3))) > 0.8))
    True
    """
    if weights is not None and not isinstance(weights, LinearOperator):
        weights = _arrays.flat(_checks.plain(weights, "weights"))
    dtype = np.result_type(operator.dtype, np.float32)
    return _Polynomial(operator, weights, _checks.whole(steps, "steps"), dtype)
