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

Terms = Sequence[tuple[float, np.ndarray]]
Gradient = Callable[[np.ndarray, float], tuple[np.ndarray, float]]


class FusedSteps(Protocol):
    """What an operator may offer. Each method is optional, and all arrays are flat."""

    def fused_gradient(self, data: np.ndarray, weights: np.ndarray) -> Gradient | None:
        """For the misfit's operator: return a function that is called with each iterate in turn.

        That takes the iterate ``x`` and the momentum ``w``, which is 0 at the first call. It gives
        the misfit's gradient at ``x + w (x - previous x)``, and the misfit's value at ``x``. Return
        None if it cannot be done for these data.
        """

    def fused_shrink(self, terms: Terms, level: float, slope: float, out: np.ndarray) -> None:
        """For a tight frame: transform a sum, threshold it, and transform it back into `out`.

        The sum is that of three (factor, array) `terms`. Each coefficient ``v`` is to be scaled by
        ``clip(slope * (1 - level / |v|), 0, 1)``.
        """


def offers_fused_steps(misfit: Misfit, priors: Sequence[Sparsity]) -> bool:
    offers = declared(misfit.Op, "fused_gradient"), declared(priors[0].Op, "fused_shrink")
    return COMPILED and any(offers)


def extrapolated_gradient(misfit: Misfit) -> Gradient:
    """What `FusedSteps.fused_gradient` does, in NumPy and for any operator.

    The residual is linear in the model, so it is extrapolated in the model's place. One forward
    application then serves both the iterate's misfit and the next gradient. Without limits the
    weighted residual is linear too, and the weights are applied only once as well.
    """
    previous: Any = 0

    def gradient(x: np.ndarray, momentum: float) -> tuple[np.ndarray, float]:
        nonlocal previous
        residual = misfit.Op.matvec(x) - misfit.data
        weighted = misfit.weighted(residual)
        linear = weighted if misfit.limits is None else residual
        ahead, previous = linear + momentum * (linear - previous), linear.copy()
        ahead = ahead if misfit.limits is None else misfit.weighted(ahead)
        return cast(misfit.Op.rmatvec(ahead), x.dtype), energy(residual, weighted) / 2

    return gradient


class FusedProximalGradient(ProximalGradient):
    """FISTA with a fixed step on a `Misfit` and a `Sparsity`. `value` is the iterate's misfit.

    The extrapolated point is never stored. So the second array that `step` takes and returns is the
    previous iterate, and no array is written to once it has been returned.
    """

    t: float
    value: float
    _gradient: np.ndarray

    def setup(
        self, proxf: Misfit, proxg: ProxOperator, x0: np.ndarray, **options: Any
    ) -> tuple[np.ndarray, np.ndarray]:
        # The parent would copy the model and evaluate both terms; it is shown a model of no size.
        super().setup(np.sum, np.sum, x0[:0], **options)
        self.proxf, self.proxg, self._stock = proxf, proxg, Stock(x0.size, x0.dtype)
        offer, fused = declared(proxf.Op, "fused_gradient"), None
        diagonal = isinstance(proxf.weights, np.ndarray) and proxf.limits is None
        if offer and diagonal and x0.dtype == proxf.data.dtype:
            fused = offer(proxf.data, proxf.weights)
        self._follow, self._momentum = fused or extrapolated_gradient(proxf), 0.0
        self._gradient, self.value = self._follow(x0, 0.0)
        return x0, x0

    def step(
        self, x: np.ndarray, previous: np.ndarray, show: bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        tau, momentum = self.tau.item(), self._momentum
        terms = (1 + momentum, x), (-momentum, previous), (-tau, self._gradient)
        new = self._prox(terms, self.epsg.item() * tau)
        del terms, self._gradient
        self.t, earlier = (1 + math.sqrt(1 + 4 * self.t**2)) / 2, self.t
        self._momentum = (earlier - 1) / self.t
        self._gradient, self.value = self._follow(new, self._momentum)
        self.iiter += 1
        return new, x

    def _prox(self, terms: Terms, level: float) -> np.ndarray:
        prior = self.proxg
        shrink, slope = declared(prior.Op, "fused_shrink"), slope_of(prior.threshold)
        if not (shrink and slope and level):
            return prior.prox(combined(terms), level)
        shrink(terms, level * prior.threshold.sigma, slope, out := self._stock.empty())
        return out


def combined(terms: Terms) -> np.ndarray:
    (factor, array), *others = terms
    total = factor * array
    for factor, array in others:
        total += factor * array
    return total
