"""What the operators share: shapes, precision and a readable repr."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import DTypeLike
from pylops import LinearOperator

from solvers import _arrays
from solvers._arrays import Array

from .. import _checks, _threads


class Operator(LinearOperator):
    """An operator on real data. Subclasses give `_forward` and `_backward` on shaped arrays.

    Those are of the caller's kind: NumPy's, or any that follows the array API standard.
    """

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

    def _forward(self, x: Array) -> Array:
        raise NotImplementedError

    def _backward(self, y: Array) -> Array:
        raise NotImplementedError

    def _apply(self, method: Callable[[Array], Array], x: Array, dims: tuple[int, ...]) -> Array:
        _require_unmasked(x)
        if not self.clinear or _arrays.dtype_of(x).kind != "c":
            return _arrays.flat(method(_arrays.shaped(_arrays.cast(x, self._real), dims)))
        xp = _arrays.namespace(x)
        kind = np.result_type(self._real, np.complex64)
        real = _arrays.cast(self._apply(method, xp.real(x), dims), kind)
        return real + 1j * _arrays.cast(self._apply(method, xp.imag(x), dims), kind)

    def _matvec(self, x: Array) -> Array:
        return self._apply(self._forward, x, self.dims)

    def _rmatvec(self, y: Array) -> Array:
        if self.clinear:
            return self._apply(self._backward, y, self.dimsd)
        _require_unmasked(y)
        return _arrays.flat(self._backward(_arrays.shaped(_arrays.cast(y, self.dtype), self.dimsd)))

    def _matmat(self, x: Array, **options: Any) -> Array:
        return _by_column(self._matvec, x) if _arrays.foreign(x) else super()._matmat(x, **options)

    def _rmatmat(self, y: Array, **options: Any) -> Array:
        if _arrays.foreign(y):
            return _by_column(self._rmatvec, y)
        return super()._rmatmat(y, **options)

    def _transpose(self) -> LinearOperator:
        return self.H if self.clinear else super()._transpose()

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.dims} -> {self.dimsd}, {self._real}>"


def _by_column(apply: Callable[[Array], Array], x: Array) -> Array:
    return _arrays.namespace(x).stack([apply(x[:, i]) for i in range(x.shape[1])], axis=1)


def _require_unmasked(values: Array) -> None:
    if np.ma.isMaskedArray(values) and np.ma.is_masked(values):
        raise ValueError("an operator takes no masked values: fill them, and weigh them out")


def writable(array: np.ndarray) -> np.ndarray:
    """Numba would compile a kernel anew for read-only arrays."""
    return array if array.flags.writeable else array.copy()


def fit_window(window: Sequence[int], dims: Sequence[int]) -> tuple[int, ...]:
    """Cut a window's sizes across traces down to the power of two that covers the data."""
    across = (min(w, 1 << (n - 1).bit_length()) for w, n in zip(window[:-1], dims, strict=False))
    return (*across, window[-1])


def in_blocks(job: Callable[[slice], Array], x: Array, step: int, workers: int = 1) -> Array:
    """Join what `job` gives for slices of the first axis of `x`, so that its temporaries are small.

    A device is busier with all of it at once.
    """
    if _arrays.foreign(x):
        return job(slice(None))
    blocks = _threads.blocks(len(x), step)
    first = job(blocks[0])
    out = np.empty((len(x), *first.shape[1:]), first.dtype)
    out[blocks[0]] = first
    _threads.run_all(lambda block: out.__setitem__(block, job(block)), blocks[1:], workers)
    return out
