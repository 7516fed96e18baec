"""Surveys that are delivered as long records, from which the shots are still to be cut."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .. import formats
from ..logs import ShotTable
from . import _timeline
from ._block import Block
from ._index import make_index
from ._recording import Cutter, Recording
from ._survey import Survey
from ._timeline import Timeline


class LongSurvey(Survey):
    """What the two forms below share. The output has a new trace for each shot and receiver."""

    form: Recording
    _timeline: Timeline
    _partial: np.ndarray  # shaped as `sources`: whether a part of the shot was not recorded

    def _cutter(self, table: ShotTable | None) -> Cutter:
        if table is None:
            raise ValueError(
                f"{self.data.name} holds long records, which do not show the firing times: give "
                "--times"
            )
        self.guessed = self.given.nt is None
        return Cutter(self._planner(table), self.traces.shot_key)

    def _number_output(self, as_input: bool) -> None:
        """By file; then, if `as_input`, by record as in the input; then by shot and receiver."""
        data, nt = self.data, self.given.nt or self.form.plan.acquisition.nt
        self.form = replace(self.form, samples=nt)
        shot, receiver = np.nonzero(self.sources >= 0)
        taken = self.sources[shot, receiver]
        first = self.sources.min(axis=1, where=self.sources >= 0, initial=2**62)[shot]
        keys = (taken, shot, first) if as_input else (receiver, shot)
        order = np.lexsort((*keys, files := data.file_of(taken)))
        self.targets = np.full(self.sources.shape, -1)
        self.targets[shot[order], receiver[order]] = np.arange(len(order))
        counts = np.bincount(files, minlength=len(data.files))
        self.output = formats.Output(data, nt, counts, self.sources.shape)

    def block(self, needed: range, wanted: range) -> Block:
        columns = slice(needed.start, needed.stop)
        sources, targets = self.sources[:, columns], self.targets[:, wanted.start : wanted.stop]
        live, tracks = self.live[:, columns], [t.alive() for t in self._timeline.tracks[columns]]
        holed = np.asarray(live.any(axis=0) & self._partial[:, columns].any(axis=0))
        return Block(needed, wanted, targets, sources, live, holed, np.empty(0), tracks)


class RecordSurvey(LongSurvey):
    """One trace for each record and receiver. The table's times count from a record's start."""

    def _lay_out(self, table: ShotTable | None, slots: np.ndarray) -> None:
        data, scan = self.data, self.traces.scan
        data.require_uniform()
        index, cutter = make_index(self.traces, slots, self.receivers), self._cutter(table)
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
        self.live = index.live(self.sources) >= 0
        self._partial = ~self.live
        self._number_output(as_input=bool(data.format.header))


class TimedSurvey(LongSurvey):
    """Traces of any length, which are placed on a clock by the start times in their headers."""

    def _lay_out(self, table: ShotTable | None, slots: np.ndarray) -> None:
        data, cutter = self.data, self._cutter(table)
        self._timeline = _timeline.by_headers(self.traces, self.receivers)
        self.form = form = cutter.from_timeline(self._timeline)
        nt, tracks = form.plan.acquisition.nt, self._timeline.tracks
        self.sources = np.stack([track.first_within(form.firings, nt) for track in tracks], axis=1)
        covered = np.stack([track.alive().covered(form.firings, nt) for track in tracks], axis=1)
        self.live, self._partial = (covered > 0, (covered < nt - 1.01) & form.plan.present[:, None])
        if partly := np.count_nonzero(self._partial & self.live):
            missing = np.count_nonzero(self.sources[form.plan.present] < 0)
            self.notes.append(
                f"{data.name}: {partly} trace(s) run into a gap or past an end of the record, "
                "and hold the solver's estimate there"
                + f"; {missing} that were not recorded are left out"
                * bool(missing)
            )
        self._number_output(as_input=False)
