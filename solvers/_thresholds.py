"""Soft, hard and firm thresholds as PyProximal operators.

As with PyProximal's own ``L1`` and ``L0``, ``prox(v, tau)`` puts the threshold at ``tau * sigma``.
For the two non-convex maps that is the exact proximal map of the penalty at ``tau = 1``, and of the
same penalty with `sigma` scaled by `tau` otherwise.
"""

from __future__ import annotations

from numbers import Real

import numpy as np
from pylops import LinearOperator
from pyproximal import L0, L1, ProxOperator

from . import _arrays
from ._arrays import Array


def shrunk(values: Array, level: float | Array, slope: float) -> Array:
    """Scale each value ``v`` by ``clip(slope * (1 - level / |v|), 0, 1)``."""
    xp = _arrays.namespace(values)
    size = xp.abs(values) * 1.0
    real = _arrays.dtype_of(size)
    level = float(level) if isinstance(level, Real) else _arrays.cast(level, real)
    if slope == np.inf:
        return values * _arrays.cast(size > level, real)
    excess = _arrays.at_least(size - level, 0) / _arrays.at_least(size, np.finfo(real).tiny)
    return values * _arrays.at_most(excess * slope, 1)


class _OnAnyArray(ProxOperator):
    """PyProximal's own maps take NumPy's arrays only."""

    sigma: float
    _slope: float

    def prox(self, x: Array, tau: float) -> Array:
        """Threshold `x` at ``tau * sigma``."""
        if _arrays.foreign(x):
            return shrunk(x, tau * self.sigma, self._slope)
        return super().prox(x, tau)


def _checked(sigma: float) -> float:
    if not 0 <= sigma < np.inf:
        raise ValueError(f"sigma must be finite and not negative, not {sigma}")
    return float(sigma)


class Soft(_OnAnyArray, L1):
    r"""The soft threshold, the proximal map of :math:`\sigma \|x\|_1`.

    Parameters
    ----------
    sigma
        The threshold at ``tau = 1``. Complex values keep their phase.

    Examples
    --------
    >>> import numpy as np, solvers
    >>> solvers.Soft().prox(np.array([0.5, 1.5, -3.0]), 1.0)
    array([ 0. ,  0.5, -2. ])
    """

    _slope = 1.0

    def __init__(self, sigma: float = 1.0) -> None:
        super().__init__(_checked(sigma))

    def proxdual(self, x: np.ndarray, tau: float) -> np.ndarray:
        """Apply the dual map by Moreau's identity, which also holds for complex values."""
        return ProxOperator.proxdual(self, x, tau)

    def __repr__(self) -> str:
        return f"Soft(sigma={self.sigma})"


class Hard(_OnAnyArray, L0):
    r"""The hard threshold, the proximal map of :math:`\sigma^2 \|x\|_0 / 2`.

    Parameters
    ----------
    sigma
        The threshold at ``tau = 1``; ``prox(v, tau)`` puts it at ``tau * sigma``.

    Examples
    --------
    >>> import numpy as np, solvers
    >>> solvers.Hard().prox(np.array([0.5, 1.5, -3.0]), 1.0)
    array([ 0. ,  1.5, -3. ])
    """

    _slope = np.inf

    def __init__(self, sigma: float = 1.0) -> None:
        super().__init__(_checked(sigma))

    def __call__(self, x: np.ndarray) -> float:
        return self.sigma**2 / 2 * super().__call__(x)

    def __repr__(self) -> str:
        return f"Hard(sigma={self.sigma})"


class Firm(ProxOperator):
    r"""The firm threshold of Gao and Bruce, the proximal map of the minimax concave penalty.

    Parameters
    ----------
    sigma
        The threshold at ``tau = 1``; ``prox(v, tau)`` puts it at ``tau * sigma``.
    mu
        The shape: hard at 1/4, soft at infinity. Values above ``4 mu`` thresholds pass unchanged.

    Notes
    -----
    Above the threshold :math:`\sigma` the map is
    :math:`v \min(1, \frac{4\mu}{4\mu - 1} (1 - \sigma / |v|))`. The penalty is
    :math:`\sum \sigma u - u^2 / 8\mu` with :math:`u = \min(|x|, 4\mu\sigma)`.

    Examples
    --------
    >>> import numpy as np, solvers
    >>> solvers.Firm().prox(np.array([0.5, 1.5, -3.0]), 1.0)
    array([ 0.,  1., -3.])
    """

    def __init__(self, sigma: float = 1.0, *, mu: float = 0.5) -> None:
        super().__init__(None, False)
        if not mu >= 0.25:
            raise ValueError(f"mu must be at least 0.25 (the hard threshold), not {mu}")
        self.sigma, self.mu = _checked(sigma), float(mu)

    @property
    def _slope(self) -> float:
        return np.inf if self.mu == 0.25 else 1 / (1 - 0.25 / self.mu)

    def __call__(self, x: np.ndarray) -> float:
        size = np.minimum(np.abs(x), 4 * self.mu * self.sigma if self.sigma else 0, dtype=float)
        return float(np.sum(self.sigma * size - size**2 / (8 * self.mu)))

    def prox(self, x: Array, tau: float) -> Array:
        """Threshold `x` at ``tau * sigma``."""
        if not _arrays.foreign(tau) and np.any(tau <= 0):
            raise ValueError("tau must be positive")
        return shrunk(x, tau * self.sigma, self._slope)

    def __repr__(self) -> str:
        return f"Firm(sigma={self.sigma}, mu={self.mu})"


def slope_of(threshold: ProxOperator) -> float | None:
    """The slope just above the threshold, for the three maps that a frame's `shrink` can apply."""
    return threshold._slope if type(threshold) in (Soft, Hard, Firm) else None


def for_transform(threshold: str | ProxOperator, transform: LinearOperator | None) -> ProxOperator:
    """Turn a name into its operator, and tell one that asks which coefficients it will get."""
    named = {"soft": Soft, "hard": Hard, "firm": Firm}
    if isinstance(threshold, ProxOperator):
        asks = transform is not None and hasattr(threshold, "for_transform")
        return threshold.for_transform(transform) if asks else threshold
    if isinstance(threshold, str) and threshold in named:
        return named[threshold]()
    raise ValueError(
        f"threshold must be 'soft', 'hard', 'firm' or a PyProximal operator, not {threshold!r}"
    )
