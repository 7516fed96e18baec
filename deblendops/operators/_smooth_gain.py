"""A gain that changes slowly along each trace, and is stored on a coarse grid."""

from __future__ import annotations

from functools import cache

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from solvers import _arrays
from solvers._arrays import Array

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
        given: Array = values if _arrays.foreign(values) else _checks.real_array(values, "values")
        cell, nt = _checks.count(cell, "cell"), _checks.count(nt, "nt")
        if given.shape[-1:] != (-(-nt // cell),):
            raise ValueError(
                f"values has shape {given.shape}, but {nt} samples make {-(-nt // cell)} cell(s) "
                f"of {cell} along the last axis"
            )
        super().__init__(dims := (*given.shape[:-1], nt), dims, dtype)
        cells = _arrays.shaped(_arrays.cast(given, self._real), (-1, given.shape[-1]))
        cells = cells if _arrays.foreign(cells) else writable(cells)
        self._cells = plain.Gains(cells, _shares(cell, self._real))
        self._workers = _threads.worker_count(workers)

    def _gains(self) -> plain.Gains:
        """For `Blending`, which asks only a class that defines this itself."""
        return self._cells

    def _samples(self, gains: plain.Gains, kind: Array) -> Array:
        return fast.gain_samples(gains, self.dims[-1], kind)

    def samples(self) -> Array:
        """Return the gain at every sample."""
        return _arrays.shaped(self._samples(self._cells, self._cells.cells), self.dims)

    def apply(self, x: Array, *, out: Array | None = None, inverse: bool = False) -> Array:
        """Return `x` times the gain, or divided by it.

        The result of a NumPy array goes into a contiguous `out`, if that is given. It may be `x`.
        """
        if _arrays.foreign(x):
            gain = _arrays.shaped(self._samples(self._cells, x), x.shape)
            return x / gain if inverse else x * gain
        out = np.empty(x.shape, x.dtype) if out is None else out
        if not out.flags.c_contiguous or not x.size == out.size == self.shape[1]:
            raise ValueError(f"x and a contiguous out must have the shape {self.dims}")
        given = x.reshape(-1, self.dims[-1])
        found = out.reshape(given.shape)
        cells = _arrays.host(self._cells.cells)

        def scale_rows(rows: slice) -> None:
            fast.scale(self._cells._replace(cells=cells[rows]), given[rows], found[rows], inverse)

        _threads.by_parts(scale_rows, len(given), given.size, self._workers)
        return out

    def _forward(self, x: Array) -> Array:
        return self.apply(x)

    def _backward(self, y: Array) -> Array:
        return self.apply(y)
