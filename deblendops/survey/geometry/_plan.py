"""Join traces to their table: which shots there are, when they fire and where they stand."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ... import _checks
from ..._acquisition import Acquisition
from ...codes import Code
from ...deblending.geometry import is_orderly
from ...deblending.sweeps import sweep_length
from .. import logs
from ..formats import Dataset
from ..logs import ShotTable
from ._delivery import Delivery
from ._index import Index
from ._keys import listing, rows_of

LEAD = 24  # samples of silence kept round the shots, for the interpolation filters
_NEW_LINE = 600.0  # seconds; without a line column, a pause this long starts another line
_FEWEST_PER_SOURCE = 4  # shots on average; a column with fewer numbers something else
_DISTINCT = 0.6  # of the shots have coordinates of their own, if the headers hold any
UNIT_REMEDY = "Times are in seconds unless the column is named time_ms or time_us."


@dataclass(frozen=True)
class Plan:
    """The shots to solve for. Some may have no traces: they only leave crosstalk in others."""

    acquisition: Acquisition
    shots: np.ndarray  # their keys
    present: np.ndarray  # whether each has traces
    times: np.ndarray  # as in the table, but without its origin
    groups: np.ndarray  # the table's records
    phases: np.ndarray  # where each firing time falls between the samples of the table's clock
    onset: float  # the time of a solved shot's first sample, after its firing
    notes: tuple[str, ...]


class Packing(NamedTuple):
    """Shots put into records without the pauses, so that those cost nothing."""

    times: np.ndarray
    records: np.ndarray
    bursts: np.ndarray  # each shot's run of shots that overlap
    places: np.ndarray  # each burst's first sample in its record
    sizes: np.ndarray


@dataclass(frozen=True)
class Planner:
    """What every form of survey is planned from."""

    data: Dataset
    table: ShotTable
    given: Delivery
    coding: Callable[[np.ndarray], Code | None]  # gives the codes of some rows of the table
    point_unit: float  # what the table's shot numbers count in

    def code_length(self, rows: np.ndarray) -> int:
        codes = self.coding(rows)
        return 0 if codes is None else codes.reach(self.data.dt)[1]

    def reach(self, length: int, rows: np.ndarray, automatic: float = 1.0) -> int:
        """A shot sounds on after its trace ends, by its code and a tail of `automatic` traces."""
        tail = (
            math.ceil(automatic * length) if isinstance(self.given.tail, str) else self.given.tail
        )
        return length + tail + self.code_length(rows)

    def packed(self, times: np.ndarray, groups: np.ndarray, reach: int, on_grid: bool) -> Packing:
        """With `on_grid` a shot keeps its place between the samples; else a burst starts on one."""
        dt = self.data.dt
        bursts = _bursts(groups, times, reach * dt)
        relative = since_first(bursts, times)
        if on_grid:
            relative += ((times - relative) / dt).round(6) % 1 * dt
        relative += LEAD * dt
        sizes = np.zeros(bursts.max() + 1)
        np.maximum.at(sizes, bursts, np.ceil(relative / dt) + reach)
        if self.given.method == "direct":
            return Packing(relative, bursts, bursts, 0 * sizes, sizes)
        places = np.cumsum(sizes) - sizes
        return Packing(relative + places[bursts] * dt, 0 * bursts, bursts, places, sizes)

    def places(
        self, kept: np.ndarray, examples: np.ndarray | None
    ) -> tuple[dict[str, Any], list[str]]:
        """The lines and positions: from the table, else the headers, else the shot numbers.

        `examples` holds a trace of each shot, or -1. Also returns notes.
        """
        table, direct = self.table, self.given.method == "direct"
        shots, (lines, notes) = table.shots[kept], self._lines(kept)
        if table.positions is not None and np.ptp(table.positions, axis=0).any():
            return {"lines": lines, "positions": table.positions[kept]}, notes
        if examples is not None:
            present = examples >= 0
            known = self.data.coordinates(examples[present], source=True, local=True)
            labels = np.unique(lines[present], return_inverse=True)[1]
            distinct = len(np.unique(np.c_[labels, known], axis=0)) / len(known)
            # A few shots may have been fired again, or have lost their coordinates.
            if np.isfinite(known).all() and distinct >= (1 if direct else _DISTINCT):
                if direct or is_orderly(known, labels):
                    positions = logs.in_line(known, shots[present], shots)
                    return {"lines": lines, "positions": positions}, notes
                notes.append(
                    "the shots' coordinates in the headers form neither lines nor a carpet, so the "
                    "shots are taken in the order of their numbers"
                )
        if direct:
            raise ValueError(
                f"the direct method needs shot positions, but the headers of {self.data.name} hold "
                "no distinct ones in metres or feet: add a column x (and y) to the table"
            )
        return {"lines": lines, "positions": shots.astype(np.int32).astype(float)}, notes

    def _lines(self, kept: np.ndarray) -> tuple[np.ndarray, list[str]]:
        table, notes = self.table, []
        if table.lines is None:
            lines = _bursts(0 * kept, table.times[kept], _NEW_LINE)
            lines *= self.given.method != "direct" and 16 * (lines.max() + 1) <= len(kept)
        else:
            lines, (names, sizes) = table.lines[kept], np.unique(table.lines, return_counts=True)
            if sizes.min() == 1 < sizes.max():
                notes.append(
                    f"line(s) {listing(names[sizes == 1])} have one shot: is that a typing error?"
                )
        if table.sources is None or self.given.method != "sparse":
            return lines, notes
        names, sources, sizes = np.unique(
            table.sources[kept], return_inverse=True, return_counts=True
        )
        if len(names) > 1 and _FEWEST_PER_SOURCE * len(names) > len(kept):
            notes.append(
                f"the table names {len(names)} sources for {len(kept)} shots, so they are not told "
                "apart"
            )
            return lines, notes
        if sizes.min() == 1:
            notes.append(
                f"source(s) {listing(names[sizes == 1])} have one shot: is that a typing error?"
            )
        return np.unique(lines, return_inverse=True)[1] * len(names) + sources, notes


def _bursts(groups: np.ndarray, times: np.ndarray, length: float) -> np.ndarray:
    """Number the runs of shots that overlap one another."""
    order = np.lexsort((times, groups))
    labels = np.empty(len(times), np.intp)
    labels[order] = np.r_[
        0, np.cumsum((np.diff(groups[order]) != 0) | (np.diff(times[order]) >= length))
    ]
    return labels


def since_first(labels: np.ndarray, times: np.ndarray) -> np.ndarray:
    first = np.full(labels.max() + 1, np.inf)
    np.minimum.at(first, labels, times)
    return (times - first[labels]).round(9)


def unpacked_shifts(
    plan: Plan, clock: np.ndarray, shifts: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Of `shifts` in the plan's records, those that stay in their group, and the same on the clock.

    The two differ for a shot that moves past a pause, which the records leave out.
    """
    packed, extra, kept = plan.acquisition, np.zeros(len(shifts)), shifts != 0
    skipped = clock - packed.times
    for i in np.flatnonzero(shifts):
        own = np.flatnonzero(packed.records == packed.records[i])
        ahead = packed.times[i] + shifts[i] + LEAD * packed.dt - packed.times[own]
        host = own[np.where(ahead >= 0, ahead, ahead.max() - ahead + 1e9).argmin()]
        kept[i], extra[i] = plan.groups[host] == plan.groups[i], skipped[host] - skipped[i]
    return shifts * kept, (shifts + extra.round(6)) * kept


def groups_of(table: ShotTable) -> np.ndarray:
    if table.records is None:
        return np.zeros(len(table.shots), int)
    return np.unique(table.records, return_inverse=True)[1]


def index_rows(data: Dataset, index: Index, table: ShotTable, table_name: object) -> np.ndarray:
    """The index's row of each shot of the table, or -1. The table must have every live shot."""
    if not data.format.header and len(table.shots) != len(index.shots):
        raise ValueError(
            f"{table_name} lists {len(table.shots)} shots but {data.name} has "
            f"{len(index.shots)} along axis 0"
        )
    keys = index.shots if data.format.header else table.shots
    missing = keys[~np.isin(keys, table.shots) & (index.live(index.cells) >= 0).any(axis=1)]
    rows = rows_of(keys, table.shots)
    if missing.size or rows.max() < 0:
        raise ValueError(
            f"{table_name} has no time for shot(s) {listing(missing if missing.size else keys)} of "
            f"{data.name}. Add the missing rows, or name the right header field with --shot-key. "
            "If the table has several columns of shot numbers, keep only the right one."
        )
    return rows


def cut_plan(planner: Planner, index: Index) -> tuple[Plan, np.ndarray]:
    """For one trace per shot and receiver. Also returns each shot's row of the index, or -1."""
    data, table, dt = planner.data, planner.table, planner.data.dt
    rows, groups = index_rows(data, index, table, planner.given.table_name), groups_of(table)

    # A shot is solved from its firing time on, because what comes before a delayed recording
    # starts still lands in the trace of the shot before.
    delays = index.scan.delay[index.scan.live]
    earliest, latest = (delays.min(), delays.max()) if delays.size else (0.0, 0.0)
    onset = earliest - max(math.ceil(earliest / dt - 1e-6), 0) * dt
    length = data.samples + math.ceil((latest - onset) / dt - 1e-6)
    reach = planner.reach(length, np.flatnonzero(rows >= 0))

    # Shots without traces matter only if they overlap one with traces.
    clock = table.times + groups * (table.times.max() + 2 * reach * dt)
    recorded = np.sort(clock[rows >= 0])
    after = np.searchsorted(recorded, clock - length * dt, side="right")
    near = np.searchsorted(recorded, clock + reach * dt) > after
    kept = np.flatnonzero((rows >= 0) | (near & (planner.given.method != "blend")))
    rows, times, groups = rows[kept], table.times[kept], groups[kept]
    places, notes = planner.places(kept, np.where(rows >= 0, index.examples(1)[rows], -1))
    if rows.min() < 0:
        notes.insert(
            0,
            f"shot(s) {listing(table.shots[kept][rows < 0])} of the table are not in the file; "
            "their crosstalk is still removed",
        )
    packing = planner.packed(times, groups, reach, on_grid=False)
    codes = planner.coding(kept)
    acquisition = Acquisition(
        packing.times, dt, length, records=packing.records, codes=codes, **places
    )
    if planner.given.method != "blend" and (sweep := sweep_length(acquisition)):
        if sweep < length:  # the rest of a trace holds only a part of the sweep's echo
            acquisition = acquisition.replace(nt=length - sweep + 1)
        else:
            _checks.refuse(
                f"the traces of {planner.data.name} are no longer than the sweep, so most of it is "
                "missing from them. If they are correlated already, give no pilot",
                planner.given.force,
            )
    phases = ((times + float(table.origin % type(table.origin)(repr(dt)))) / dt).round(5) % 1
    return Plan(
        acquisition, table.shots[kept], rows >= 0, times, groups, phases, onset, tuple(notes)
    ), rows
