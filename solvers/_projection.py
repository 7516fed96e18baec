"""Weights under which one gradient step nearly fits the data."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike
from pylops import LinearOperator

from ._norm import squared_norm
from ._terms import Weights, cast, weigh

_MARGIN = 1.05  # the estimated norm errs on the low side
_REACH = 1.6  # less would reach weaker singular values, and leave them all more uneven


class _Polynomial(LinearOperator):
    def __init__(
        self, operator: LinearOperator, weights: Weights, steps: int, dtype: np.dtype
    ) -> None:
        self._operator, self._weights, self._steps = operator, weights, steps
        self._top = _MARGIN * (squared_norm(operator, weights=weights) or 1)
        super().__init__(dtype=dtype, shape=(operator.shape[0],) * 2)

    def _matvec(self, x: np.ndarray) -> np.ndarray:
        """Chebyshev's iteration on the eigenvalues from the top down to `low`."""
        low = self._top * min((_REACH / self._steps) ** 2, 1)
        centre, width = (self._top + low) / 2, (self._top - low) / 2
        left, rho = weigh(self._weights, x), width / centre
        total = move = left / centre
        for _ in range(self._steps - 1):
            normal = self._operator.matvec(self._operator.rmatvec(move))
            left = left - weigh(self._weights, cast(normal, x.dtype))
            previous, rho = rho, 1 / (2 * centre / width - rho)
            move = rho * previous * move + 2 * rho / width * left
            total = total + move
        # The polynomial overshoots by this much, which a step of 1 must not.
        excess = 1 / np.cosh(self._steps * np.arccosh(centre / width)) if width else 0.0
        return cast(total / (1 + float(excess)), x.dtype)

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
    if not isinstance(steps, int | np.integer) or steps < 1:
        raise ValueError(f"steps must be a whole number of at least 1, not {steps!r}")
    given = weights if weights is None or isinstance(weights, LinearOperator) else np.ravel(weights)
    return _Polynomial(operator, given, int(steps), np.result_type(operator.dtype, np.float32))
