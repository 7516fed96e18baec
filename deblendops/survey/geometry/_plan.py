"""Join a file to its table: which shots there are, when they fire and where they stand."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ... import _geometry
from ..._acquisition import Acquisition
from ...codes import Code
from ..formats import SeismicFile
from ..logs import ShotTable
from ._index import Index

LEAD = 24  # samples of silence kept round the shots, for the interpolation filters
_NEW_LINE = 600.0  # seconds; without a line column, a pause this long starts another line
UNIT_REMEDY = "Times are in seconds unless the column is named time_ms or time_us."


@dataclass(frozen=True)
class Plan:
    """The shots to solve for. Some may have no traces: they only leave crosstalk in others."""

    acquisition: Acquisition
    shots: np.ndarray  # their numbers
    rows: np.ndarray  # the index's row that holds each, or -1
    times: np.ndarray  # as in the table, but without its origin
    groups: np.ndarray  # the table's records
    phases: np.ndarray  # where each firing time falls between the samples of the table's clock
    onset: float  # the time of a solved shot's first sample, after its firing
    long_records: bool
    notes: tuple[str, ...]


def listing(numbers: np.ndarray, most: int = 8) -> str:
    more = f" and {len(numbers) - most} more" if len(numbers) > most else ""
    return ", ".join(map(str, numbers[:most])) + more


def _holds_records(file: SeismicFile, index: Index, table: ShotTable) -> bool:
    """Whether the file has one long trace per record, rather than one trace per shot."""
    if len(index.shots) >= len(table.shots):
        return False
    if table.records is None:
        return len(index.shots) == 1  # one shot alone could not be deblended
    names = np.unique(table.records)
    if not file.format.header:
        return len(names) == len(index.shots)
    if names.dtype.kind != "i" or not np.isin(index.shots, names).all():
        return False
    return len(names) == len(index.shots) or not np.isin(index.shots, table.shots).all()


def rows_of(keys: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    places = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
    return np.where(keys[places] == wanted, places, -1)


def _bursts(groups: np.ndarray, times: np.ndarray, length: float) -> np.ndarray:
    """Number the runs of shots that overlap one another."""
    order = np.lexsort((times, groups))
    labels = np.empty(len(times), np.intp)
    labels[order] = np.r_[
        0, np.cumsum((np.diff(groups[order]) != 0) | (np.diff(times[order]) >= length))
    ]
    return labels


def _since_first(labels: np.ndarray, times: np.ndarray) -> np.ndarray:
    first = np.full(labels.max() + 1, np.inf)
    np.minimum.at(first, labels, times)
    return (times - first[labels]).round(9)


def _places(
    file: SeismicFile, index: Index, table: ShotTable, kept: np.ndarray, rows: np.ndarray,
    times: np.ndarray, direct: bool, long_records: bool,
) -> dict[str, Any]:  # fmt: skip
    """The lines and positions: from the table, else the headers, else the shot numbers."""
    shots = table.shots[kept]
    lines = _bursts(0 * shots, times, _NEW_LINE) if table.lines is None else table.lines[kept]
    if table.lines is None and (direct or 16 * (lines.max() + 1) > len(shots)):
        lines = 0 * shots
    if table.positions is not None and np.ptp(table.positions, axis=0).any():
        return {"lines": lines, "positions": table.positions[kept]}
    if not long_records:
        present, cells = rows >= 0, index.live(index.cells)
        traces = np.where(cells.max(axis=1) >= 0, cells.max(axis=1), index.cells.max(axis=1))
        known = file.coordinates(traces[rows[present]], source=True)
        labels = np.unique(lines[present], return_inverse=True)[1]
        if np.isfinite(known).all() and len(np.unique(np.c_[labels, known], axis=0)) == len(known):
            points = np.stack([np.interp(shots, shots[present], axis) for axis in known.T], axis=1)
            inside = shots[0] == shots[present][0] and shots[-1] == shots[present][-1]
            orderly = all(
                _geometry.is_line(p) or _geometry.grid_cells(p) is not None
                for p in (points[lines == line] for line in np.unique(lines))
            )
            if direct or (inside and orderly):
                return {"lines": lines, "positions": points}
    if direct:
        raise ValueError(
            f"the direct method needs shot positions, but the headers of {file.name} hold no "
            "distinct ones in metres or feet: add a column x (and y) to the table"
        )
    return {"lines": lines, "positions": shots.astype(float)}


def make_plan(
    file: SeismicFile, index: Index, table: ShotTable, table_name: object, *,
    direct: bool = False, nt: int | None = None, unblended: bool = False,
    coding: Callable[[np.ndarray], Code | None], tail: int | str = 0,
) -> Plan:  # fmt: skip
    """`coding` gives the codes of some rows of the table, and `tail` is as for `deblend`."""
    if not unblended and _holds_records(file, index, table):
        return _long_plan(file, index, table, table_name, direct, nt, coding)
    if nt is not None and nt != file.format.samples:
        raise ValueError(f"--nt is for files of long records; {file.name} has one trace per shot")
    if not file.format.header and len(table.shots) != len(index.shots):
        raise ValueError(
            f"{table_name} lists {len(table.shots)} shots but {file.name} has "
            f"{len(index.shots)} along axis 0"
        )
    keys = index.shots if file.format.header else table.shots
    missing = keys[~np.isin(keys, table.shots) & (index.live(index.cells) >= 0).any(axis=1)]
    rows = rows_of(keys, table.shots)
    if missing.size or rows.max() < 0:
        raise ValueError(
            f"{table_name} has no time for shot(s) {listing(missing if missing.size else keys)} of "
            f"{file.name}. Add the missing rows, or name the right header field with --shot-key."
        )

    # A shot is solved from its firing time on, because what comes before a delayed recording
    # starts still lands in the trace of the shot before.
    dt, scan = file.dt, index.scan
    delays = scan.delay[~scan.auxiliary & ~scan.dead]
    earliest, latest = (delays.min(), delays.max()) if delays.size else (0.0, 0.0)
    onset = earliest - max(math.ceil(earliest / dt - 1e-6), 0) * dt
    length = file.format.samples + math.ceil((latest - onset) / dt - 1e-6)
    groups = 0 * table.shots
    if table.records is not None:
        groups = np.unique(table.records, return_inverse=True)[1]

    # A shot sounds on after its trace ends, by its tail and its code.
    codes = coding(np.flatnonzero(rows >= 0))
    reach = length + (length if isinstance(tail, str) else tail)
    reach += 0 if codes is None else codes.reach(dt)[1]

    # Shots without traces matter only if they overlap one with traces.
    clock = table.times + groups * (table.times.max() + 2 * reach * dt)
    recorded = np.sort(clock[rows >= 0])
    after = np.searchsorted(recorded, clock - length * dt, side="right")
    near = np.searchsorted(recorded, clock + reach * dt) > after
    kept = np.flatnonzero((rows >= 0) | (near & (not unblended)))
    rows, times, groups = rows[kept], table.times[kept], groups[kept]
    notes = []
    if rows.min() < 0:
        notes.append(
            f"shot(s) {listing(table.shots[kept][rows < 0])} of the table are not in the file; "
            "their crosstalk is still removed"
        )
    if table.lines is not None:
        names, sizes = np.unique(table.lines, return_counts=True)
        if sizes.min() == 1 < sizes.max():
            notes.append(
                f"line(s) {listing(names[sizes == 1])} have one shot: is that a typing error?"
            )
    bursts = _bursts(groups, times, reach * dt)
    relative = _since_first(bursts, times) + LEAD * dt
    records = bursts
    if not direct:  # one record without the pauses: as long as the shots, whatever the clock says
        sizes = np.zeros(bursts.max() + 1)
        np.maximum.at(sizes, bursts, np.ceil(relative / dt) + reach)
        relative, records = relative + (np.cumsum(sizes) - sizes)[bursts] * dt, 0 * bursts
    places = _places(file, index, table, kept, rows, times, direct, False)
    phases = (times + float(table.origin % type(table.origin)(repr(dt)))) / dt
    return Plan(
        Acquisition(relative, dt, length, records=records, codes=coding(kept), **places),
        table.shots[kept], rows, times, groups, phases.round(5) % 1, onset, False, tuple(notes),
    )  # fmt: skip


def _long_plan(
    file: SeismicFile, index: Index, table: ShotTable, table_name: object, direct: bool,
    nt: int | None, coding: Callable[[np.ndarray], Code | None],
) -> Plan:  # fmt: skip
    rows, dt, notes = 0 * table.shots, file.dt, []
    if table.records is not None:
        rows = rows_of(
            index.shots if file.format.header else np.unique(table.records), table.records
        )
    kept = np.flatnonzero(rows >= 0)
    rows, duration = rows[kept], file.format.samples * dt
    times = table.times[kept] + float(table.origin)
    if times.max() >= duration:
        times = _since_first(rows, table.times[kept])
        notes.append(
            "the times lie beyond the records, so each is taken to start at its first shot"
        )
    if times.max() >= duration:
        raise ValueError(
            f"{table_name}: shot {table.shots[kept][times.argmax()]} fires {times.max():g} s into "
            f"its record, but the records of {file.name} last {duration:g} s. {UNIT_REMEDY}"
        )
    if index.scan.delay.any():
        raise ValueError(
            f"{file.name} has long records with a recording delay: clear bytes 109-110 and count "
            "the table's times from each record's first sample"
        )
    codes = coding(kept)
    if nt is None:
        nt = file.format.samples - math.ceil(times.max() / dt - 1e-6)
        nt = max(nt - (0 if codes is None else codes.reach(dt)[1]), 1)
        notes.append(f"the file holds long records; each shot gets {nt} samples (set with --nt)")
    places = _places(file, index, table, kept, rows, table.times[kept], direct, True)
    return Plan(
        Acquisition(times, dt, nt, records=rows, codes=codes, **places),
        table.shots[kept], rows, times, rows, 0 * times, 0.0, True, tuple(notes),
    )  # fmt: skip
