"""Everything that is read and checked before a run computes anything."""

from __future__ import annotations

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ... import _checks, _threads
from .. import formats
from ..formats import PathLike, SeismicFile
from ..logs import read_table
from ._coding import CodeOptions, Coding
from ._index import make_index
from ._plan import UNIT_REMEDY, make_plan
from ._time_check import TimeCheck

_PROBES = 6  # receivers on which the times are checked


@dataclass(frozen=True)
class Block:
    """Arrays of (the plan's shots, receivers); the numbers are of traces, or -1."""

    sources: np.ndarray  # whose header an output trace takes
    live: np.ndarray
    delays: np.ndarray
    targets: np.ndarray  # of the `wanted` receivers; the others are of all that are `needed`
    needed: range
    wanted: range

    @property
    def own(self) -> slice:
        """The wanted receivers among the needed ones."""
        return slice(self.wanted.start - self.needed.start, self.wanted.stop - self.needed.start)


@dataclass(frozen=True)
class Delivery:
    """The inputs and how to read them, as for `deblend_file`."""

    source: PathLike
    times: PathLike
    codes: CodeOptions
    shot_key: str | int
    receiver_key: str | int
    dt: float | None
    nt: int | None = None
    check_times: bool = True


class Survey:
    """A file, its table, and the output that follows from them."""

    def __init__(self, given: Delivery, method: str, tail: int | str) -> None:
        source, times, codes, shot_key, receiver_key, dt, nt, _ = vars(given).values()
        self.given, self.method = given, method
        self.file = file = SeismicFile(source, dt)
        self.table_name, table = times, read_table(times, codes=codes.codes)
        interval, nt = file.dt, None if nt is None else _checks.count(nt, "nt")
        self.index = index = make_index(file, formats.scan(file, shot_key, receiver_key, True))
        if codes.sweep is not None and codes.sweep[-1] > (
            duration := file.format.samples * interval
        ):
            raise ValueError(
                f"the sweep lasts {codes.sweep[-1]:g} s but the traces of {file.name} only "
                f"{duration:g} s: --sweep takes two frequencies in hertz and a length in seconds"
            )
        self.coding = coding = Coding(codes, table, times, interval, shot_key)
        self.plan = plan = make_plan(
            file, index, table, times, direct=method == "direct", nt=nt,
            unblended=method == "blend", coding=coding.of,
            tail=tail,
        )  # fmt: skip
        self.notes = [f"{file.name}: {note}" for note in (*file.format.notes, *plan.notes)]
        self.notes += coding.warnings
        self.sources = np.where(plan.rows[:, None] >= 0, index.cells[plan.rows], -1)
        self.targets, samples, count = self.sources, file.format.samples, file.format.traces
        if plan.long_records:
            self.targets = self._expanded()
            samples, count = plan.acquisition.nt, int(self.targets.max()) + 1
        rows = len(plan.shots) if plan.long_records else len(index.shots)
        output, self.head = formats.derived_format(file, rows, len(index.receivers), samples, count)
        self.trailer = file.read_bytes(file.format.end)
        keys = formats.position(shot_key, "shot key"), formats.position(receiver_key, "key")
        self.output, self.rounding = output, 0 * plan.times
        columns = (table.shots, table.times, table.records, table.lines, table.positions)
        content = repr([float(table.origin), *(c if c is None else c.tolist() for c in columns)])
        # What must be the same for a stopped run to go on.
        self.identity: dict[str, Any] = {
            "input": f"{file.format.end}:{index.scan.checksum:08x}",
            "table": hashlib.sha256(content.encode()).hexdigest(),
            "shot_key": keys[0], "receiver_key": keys[1], "dt": interval,
            "nt": samples, "codes": coding.digest,
        }  # fmt: skip
        self._check_times(given.check_times)

    def _expanded(self) -> np.ndarray:
        """Number the output's traces: records and receivers as in the input, shots in between."""
        shot, receiver = np.nonzero(self.sources >= 0)
        first = self.sources.min(axis=1, where=self.sources >= 0, initial=2**62)
        order = np.lexsort((self.sources[shot, receiver], shot, first[shot]))
        if not self.file.format.header:
            order = np.arange(len(shot))
        targets = np.full(self.sources.shape, -1)
        targets[shot[order], receiver[order]] = np.arange(len(order))
        return targets

    def block(self, needed: range, wanted: range) -> Block:
        """With the receivers round the `wanted` ones that their solution needs."""
        targets = self.targets[:, wanted.start : wanted.stop]
        return Block(*self._traces(np.array(needed)), targets, needed, wanted)

    def _traces(self, receivers: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Their numbers, whether they are live, and their delays."""
        sources = self.sources[:, receivers]
        live = self.index.live(sources) >= 0
        delays = np.where(live, self.index.scan.delay[sources], -np.inf)
        usual = np.maximum(delays.max(axis=1, keepdims=True), self.plan.onset)
        return sources, live, np.where(live, delays, usual)

    def passengers(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield the traces outside every block: auxiliary ones as they are, dead ones as zeros."""
        file, left = self.file, np.full(self.file.format.traces, not self.plan.long_records)
        left[self.sources[self.sources >= 0]] = False
        numbers = np.flatnonzero(left)
        for part in _threads.blocks(len(numbers), 2**22 // file.format.stride):
            raw = file.raw(numbers[part])
            traces = np.where(self.index.scan.dead[numbers[part], None], 0, file.decode(raw))
            yield (
                numbers[part],
                formats.encoded(raw[:, : file.format.header], traces, self.output),
            )

    def _check_times(self, against_data: bool) -> None:
        """Raise if the table is wrong, and find out if the traces were cut at whole samples."""
        plan = self.plan
        if self.method != "blend" and not plan.long_records:
            counts = np.count_nonzero(self.index.live(self.sources) >= 0, axis=0)
            full = np.flatnonzero(counts >= 0.8 * counts.max())
            chosen = np.unique(full[np.linspace(0, len(full) - 1, _PROBES).astype(int)])
            sources, live, each = self._traces(chosen)
            delays = each.max(axis=1)
            traces = self.file.cube(np.where(live & (each == delays[:, None]), sources, -1))
            check = TimeCheck(plan, traces, delays)
            self.rounding = check.rounding()
            if self.rounding.any():
                self.notes.append(
                    f"{self.file.name}: the traces were cut at whole samples; "
                    "the output's start at the exact firing times"
                )
            if against_data:
                found = check.overlaps(plan.times + self.rounding)
                if cause := check.verdict(found):
                    raise ValueError(f"{self.table_name}: {cause}")
                if found.gained:
                    self.notes.append(
                        f"{self.file.name}: overlapping traces differ in amplitude, as after gain "
                        "or trace balancing, which spoils deblending. Use the data from before it"
                    )
        if len(plan.shots) > 1 and plan.acquisition.fold().max() == 1:
            interval = float(np.median(np.diff(np.sort(plan.times))))
            duration = plan.acquisition.nt * plan.acquisition.dt
            message = (
                f"{self.table_name}: no two shots overlap, as they are about {interval:g} s apart "
                f"and last {duration:g} s. Is the unit wrong (milliseconds)? {UNIT_REMEDY}"
            )
            if against_data and interval > max(100, 50 * duration):
                raise ValueError(message)
            self.notes.append(message)
