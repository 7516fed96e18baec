"""Everything that is read and checked before a run computes anything."""

from __future__ import annotations

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import replace
from decimal import Decimal
from typing import Any

import numpy as np

from solvers import _arrays

from ..._acquisition import fold_counts
from ...deblending import pseudo_deblend
from .. import formats, logs
from ..logs import ShotTable
from . import _forms, _keys
from ._block import Block, Records
from ._coding import Coding
from ._cuts import Cuts
from ._delivery import Delivery
from ._index import Traces, receivers_note
from ._plan import UNIT_REMEDY, Planner, unpacked_shifts
from ._recording import Recording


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
    apart = ""  # a note that no shots overlap, which is no fault if another crew is heard

    def __init__(
        self, given: Delivery, traces: Traces, table: ShotTable | None, kind: str, unit: float
    ) -> None:
        """`kind` is its form, and `unit` what its shot numbers count in."""
        self.given, self.traces, self._point_unit = given, traces, unit
        self.notes = [*traces.data.notes]
        self.notes += (f"{given.times}: {note}" for note in (table.notes if table else ()))
        self.data = data = self.traces.data
        self.found_times = False  # whether `table` comes from the overlaps
        self._logged: ShotTable | None = None  # if `table` is a correction of it
        slots, spacing = _forms.slots(self.traces, kind)
        self.receivers = self.traces.receivers(
            slots, kind == _forms.CUTS and given.method != "blend", spacing
        )
        self.notes += receivers_note(data.name, self.receivers)
        self._lay_out(table, slots)
        self.plan, self.acquisition = self.form.plan, self.form.plan.acquisition
        self.unfired = self.plan.shots[:0]
        self.notes += [f"{data.name}: {note}" for note in self.plan.notes]
        self.notes += self.coding.warnings + self.output.notes
        self._require_overlaps()

    def _planner(self, table: ShotTable) -> Planner:
        self.table, self.coding = table, Coding(self.given, table, self.traces)
        return Planner(self.data, table, self.given, self.coding.of, self._point_unit)

    @abstractmethod
    def _lay_out(self, table: ShotTable | None, slots: np.ndarray) -> None:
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
            self.apart = message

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

    def table_digest(self, origin: Decimal | None = None) -> str:
        """Of the table as it was logged, unless it was asked to be repaired."""
        table = self.table if self.given.repair_times else self._logged or self.table
        columns = (table.shots, table.times, table.records, table.lines, table.positions)
        values = [column if column is None else column.tolist() for column in columns]
        return _digest([float(table.origin if origin is None else origin), *values])

    def identity(self) -> dict[str, Any]:
        """What must be the same for a stopped run to go on."""
        traces, sources = self.traces, self.table.sources
        keys = {"shot_key": traces.shot_key, "receiver_key": traces.receiver_key}
        return {
            "input": traces.scan.digest,
            "table": self.table_digest(),
            "repairs": _digest(self.shifts.tolist()),
            "sources": None if sources is None else _digest(sources.tolist()),
            "stations": self.given.stations is not None,
            **{name: key[0] if len(key) == 1 else list(key) for name, key in keys.items()},
            "dt": self.data.dt,
            "nt": self.output.samples,
            "codes": self.coding.digest,
        }


def _digest(values: list[Any]) -> str:
    return hashlib.sha256(repr(values).encode()).hexdigest()
