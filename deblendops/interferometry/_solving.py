"""MDD of fields that fit in memory: all at once, or patch by patch."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

import solvers
from solvers import _arrays
from solvers._arrays import Array

from .. import _checks, _threads
from . import _iterative, _verdict
from ._expected import probed
from ._fields import Area, places, require_signal
from ._inverse import BLOCK, Inverse
from ._patches import ArrayPatch, patches, within
from ._result import MDDResult
from ._settings import Settings
from ._system import Field, System

_INSIDE = 0.5  # of the largest share of a source's energy in a patch, from which a source is used


class Solution(NamedTuple):
    result: MDDResult  # whose data have three axes
    inverse: Inverse


def _in_place(inverse: Inverse, a: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`Inverse.solve` on threads, a block of bins each. X takes the place of Y where it can."""
    count, sources, rows = a.shape
    x = y[:, :rows] if sources >= rows else np.empty((count, rows, y.shape[2]), y.dtype)

    def fill(block: slice) -> np.ndarray:
        x[block], svd = inverse.solve(a[block], y[block], block)
        return svd

    step = inverse.blocks[0].stop
    blocks = _threads.tapered(count, step, max(step // 6, 1))
    return x, np.concatenate(_threads.run_all(fill, blocks, inverse.workers))


def solved(
    system: System,
    fields: tuple[Array, Array],
    workers: int,
    memory: float,
    rows: slice | np.ndarray,
) -> Solution:
    """For these `rows` of virtual sources. Sparsity may take so much `memory`."""
    a, y = system.matrices(*fields, slice(None), workers)

    def read(block: slice) -> tuple[Array, Array]:
        return a[block, ...], y[block, ...]

    entries = _arrays.size(a) + _arrays.size(y) if _arrays.foreign(a) else BLOCK
    inverse = Inverse(system, read, workers, entries, _iterative.memory(system) < memory)
    columns = probed(system)
    observed = _arrays.host(_arrays.take(y, columns, -1))
    svd = np.empty((a.shape[0], 0))
    history = [0.0]
    if inverse.asked.method == "iterative":
        x, history = _iterative.solve(inverse, a, y, workers)
    elif _arrays.foreign(a):
        x, svd = inverse.solve(a, y, slice(None))
    else:
        x, svd = _in_place(inverse, a, y)
    probes = _arrays.host(_arrays.take(x, columns, -1))
    result = _verdict.result(inverse, read, (probes, observed), svd, history)
    x = x if isinstance(rows, slice) else _arrays.take(x, rows, 1)
    return Solution(replace(result, data=system.traces(x, rows, workers)), inverse)


class Patched:
    """One array in patches, each with the sources that light it. The fields may lie in files."""

    def __init__(
        self,
        fields: tuple[Field, Field],
        dt: float,
        receivers: tuple[np.ndarray, Area | None],
        asked: Settings,
        max_offset: float,
    ) -> None:
        if fields[0].shape != fields[1].shape:
            raise ValueError("a limit on the offset needs both fields on one array of receivers")
        if asked.mask is not None or asked.own_prior:
            raise ValueError("a limit on the offset does not go with a mask, transform or denoiser")
        self.fields, self.asked = fields, asked
        self._dt = dt
        self._weights, self._area = receivers
        self.max_offset = _checks.positive(max_offset, "max_offset")
        self.points = places(*receivers)
        step = self._weights.max() ** (1 / self.points.shape[1])
        if self.max_offset < 2 * step:
            raise ValueError(f"max_offset is in metres, and must be {2 * step:g} or more here")
        self.patches = patches(self.points, self.max_offset)
        gathers = (fields[0][i, ...] for i in range(fields[0].shape[0]))
        energies = np.array([solvers._column_energy(x.T[None])[0] for x in gathers])
        _checks.require_finite(energies, "incident")
        require_signal(energies)
        energies /= energies.sum(axis=1, keepdims=True) + 1e-300
        shares = (energies[:, patch.around].sum(axis=1) for patch in self.patches)
        self.sources = [np.flatnonzero(own >= _INSIDE * own.max()) for own in shares]

    def _part(self, patch: ArrayPatch) -> Area | None:
        if self._area is None:
            return None
        cells = np.array(np.unravel_index(self._area.places[patch.around], self._area.shape))
        cells -= cells.min(axis=1, keepdims=True)
        shape = tuple(cells.max(axis=1) + 1)
        return Area(shape, self._area.spacing, np.ravel_multi_index(tuple(cells), shape))

    def gathers(self, number: int) -> tuple[Array, Array]:
        where = np.ix_(self.sources[number], self.patches[number].around)
        return self.fields[0][where], self.fields[1][where]

    def solved(
        self, number: int, gathers: tuple[Array, Array], workers: int, memory: float
    ) -> Solution:
        """The data are those of the patch's core, and zero beyond the limit."""
        patch = self.patches[number]
        weights, area = self._weights[patch.around], self._part(patch)
        system = System(*gathers, self._dt, weights, self.asked, workers, area)
        result, inverse = solved(system, gathers, workers, memory, patch.rows)
        data = _arrays.host(result.data) * within(self.points, patch, self.max_offset)
        return Solution(replace(result, data=data), inverse)
