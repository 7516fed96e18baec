"""Whether a transform is a tight frame, and how each kind enters a sparse problem."""

from __future__ import annotations

import numpy as np
from pylops import LinearOperator

from ._checks import declared
from ._terms import cast

TIGHT = 1e-3  # the relative error of ``C.H @ C = b I`` that still counts as tight


def coefficient_dtype(values: np.ndarray, model: np.dtype) -> np.dtype:
    return np.result_type(model, np.complex64) if np.iscomplexobj(values) else model


def frame_bound(transform: LinearOperator, dtype: np.dtype) -> tuple[float, float]:
    """The b for which ``C.H @ C`` is nearest to ``b I``, and how far it is from that, relatively.

    That is by the transform's own word, or else on a random vector.
    """
    if claim := declared(transform, "tight"):
        return 1.0, 0.0
    probe = np.random.default_rng(0).standard_normal(transform.shape[1]).astype(dtype)
    back = cast(transform.rmatvec(transform.matvec(probe)), dtype).astype(complex)
    bound = np.vdot(probe, back).real / np.vdot(probe, probe).real
    error = np.linalg.norm(back - bound * probe) / (np.linalg.norm(back) or np.nan)
    return float(bound), max(float(error), 2 * TIGHT * (claim is not None))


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

    def nearest(self, model: np.ndarray) -> np.ndarray:
        """The multiple of the model's coefficients that best rebuilds it."""
        coefficients = self.rmatvec(model)
        rebuilt = self.matvec(coefficients).astype(np.result_type(model, float))
        if not (energy := np.vdot(rebuilt, rebuilt).real):
            return coefficients
        return coefficients * float(np.vdot(rebuilt, model).real / energy)
