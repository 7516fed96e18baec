"""Run the driver on one group, and turn its fits into what the caller is promised.

The caller is promised `niter` misfits and callbacks, one for each iteration of the schedule. An
iteration that is run again is reported once, and one that is not needed repeats the last.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Protocol

import numpy as np

from ... import _checks
from .._findings import Findings, from_values
from .._result import Stage, pooled
from .._tuning import TUNING
from ..faults import samples_of, share_of
from ._belief import polish
from ._buried import NAME
from ._driver import separate
from ._estimate import State, context_of, estimate
from ._fit import Fit
from ._group import GroupRecords
from ._hypothesis import first_hypothesis
from ._prediction import Prediction
from ._problem import pose
from ._saved import Course, Follower, as_arrays, restored
from ._stages import stages_for
from ._swell_test import try_swell

LARGE = 2**21  # samples in one receiver's shots, from which a solve takes seconds


class Examiner(Protocol):
    """Goes on from a finished solve, to judge it or to check its firing times."""

    rounds: int  # of the prediction

    def wants(self, receivers: range) -> bool: ...

    def examine(self, prediction: Prediction, receivers: range, shots: np.ndarray) -> None: ...


@dataclass(frozen=True)
class Solved:
    """Of one group, for the receivers that it keeps. See `DeblendResult`."""

    misfit: np.ndarray
    receiver_misfit: np.ndarray
    norm: float  # of the records, that the misfit is relative to
    noise: np.ndarray
    found: Findings
    model: np.ndarray | None
    form: str
    step: float
    stages: list[Stage]


class GroupSolve:
    """The shots of the `kept` receivers are written to `out`."""

    def __init__(
        self, records: GroupRecords, kept: range, out: np.ndarray, follower: Follower | None = None
    ) -> None:
        self._receivers, self._kept, self._out = kept, records.place_of(kept), out
        self._setup, self._follower, self._share = records.setup, follower, 0.0
        self._course = course = Course([], np.zeros(records.setup.options.niter))
        self._tell("screening", 0.0)
        hypothesis = try_swell(records, first_hypothesis(records), course.log)
        arrays = follower.kept(kept) if follower else None
        fit = restored(arrays, records, hypothesis, course) if arrays else None
        problem = pose(records, hypothesis) if fit is None else fit.problem
        finished = partial(_keep, follower, kept, course)
        self._solving, self._ended, self._reported = (
            separate(problem, course, finished, fit),
            False,
            0,
        )
        self._fit: State

    def _tell(self, stage: str, share: float) -> None:
        if self._follower is not None:
            self._share = max(self._share, share)
            self._follower.tell(self._receivers, stage, self._share)

    def _tell_of(self, state: State) -> None:
        """The thresholds take under half of the time on a carpet, and all of it on most lines."""
        options = self._setup.options
        share = state.done / options.niter * (0.45 if self._setup.layout.areal else 0.9)
        if isinstance(state, Fit):
            return self._tell(stages_for(options)[self._course.position].name, share)
        self._tell(NAME, share + (0.92 - share) * state.prediction.rounds / math.ceil(state.rounds))

    def _run_to(self, iteration: float) -> None:
        while not self._ended:
            vars(self).pop("_fit", None)  # its memory is freed before the next one is made
            try:
                self._fit = next(self._solving)
            except StopIteration as end:
                self._fit, self._ended = end.value, True
            self._course.misfit[self._fit.done - 1 :] = self._fit.misfit
            if self._follower is not None:
                self._tell_of(self._fit)
            if self._fit.done >= iteration:
                return

    def advance(self) -> None:
        """Write the shots as they are after the next iteration of the schedule."""
        self._reported += 1
        self._run_to(self._reported)
        estimate(self._fit, self._kept, self._out)

    def finish(self, examiner: Examiner | None) -> Solved:
        self._run_to(np.inf)
        fit, kept = vars(self).pop("_fit"), self._kept
        figures, final = fit.figures, estimate(fit, kept, self._out)
        misfits, norms, records = (
            figures.misfits[kept],
            figures.norms[kept],
            context_of(fit).records,
        )
        self._course.misfit[fit.done - 1 :] = pooled(misfits[:, None], norms)
        noise = [noise.rms if noise else 0.0 for noise in context_of(fit).hypothesis.noise]
        solved = Solved(
            self._course.misfit,
            misfits,
            float(np.hypot.reduce(norms)),
            (records.scales * noise)[kept],
            _findings(fit, figures.threshold, self._receivers, final.swell[kept]),
            final.model,
            figures.form,
            figures.step,
            [replace(stage, receivers=self._receivers) for stage in self._course.log],
        )
        polishes = records.setup.options.polish and isinstance(fit, Fit)
        examiner = examiner if examiner and examiner.wants(self._receivers) else None
        if polishes or examiner:
            prediction = Prediction(fit) if isinstance(fit, Fit) else fit.prediction
            del fit, final
            self._tell("expected error", 0.94)
            prediction.run(examiner.rounds if examiner else TUNING.judging_rounds)
            if polishes:
                polish(prediction, self._receivers, self._out)
            if examiner:
                examiner.examine(prediction, self._receivers, self._out)
        return solved


def _keep(follower: Follower | None, receivers: range, course: Course, fit: Fit) -> None:
    plan = fit.problem.records.setup.plan
    if follower is not None and plan.nshots * plan.nt >= LARGE:
        follower.keep(receivers, as_arrays(fit, course))


def _findings(fit: State, threshold: float, receivers: range, swell: np.ndarray) -> Findings:
    records, hypothesis = context_of(fit).records, context_of(fit).hypothesis
    kept, places = records.place_of(receivers), [np.empty((0, 3), np.intp)]
    before, runs = records.removed[kept], hypothesis.outliers[kept]
    faults = [removed or own for removed, own in zip(before, records.faults[kept], strict=True)]
    spikes = [samples_of(x.outliers if x else own) for x, own in zip(before, runs, strict=True)]
    for receiver, own, spiked in zip(receivers, faults, spikes, strict=True):
        if spiked.size or own.clipped.size:
            record, sample = np.divmod(np.r_[spiked, own.clipped], records.data.shape[-1])
            places.append(np.c_[record, np.full_like(record, receiver), sample])
    if any(np.any(np.diff(runs) >= records.setup.plan.nt) for runs in hypothesis.outliers[kept]):
        _checks.warn(
            "a burst of noise lasts longer than a shot, and is left out: the shots under it are "
            "only guessed from their neighbours"
        )
    removed = [
        x.removed if x else share_of(own, spiked)
        for x, own, spiked in zip(before, records.data.swapaxes(0, 1)[kept], spikes, strict=True)
    ]
    shared = {
        "tail": hypothesis.tail,
        "receiver_window": records.extent.receiver_window,
        "amplitude": hypothesis.power,
        "last_threshold": threshold,
        "carpet_lines": records.setup.layout.carpet_lines,
        "uncovered": not isinstance(fit, Fit),
        "moveout": not isinstance(fit, Fit) and fit.prediction.flattens,
    }
    return from_values(
        {name: [value] * len(receivers) for name, value in shared.items()}
        | {
            "spikes": [spiked.size for spiked in spikes],
            "removed": removed,
            "clipped": [own.clipped.size for own in faults],
            "offset": [own.offset for own in faults],
            "swell": swell,
            "swell_band": [found.hertz if found else 0.0 for found in hypothesis.swell[kept]],
            "strengths": hypothesis.strengths,
            "left_out": np.concatenate(places),
        }
    )
