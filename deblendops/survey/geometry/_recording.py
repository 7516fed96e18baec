"""Surveys that were delivered as long or continuous records, from which the shots are cut."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from segyio import TraceField

from ... import _checks
from ..._acquisition import Acquisition
from ...deblending.faults import LONGEST_TAIL
from .. import formats, logs
from ..formats import Dataset
from . import _timing
from ._block import Block, Records
from ._clock_check import ClockCheck
from ._keys import listing, rows_of, unpacked
from ._plan import LEAD, UNIT_REMEDY, Plan, Planner, since_first
from ._timeline import Timeline


class Stretches(NamedTuple):
    """The stretches of the clock that make up the plan's records."""

    records: np.ndarray
    places: np.ndarray  # in the record
    starts: np.ndarray  # on the clock
    sizes: np.ndarray


@dataclass(frozen=True)
class Recording:
    plan: Plan
    windows: Stretches
    firings: np.ndarray  # on the clock
    fields: dict[int, np.ndarray]  # what each shot's headers get
    positions: np.ndarray | None  # the table's
    moments: np.ndarray | None = None  # of the firings, in microseconds from 1900
    located: bool = False  # whether the headers place the receivers
    samples: int = 0  # of an output trace, which may go on in silence after the shot

    def retimed(self, shifts: np.ndarray) -> Recording:
        if self.moments is None:
            return self
        moments = self.moments + np.rint(1e6 * shifts).astype(int)
        return replace(self, fields=self.fields | formats.stamps(moments), moments=moments)

    @property
    def length(self) -> int:
        return int((self.windows.places + self.windows.sizes).max())

    def read(self, data: Dataset, block: Block) -> list[np.ndarray]:
        shape = (self.plan.acquisition.nrecords, len(block.needed), self.length)
        records, mask = np.zeros(shape, data.dtype), np.zeros(shape, bool)
        for i, track in enumerate(block.tracks):
            for record, place, start, size in zip(*self.windows, strict=True):
                part = (record, i, slice(place, place + size))
                track.read(data, start, records[part], mask[part])
        return [mask, records]

    def records(
        self, held: list[np.ndarray], block: Block, screen: Callable[..., Any] | None
    ) -> Records:
        return Records(held.pop(), held.pop(), [])

    def traces(self, shots: np.ndarray, block: Block) -> np.ndarray:
        silent = self.samples - shots.shape[-1]
        return np.pad(shots, ((0, 0), (0, 0), (0, silent))) if silent > 0 else shots

    def relabel(self, headers: np.ndarray, shots: np.ndarray, data: Dataset) -> None:
        """Make a record's headers those of the `shots` that were cut from it."""
        order = data.format.order
        formats.patch(headers, order, {at: values[shots] for at, values in self.fields.items()})
        receivers = formats.coordinates(headers, order, source=False)
        sources, offsets = np.zeros_like(receivers), np.zeros(len(shots))
        if self.positions is not None:
            given = self.positions[shots].reshape(len(shots), -1) / data.metre
            flat = ~formats.are_angles(headers, order)
            sources[flat, : given.shape[1]] = given[flat]
            offsets = np.linalg.norm(apart := receivers - sources, axis=1)
            if given.shape[1] == 1:  # a distance along the line, which only x can be held against
                offsets = apart[:, 0] * (apart[:, 1] == 0)
            offsets = offsets * flat * self.located
        formats.place(headers, order, np.c_[sources, receivers])
        formats.patch(
            headers, order, {TraceField.offset: np.rint(offsets).clip(-(2**31), 2**31 - 1)}
        )


@dataclass(frozen=True)
class Cutter:
    """Plans a `Recording`."""

    planner: Planner
    shot_key: tuple[int, ...]

    @property
    def name(self) -> object:
        return self.planner.given.table_name

    @property
    def nt(self) -> int | None:
        return self.planner.given.solved or self.planner.given.nt

    def from_records(self, timeline: Timeline, names: np.ndarray) -> Recording:
        """For one trace per record and receiver, whose times count from its first sample.

        On the clock, the records with these `names` lie end to end.
        """
        data, table, dt, notes = self.planner.data, self.planner.table, self.planner.data.dt, []
        rows = np.zeros(len(table.shots), int)
        if table.records is not None:
            rows = rows_of(names if data.format.header else np.unique(table.records), table.records)
        kept = np.flatnonzero(rows >= 0)
        rows, duration = rows[kept], data.samples * dt
        times = table.times[kept] + float(table.origin)
        if times.max() >= duration:
            times = since_first(rows, table.times[kept])
            notes.append(
                "the times lie beyond the records, so each is taken to start at its first shot"
            )
        if times.max() >= duration:
            raise ValueError(
                f"{self.name}: shot {listing(table.shots[kept][[times.argmax()]])} "
                f"fires {times.max():g} s into its record, but the records of {data.name} last "
                f"{duration:g} s. {UNIT_REMEDY}"
            )
        nt = self._samples(data.samples - times.max() / dt, kept, notes)
        used = np.unique(rows)
        windows = Stretches(used, 0 * used, used * data.samples, 0 * used + data.samples)
        plan = self._plan(kept, Acquisition(times, dt, nt, records=rows), 0 * kept == 0, notes)
        recording = Recording(plan, windows, rows * data.samples + times / dt, *self._labels(kept))
        return self._checked(recording, timeline, rows * data.samples)

    def from_timeline(self, timeline: Timeline) -> Recording:
        """For traces whose headers say when they start."""
        planner, table, dt = self.planner, self.planner.table, self.planner.data.dt
        notes, every = list(timeline.notes), np.arange(len(table.shots))
        times = self._placed(timeline, notes)
        if self.nt is None and max(len(track.traces) for track in timeline.tracks) > 1:
            raise ValueError(
                f"{planner.data.name} holds continuous records: give the samples of a shot with "
                "--nt"
            )
        inside = times[(times >= 0) & (times < timeline.length * dt)]
        nt = self._samples(
            timeline.length - inside.max() / dt, every[np.isin(times, inside)], notes
        )
        firings = (times / dt).round(6)
        present = np.any(
            [track.first_within(firings, nt) >= 0 for track in timeline.tracks], axis=0
        )
        if not present.any():
            raise ValueError(f"every shot of {self.name} falls into a gap of the records")
        reach = planner.reach(nt, every[present])
        heard = np.any(
            [track.first_within(firings, reach) >= 0 for track in timeline.tracks], axis=0
        )
        if not present.all():
            notes.append(f"shot(s) {listing(table.shots[~present])} of the table were not recorded")
        kept = every[heard]
        longest = planner.reach(nt, every[present], LONGEST_TAIL)
        packing = planner.packed(times[kept], 0 * kept, longest, on_grid=True)
        _, first = np.unique(packing.bursts, return_index=True)
        starts = np.rint(firings[kept][first] - packing.times[first] / dt + packing.places)
        parts = (
            packing.records[first],
            packing.places,
            starts,
            packing.sizes + LEAD * (planner.given.method == "direct"),
        )
        plan = self._plan(
            kept, Acquisition(packing.times, dt, nt, records=packing.records), present[kept], notes
        )
        fields, positions = self._labels(kept)
        assert timeline.start is not None
        moments = timeline.start + np.rint(1e6 * times[kept]).astype(int)
        fields |= formats.stamps(moments)
        fields[TraceField.DelayRecordingTime] = 0 * kept
        fields[TraceField.TimeBaseCode] = 0 * kept + timeline.basis
        recording = Recording(
            plan,
            Stretches(*(part.astype(int) for part in parts)),
            firings[kept],
            fields,
            positions,
            moments,
        )
        return self._checked(recording, timeline, 0 * kept)

    def _samples(self, left: float, kept: np.ndarray, notes: list[str]) -> int:
        if self.nt is not None:
            return self.nt
        nt = max(math.floor(left + 1e-6) - self.planner.code_length(kept), 1)
        notes.append(f"the file holds long records; each shot gets {nt} samples (set with --nt)")
        return nt

    def _plan(
        self, kept: np.ndarray, timed: Acquisition, present: np.ndarray, notes: list[str]
    ) -> Plan:
        planner, table = self.planner, self.planner.table
        places, more = planner.places(kept, None)
        acquisition = Acquisition(
            timed.times,
            timed.dt,
            timed.nt,
            records=timed.records,
            codes=planner.coding(kept),
            **places,
        )
        gaps = np.diff(np.unique(timed.times + timed.records * 2 * timed.nsamples * timed.dt))
        step = _timing.coarseness(table.times[kept] + float(table.origin % 60), timed.dt)
        on_a_clock = table.clock != logs.NUMBER or table.origin > 10**8
        if step and step >= 1 and on_a_clock and np.sum(gaps < timed.nt * timed.dt) > 2:
            _checks.refuse(
                f"{self.name} holds whole seconds, and long records have no overlaps that "
                "could give the fractions. Give exact times",
                planner.given.force or not planner.given.check_times,
            )
        times = timed.times
        return Plan(
            acquisition,
            table.shots[kept],
            present,
            times,
            timed.records,
            0 * times,
            0.0,
            (*notes, *more),
        )

    def _labels(self, kept: np.ndarray) -> tuple[dict[int, np.ndarray], np.ndarray | None]:
        table = self.planner.table
        numbers = unpacked(table.shots[kept], len(self.shot_key)).reshape(len(kept), -1)
        fields = dict(zip(self.shot_key, numbers.T, strict=True))
        if self.shot_key[-1] == TraceField.ShotPoint and self.planner.point_unit < 1:
            fields[TraceField.ShotPointScalar] = 0 * kept - round(1 / self.planner.point_unit)
        positions = table.positions if table.degrees is None else None  # ours are on no map
        return fields, None if positions is None else positions[kept]

    def _placed(self, timeline: Timeline, notes: list[str]) -> np.ndarray:
        """Each shot's seconds after the record's start."""
        table, name, start = self.planner.table, self.name, timeline.start
        assert start is not None
        length, basis = timeline.length * self.planner.data.dt, timeline.basis
        ways = logs.placements(table, start, length, basis == formats.GPS)
        counts = [
            np.sum(np.abs(way.seconds + table.times - length / 2) <= length / 2) for way in ways
        ]
        best = [way for way, count in zip(ways, counts, strict=True) if count == max(counts) > 0]
        if not best:
            if self.planner.given.check_times and table.clock != logs.NUMBER:
                raise ValueError(
                    f"no shot of {name} falls within {self.planner.data.name}, which starts at "
                    f"{logs.when(start)} and lasts {length:g} s; the nearest is "
                    f"{min(np.abs(way.seconds + table.times).min() for way in ways):.0f} s from "
                    "that start. Name the table's time zone, as in time (UTC+2), or give seconds "
                    "from the record's first sample."
                )
            notes.append(
                "the times lie beyond the records, so each is taken to start at its first shot"
            )
            best = [logs.Placement(0.0, "")]
        if sum(way.reading == best[0].reading for way in best) > 1:
            raise ValueError(f"the records last so long that the times of {name} need their dates")
        if best[0].reading and table.clock == logs.NUMBER:
            notes.append(f"the times are taken for {best[0].reading}")
        if best[0].reading and table.scale and basis not in (formats.UTC, formats.GMT, formats.GPS):
            notes.append("the headers name no time basis such as UTC or GPS, and are taken for UTC")
        if not best[0].reading and table.times.max() + best[0].seconds >= 10 * length:
            raise ValueError(
                f"the times of {name} run on far beyond the records, which last {length:g} s. "
                f"{UNIT_REMEDY}"
            )
        return best[0].seconds + table.times

    def _checked(self, recording: Recording, timeline: Timeline, origins: np.ndarray) -> Recording:
        examples = np.concatenate([track.traces[:1] for track in timeline.tracks])
        points = self.planner.data.coordinates(examples, source=False)
        recording = replace(recording, located=bool(np.nan_to_num(points).any()))
        if not self.planner.given.check_times:
            return recording
        plan, name = recording.plan, self.name
        check = ClockCheck(self.planner.data, timeline, plan, recording.firings, name)
        check.require_shots()
        notes = check.early_sounds(origins) if plan.acquisition.codes is None else []
        return replace(recording, plan=replace(plan, notes=(*plan.notes, *notes)))
