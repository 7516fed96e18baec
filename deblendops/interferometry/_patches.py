"""Overlapping patches of a long line or a wide area, which are deconvolved one by one."""

from __future__ import annotations

import math
import mmap
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .. import _checks
from ._reciprocity import decibels
from ._result import MDDResult

# In units of the longest offset: a patch's width, and that of the virtual sources that it gives.
_WIDTH, _CORE = 4.0, 1.4


class ArrayPatch(NamedTuple):
    """The places that are solved for together, and those of them whose result is kept."""

    around: np.ndarray
    core: np.ndarray

    @property
    def rows(self) -> np.ndarray:
        """Where the `core` lies in `around`."""
        return self.around.searchsorted(self.core)


def patches(points: np.ndarray, max_offset: float) -> list[ArrayPatch]:
    """Of (places, axes) in metres. Those at the edges are as wide as the rest, and keep more."""
    points = points - points.min(axis=0)
    spare = (points.max(axis=0) - _WIDTH * max_offset).clip(0)  # the patches' range of travel
    steps = np.ceil(spare / (_CORE * max_offset))
    stride = spare / steps.clip(1)
    half = _WIDTH / 2 * max_offset
    cells = np.rint((points - half) / stride.clip(1e-9)).clip(0, steps)
    found = []
    for cell in np.unique(cells, axis=0):
        inside = np.abs(points - cell * stride - half) <= half + 1e-6
        found.append(ArrayPatch(*(np.flatnonzero(x.all(axis=1)) for x in (inside, cells == cell))))
    return found


def banded_zeros(shape: tuple[int, int, int], dtype: np.dtype) -> np.ndarray:
    """Zeros that take memory only where they are overwritten.

    NumPy's own would ask for pages so large that every one of them is written to.
    """
    pages = mmap.mmap(-1, math.prod(shape) * dtype.itemsize, access=mmap.ACCESS_COPY)
    return np.frombuffer(pages, dtype).reshape(shape)


def within(points: np.ndarray, patch: ArrayPatch, max_offset: float) -> np.ndarray:
    """(core, around, 1): whether a pair is near enough to be kept."""
    offsets = np.linalg.norm(points[patch.core, None] - points[patch.around], axis=-1)
    return np.asarray(offsets[..., None] <= max_offset * (1 + 1e-9))


def mean_snr(values: Iterable[float | None]) -> float | None:
    """That of the mean error; None unless most are known."""
    values = list(values)
    known = np.array([value for value in values if value is not None])
    return decibels(np.mean(10 ** (-known / 10))) if 2 * len(known) > len(values) else None


def joined(results: Sequence[MDDResult]) -> MDDResult:
    """What the middle patch says of itself, with the quality of all."""
    misfits = [result.misfit[-1] for result in results if result.misfit is not None]
    middle = results[len(results) // 2]
    return replace(
        middle,
        misfit=middle.misfit if len(results) == 1 else np.sqrt([np.mean(np.square(misfits))]),
        expected_snr=mean_snr(result.expected_snr for result in results),
        calibrations=tuple(own for result in results for own in result.calibrations),
    )


def warn_once_of_each(notes: Iterable[Warning]) -> None:
    """Patches repeat a warning with figures of their own. The first one's are given."""
    kinds: dict[str, Warning] = {}
    for note in notes:
        kinds.setdefault(_checks.wording(str(note)), note)
    for note in kinds.values():
        _checks.warn(str(note), type(note))
