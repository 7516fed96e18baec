"""All that a report is made from."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ... import _heap
from ...deblending import _Solver
from ..formats import Dataset
from ..geometry import Survey, name
from ._judgement import Judgement, worst
from ._summary import RunSummary

MOST_TRACES = 400  # in a picture
_DRAWING = 300  # bytes for each sample of a gather, while its panels are drawn
_SLICE = 0.6  # of a trace's length: the time of the time slice
_SOLVED_AGAIN = 2**23  # samples in a gather whose expected error is worth a second solve


class Gather(NamedTuple):
    """Traces of one receiver or one shot, as (traces, time)."""

    title: str
    places: np.ndarray  # along the other axis
    before: np.ndarray
    after: np.ndarray
    shots: np.ndarray | None = None  # which they are, on one receiver


class AreaViews(NamedTuple):
    """Of one receiver under a carpet: before and after, with NaN where there is no shot."""

    time: float
    slices: np.ndarray  # (2, lines, shot points)
    crossline: np.ndarray  # (2, lines, time)


def around(middle: int, count: int, samples: int, limit: int) -> slice:
    """The traces of so many `samples` that a picture can show within the memory `limit`."""
    most = int(np.clip(limit // (_DRAWING * samples), 16, MOST_TRACES))
    first = int(np.clip(middle - most // 2, 0, max(count - most, 0)))
    return slice(first, min(first + most, count))


@dataclass(frozen=True)
class Finished:
    """A run whose traces are in `written`."""

    survey: Survey
    solver: _Solver
    written: Dataset
    summary: RunSummary
    judgement: Judgement | None
    errors: Callable[[int], np.ndarray]  # gives a receiver's expected RMS error
    limit: int  # bytes of memory

    def _around(self, middle: int, count: int) -> slice:
        return around(middle, count, self.written.samples, self.limit)

    def _across(self, shot: int, receivers: slice) -> np.ndarray:
        """One shot's traces with their crosstalk."""
        survey = self.survey
        if survey.holds_crosstalk:
            sources = np.where(survey.live[shot, receivers], survey.sources[shot, receivers], -1)
            return survey.data.cube(sources).astype(float)
        each = range(survey.live.shape[1])[receivers]
        return np.array([survey.with_crosstalk(at)[shot].astype(float) for at in each])

    def _after(self, targets: np.ndarray) -> np.ndarray:
        return self.written.cube(targets).astype(float)

    def error(self, at: int) -> np.ndarray | None:
        """The expected RMS error of a receiver's picture."""
        plan = self.solver.plan
        if self.judgement is None or plan.nshots * plan.nt > _SOLVED_AGAIN:
            return None
        _heap.release()
        error = self.errors(at)[self.receivers[at].shots]
        _heap.release()
        return error

    def areal(self) -> AreaViews | None:
        """On a typical receiver, at a time that lies under the other shots' first arrivals."""
        layout, at = self.solver.layout, [*self.receivers][-1]
        if not layout.areal:
            return None
        grid, span = max(layout.spans(), key=lambda x: (len(x[0]), x[1].stop - x[1].start))
        shots = layout.shots[span].reshape(grid)
        before = self.survey.with_crosstalk(at)
        sample, line = (
            int(before.shape[1] * _SLICE),
            shots[:, grid[1] // 2][self._around(grid[0] // 2, grid[0])],
        )
        slices, crossline = [before[shots, sample]], [before[line]]
        del before
        after = self.written.cube(self.survey.targets[:, at])
        views = np.array([*slices, after[shots, sample]]), np.array([*crossline, after[line]])
        views[0][:, shots < 0] = views[1][:, line < 0] = np.nan
        return AreaViews(sample * self.survey.data.dt, *views)

    def _fullest(self, axis: int) -> int:
        """The shot or receiver with most live traces, nearest the middle."""
        counts = self.survey.live.sum(1 - axis)
        return int(np.argmax(counts - np.abs(np.linspace(-0.4, 0.4, len(counts)))))

    def _receiver(self, at: int, kind: str, middle: int) -> Gather:
        survey, judgement = self.survey, self.judgement
        order = self.solver.layout.order
        part = self._around(int(np.argmax(order == middle)), len(order))
        shots = order[part]
        before = survey.with_crosstalk(at)[shots].astype(float)
        after = self._after(survey.targets[shots, at])
        title = f"{kind} {name(survey.receivers.labels[at])}"
        return Gather(
            title + (f": {judgement.receivers[at]:.1f} dB" if judgement else ""),
            np.arange(part.start, part.stop),
            before,
            after,
            shots,
        )

    @cached_property
    def receivers(self) -> dict[int, Gather]:
        """The worst, if there is such a one, and a typical one."""
        if self.judgement is None:
            at = self._fullest(1)
            return {at: self._receiver(at, "Receiver", self._fullest(0))}
        ranks, map_ = worst(self.judgement.receivers, self.judgement.judged), self.judgement.map
        lowest, typical = int(ranks[0]), int(ranks[len(ranks) // 2])
        middle = (worst(map_[lowest])[0] + 0.5) / map_.shape[1] * len(self.survey.sources)
        if lowest == typical:
            return {lowest: self._receiver(lowest, "Receiver", int(middle))}
        heard = int(np.median(np.flatnonzero(self.survey.live[:, typical])))
        return {
            lowest: self._receiver(lowest, "The worst receiver,", int(middle)),
            typical: self._receiver(typical, "A typical receiver,", heard),
        }

    @cached_property
    def shot(self) -> Gather:
        """The worst, if that is known."""
        survey, judgement = self.survey, self.judgement
        at = int(worst(judgement.shots)[0]) if judgement else self._fullest(0)
        live = np.flatnonzero(survey.live[at])
        receivers = self._around(int(np.median(live)) if live.size else 0, survey.live.shape[1])
        title = f"Shot {name(survey.plan.shots[at])}"
        if judgement:
            title = f"The worst shot, {name(survey.plan.shots[at])}: {judgement.shots[at]:.1f} dB"
        return Gather(
            title,
            np.arange(receivers.start, receivers.stop),
            self._across(at, receivers),
            self._after(survey.targets[at, receivers]),
        )
