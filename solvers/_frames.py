"""Whether a transform is a tight frame, and how each kind enters a sparse problem."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from pylops import LinearOperator

from . import _arrays
from ._arrays import Array
from ._checks import declared, require_adjoint, require_axes

TIGHT = 1e-3  # the relative error of ``C.H @ C = b I`` that still counts as tight


def oriented(
    transform: LinearOperator, shapes: Sequence[tuple[int, ...]], model: Array
) -> tuple[LinearOperator, tuple[int, ...]]:
    """Turn a user's transform to map a model to coefficients, and say which shape it takes."""
    if not isinstance(transform, LinearOperator):
        raise TypeError(f"transform must be a PyLops operator, not {type(transform)}")
    for key in (tuple, math.prod):  # a matching shape is surer than a matching size
        for candidate in (transform, transform.H):
            for dims in shapes:
                if key(candidate.dims) == key(dims):
                    require_axes(candidate.dims, dims, "transform")
                    require_adjoint(candidate, "transform", model)
                    return candidate, dims
    raise ValueError(
        f"transform maps {transform.dims} to {transform.dimsd}, but one side must be "
        + " or ".join(map(str, dict.fromkeys(shapes)))
    )


def frame_bound(transform: LinearOperator, model: Array) -> tuple[float, float]:
    """The b for which ``C.H @ C`` is nearest to ``b I``, and how far it is from that, relatively.

    That is by the transform's own word, or else on a random vector of the kind of `model`.
    """
    if claim := declared(transform, "tight"):
        return 1.0, 0.0
    dtype = _arrays.dtype_of(model)
    transform = _arrays.on_host(transform, model)
    probe = np.random.default_rng(0).standard_normal(transform.shape[1]).astype(dtype)
    back = _arrays.cast(transform.rmatvec(transform.matvec(probe)), dtype).astype(complex)
    bound = np.vdot(probe, back).real / np.vdot(probe, probe).real
    error = np.linalg.norm(back - bound * probe) / (np.linalg.norm(back) or np.nan)
    return float(bound), max(float(error), 2 * TIGHT * (claim is not None))


class _Scaled(LinearOperator):
    """A tight frame that its adjoint undoes."""

    tight = True

    def __init__(self, frame: LinearOperator, forward: float, back: float) -> None:
        self._frame = frame
        self._forward = forward
        self._back = back
        super().__init__(
            dtype=frame.dtype, dims=frame.dims, dimsd=frame.dimsd, clinear=frame.clinear
        )

    def _matvec(self, x: Array) -> Array:
        return _arrays.apply(self._frame, x) * self._forward

    def _rmatvec(self, y: Array) -> Array:
        return _arrays.apply_adjoint(self._frame, y) * self._back


def as_tight(transform: LinearOperator, model: Array, even: bool = False) -> LinearOperator | None:
    """A tight frame of any scale, such that ``C.H @ C = I``; None for any other transform.

    Its coefficients are those that synthesis would have, or if `even`, have the model's energy.
    """
    bound, error = frame_bound(transform, model)
    if not (error <= TIGHT and bound > 0):
        return None
    back = bound**-0.5 if even else 1.0
    return transform if abs(bound - 1) < 1e-6 else _Scaled(transform, 1 / bound / back, back)


class Synthesis(LinearOperator):
    """Coefficients to a model of the kind of `model`, through the transform's adjoint."""

    def __init__(self, transform: LinearOperator, model: Array) -> None:
        self._transform = transform
        self._model = dtype = _arrays.dtype_of(model)
        if _arrays.dtype_of(_arrays.apply(transform, model)).kind == "c":
            dtype = np.result_type(dtype, np.complex64)
        super().__init__(dtype=dtype, shape=transform.shape[::-1])

    def _matvec(self, x: Array) -> Array:
        return _arrays.cast(_arrays.apply_adjoint(self._transform, x), self._model)

    def _rmatvec(self, x: Array) -> Array:
        coefficients = _arrays.apply(self._transform, _arrays.cast(x, self._model))
        return _arrays.cast(coefficients, self.dtype)

    def nearest(self, model: Array) -> Array:
        """The multiple of the model's coefficients that best rebuilds it."""
        coefficients = self._rmatvec(model)
        rebuilt = self._matvec(coefficients)
        energy = _arrays.inner(rebuilt, rebuilt)
        return coefficients * (_arrays.inner(rebuilt, model) / energy) if energy else coefficients
