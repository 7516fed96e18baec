"""A gain that changes slowly along each trace, and is stored on a coarse grid."""

from __future__ import annotations

from functools import cache

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from .. import _checks, _threads
from .._toolkit import Operator, writable
from . import _blending_kernel as fast
from . import _blending_plain as plain


@cache
def _shares(cell: int, dtype: np.dtype) -> np.ndarray:
    ahead = (np.arange(cell) + 0.5) / cell - 0.5
    return np.array([(-ahead).clip(0), 1 - np.abs(ahead), ahead.clip(0)], dtype)


class SmoothGain(Operator):
    """Multiply traces by a gain that is given once for every few samples.

    `Blending` takes such a gain into its own pass over the shots, so the gain at every sample is
    never stored.

    Parameters
    ----------
    values
        (..., cells): the gain at the middle of each cell of each trace. It is linear between those
        times, and constant beyond the first and the last.
    cell
        Samples in a cell. The last cell may be cut short by the end of the trace.
    nt
        Samples in a trace.
    workers
        Threads for large arrays; None takes all cores.
    dtype
        float32 or float64.

    Examples
    --------
    >>> import numpy as np, deblendops as dbo
    >>> dbo.SmoothGain([[1.0, 3.0]], cell=2, nt=4) @ np.ones((1, 4))
    array([[1. , 1.5, 2.5, 3. ]])
    """

    def __init__(
        self,
        values: ArrayLike,
        cell: int,
        nt: int,
        *,
        workers: int | None = 1,
        dtype: DTypeLike = "float64",
    ) -> None:
        given = _checks.real_array(values, "values")
        cell, nt = _checks.count(cell, "cell"), _checks.count(nt, "nt")
        if given.shape[-1:] != (-(-nt // cell),):
            raise ValueError(
                f"values has shape {given.shape}, but {nt} samples make {-(-nt // cell)} cell(s) "
                f"of {cell} along the last axis"
            )
        super().__init__(dims := (*given.shape[:-1], nt), dims, dtype)
        cells = writable(np.ascontiguousarray(given, self._real)).reshape(-1, given.shape[-1])
        self._cells = plain.Gains(cells, _shares(cell, self._real))
        self._workers = _threads.worker_count(workers)

    def _gains(self) -> plain.Gains:
        """For `Blending`, which asks only a class that defines this itself."""
        return self._cells

    def _samples(self, traces: slice) -> np.ndarray:
        cells, shares = self._cells
        return fast.gain_samples(plain.Gains(cells[traces], shares), self.dims[-1])

    def samples(self) -> np.ndarray:
        """Return the gain at every sample."""
        return self._samples(slice(None)).reshape(self.dims)

    def apply(self, x: np.ndarray, *, out: np.ndarray, inverse: bool = False) -> np.ndarray:
        """Multiply `x` by the gain, or divide it, into a contiguous `out`, which may be `x`."""
        if not out.flags.c_contiguous or not x.size == out.size == self.shape[1]:
            raise ValueError(f"x and a contiguous out must have the shape {self.dims}")
        given, found = (array.reshape(-1, self.dims[-1]) for array in (x, out))
        scale = np.divide if inverse else np.multiply
        _threads.by_rows(
            lambda rows: scale(given[rows], self._samples(rows), out=found[rows]),
            given.shape,
            self._workers,
        )
        return out

    def _forward(self, x: np.ndarray) -> np.ndarray:
        return self.apply(x, out=np.empty_like(x))

    def _backward(self, y: np.ndarray) -> np.ndarray:
        return self._forward(y)
