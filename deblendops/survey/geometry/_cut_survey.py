"""A survey that is delivered as one trace for each shot and receiver, cut at the firing time."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ... import _threads
from .. import formats
from ..logs import ShotTable
from . import _cuts
from ._block import Block
from ._cuts import Cuts
from ._index import make_index
from ._survey import Survey
from ._timing import Unsettled


class CutSurvey(Survey):
    """The output has the input's traces, in their places."""

    form: Cuts

    def _lay_out(self, table: ShotTable | None, slots: np.ndarray) -> None:
        data, given = self.data, self.given
        data.require_uniform()
        self._index = index = make_index(self.traces, slots, self.receivers)
        if given.nt not in (None, data.samples):
            raise ValueError(
                f"--nt is for files of long records; {data.name} has one trace per shot"
            )
        found: tuple[ShotTable, list[str]] | Unsettled | None = None
        if table is None:
            found = _cuts.from_overlaps(data, index, len(self.traces.shot_key))
        elif given.check_times and given.method != "blend":
            found = _cuts.sharpened(data, index, table, given.times)
        if isinstance(found, tuple):
            table, self.found_times = found[0], True
            self.notes += [f"{data.name}: {note}" for note in found[1]]
        assert table is not None
        if given.repair_times and not self.found_times:
            mended = _cuts.corrected(data, index, table, given.times)
            self._logged, table = (None, table) if mended is None else (table, mended)
        try:
            self.form, rows = _cuts.checked(self._planner(table), index)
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
        self.live = (self.sources >= 0) & ~self.traces.scan.dead[self.sources]

    def block(self, needed: range, wanted: range) -> Block:
        sources = self.sources[:, needed.start : needed.stop]
        targets, live = self.targets[:, wanted.start : wanted.stop], self._index.live(sources) >= 0
        delays = _cuts.delays_of(self._index, sources, self.plan.onset)
        holed = np.ptp(live.astype(int), axis=0) > 0
        return Block(needed, wanted, targets, sources, live, holed, delays, [])

    def auxiliary_traces(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield the traces outside every block: auxiliary ones as they are, dead ones as zeros."""
        data, left = self.data, np.ones(self.data.count, bool)
        left[self.sources[self.sources >= 0]] = False
        numbers, form = np.flatnonzero(left), self.output.format
        for part in _threads.blocks(len(numbers), formats.CHUNK // form.stride):
            traces = data.cube(np.where(self.traces.scan.dead[numbers[part]], -1, numbers[part]))
            yield numbers[part], formats.encoded(data.headers(numbers[part]), traces, form)
