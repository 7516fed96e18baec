"""The sparse method for one group of receivers, from its first problem to its shots."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from .._result import DeblendResult, Stage, pooled
from ..faults import (
    Repeat,
    can_uncover,
    is_covered,
    review,
    with_swell_and_noise,
    without_more_bursts,
)
from ._estimate import estimate, findings
from ._fit import Fit
from ._prediction import JUDGING_ROUNDS, Prediction, can_predict, outdoes_our_windows
from ._problem import Problem
from ._saved import LARGE, Checkpoints, History, as_arrays, restored
from ._stages import USUAL_ITERATIONS, Descent, hands_over, stages_for

UNCOVERING = "weak events under loud ones"
_REVISIONS = 10  # bounds the time; a tail, bursts and noise together take about eight
_BURST_SEARCHES = 3  # after the stage for covered events; each that finds any repeats that stage
_TURN_STRIDE = 6  # priors between the first ones of two solves, so that their windows lie apart
# Decibels to which neighbours must predict a shot. Uncovering can lose 10 dB on raw land gathers,
# which lie under 2; marine ones lie over 7.
_PREDICTABLE = 2.5
_WELL_PREDICTED = 6.0  # for a carpet that is not raw: land ones lie near 3, and marine ones over 9


class Assessor(ABC):
    """Goes on from a finished solve, to judge it or to learn from what its predictions leave."""

    rounds = 0  # of the prediction; at 0 it sees only the solves that end in one

    def wants(self, receivers: range) -> bool:
        return True

    @abstractmethod
    def assess(self, prediction: Prediction, receivers: range, shots: np.ndarray) -> None: ...


def _least_predictability(fit: Fit) -> float | None:
    """The decibels to which shots must be predicted for uncovering; None if it is not tried.

    On a raw carpet, noise or a high blending fold can spoil the first round. The stage gains there
    all the same, unless the residual is sparse and lower thresholds can go on.
    """
    areal = fit.problem.setup.layout.areal
    if is_covered(fit):
        return -math.inf if areal and not fit.sparse else _PREDICTABLE
    return _WELL_PREDICTED if areal and can_uncover(fit) else None


class Solve:
    """Writes the shots of the `kept` receivers to `out`.

    `iterations` pauses after each one, with its state in `fit`. Then `finish` gives the result.
    """

    fit: Fit

    def __init__(self, kept: range, out: np.ndarray, monitor: Checkpoints | None = None) -> None:
        self._kept = kept
        self._out = out
        self._monitor = monitor
        self._history = History()
        self._told = 0.0

    def iterations(self, problem: Problem) -> Iterator[None]:
        """Each stage goes on from the fit of the one before, and is then reviewed.

        If a review revises the problem, the stage is run again; or all are, if the model was
        spoilt. Where weak events lie under loud ones, their stage takes over after the strong ones.
        """
        self._tell("screening", 0.0)
        stages = stages_for(problem.setup.options)
        for name, cause in problem.setup.limitations().items():
            self._log(name, 0, f"It cannot run. {cause}")
        problem = with_swell_and_noise(problem, self._history.stages)
        resumed = self._resume(problem)
        repeat = Repeat.NOTHING
        while True:
            stage = stages[self._history.position]
            notes: list[str] = []
            if not resumed:
                yield from self._descend(stage, problem, repeat is Repeat.END)
                problem, repeat = self._review(notes)
                if repeat is not Repeat.NOTHING:
                    self._log(stage.name, self.fit.iterations, *notes)
                    if repeat is Repeat.ALL:
                        del self.fit
                        self._history.position = 0
                    continue
                self._save()
            resumed = False
            problem = self.fit.problem
            last, note = stage.conclusion(self.fit)
            self._log(stage.name, self.fit.iterations, *notes, note)
            if hands_over(stage, self.fit, last) and self._begins_uncovering():
                del problem  # the memory of its weights is freed
                yield from self._uncover()
                for _ in range(_BURST_SEARCHES):
                    if not self._begins_again():
                        break
                    yield from self._uncover()
                return
            if last:
                break
            self._history.position += 1
        yield from self._further_solves()
        self._close_thresholds()
        if problem.setup.options.polish:
            del problem
            self._replace_by(Prediction(self.fit))
            yield from self._predict("polish", JUDGING_ROUNDS)
            self._log("polish", JUDGING_ROUNDS, "The fit is averaged with the predicted shots.")

    def _log(self, name: str, iterations: int, *notes: str) -> None:
        self._history.stages.append(Stage(name, iterations, notes))

    def _tell(self, stage: str, share: float) -> None:
        if self._monitor is not None:
            self._told = max(self._told, share)
            self._monitor.tell(self._kept, stage, self._told)

    def _ran(self, stage: str, misfit: float) -> None:
        """The thresholds take under half of the time on a carpet, and all of it on most lines."""
        self._history.misfit.append(float(misfit))
        setup = self.fit.problem.setup
        self._tell(
            stage, self.fit.done / setup.options.niter * (0.45 if setup.layout.areal else 0.9)
        )

    def _resume(self, problem: Problem) -> bool:
        arrays = self._monitor.kept(self._kept) if self._monitor else None
        found = restored(arrays, problem) if arrays else None
        if found:
            self.fit, self._history = found
        return found is not None

    def _save(self) -> None:
        plan = self.fit.problem.setup.plan
        if self._monitor is not None and plan.nshots * plan.nt >= LARGE:
            self._monitor.keep(self._kept, as_arrays(self.fit, self._history))

    def _descend(self, stage: Descent, problem: Problem, only_end: bool) -> Iterator[None]:
        for fit in stage.solve(problem, vars(self).pop("fit", None), only_end=only_end):
            self.fit = fit
            self._ran(stage.name, self.fit.misfit)
            yield

    def _review(self, notes: list[str]) -> tuple[Problem, Repeat]:
        """The problem as the reviews leave it, and what must be repeated. `notes` gets why."""
        while self._history.revisions < _REVISIONS and (revision := review(self.fit)):
            notes.append(revision.note)
            if revision.problem.tail == self.fit.problem.tail:  # the tail has a limit of its own
                self._history.revisions += 1
            if revision.repeat is not Repeat.NOTHING:
                return revision.problem, revision.repeat
            self.fit = replace(self.fit, problem=revision.problem)
        return self.fit.problem, Repeat.NOTHING

    def _further_solves(self) -> Iterator[None]:
        """Spend the iterations beyond the usual number on solving again, and average the models.

        A slower descent would only fit more chance patterns. Solves under other shifts of the
        windows fit different ones, which cancel in the mean.
        """
        problem = self.fit.problem
        length = self.fit.done
        count = 1
        while problem.setup.options.niter - self.fit.done >= max(length, USUAL_ITERATIONS):
            other = None
            for stage in stages_for(problem.setup.options):
                if other is None or other.done < length:
                    for other in stage.solve(problem, other, count * _TURN_STRIDE):  # noqa: B020
                        self.fit = replace(self.fit, done=self.fit.done + 1)
                        self._ran("further solve", other.misfit)
                        yield
            assert other is not None
            count += 1
            model = self.fit.model + (other.model - self.fit.model) / count
            self.fit = replace(other, model=model, done=self.fit.done)
            self._log("further solve", length, f"The result is the mean of {count} solves.")

    def _close_thresholds(self) -> None:
        """The last thresholded misfit becomes that of the model as it is, on the kept receivers."""
        kept = self.fit.problem.place_of(self._kept)
        self._misfits, self._norms = (values[kept] for values in self.fit.misfits())
        self._history.misfit[-1] = float(pooled(self._misfits[:, None], self._norms)[0])
        self._step = self.fit.problem.step

    def _replace_by(self, prediction: Prediction) -> None:
        fit = replace(self.fit, model=None, solution=None)
        self.fit = replace(fit, problem=prediction.problem, prediction=prediction)

    def _begins_uncovering(self) -> bool:
        """Run that stage's first round, if it may gain. Returns whether it is to go on.

        Lower thresholds do not find weak events under loud ones: each sample goes to the loudest
        shot there, which soon fits the weak shot's signal as its own.
        """
        least = _least_predictability(self.fit)
        if least is None:
            return False
        if self.fit.problem.setup.options.schedule is not None:
            self._log(UNCOVERING, 0, "It cannot run. It would replace the schedule that was given.")
            return False
        if not can_predict(self.fit) and outdoes_our_windows(self.fit):
            cause = "The prior has no predict method, and Fourier windows suit these shots less."
            self._log(UNCOVERING, 0, f"It cannot run. {cause}")
            return False
        self._close_thresholds()
        self.fit = replace(self.fit)  # without its residual, whose memory is freed
        prediction = Prediction(replace(self.fit), replaces=True)
        prediction.solver.step()
        decibels = prediction.errors.predictability()
        if decibels <= least:
            note = f"Neighbours predict a shot to only {decibels:.0f} dB, so the stage cannot gain."
            self._log(UNCOVERING, 0, note)
            return False
        self._replace_by(prediction)
        return True

    def _begins_again(self) -> bool:
        """Run that stage's first round again, if its predictions show up more bursts."""
        assert self.fit.prediction is not None
        problem = without_more_bursts(self.fit.prediction)
        if problem is None:
            return False
        self._log(UNCOVERING, 0, "The predicted shots show up more spikes or bursts.")
        model = problem.balanced(self.fit.prediction.solver.predicted)
        self.fit = replace(self.fit, problem=problem, model=model, prediction=None)
        del model
        prediction = Prediction(replace(self.fit), replaces=True)
        self._replace_by(prediction)
        prediction.solver.step()
        return True

    def _uncover(self) -> Iterator[None]:
        prediction = self.fit.prediction
        assert prediction is not None
        prediction.try_longer_windows()
        prediction.try_flattening()
        prediction.try_moving()
        for misfit in prediction.solver.misfit:
            self._ran(UNCOVERING, misfit)
            yield
        effort = prediction.problem.setup.options.niter / USUAL_ITERATIONS
        yield from self._predict(UNCOVERING, math.ceil(prediction.needed * effort))
        notes = ["Each shot was predicted from its neighbours, and weighed by that one's error."]
        if not can_predict(self.fit):
            notes.append("The prior has no predict method, so Fourier windows did that.")
        if prediction.longer > 1:
            notes.append(f"Windows {prediction.longer} times as long predict the shots better.")
        if prediction.moves:
            notes.append("The shots were put at their true positions.")
        if prediction.flattens:
            notes.append("The first arrival was flattened, since that predicts the shots better.")
        self._log(UNCOVERING, prediction.rounds, *notes)

    def _predict(self, name: str, rounds: int) -> Iterator[None]:
        prediction = self.fit.prediction
        assert prediction is not None
        before = self._told
        while prediction.rounds < rounds:
            prediction.step(rounds)
            self.fit = replace(self.fit, problem=prediction.problem)
            self._history.misfit.append(prediction.solver.misfit[-1])
            self._tell(name, before + (0.92 - before) * prediction.rounds / rounds)
            yield

    def write(self) -> tuple[np.ndarray | None, np.ndarray]:
        """The shots as they now are; see `estimate`."""
        return estimate(self.fit, self.fit.problem.place_of(self._kept), self._out)

    def finish(self, assessors: Sequence[Assessor | None]) -> tuple[DeblendResult, float]:
        """The result for the kept receivers, and the norm that its misfit is relative to."""
        model, swell = self.write()
        problem = self.fit.problem
        result = DeblendResult(
            self._out,
            np.array(self._history.misfit),
            self._misfits,
            (problem.scales * problem.noise_levels)[problem.place_of(self._kept)],
            found=findings(self.fit, self._kept, swell),
            model=model,
            form="analysis" if problem.setup.tight else "synthesis",
            step=self._step,
            stages=tuple(replace(stage, receivers=self._kept) for stage in self._history.stages),
        )
        del problem
        wanting = [one for one in assessors if one and one.wants(self._kept)]
        rounds = max((one.rounds for one in wanting), default=0)
        if rounds or (wanting and self.fit.prediction):
            prediction = self.fit.prediction or Prediction(vars(self).pop("fit"))
            self._tell("expected error", 0.94)
            while prediction.rounds < rounds:
                prediction.solver.step()
            for one in wanting:
                one.assess(prediction, self._kept, self._out)
        vars(self).pop("fit", None)
        return result, float(np.hypot.reduce(self._norms))
