"""All that a report is made from."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...codes import Phase
from ...deblending import _Solver, pseudo_deblend
from ..formats import Dataset, File
from ..geometry import Cuts, Survey, name
from ._judgement import Judgement, worst
from ._leakage import Leakage, leakage
from ._summary import RunSummary

MOST_TRACES = 400  # in a picture


class Gather(NamedTuple):
    """Traces of one receiver or one shot, as (traces, time)."""

    title: str
    places: np.ndarray  # along the other axis
    before: np.ndarray
    after: np.ndarray
    error: np.ndarray | None = None  # the expected RMS
    leakage: Leakage | None = None


def around(middle: int, count: int) -> slice:
    first = int(np.clip(middle - MOST_TRACES // 2, 0, max(count - MOST_TRACES, 0)))
    return slice(first, min(first + MOST_TRACES, count))


@dataclass(frozen=True)
class Finished:
    """A run whose traces are in `written`."""

    survey: Survey
    solver: _Solver
    written: Path
    summary: RunSummary
    judgement: Judgement | None
    errors: Callable[[int], np.ndarray]  # gives a receiver's expected RMS error

    def _before(self, shots: slice, receivers: slice) -> np.ndarray:
        """The output's traces with their crosstalk, which as a rule are the input's."""
        survey, plan, live = (
            self.survey,
            self.survey.acquisition,
            self.survey.live[shots, receivers],
        )
        if isinstance(survey.form, Cuts) and plan is survey.plan.acquisition and plan.codes is None:
            return survey.data.cube(np.where(live, survey.sources[shots, receivers], -1)).astype(
                float
            )
        gathers = []
        for block, records in map(survey.records, range(survey.live.shape[1])[receivers]):
            combed = survey.form.traces(pseudo_deblend(records.samples, plan), block)
            gathers.append(combed[shots].astype(float))
        return np.concatenate(gathers, axis=1) * live[..., None]

    def _after(self, targets: np.ndarray) -> np.ndarray:
        file = File(self.written, self.written, (self.survey.output.format,))
        return Dataset(self.written, [file]).cube(targets).astype(float)

    def _fullest(self, axis: int) -> int:
        """The shot or receiver with most live traces, nearest the middle."""
        counts = self.survey.live.sum(1 - axis)
        return int(np.argmax(counts - np.abs(np.linspace(-0.4, 0.4, len(counts)))))

    def _receiver(self, at: int, kind: str, middle: int) -> Gather:
        survey, judgement = self.survey, self.judgement
        shots = around(middle, len(survey.sources))
        before = self._before(shots, slice(at, at + 1))[:, 0]
        after, codes = self._after(survey.targets[shots, at]), survey.acquisition.codes
        title = f"{kind} {name(survey.receivers.labels[at])}"
        return Gather(
            title + (f": {judgement.receivers[at]:.1f} dB" if judgement else ""),
            np.arange(shots.start, shots.stop),
            before,
            after,
            self.errors(at)[shots] if judgement else None,
            leakage(after, before - after) if codes is None or isinstance(codes, Phase) else None,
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
        receivers = around(int(np.median(live)) if live.size else 0, survey.live.shape[1])
        title = f"Shot {name(survey.plan.shots[at])}"
        if judgement:
            title = f"The worst shot, {name(survey.plan.shots[at])}: {judgement.shots[at]:.1f} dB"
        return Gather(
            title,
            np.arange(receivers.start, receivers.stop),
            self._before(slice(at, at + 1), receivers)[0],
            self._after(survey.targets[at, receivers]),
        )
