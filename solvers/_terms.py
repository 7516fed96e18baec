"""The two terms of a sparse problem, in the form that PyProximal's solver takes."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from pylops import LinearOperator
from pyproximal import ProxOperator

from . import _residual_kernel as fast
from ._native import Follower, Stock, Sum
from ._thresholds import Firm, Hard, Soft

Weights: TypeAlias = np.ndarray | LinearOperator | None
TIGHT = 1e-3


def cast(values: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """Keep an iterate's precision, and keep a real one real. Kernels need it contiguous."""
    return np.ascontiguousarray(values if dtype.kind == "c" else values.real, dtype)


def coefficient_dtype(values: np.ndarray, model: np.dtype) -> np.dtype:
    return np.result_type(model, np.complex64) if np.iscomplexobj(values) else model


def frame_bound(transform: LinearOperator, dtype: np.dtype) -> tuple[float, float]:
    """The b for which ``C.H @ C`` is nearest to ``b I``, and how far it is from that, relatively.

    That is by the transform's own word, or else on a random vector.
    """
    if getattr(transform, "tight", False):
        return 1.0, 0.0
    probe = np.random.default_rng(0).standard_normal(transform.shape[1]).astype(dtype)
    back = cast(transform.rmatvec(transform.matvec(probe)), dtype).astype(complex)
    bound = np.vdot(probe, back).real / np.vdot(probe, probe).real
    error = np.linalg.norm(back - bound * probe) / (np.linalg.norm(back) or np.nan)
    return float(bound), max(float(error), 2 * TIGHT * hasattr(transform, "tight"))


class _Scaled(LinearOperator):
    """A tight frame that its adjoint undoes."""

    tight = True

    def __init__(self, frame: LinearOperator, forward: float, back: float) -> None:
        self._frame, self._forward, self._back = frame, forward, back
        super().__init__(
            dtype=frame.dtype, dims=frame.dims, dimsd=frame.dimsd, clinear=frame.clinear
        )

    def _matvec(self, x: np.ndarray) -> np.ndarray:
        return self._frame.matvec(x) * self._forward

    def _rmatvec(self, y: np.ndarray) -> np.ndarray:
        return self._frame.rmatvec(y) * self._back


def as_tight(
    transform: LinearOperator, dtype: np.dtype, even: bool = False
) -> LinearOperator | None:
    """A tight frame of any scale, such that ``C.H @ C = I``; None for any other transform.

    Its coefficients are those that synthesis would have, or if `even`, have the model's energy.
    """
    bound, error = frame_bound(transform, dtype)
    if not (error <= TIGHT and bound > 0):
        return None
    back = bound**-0.5 if even else 1.0
    return transform if abs(bound - 1) < 1e-6 else _Scaled(transform, 1 / bound / back, back)


class Synthesis(LinearOperator):
    """Coefficients to a model of type `model`, through the transform's adjoint."""

    def __init__(self, transform: LinearOperator, model: np.dtype) -> None:
        self.transform, self.model = transform, model
        dtype = coefficient_dtype(transform.matvec(np.zeros(transform.shape[1], model)), model)
        super().__init__(dtype=dtype, shape=transform.shape[::-1])

    def _matvec(self, x: np.ndarray) -> np.ndarray:
        return cast(self.transform.rmatvec(x), self.model)

    def _rmatvec(self, x: np.ndarray) -> np.ndarray:
        return cast(self.transform.matvec(cast(x, self.model)), self.dtype)


def weigh(weights: Weights, values: np.ndarray) -> np.ndarray:
    if isinstance(weights, LinearOperator):
        return weights.matvec(values)
    return values if weights is None else weights * values


def _root_product(a: np.ndarray, b: np.ndarray) -> float:
    energy = float(np.vdot(a, b).real)
    if not 1e-30 < energy < 1e30:  # squares leave single precision long before the data do
        energy = float(np.vdot(a.astype(np.result_type(a, float)), b).real)
    return abs(energy) ** 0.5


class Misfit(ProxOperator):
    """Half the weighted squared residual, times the step.

    The solver begins at `start`, or at zeros. The step is folded in because PyProximal keeps its
    own in single precision. The weighted residual, or *pull*, is linear in the model, so it is
    extrapolated along with it: one forward application per iteration then gives both the iterate's
    misfit and the next gradient. The gradient is a `Sum`, like the point that it is taken at.

    An operator's `_follower` method may offer its forward, the pull and its adjoint as one pass.
    If the weights are an operator, it is for them to offer that.
    """

    def __init__(
        self,
        operator: LinearOperator,
        data: np.ndarray,
        weights: Weights,
        step: float,
        start: np.ndarray | None,
    ) -> None:
        super().__init__(operator, True)
        self.data, self.weights, self.step = data, weights, step
        self.pull = weigh(weights, residual := -data)
        self.norm = self.size = _root_product(residual, self.pull)
        owner: Any = weights if isinstance(weights, LinearOperator) else operator
        records = (data, weights, self.pull) if owner is operator else (data, self.pull)
        self._follow: Follower | None = None
        plain = fast.supports(*records, data if start is None else start)
        if plain and "_follower" in vars(type(owner)):
            self._follow = owner._follower(operator, *records)
        self.ahead = self.pull.copy() if self._follow is None else self.pull
        self._gradient: np.ndarray | None = None
        if start is not None:
            self.advance(start, 0.0)

    def advance(self, x: np.ndarray, momentum: float) -> float:
        """Follow the solver to the iterate `x`; return its relative misfit."""
        given: Any = self.data, self.weights, self.pull
        if self._follow is not None:
            self._gradient, energy = self._follow(x, momentum)
            self.size = energy**0.5
        elif fast.supports(predicted := self.Op.matvec(x), *given, self.ahead):
            self.size = fast.advance(predicted, *given, self.ahead, momentum=momentum) ** 0.5
        else:
            residual = predicted - self.data
            pull = weigh(self.weights, residual)
            self.ahead = np.asarray(Sum([(1 + momentum, pull), (-momentum, self.pull)]))
            self.pull, self.size = pull, _root_product(residual, pull)
        return self.size / (self.norm or 1.0)

    def _adjoint(self, dtype: np.dtype) -> np.ndarray:
        """Of the pull ahead, in memory of its own."""
        if self._gradient is None:
            found = cast(self.Op.rmatvec(self.ahead), dtype)
            ours = getattr(self.Op, "exact", False) and found.flags.writeable
            fresh = ours and not np.may_share_memory(found, self.ahead)
            self._gradient = found if fresh else found.copy()
        return self._gradient

    def stepped(self, x: Sum) -> np.ndarray:
        """Where the next gradient step from `x` leads."""
        return np.asarray(x - Sum([(self.step, self._adjoint(x.dtype))]))

    def grad(self, x: Sum) -> Sum:
        """The gradient at `x`, which must be the point that the last `advance` led on to."""
        found, self._gradient = self._adjoint(x.dtype), None
        return Sum([(self.step, found)], found)

    def __call__(self, x: np.ndarray) -> float:
        return self.step * self.size * self.size / 2


def shrunk(
    frame: LinearOperator, x: Sum, level: float, slope: float, stock: Stock | None = None
) -> np.ndarray:
    """By the frame's own `shrink`. Ours take the sum as it is, which saves a pass over memory."""
    if "_shrink_sum" in vars(type(frame)):  # a subclass may have another `shrink`
        return frame._shrink_sum(x, level, slope, stock)
    return frame.shrink(np.asarray(x), level, slope)


class Shrinkage(ProxOperator):
    """A threshold at `level`, inside the tight frame whose `turn` it is, if there are any."""

    def __init__(
        self, threshold: ProxOperator, frames: Sequence[LinearOperator], stock: Stock
    ) -> None:
        super().__init__(None, False)
        self.threshold, self.frames, self._stock = threshold, frames, stock
        self.level, self.turn = 0.0, 0

    def largest(self, x: np.ndarray) -> float:
        if self.frames and hasattr(self.frames[0], "largest"):
            return self.frames[0].largest(x)
        return float(np.abs(self.frames[0].matvec(x) if self.frames else x).max())

    def prox(self, x: Sum, tau: float) -> Sum:
        level, threshold = tau * self.level, self.threshold
        frame = self.frames[self.turn % len(self.frames)] if self.frames else None
        if level == 0:
            found = np.asarray(x)
        elif frame is None:
            found = threshold.prox(np.asarray(x), level)
        elif hasattr(frame, "shrink") and type(threshold) in (Soft, Hard, Firm):
            found = shrunk(frame, x, level * threshold.sigma, threshold._slope, self._stock)
        else:
            found = frame.rmatvec(threshold.prox(frame.matvec(np.asarray(x)), level))
        found = cast(found, x.dtype)
        # The next step needs it unchanged, and a user's code may keep one array for its results.
        return Sum.of(found if getattr(frame, "exact", False) else found.copy())

    def __call__(self, x: np.ndarray) -> float:
        if self.level == 0:
            return 0.0
        return self.level * float(self.threshold(self.frames[0].matvec(x) if self.frames else x))
