"""Everything that is read and checked before a run computes anything."""

from __future__ import annotations

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from decimal import Decimal
from functools import cached_property
from typing import Any

import numpy as np

from ... import _checks, _threads
from .. import formats, logs
from ..formats import Dataset, Key, PathLike
from ..logs import ShotTable
from . import _cuts, _forms, _keys, _timeline
from ._block import Block, Records
from ._coding import CodeOptions, Coding
from ._cuts import Cuts
from ._index import CHANNELS, Index, Traces, make_index, receivers_note
from ._plan import UNIT_REMEDY, Planner, unpacked_shifts
from ._recording import Cutter, Recording
from ._timeline import Timeline
from ._timing import Unsettled


@dataclass(frozen=True)
class Delivery:
    """The inputs and how to read them, as for `deblend_file`."""

    source: PathLike
    times: PathLike | None
    codes: CodeOptions
    shot_key: Key
    receiver_key: Key
    dt: float | None
    nt: int | None = None
    check_times: bool = True
    repair_times: bool = False


class Survey:
    """Traces, their table, and the output that follows from them.

    `sources` and `targets` are (the plan's shots, receivers): the input trace whose header each
    output trace takes, and its number in the output; or -1. `plan` says where the records are
    read; `acquisition` is what they are solved with, and differs once it is retimed.
    """

    form: Cuts | Recording
    sources: np.ndarray

    def __init__(self, data: Dataset, given: Delivery, method: str, tail: int | str) -> None:
        self.given, self._method, self._tail = given, method, tail
        self.found_times = False  # whether `table` comes from the overlaps
        self._logged: ShotTable | None = None  # if `table` is a correction of it
        self._index: Index | None = None
        self._timeline: Timeline | None = None
        table = (
            None if given.times is None else logs.read_table(given.times, codes=given.codes.codes)
        )
        self.notes = [*data.notes, *(f"{given.times}: {n}" for n in (table.notes if table else ()))]
        nt = None if given.nt is None else _checks.count(given.nt, "nt")
        sweep, duration = given.codes.sweep, data.samples * data.dt
        self.traces = traces = Traces.scanned(data, given.shot_key, given.receiver_key)
        self.data = data = traces.data
        if table is not None:
            table = _keys.keyed(table, given.times, len(traces.shot_key) * bool(data.format.header))
        kind = _forms.CUTS if method == "blend" else _forms.form_of(traces, table, nt)
        if sweep is not None and kind != _forms.TIMED and sweep[-1] > duration:
            raise ValueError(
                f"the sweep lasts {sweep[-1]:g} s but the traces of {data.name} only "
                f"{duration:g} s: --sweep takes two frequencies in hertz and a length in seconds"
            )
        slots, room = _forms.slots(traces, kind)
        self.receivers = traces.receivers(slots, kind == _forms.CUTS and method != "blend", room)
        self.notes += receivers_note(data.name, self.receivers)
        if kind != _forms.TIMED:
            data.require_uniform()
            self._index = make_index(traces, slots, self.receivers)
        if kind == _forms.CUTS:
            self._plan_cuts(table, nt)
        elif table is None:
            raise ValueError(
                f"{data.name} holds long records, which do not show the firing times: give --times"
            )
        else:
            self._plan_recording(
                Cutter(self._planner(table), traces.shot_key, nt, given.check_times)
            )
        self.plan, self.acquisition = self.form.plan, self.form.plan.acquisition
        self.unfired = self.plan.shots[:0]
        self.notes += [f"{data.name}: {note}" for note in self.plan.notes]
        self.notes += self.coding.warnings + self.output.notes
        self._require_overlaps()

    def _planner(self, table: ShotTable) -> Planner:
        name = self.given.times or "the overlaps"
        self.table, self.coding = (
            table,
            Coding(self.given.codes, table, name, self.data.dt, self.given.shot_key),
        )
        return Planner(self.data, table, name, self.coding.of, self._method, self._tail)

    def _plan_cuts(self, table: ShotTable | None, nt: int | None) -> None:
        data, index, given = self.data, self._index, self.given
        assert index is not None
        if nt not in (None, data.samples):
            raise ValueError(
                f"--nt is for files of long records; {data.name} has one trace per shot"
            )
        found: tuple[ShotTable, list[str]] | Unsettled | None = None
        if table is None:
            found = _cuts.from_overlaps(data, index, len(self.traces.shot_key))
        elif given.check_times and self._method != "blend":
            found = _cuts.sharpened(data, index, table, given.times)
        if isinstance(found, tuple):
            table, self.found_times = found[0], True
            self.notes += [f"{data.name}: {note}" for note in found[1]]
        assert table is not None
        checked = given.check_times or given.repair_times
        if given.repair_times and not self.found_times:
            mended = _cuts.corrected(data, index, table, given.times)
            self._logged, table = (None, table) if mended is None else (table, mended)
        try:
            self.form, rows = _cuts.checked(self._planner(table), index, checked)
        except ValueError as error:
            if given.repair_times and isinstance(error, _cuts.Mistimed):
                raise ValueError(f"{error.cause} The overlaps do not correct them.") from None
            if not isinstance(found, Unsettled):
                raise
            raise ValueError(
                f"{error} If the times are only rounded, the overlaps do not settle them: {found}."
            ) from None
        if isinstance(found, Unsettled) and not self.form.confirmed:
            raise ValueError(
                f"{given.times}: the times look rounded, and the overlaps do not settle them: "
                f"{found}. Give exact times, or go on regardless with --no-check-times."
            )
        self.sources = self.targets = np.where(rows[:, None] >= 0, index.cells[rows], -1)
        counts = np.array([sum(run.traces for run in file.runs) for file in data.files])
        self.output = formats.Output(
            data,
            data.samples,
            counts,
            holding=np.unique(data.file_of(self.sources[self.sources >= 0])),
        )

    def _plan_recording(self, cutter: Cutter) -> None:
        data, index, scan = self.data, self._index, self.traces.scan
        if index is None:
            self._timeline = _timeline.by_headers(self.traces, self.receivers)
            self.form = form = cutter.from_timeline(self._timeline, scan.basis)
            nt, tracks = form.plan.acquisition.nt, self._timeline.tracks
            self.sources = np.stack(
                [track.first_within(form.firings, nt) for track in tracks], axis=1
            )
            covered = np.stack(
                [track.alive().covered(form.firings, nt) for track in tracks], axis=1
            )
            self._live, self._partial = (
                covered > 0,
                (covered < nt - 1.01) & form.plan.present[:, None],
            )
            if partly := np.count_nonzero(self._partial & self._live):
                missing = np.count_nonzero(self.sources[form.plan.present] < 0)
                self.notes.append(
                    f"{data.name}: {partly} trace(s) run into a gap or past an end of the record, "
                    "and hold the solver's estimate there"
                    + f"; {missing} that were not recorded are left out"
                    * bool(missing)
                )
        else:
            if scan.delay.any():
                raise ValueError(
                    f"{data.name} has long records with a recording delay: clear bytes 109-110 and "
                    "count the table's times from each record's first sample"
                )
            begins = np.full(data.count, np.nan)
            rows, _ = places = np.nonzero(index.cells >= 0)
            begins[index.cells[places]] = rows * data.samples
            self._timeline = Timeline.of(self.traces, self.receivers, begins)
            self.form = form = cutter.from_records(self._timeline, index.shots)
            self.sources = index.cells[form.plan.acquisition.records]
            self._live = index.live(self.sources) >= 0
            self._partial = ~self._live
        # The output's order: files and records as in the input, then shots, then receivers.
        shot, receiver = np.nonzero(self.sources >= 0)
        taken = self.sources[shot, receiver]
        first = self.sources.min(axis=1, where=self.sources >= 0, initial=2**62)[shot]
        keys = (receiver, shot) if index is None or not data.format.header else (taken, shot, first)
        order = np.lexsort((*keys, files := data.file_of(taken)))
        self.targets = np.full(self.sources.shape, -1)
        self.targets[shot[order], receiver[order]] = np.arange(len(order))
        counts = np.bincount(files, minlength=len(data.files))
        self.output = formats.Output(data, form.plan.acquisition.nt, counts, self.sources.shape)

    def _require_overlaps(self) -> None:
        plan = self.plan.acquisition
        if plan.nshots > 1 and plan.fold().max() == 1:
            interval, duration = (
                float(np.median(np.diff(np.sort(self.table.times)))),
                plan.nt * plan.dt,
            )
            message = (
                f"{self.given.times}: no two shots overlap, as they are about {interval:g} s apart "
                f"and last {duration:g} s. Is the unit wrong (milliseconds)? {UNIT_REMEDY}"
            )
            if self.table.records is not None and interval < duration:
                message = (
                    f"{self.given.times}: no two shots overlap, as its column record parts them"
                )
            if self.given.check_times and interval > max(100, 50 * duration):
                raise ValueError(message)
            self.notes.append(message)

    @property
    def shots(self) -> np.ndarray:
        """The numbers of those that have traces."""
        return self.numbers(self.plan.shots[self.plan.present])

    def numbers(self, keys: np.ndarray) -> np.ndarray:
        return _keys.unpacked(keys, len(self.traces.shot_key) if self.data.format.header else 1)

    def table_text(self) -> str:
        """The table that is in use, as a user would write it."""
        table = replace(self.table, shots=self.table.shots.astype(np.int32))
        return logs.as_text(
            table, None if self._logged is None else table.times - self._logged.times
        )

    @property
    def shifts(self) -> np.ndarray:
        """The seconds that were added to the logged time of each of the plan's shots."""
        rows = _keys.rows_of(self.table.shots, self.plan.shots)
        return (self.table.times - (self._logged or self.table).times)[rows].round(9)

    def retime(self, shifts: np.ndarray) -> None:
        """The plan's shots fired so much later in its records, which have no pauses."""
        old, times = self.plan.acquisition, self.table.times.copy()
        rows = _keys.rows_of(self.table.shots, self.plan.shots)
        shifts, on_the_clock = unpacked_shifts(self.plan, times[rows], shifts)
        times[rows] += on_the_clock
        if shifts.any():
            self.acquisition = old.replace(times=(old.times + shifts).clip(0))
            self.form = self.form.retimed(on_the_clock)
            self._logged, self.table = self._logged or self.table, replace(self.table, times=times)

    @cached_property
    def live(self) -> np.ndarray:
        """Shaped as `sources`."""
        if self._timeline is not None:
            return self._live
        return (self.sources >= 0) & ~self.traces.scan.dead[self.sources]

    def records(self, receiver: int) -> tuple[Block, Records]:
        """One receiver's, as they were recorded."""
        block = self.block(range(receiver, receiver + 1), range(receiver, receiver + 1))
        return block, self.form.records(self.form.read(self.data, block), block, None)

    def block(self, needed: range, wanted: range) -> Block:
        columns, targets = (
            slice(needed.start, needed.stop),
            self.targets[:, wanted.start : wanted.stop],
        )
        sources = self.sources[:, columns]
        if self._timeline is None:
            assert self._index is not None
            live, delays = (
                self._index.live(sources) >= 0,
                _cuts.delays_of(self._index, sources, self.plan.onset),
            )
            holed = np.ptp(live.astype(int), axis=0) > 0
            return Block(needed, wanted, targets, sources, live, holed, delays, [])
        live, tracks = self._live[:, columns], [t.alive() for t in self._timeline.tracks[columns]]
        holed = np.asarray(live.any(axis=0) & self._partial[:, columns].any(axis=0))
        return Block(needed, wanted, targets, sources, live, holed, np.empty(0), tracks)

    def passengers(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield the traces outside every block: auxiliary ones as they are, dead ones as zeros."""
        data, left = self.data, np.full(self.data.count, self._timeline is None)
        left[self.sources[self.sources >= 0]] = False
        numbers, form = np.flatnonzero(left), self.output.format
        for part in _threads.blocks(len(numbers), formats.CHUNK // form.stride):
            traces = data.cube(np.where(self.traces.scan.dead[numbers[part]], -1, numbers[part]))
            yield numbers[part], formats.encoded(data.headers(numbers[part]), traces, form)

    def identity(self) -> tuple[dict[str, Any], list[str]]:
        """What must be the same for a stopped run to go on, and other digests of the same table.

        A journal may know the table by the origin of its column of times alone.
        """
        traces, table, scan = self.traces, self.table, self.traces.scan
        columns = (table.shots, table.times, table.records, table.lines, table.positions)
        values = [column if column is None else column.tolist() for column in columns]
        weeks = (table.origin - logs.GPS_EPOCH) % (7 * 86400)
        origins = (table.origin, table.origin % Decimal(86400), weeks)
        own, *others = (_digest([float(origin), *values]) for origin in origins)
        keys = [
            key[0] if len(key) == 1 else list(key) for key in (traces.shot_key, traces.receiver_key)
        ]
        # Readings that change the result, and that a journal without this entry was made without.
        readings = {
            "start times": self._index is None,
            "weighting factors": len(np.unique(scan.power[scan.live])) > 1 and self.data.weighs,
            "auxiliary codes": bool(np.any(scan.auxiliary & ((scan.kind < 0) | (scan.kind > 10)))),
            "sample format": any(run.overruled for _, run in self.data.runs),
            self.receivers.told_by: self.receivers.told_by != CHANNELS,
        }
        return {
            "input": scan.digest,
            "table": own,
            "sources": None if table.sources is None else _digest(table.sources.tolist()),
            "reading": [name for name, used in readings.items() if used],
            "shot_key": keys[0],
            "receiver_key": keys[1],
            "dt": self.data.dt,
            "nt": self.output.samples,
            "codes": self.coding.digest,
        }, others * (self._index is not None)


def _digest(values: list[Any]) -> str:
    return hashlib.sha256(repr(values).encode()).hexdigest()
