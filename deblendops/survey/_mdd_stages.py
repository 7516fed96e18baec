"""MDD on files, in three passes: shots to spectra, a solve at each frequency, and back to shots.

Each pass writes its parts one after another, and the next reads across them.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from solvers import _arrays

from .. import _threads
from ..interferometry import (
    _ON_DEVICE,
    _Inverse,
    _iterated,
    _iterating_memory,
    _mended_records,
    _System,
)
from . import runs
from ._virtual_shots import ShotWriter
from ._wavefields import Cube

# Multiples of a part's size that the work on it is allowed to hold at once.
_TO_SPECTRA, _SOLVING, _TO_SHOTS = 3, 6, 5
Parts = tuple[np.ndarray, list[Any]]


@dataclass(frozen=True)
class Spectra:
    """A beside Y, as (sources, bins, receivers)."""

    system: _System
    stack: runs.StoredArray

    def __call__(self, bins: slice) -> tuple[np.ndarray, np.ndarray]:
        both, count = self.stack.across(bins).swapaxes(0, 1), self.system.shape[0]
        return np.ascontiguousarray(both[..., :count]), np.ascontiguousarray(both[..., count:])


def _spectra_of(system: _System, fields: tuple[Cube, Cube], shots: slice, workers: int) -> Parts:
    incident, response = (
        _mended_records(f[shots].astype(system.dtype, copy=False)) for f in fields
    )
    parts = system.matrices(incident, response, shots, workers)
    del incident, response
    return np.concatenate([part.swapaxes(0, 1) for part in parts], axis=2), []


@_threads.single_threaded_blas()
def _solved(
    inverse: _Inverse | None,
    read: Spectra,
    device: runs.Device,
    each: int,
    bins: slice,
    workers: int,
) -> Parts:
    assert inverse is not None
    with device.taken(each * (bins.stop - bins.start), "give --max-offset") as kind:
        a, y = (_arrays.like(matrices, kind) for matrices in read(bins))
        if inverse.asked.method == "iterative":
            x, history = _iterated(inverse, a, y, workers)
            return _arrays.host(x), history
        x, svd = inverse.solve(a, y, bins)
        return _arrays.host(x), svd.tolist()


@dataclass(frozen=True)
class Green:
    """X, as (bins, virtual sources, receivers)."""

    system: _System
    stack: runs.StoredArray

    def __call__(self, rows: slice, workers: int = 1) -> np.ndarray:
        return self.system.traces(self.stack.across(rows), rows, workers)


def _shots_of(green: Green, writer: ShotWriter, rows: slice, workers: int) -> Parts:
    gathers = enumerate(green(rows, workers), rows.start)
    return np.array([writer.encoded(*gather) for gather in gathers]), []


def to_spectra(read: Spectra, fields: tuple[Cube, Cube], run: dict[str, Any]) -> runs.FileStage:
    layout, system = read.stack.layout, read.system
    traces = sum(system.shape[:2]) * system.recorded * system.dtype.itemsize
    each = _TO_SPECTRA * max(layout.stride, traces)
    return runs.FileStage(
        partial(_spectra_of, system, fields), "shot", layout.traces, each, layout, run
    )


def solving(
    inverse: _Inverse | None, read: Spectra, green: Green, run: dict[str, Any], device: runs.Device
) -> runs.FileStage:
    """Without an `inverse` it only tells the memory that it would take."""
    (sources, bins, columns), layout, system = read.stack.shape, green.stack.layout, read.system
    size = (sources * columns + system.shape[0] ** 2) * read.stack.dtype.itemsize + layout.stride
    each = _SOLVING * size
    if whole := (inverse or system).asked.method == "iterative":
        each = -(-_iterating_memory(system) // bins)
    work = partial(_solved, inverse, read, device, each * (_ON_DEVICE if whole else 1))
    return runs.FileStage(work, "frequency bin", bins, each, layout, run, whole)


def to_shots(green: Green, writer: ShotWriter, run: dict[str, Any]) -> runs.FileStage:
    (bins, rows, columns), layout = green.stack.shape, writer.layout
    each = _TO_SHOTS * max(layout.stride, bins * columns * green.stack.dtype.itemsize)
    return runs.FileStage(
        partial(_shots_of, green, writer), "virtual shot", rows, each, layout, run
    )
