"""Cut windows out of a long line of samples, and add them into it, on any kind of array."""

from __future__ import annotations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from solvers import _arrays
from solvers._arrays import Array


class LineWindows:
    """Windows of `width` samples that begin at `firsts`, and lie within a line of `length`.

    Arrays cannot be added into at indices on every device, so both ways only read. The windows are
    dealt into layers in which none overlap, and each sample of the line reads each layer once.
    """

    def __init__(self, firsts: np.ndarray, width: int, length: int) -> None:
        small = max(length, len(firsts) * width) + width < 2**31  # indices are most of what is read
        self._firsts: Array = np.array(firsts, np.int32 if small else np.int64)
        self._width = width
        self._length = length

    def _places(self, firsts: Array) -> Array:
        return firsts[:, None] + _arrays.like(
            np.arange(self._width, dtype=self._firsts.dtype), firsts
        )

    def _sources(self, firsts: Array) -> Array:
        """(layers, length): the flat index into the windows, or one past their last sample."""
        xp = _arrays.namespace(firsts)
        order = np.argsort(self._firsts, kind="stable").astype(self._firsts.dtype)
        begins = self._firsts[order]
        count = len(order)
        layers = int(np.max(begins.searchsorted(begins + self._width) - np.arange(count)))
        samples = xp.arange(self._length, dtype=firsts.dtype, device=_arrays.device(firsts))
        sources = []
        for layer in range(layers):
            # Each layer begins with a window that has ended before the line begins.
            starts = _arrays.like(np.insert(begins[layer::layers], 0, -self._width), firsts)
            numbers = _arrays.like(np.insert(order[layer::layers], 0, 0), firsts)
            latest = xp.searchsorted(starts, samples, side="right") - 1
            place = samples - xp.take(starts, latest, axis=0)
            index = xp.take(numbers, latest, axis=0) * self._width + place
            sources.append(xp.where(place < self._width, index, count * self._width))
        return xp.stack(sources)

    def cut(self, line: Array) -> Array:
        """From (..., length) to (..., windows, width)."""
        if not _arrays.foreign(line):
            return sliding_window_view(line, self._width, axis=-1)[..., self._firsts, :]
        return _arrays.take(line, _arrays.held(self._firsts, line, self._places), -1)

    def add(self, windows: Array) -> Array:
        """The adjoint."""
        samples = _arrays.shaped(windows, (*windows.shape[:-2], -1))
        sources = _arrays.held(self._firsts, windows, self._sources)
        layers = _arrays.take_or_zero(samples, sources, -1)
        if sources.shape[0] == 1:
            return layers[..., 0, :]
        return _arrays.namespace(layers).sum(layers, axis=-2)
