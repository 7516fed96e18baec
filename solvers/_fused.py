"""The fast path: PyProximal's proximal gradient step, in fewer passes over memory.

An operator takes part by defining a method of `FusedSteps` in its own class. `iterate` then uses
`FusedProximalGradient`, which gives the iterates of ``ProximalGradient`` up to rounding.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any, Protocol

import numpy as np
from pyproximal import ProxOperator
from pyproximal.optimization.cls_primal import ProximalGradient

from ._checks import declared
from ._native import COMPILED, Stock
from ._terms import Misfit, Sparsity, cast, energy
from ._thresholds import slope_of

_BLOCK = 2**16  # values
GradientStep = Callable[[np.ndarray, np.ndarray, float], tuple[np.ndarray, float]]


class FusedSteps(Protocol):
    """Methods by which an operator can speed up `iterate`. Each is optional; arrays are flat."""

    def fused_gradient(
        self, data: np.ndarray, weights: np.ndarray, step: float
    ) -> GradientStep | None:
        """For the misfit's operator: return a function that is called with each iterate in turn.

        That takes the iterate ``x``, the previous one ``p`` and the momentum ``w``, which is 0 at
        the first call. With ``y = x + w (x - p)``, it gives ``y - step * gradient(y)`` as a new
        array, and the misfit's value at ``x``. Return None if it cannot be done for these data.
        """

    def fused_shrink(self, x: np.ndarray, level: float, slope: float, out: np.ndarray) -> None:
        """For a tight frame: transform `x`, threshold it, and transform it back into `out`.

        Each coefficient ``v`` is to be scaled by ``clip(slope * (1 - level / |v|), 0, 1)``. `x` is
        not used again, so it may be overwritten.
        """


def offers_fused_steps(misfit: Misfit, priors: Sequence[Sparsity]) -> bool:
    offers = declared(misfit.Op, "fused_gradient"), declared(priors[0].Op, "fused_shrink")
    return COMPILED and any(offers)


def gradient_step(misfit: Misfit, step: float) -> GradientStep:
    """What `FusedSteps.fused_gradient` does, in NumPy and for any operator.

    The residual is linear in the model, so it is extrapolated in the model's place. One forward
    application then serves both the iterate's misfit and the next gradient. Without limits the
    weighted residual is linear too, and the weights are applied only once as well.
    """
    earlier: Any = 0

    def descend(x: np.ndarray, previous: np.ndarray, momentum: float) -> tuple[np.ndarray, float]:
        nonlocal earlier
        residual = misfit.Op.matvec(x) - misfit.data
        weighted = misfit.weighted(residual)
        linear = weighted if misfit.limits is None else residual
        ahead, earlier = linear + momentum * (linear - earlier), linear.copy()
        ahead = ahead if misfit.limits is None else misfit.weighted(ahead)
        moved = cast(misfit.Op.rmatvec(ahead), x.dtype) * -step
        for first in range(0, len(x), _BLOCK):  # whole arrays would need two more of their size
            part = slice(first, first + _BLOCK)
            moved[part] += x[part] + momentum * (x[part] - previous[part])
        return moved, energy(residual, weighted) / 2

    return descend


class FusedProximalGradient(ProximalGradient):
    """FISTA with a fixed step on a `Misfit` and a `Sparsity`. `value` is the iterate's misfit.

    The gradient step is taken as soon as an iterate is known, so no more than three arrays are held
    at once. The extrapolated point is never stored, and `step` ignores its second argument. No
    array is written to once it has been returned.
    """

    t: float
    value: float
    _moved: np.ndarray

    def setup(
        self, proxf: Misfit, proxg: ProxOperator, x0: np.ndarray, *, tau: float, **options: Any
    ) -> tuple[np.ndarray, np.ndarray]:
        # The parent would copy the model and evaluate both terms; it is shown a model of no size.
        super().setup(np.sum, np.sum, x0[:0], tau=tau, **options)
        self.proxf, self.proxg, self._stock = proxf, proxg, Stock(x0.size, x0.dtype)
        offer, fused = declared(proxf.Op, "fused_gradient"), None
        diagonal = isinstance(proxf.weights, np.ndarray) and proxf.limits is None
        if offer and diagonal and x0.dtype == proxf.data.dtype:
            fused = offer(proxf.data, proxf.weights, tau)
        self._descend = fused or gradient_step(proxf, tau)
        self._moved, self.value = self._descend(x0, x0, 0.0)
        return x0, x0

    def step(
        self, x: np.ndarray, y: np.ndarray, show: bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        new = self._prox(self._moved, self.epsg.item() * self.tau.item())
        del self._moved
        self.t, earlier = (1 + math.sqrt(1 + 4 * self.t**2)) / 2, self.t
        self._moved, self.value = self._descend(new, x, (earlier - 1) / self.t)
        self.iiter += 1
        return new, new

    def _prox(self, moved: np.ndarray, level: float) -> np.ndarray:
        prior = self.proxg
        shrink, slope = declared(prior.Op, "fused_shrink"), slope_of(prior.threshold)
        if not (shrink and slope and level):
            return prior.prox(moved, level)
        shrink(moved, level * prior.threshold.sigma, slope, out := self._stock.empty())
        return out
