"""Everything that is read and checked before a run computes anything."""

from __future__ import annotations

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np

from solvers import _arrays

from ..._acquisition import Acquisition, fold_counts
from ...deblending import pseudo_deblend
from .. import formats, logs
from ..formats import Key, PathLike
from ..logs import ShotTable
from . import _forms, _keys
from ._block import Block, Records
from ._coding import CodeOptions, Coding
from ._cuts import Cuts
from ._index import Traces, receivers_note
from ._plan import UNIT_REMEDY, Planner, unpacked_shifts
from ._recording import Recording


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
    stations: PathLike | None = None
    force: bool = False
    solved: int | None = None  # samples of each shot that are solved for, if the rest are silent


class Scanned(NamedTuple):
    """A delivery whose table and headers have been read."""

    given: Delivery
    traces: Traces
    table: ShotTable | None
    kind: str  # its form
    nt: int | None
    notes: list[str]
    point_unit: float  # what its shot numbers count in


class Survey(ABC):
    """Traces, their table, and the output that follows from them. Each form has its subclass.

    `sources` and `targets` are (the plan's shots, receivers): the input trace whose header each
    output trace takes, and its number in the output; or -1. `live` has that shape too. `plan` says
    where the records are read; `acquisition` is what they are solved with, and differs once it is
    retimed.
    """

    form: Cuts | Recording
    sources: np.ndarray
    targets: np.ndarray
    live: np.ndarray
    output: formats.Output
    guessed = False  # whether the shots' length is
    by_start_times = False  # whether the traces are placed by the start times in their headers
    drifts = False  # and whether a clock runs off its nominal rate
    harmonics = np.empty((0, 0))  # their levels, if they were learnt
    judged_by: Acquisition | None = None  # and the plan that then judges the result

    def __init__(self, scanned: Scanned, method: str, tail: int | str) -> None:
        self.given, self.traces, table, kind, nt, self.notes, self._point_unit = scanned
        self.method, self._tail = method, tail
        self.data = data = self.traces.data
        self.found_times = False  # whether `table` comes from the overlaps
        self._logged: ShotTable | None = None  # if `table` is a correction of it
        slots, spacing = _forms.slots(self.traces, kind)
        self.receivers = self.traces.receivers(
            slots, kind == _forms.CUTS and method != "blend", spacing
        )
        self.notes += receivers_note(data.name, self.receivers)
        self._lay_out(table, nt, slots)
        self.plan, self.acquisition = self.form.plan, self.form.plan.acquisition
        self.unfired = self.plan.shots[:0]
        self.notes += [f"{data.name}: {note}" for note in self.plan.notes]
        self.notes += self.coding.warnings + self.output.notes
        self._require_overlaps()

    def _planner(self, table: ShotTable) -> Planner:
        name = self.given.times or "the overlaps"
        self.table, self.coding = (
            table,
            Coding(self.given.codes, table, name, self.traces),
        )
        return Planner(
            self.data,
            table,
            name,
            self.coding.of,
            self.method,
            self._tail,
            self._point_unit,
            self.given.force,
        )

    @abstractmethod
    def _lay_out(self, table: ShotTable | None, nt: int | None, slots: np.ndarray) -> None:
        """Set `form`, `sources`, `targets`, `live` and `output`."""

    @abstractmethod
    def block(self, needed: range, wanted: range) -> Block:
        """Where the traces of the `needed` receivers lie, and the output's of the `wanted`."""

    def auxiliary_traces(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield the output's traces that lie outside every block."""
        return iter(())

    def _require_overlaps(self) -> None:
        plan, steps = self.plan.acquisition, np.diff(np.unique(self.table.times))
        if len(steps) > 8 and np.median(steps) < plan.dt / 2 and self.table.records is None:
            message = (
                f"{self.given.times}: the shots are under a sample apart. If the times are a "
                "spreadsheet's fractions of days, name the column time_days"
            )
            if self.given.check_times and plan.codes is None:
                raise ValueError(message)
            self.notes.append(message)
        if plan.nshots > 1 and len(fold_counts(plan)) == 1:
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

    def records(self, receiver: int) -> tuple[Block, Records]:
        """One receiver's, as they were recorded."""
        block = self.block(range(receiver, receiver + 1), range(receiver, receiver + 1))
        return block, self.form.records(self.form.read(self.data, block), block, None)

    @property
    def holds_crosstalk(self) -> bool:
        """Whether the input's traces are the output's with their crosstalk, sample by sample."""
        plain = self.acquisition is self.plan.acquisition and self.acquisition.codes is None
        return isinstance(self.form, Cuts) and plain and not self.form.rounding.any()

    def with_crosstalk(self, receiver: int) -> np.ndarray:
        """One receiver's (shots, time) as the output has them, but before deblending."""
        live = self.live[:, receiver]
        if self.holds_crosstalk:
            return self.data.cube(np.where(live, self.sources[:, receiver], -1))
        block, records = self.records(receiver)
        traces = self.form.traces(pseudo_deblend(records.samples, self.acquisition), block)[:, 0]
        traces[~live] = 0
        return traces

    @property
    def gather_bytes(self) -> int:
        """Of one receiver's shots."""
        return self.acquisition.nshots * self.acquisition.nt * np.dtype(self.data.dtype).itemsize

    def fullest(self) -> np.ndarray:
        """The pseudo-deblended shots of the receiver that heard most, with a peak of one."""
        samples = self.records(int(self.live.sum(axis=0).argmax()))[1].samples[:, 0]
        samples /= _arrays.peak(samples) or 1
        return pseudo_deblend(samples, self.acquisition)

    def identity(self, repaired: bool) -> tuple[dict[str, Any], list[str]]:
        """What must be the same for a stopped run to go on, and other digests of the same table.

        A journal may know the table by the origin of its column of times alone. It is the table
        as it was logged, unless it was asked to be `repaired`.
        """
        traces, scan = self.traces, self.traces.scan
        table = self.table if repaired else self._logged or self.table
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
            "start times": self.by_start_times,
            "weighting factors": len(np.unique(scan.power[scan.live])) > 1 and self.data.weighs,
            "auxiliary codes": bool(np.any(scan.auxiliary & ((scan.kind < 0) | (scan.kind > 10)))),
            "PASSCAL gains": self.data.format.kind == formats.PASSCAL and self.data.has_gains,
            "drifting clocks": self.drifts,
            "stations": self.given.stations is not None,
            "sample format": any(run.overruled for _, run in self.data.runs),
            self.receivers.told_by: self.receivers.renumbered,
        }
        return {
            "input": scan.digest,
            "table": own,
            "repairs": _digest(self.shifts.tolist()),
            "sources": None if table.sources is None else _digest(table.sources.tolist()),
            "reading": [name for name, used in readings.items() if used],
            "shot_key": keys[0],
            "receiver_key": keys[1],
            "dt": self.data.dt,
            "nt": self.output.samples,
            "codes": self.coding.digest,
        }, [] if self.by_start_times else others


def _digest(values: list[Any]) -> str:
    return hashlib.sha256(repr(values).encode()).hexdigest()
