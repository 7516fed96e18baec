"""Who is who: which trace belongs to which shot and receiver."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from segyio import TraceField

from ... import _geometry
from .. import formats
from ..formats import Dataset, Key, Scan
from . import _keys, _matching

AUTO, CHANNELS = "auto", "their channel numbers"
_COMPONENTS = (*range(11, 18), 39, 40, 41)  # trace identification codes of sensors at one place
_TRIALS = 12  # pairs of shots that decide between two readings
_REMEDY = (
    "If other header fields number them, name those with --shot-key and --receiver-key; several "
    "can be given, as in ep,fldr."
)


class Receivers(NamedTuple):
    of: np.ndarray  # each trace's, or -1
    labels: np.ndarray
    told_by: str

    @property
    def renumbered(self) -> bool:
        """Whether the labels are counted here, and are not those of the headers."""
        return self.told_by != CHANNELS


@dataclass(frozen=True)
class Traces:
    """A survey's traces with what their headers say."""

    data: Dataset
    scan: Scan
    shot_key: tuple[int, ...]
    receiver_key: tuple[int, ...]
    automatic: bool  # whether the receiver key may be overruled

    @classmethod
    def scanned(
        cls, data: Dataset, shot_key: Key, receiver_key: Key, samples: bool = True
    ) -> Traces:
        automatic = receiver_key == AUTO
        keys = (
            formats.positions(shot_key, "shot key"),
            formats.positions(
                TraceField.TraceNumber if automatic else receiver_key, "receiver key"
            ),
        )
        if len(keys[0]) > 3:
            raise ValueError("the shot key may name three fields at most: line, gun and shot")
        scan = formats.scan(data, *keys, samples)
        found = cls(replace(data, notes=(*data.notes, *scan.notes)), scan, *keys, automatic)
        return found._weighed() if samples else found

    @property
    def shots(self) -> np.ndarray:
        """Each trace's key."""
        return _keys.packed(self.scan.shot)

    def _weighed(self) -> Traces:
        """Floats may have had their weighting factors applied already; their overlaps tell."""
        scan, data = self.scan, self.data
        if data.format.code not in formats.FLOATS or len(np.unique(scan.power[scan.live])) < 2:
            return self
        weighed = replace(data, weigh_floats=True)
        votes, channels = 0, _numbered(scan.receiver, scan.live)
        trials = (_common(channels, *pair) for pair in _successive(self.shots, scan.live))
        differing = (pairs[np.ptp(scan.power[pairs], axis=1) > 0] for pairs in trials)
        for pairs in _some(pairs for pairs in differing if len(pairs)):
            votes += _vote(_mismatch(weighed, pairs), _mismatch(data, pairs))
        return self if votes < 0 else replace(self, data=weighed)

    def receivers(
        self, slots: np.ndarray, compare: bool, spacing: np.ndarray | int = 1
    ) -> Receivers:
        """Choose among the ways to tell them.

        A receiver's next trace is at least `spacing` later in the `slots`. With `compare`, traces
        of successive slots overlap if they are the same receiver's.
        """
        scan = self.scan
        channels = _numbered(scan.receiver, ~scan.auxiliary)
        named = not self.data.format.header or self.data.format.kind in formats.CONTINUOUS
        if named or not self.automatic or not scan.live.any():
            return channels
        ways = self._ways(channels, slots, slots + np.asarray(spacing, np.int64))
        if len(ways) > 1 and compare and self.data.uniform:
            trials = (
                [_common(way, *pair) for way in ways[:2]] for pair in _successive(slots, scan.live)
            )
            apart = ([_without(a, b), _without(b, a)] for a, b in trials)
            some = _some(both for both in apart if len(both[0]) and len(both[1]))
            if sum(_vote(*(_mismatch(self.data, pairs) for pairs in both)) for both in some) < 0:
                return ways[1]
        return ways[0]

    def _ways(self, channels: Receivers, slots: np.ndarray, free: np.ndarray) -> list[Receivers]:
        """Those that the headers allow, the likeliest first."""
        scan, live = self.scan, np.flatnonzero(self.scan.live)

        def clashes(way: Receivers) -> float:
            order = live[np.lexsort((slots[live], way.of[live]))]
            return np.sum(
                (np.diff(way.of[order]) == 0) & (slots[order[1:]] < free[order[:-1]])
            ) / len(live)

        def fits(way: Receivers) -> bool:
            return not clashes(way)

        def recurs(way: Receivers) -> bool:
            once = np.bincount(way.of[live]) == 1
            return not np.ptp(slots[live]) or np.sum(once) < 0.9 * len(live)

        order = live[np.lexsort((slots[live], channels.of[live]))]
        same = np.diff(channels.of[order]) == 0
        moves = np.any([np.diff(axis[order]) != 0 for axis in scan.place.T], axis=0)[same]
        if (usable := fits(channels) and recurs(channels)) and not moves.any():
            return [channels]
        places = _by_place(scan)
        shared = len(np.unique(np.c_[places.of, channels.of][live], axis=0))
        ways = []
        if len(places.labels) > 1 and fits(places) and recurs(places):
            # Where no place is shared by two channels, the channels only drift or were resurveyed.
            ways = [places] if shared > len(places.labels) or not fits(channels) else []
        if usable:
            towed = moves.mean() > 0.5 and len(places.labels) > len(channels.labels)
            return [channels, *ways] if towed else [*ways, channels]
        if fits(channels):
            return ways or [*filter(fits, _by_order(scan, slots)), channels][:1]
        if (
            not ways
            and len(places.labels) == 1
            and len(channels.labels) <= 4
            and clashes(channels) > 0.4
        ):
            files = self.data.file_of(np.arange(len(slots)))
            by_file = _numbered(np.c_[channels.of, files], ~scan.auxiliary)
            ways = [_counted(by_file.of, "their files")] * fits(by_file)
        if not ways and not scan.receiver[live].any():  # the channels are not numbered at all
            ways = _by_order(scan, slots)
        return ways or [channels]


def _numbered(keys: np.ndarray, which: np.ndarray) -> Receivers:
    of, several = np.full(len(keys), -1), keys.shape[1] > 1
    chosen = keys[which] if several else keys[which, 0]
    labels, back = np.unique(chosen, axis=0 if several else None, return_inverse=True)
    of[which] = back.ravel()
    return Receivers(of, labels, CHANNELS)


def _counted(of: np.ndarray, told_by: str) -> Receivers:
    return Receivers(of, np.arange(1, of.max() + 2), told_by)


def _by_place(scan: Scan) -> Receivers:
    """In an order that keeps neighbours together: by component, then along the line or the grid."""
    sensor = scan.kind * np.isin(scan.kind, _COMPONENTS)
    keys = np.c_[sensor, scan.place]
    # A trace that is flagged dead has lost its component, and often its coordinates.
    of, labels, _ = _numbered(
        keys, scan.live | (~scan.auxiliary & (scan.kind < 2) & scan.place.any(axis=1))
    )
    first = np.unique(of, return_index=True)[1][int(of.min() < 0) :]
    points, spot = np.unique(labels[:, 1:3], axis=0, return_inverse=True)
    along = first
    if 1 < len(points) <= len(of) / 2:
        if (cells := _geometry.grid_cells(points)) is not None:
            along = (cells[:, 1] * (cells[:, 0].max() + 1) + cells[:, 0])[spot.ravel()]
        elif _geometry.is_line(points):
            along = _geometry.distance_along(points)[spot.ravel()]
    ranks = np.argsort(np.lexsort((-labels[:, 3], along, labels[:, 0])))
    return _counted(np.where(of >= 0, ranks[of], -1), "their coordinates")


def _by_order(scan: Scan, slots: np.ndarray) -> list[Receivers]:
    """If every slot has as many traces, and they are together or dealt out in turn."""
    traces = np.flatnonzero(~scan.auxiliary)
    counts = np.unique(slots[traces], return_counts=True)[1]
    if np.ptp(counts):
        return []
    rows = traces[np.argsort(slots[traces], kind="stable")].reshape(len(counts), -1)
    places = np.searchsorted(traces, rows)
    if counts[0] > 1 and np.unique(np.diff(places)).tolist() not in ([1], [len(counts)]):
        return []
    of = np.full(len(slots), -1)
    of[rows] = np.arange(counts[0])
    return [_counted(of, "their order in each shot")]


def _successive(slots: np.ndarray, live: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The live traces of each slot, with those of the next."""
    traces = np.flatnonzero(live)
    traces = traces[np.argsort(slots[traces], kind="stable")]
    each = np.split(traces, np.flatnonzero(np.diff(slots[traces])) + 1)
    return zip(each, each[1:], strict=False)


def _common(way: Receivers, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """(pairs, 2): the traces of the receivers that are in both."""
    _, i, j = np.intersect1d(way.of[a], way.of[b], return_indices=True)
    return np.c_[a[i], b[j]]


def _without(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return a[~np.isin(_keys.packed(a), _keys.packed(b))]


def _some(trials: Iterable[list[np.ndarray]] | Iterable[np.ndarray]) -> list:
    return [trial for _, trial in zip(range(_TRIALS), trials, strict=False)]


def _mismatch(data: Dataset, pairs: np.ndarray) -> float:
    chosen = pairs[np.unique(np.linspace(0, len(pairs) - 1, 4).astype(int))]
    return _matching.best(*data.cube(chosen.T)).mismatch


def _vote(first: float, second: float) -> int:
    """1 for the first of two mismatches, if it is far smaller; -1 for the second."""
    return int(first < 0.01 * min(second, 1)) - int(second < 0.01 * min(first, 1))


def receivers_note(name: object, receivers: Receivers) -> list[str]:
    return [
        f"{name}: the channel numbers do not identify the receivers, so the "
        f"{len(receivers.labels)} of them are identified by {receivers.told_by}. --receiver-key "
        "overrules that"
    ] * receivers.renumbered


@dataclass(frozen=True)
class Index:
    """The trace at each shot and receiver, or -1."""

    shots: np.ndarray
    receivers: np.ndarray
    cells: np.ndarray
    scan: Scan

    def live(self, cells: np.ndarray) -> np.ndarray:
        """`cells`, with -1 for dead traces too."""
        return np.where(self.scan.dead[cells], -1, cells)

    def examples(self, axis: int) -> np.ndarray:
        """One trace of each receiver (axis 0) or shot (axis 1), live if it has any.

        One that has kept its coordinates is preferred.
        """
        live = self.live(self.cells)
        kept = np.asarray(self.scan.place[:, :2].any(axis=1))
        placed = np.where(kept[live], live, -1).max(axis=axis)
        found = np.where(placed >= 0, placed, live.max(axis=axis))
        return np.where(found >= 0, found, self.cells.max(axis=axis))


def make_index(found: Traces, keys: np.ndarray, receivers: Receivers) -> Index:
    """`keys` are each trace's shot or record."""
    data, traces, labels = found.data, np.flatnonzero(receivers.of >= 0), receivers.labels
    (shots, rows), columns = np.unique(keys[traces], return_inverse=True), receivers.of[traces]
    lone = len(shots) > 1 and np.sum(np.bincount(columns) == 1) > 0.9 * len(traces)
    if lone or len(shots) * len(labels) > max(10**7, 100 * len(traces)):
        raise ValueError(
            f"{data.name} has {len(traces)} traces but {len(shots)} shots and {len(labels)} "
            f"receivers, so the shots do not share receivers. {_REMEDY}"
        )
    # A dead trace often has blank keys, so it gives way to any other trace with the same ones.
    cells, alive = np.full((len(shots), len(labels)), -1), ~found.scan.dead[traces]
    cells[rows, columns] = traces
    cells[rows[alive], columns[alive]] = traces[alive]
    repeated = np.flatnonzero(alive & (cells[rows, columns] != traces))
    if repeated.size:
        i = repeated[0]
        raise ValueError(
            f"{data.name} has duplicate traces: {data.describe(traces[i])} and "
            f"{data.describe(cells[rows[i], columns[i]])} are both shot "
            f"{_keys.name(shots[rows[i]])}, receiver {_keys.name(labels[columns[i]])} "
            f"({len(repeated)} repeats in all). Remove them. {_REMEDY}"
        )
    return Index(shots, labels, cells, found.scan)
