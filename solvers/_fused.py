"""The fast path: PyProximal's proximal gradient step, in fewer passes over memory.

An operator takes part by defining a method of `FusedSteps` in its own class. `iterate` then uses
`FusedProximalGradient`, which gives the iterates of ``ProximalGradient`` up to rounding. It also
takes the arrays of other libraries, which that class cannot.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any, Protocol

import numpy as np
from pyproximal import ProxOperator
from pyproximal.optimization.cls_primal import ProximalGradient

from . import _arrays
from ._arrays import Array
from ._checks import declared
from ._misfit import Misfit
from ._native import COMPILED
from ._priors import cleaned

GradientStep = Callable[[Array, Array, float], tuple[Array, float]]


class FusedSteps(Protocol):
    """Methods by which an operator can speed up `iterate`. Each is optional.

    They are asked only for NumPy arrays, which are flat.
    """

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


def offers_fused_steps(misfit: Misfit, priors: Sequence[ProxOperator]) -> bool:
    offers = declared(misfit.Op, "fused_gradient") or declared(priors[0].Op, "fused_shrink")
    needed = _arrays.foreign(misfit.data) or misfit.limits is not None
    return needed or (COMPILED and bool(offers))


def gradient_step(misfit: Misfit, step: float) -> GradientStep:
    """What `FusedSteps.fused_gradient` does, for any operator and array.

    The residual is linear in the model, so it is extrapolated in the model's place. One forward
    application then serves both the iterate's misfit and the next gradient. Without limits the
    weighted residual is linear too, and the weights are applied only once as well.
    """
    earlier: Any = 0

    def descend(x: Array, previous: Array, momentum: float) -> tuple[Array, float]:
        nonlocal earlier
        residual = misfit.residual(x)
        weighted = misfit.weighted(residual)
        value = abs(_arrays.inner(residual, weighted)) / 2
        linear = weighted if misfit.limits is None else residual
        ahead = linear + momentum * (linear - earlier)
        earlier = linear * 1  # a user's weights may keep one array for all their results
        ahead = ahead if misfit.limits is None else misfit._weighted_for_step(ahead)
        gradient = _arrays.cast(_arrays.apply_adjoint(misfit.Op, ahead * step), _arrays.dtype_of(x))
        moved = x - previous
        moved *= momentum
        moved += x
        moved -= gradient
        return moved, value

    return descend


class FusedProximalGradient(ProximalGradient):
    """FISTA with a fixed step on a `Misfit` and any prior. `value` is the iterate's misfit.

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
        super().setup(np.sum, np.sum, np.empty(0), tau=tau, **options)
        self.proxf = proxf
        self.proxg = proxg
        offer = declared(proxf.Op, "fused_gradient")
        fused = None
        diagonal = isinstance(proxf.weights, np.ndarray) and proxf.limits is None
        if offer and diagonal and x0.dtype == proxf.data.dtype:
            fused = offer(proxf.data, proxf.weights, tau)
        self._descend = fused or gradient_step(proxf, tau)
        self._moved, self.value = self._descend(x0, x0, 0.0)
        return x0, x0

    def step(
        self, x: np.ndarray, y: np.ndarray, show: bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        new = cleaned(self.proxg, self._moved, self.epsg.item() * self.tau.item())
        del self._moved
        earlier = self.t
        self.t = (1 + math.sqrt(1 + 4 * earlier**2)) / 2
        self._moved, self.value = self._descend(new, x, (earlier - 1) / self.t)
        self.iiter += 1
        return new, new
