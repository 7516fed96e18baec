"""What the operators share: shapes, precision and a readable repr."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import DTypeLike
from pylops import LinearOperator

from .. import _checks


class Operator(LinearOperator):
    """An operator on real data. Subclasses give `_forward` and `_backward` on shaped arrays."""

    exact = True

    def __init_subclass__(cls) -> None:
        # The solvers skip their dot test only for a class that says so itself. Ours are tested.
        if "exact" not in vars(cls):
            cls.exact = cls.__module__.startswith("deblendops.")

    def __init__(
        self, dims: tuple[int, ...], dimsd: tuple[int, ...], dtype: DTypeLike, frame: bool = False
    ) -> None:
        self._real = _checks.real_dtype(dtype)
        # A frame maps real data to complex coefficients, and so is linear over the reals only.
        dtype = np.result_type(self._real, np.complex64) if frame else self._real
        super().__init__(
            dtype=dtype, dims=dims, dimsd=dimsd, clinear=not frame, name=type(self).__name__
        )

    def _forward(self, x: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def _backward(self, y: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def _apply(
        self, method: Callable[[np.ndarray], np.ndarray], x: np.ndarray, dims: tuple[int, ...]
    ) -> np.ndarray:
        _require_unmasked(x)
        if x.dtype.kind == "c":
            return self._apply(method, x.real, dims) + 1j * self._apply(method, x.imag, dims)
        return method(np.ascontiguousarray(x, self._real).reshape(dims)).ravel()

    def _matvec(self, x: np.ndarray) -> np.ndarray:
        return self._apply(self._forward, x if self.clinear else x.real, self.dims)

    def _rmatvec(self, y: np.ndarray) -> np.ndarray:
        if self.clinear:
            return self._apply(self._backward, y, self.dimsd)
        _require_unmasked(y)
        return self._backward(np.ascontiguousarray(y, self.dtype).reshape(self.dimsd)).ravel()

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.dims} -> {self.dimsd}, {self._real}>"


def _require_unmasked(values: np.ndarray) -> None:
    if np.ma.is_masked(values):
        raise ValueError("an operator takes no masked values: fill them, and weigh them out")


def writable(array: np.ndarray) -> np.ndarray:
    """Numba would compile a kernel anew for read-only arrays."""
    return array if array.flags.writeable else array.copy()


def fit_window(window: Sequence[int], dims: Sequence[int]) -> tuple[int, ...]:
    """Cut a window's sizes across traces down to the power of two that covers the data."""
    across = (min(w, 1 << (n - 1).bit_length()) for w, n in zip(window[:-1], dims, strict=False))
    return (*across, window[-1])
