"""Files of shot gathers, read a few shots at a time."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .. import _checks, _geometry
from .formats import Dataset, Key
from .geometry import Index, Traces, listing, make_index, name, receivers_note, unpacked


@dataclass(frozen=True)
class Cube:
    """Indexed as (shots, receivers, time), with zeros for dead and missing traces."""

    data: Dataset
    cells: np.ndarray

    @property
    def shape(self) -> tuple[int, ...]:
        return (*self.cells.shape, self.data.samples)

    @property
    def dtype(self) -> np.dtype:
        return np.dtype(self.data.dtype)

    def __getitem__(self, where: Any) -> np.ndarray:
        return self.data.cube(self.cells[where])


@dataclass(frozen=True)
class Wavefield:
    data: Dataset
    index: Index
    shots: np.ndarray  # their numbers

    @classmethod
    def of(cls, data: Dataset, shot_key: Key, receiver_key: Key) -> Wavefield:
        data.require_uniform()
        _, found = data.dt, Traces.scanned(data, shot_key, receiver_key)
        receivers = found.receivers(found.shots, compare=True)
        index = make_index(found, found.shots, receivers)
        for note in (*found.data.notes, *receivers_note(data.name, receivers)):
            _checks.warn(note)
        return cls(found.data, index, unpacked(index.shots, len(found.shot_key)))

    @cached_property
    def cube(self) -> Cube:
        return Cube(self.data, self.index.live(self.index.cells))

    @property
    def live(self) -> np.ndarray:
        return self.cube.cells >= 0

    @property
    def delays(self) -> np.ndarray:
        return np.where(self.index.cells >= 0, self.index.scan.delay[self.index.cells], 0)

    def stands_with(self, other: Wavefield) -> bool:
        """Whether the receivers are the same ones, as far as the headers tell."""
        a, b = (f.data.coordinates(f.index.examples(0), source=False) for f in (self, other))
        if a.shape != b.shape or not (np.nan_to_num(a).any() and np.nan_to_num(b).any()):
            return np.array_equal(self.index.receivers, other.index.receivers)
        return not np.linalg.norm(a - b, axis=1).max() > max(0.25 * _geometry.spacing(a), 0.01)

    def require_match(self, other: Wavefield) -> None:
        """Both must be records of the same sources, sampled alike."""
        a, b = self.data, other.data
        if not np.array_equal(self.shots, other.shots):
            one, two = (np.array(list(map(name, field.shots))) for field in (self, other))
            raise ValueError(
                f"the sources of {a.name} and {b.name} do not match: shot(s) "
                f"{listing(np.setxor1d(one, two))} are in only one. Give the same shots."
            )
        if a.dt != b.dt or a.samples != b.samples:
            raise ValueError(
                f"the sampling differs: {a.name} has {a.samples} samples at an interval of "
                f"{1e3 * a.dt:g} ms and {b.name} has {b.samples} at {1e3 * b.dt:g} ms. "
                "Resample or cut one of them."
            )
        delays, live = np.c_[self.delays, other.delays], np.c_[self.live, other.live]
        uneven = delays.max(1, where=live, initial=-np.inf) > delays.min(
            1, where=live, initial=np.inf
        )
        if uneven.any():
            raise ValueError(
                f"the traces of shot {self.shots[uneven.argmax()]} in {a.name} and {b.name} have "
                "different recording delays: shift them to one start time"
            )
