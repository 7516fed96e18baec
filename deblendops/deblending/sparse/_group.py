"""The records of the receivers that are solved together."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from solvers import _arrays

from .._cells import cell_powers
from .._tuning import TUNING
from ..faults import NO_FAULTS, Faults, samples_of, without
from ._setup import Extent, Operators, Setup

_LARGEST = 1e6  # times the records' peak, that a spike is cut to so that its square stays finite


@dataclass(frozen=True)
class Member:
    """One receiver. Its `records` have no DC offset, and zeros where they are not `live`."""

    records: np.ndarray
    live: np.ndarray | None
    faults: Faults
    noise: float  # its RMS, or NaN if it is to be measured
    start: np.ndarray | None
    blank: bool = False  # whether its result is zeros, whatever its neighbours suggest
    missing: np.ndarray | None = None  # if the records are correlated, what they lacked before
    removed: Faults | None = None  # and the faults that they had

    def unrecorded(self) -> Member:
        """One of the same shape, on which nothing is known."""
        zeros = np.broadcast_to(False, self.records.shape)
        return Member(zeros, zeros, NO_FAULTS, 0.0, None if self.start is None else 0 * self.start)

    def sound(self) -> np.ndarray:
        """The records without the suspected spikes and bursts."""
        trusted = without(None, self.records.shape, samples_of(self.faults.outliers))
        return self.records if trusted is None else np.where(trusted, self.records, 0)


@dataclass(frozen=True)
class GroupRecords:
    """`data` is (records, receivers, samples), divided by each receiver's entry in `scales`.

    That gives it a peak of one, and under an amplitude field a like size on all receivers.
    """

    setup: Setup
    extent: Extent
    data: np.ndarray
    scales: np.ndarray
    live: tuple[np.ndarray | None, ...]  # by receiver, like the next two
    faults: tuple[Faults, ...]
    noise: np.ndarray
    start: np.ndarray | None
    blank: np.ndarray
    first: int  # the survey's number of the first receiver
    missing: tuple[np.ndarray | None, ...]  # by receiver, like the next, as for a `Member`
    removed: tuple[Faults | None, ...]

    def place_of(self, receivers: range) -> slice:
        return slice(receivers.start - self.first, receivers.stop - self.first)

    @cached_property
    def limits(self) -> np.ndarray | None:
        """Shaped as `data`: the sign of each clipped sample, which is only a limit; 0 elsewhere."""
        if not any(faults.clipped.size for faults in self.faults):
            return None
        signs = np.zeros(self.data.shape, np.int8)
        for i, faults in enumerate(self.faults):
            signs[:, i].flat[faults.clipped] = np.sign(self.data[:, i].flat[faults.clipped])
        return signs

    def operators(self, tail: int, stretch: int) -> Operators:
        return self.setup.operators(replace(self.extent, tail=tail, stretch=stretch))


def gathered(setup: Setup, extent: Extent, members: Sequence[Member], first: int) -> GroupRecords:
    data = np.stack([member.sound() for member in members], axis=1)
    peak, sizes = _arrays.peak(data) or 1.0, np.ones(len(members), data.dtype)
    data /= peak
    if setup.power != 0 and len(members) > 1 and setup.chain is None:
        sizes = np.mean(cell_powers(data, TUNING.cell) ** 0.25, axis=(0, 2)) ** 2
        sizes = bridged(sizes[None], np.flatnonzero(sizes))[0] if sizes.any() else sizes + 1
        sizes *= np.max(np.abs(data).max(axis=(0, 2)) / sizes) or 1
        data /= sizes[:, None]
    scales = peak * sizes
    for i, member in enumerate(members):
        if member.faults.outliers.size:
            data[:, i] = (member.records / np.float64(scales[i])).clip(-_LARGEST, _LARGEST)
    starts = [member.start for member in members if member.start is not None]
    return GroupRecords(
        setup,
        extent,
        data,
        scales,
        tuple(member.live for member in members),
        tuple(member.faults for member in members),
        np.array([member.noise for member in members]) / scales,
        np.stack(starts, axis=1) / scales[:, None] if starts else None,
        np.array([member.blank for member in members]),
        first,
        tuple(member.missing for member in members),
        tuple(member.removed for member in members),
    )


def bridged(values: np.ndarray, sounding: np.ndarray) -> np.ndarray:
    """Positive `values` with receivers along axis 1, interpolated from the `sounding` ones."""
    found, places = values.copy(), np.interp(range(values.shape[1]), sounding, range(len(sounding)))
    for i in set(range(values.shape[1])).difference(sounding.tolist()):
        place, share = int(places[i]), float(places[i] % 1)
        below, above = values[:, sounding[place]], values[:, sounding[place + (share > 0)]]
        found[:, i] = below ** (1 - share) * above**share
    return found
