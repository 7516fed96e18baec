"""The stages of a solve: their thresholds, and the iterations that run through them."""

from __future__ import annotations

from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

import solvers

from .._cells import cell_powers
from .._options import Options
from .._result import Stage
from .._tuning import TUNING
from ._fit import Fit
from ._noise_weights import noise_floor, noise_gains, noise_weighted
from ._problem import Problem

Solving = Generator[Fit, None, Fit]  # yields after each iteration, and returns the last fit
_TURN_STRIDE = 6  # frames between the first ones of two solves, so that their windows lie apart


@dataclass(frozen=True)
class Descent:
    """A stage in which the threshold falls.

    `thresholds` returns them, and the iteration of the whole schedule at which they end. Ours are
    fractions of the largest coefficient. `conclusion` says whether the solve ends with this stage,
    and why.
    """

    name: str
    thresholds: Callable[[Problem], tuple[np.ndarray, int]]
    conclusion: Callable[[Fit], tuple[bool, str]]

    def solve(self, problem: Problem, start: Fit | None, turn: int = 0) -> Solving:
        """Iterate from `start`, else from the user's shots or zero. Frames begin `turn` later."""
        levels, end = self.thresholds(problem)
        if problem.records.setup.options.schedule is None:
            levels = levels * problem.largest
        weights, floor = problem.weights, -1.0
        if any(problem.hypothesis.noise):
            gains = noise_gains(problem)
            levels = np.maximum(levels, floor := noise_floor(problem, gains))
            weights = noise_weighted(problem, gains, levels[-1]).weights
            del gains
        options, done = {"schedule": levels, "weights": weights}, end - len(levels)
        solutions = problem.iterate(
            _start(problem, start), turn + done, niter=len(levels), **options
        )
        del start
        alike, model = 0, np.empty(0)
        for count, solution in enumerate(solutions, 1):
            # Iterates at a threshold that noise holds up are equally good, so they are averaged.
            alike += solution.levels[-1] == floor
            model = solution.x if alike < 2 else model + (solution.x - model) / alike
            yield Fit(problem, model, solution, count, done + count)
        return Fit(problem, model, solution, len(levels), end)


def _start(problem: Problem, fit: Fit | None) -> Any:
    if fit is not None and fit.problem is problem:
        return fit.solution
    if fit is not None:
        return problem.balanced(fit.problem.true(fit.model.copy()))
    records, setup = problem.records, problem.records.setup
    if records.start is None:
        return None
    # A free cell starts as the nearest shot, since zeros would make an edge.
    model = np.pad(records.start, ((0, 0), (0, 0), (0, problem.hypothesis.tail)))
    if setup.chain is not None:
        return problem.balanced(model[setup.model.nearest])
    return problem.balanced(_under_field(problem, model)[setup.nearest])


def _under_field(problem: Problem, shots: np.ndarray) -> np.ndarray:
    """Turn the shots down where they are far louder than the amplitude field says.

    There the steps give them no share of the residual, so their error would stay.
    """
    hypothesis, envelopes = problem.hypothesis, problem.parts.envelopes
    if hypothesis.field is None:
        return shots
    powers = cell_powers(shots, envelopes.cell)
    powers = envelopes.smoothed(powers, problem.records.setup.layout.neighbours)
    allowed = TUNING.warm_excess * powers.max() * hypothesis.field ** (1 / hypothesis.power)
    factors = np.sqrt(allowed / np.maximum(powers, allowed + 1e-30))
    return envelopes.gain(factors, shots.dtype).apply(shots, out=shots)


def _ends(problem: Problem) -> tuple[int, int, int]:
    """The iterations at which the three stages end. With few, the last ones give way."""
    weak = min(problem.records.setup.options.niter, TUNING.usual_iterations)
    # A step gives each shot only its share of the residual, and one that lags even less.
    fold = max(problem.parts.weights.fold, 2) if problem.projects else np.inf
    look = round(min(TUNING.look_iterations * fold, weak))
    look = min(look if problem.records.start is None else TUNING.warm_iterations, max(weak // 2, 1))
    return look, min(look + TUNING.strong_iterations, weak), weak


def _falling(first: float, last: float, count: int) -> np.ndarray:
    """The thresholds after `first`."""
    return last * (first / last) ** np.linspace(1, 0, count + 1)[1:]


def _first_look(problem: Problem) -> tuple[np.ndarray, int]:
    end = _ends(problem)[0]
    first = TUNING.first_threshold if problem.projects else TUNING.lagging_threshold
    first = first if problem.records.start is None else TUNING.warm_threshold
    return np.geomspace(first, TUNING.look_threshold, end), end


def _strong_events(problem: Problem) -> tuple[np.ndarray, int]:
    first, end, _ = _ends(problem)
    return _falling(TUNING.look_threshold, TUNING.strong_threshold, end - first), end


def _weak_events(problem: Problem) -> tuple[np.ndarray, int]:
    _, first, end = _ends(problem)
    return _falling(TUNING.strong_threshold, TUNING.weak_threshold, end - first), end


def _given(problem: Problem) -> tuple[np.ndarray, int]:
    asked = problem.records.setup.options
    levels = solvers._levels_of(asked.schedule, asked.niter, lambda: problem.largest)
    return np.array([*levels]), asked.niter


def _after_look(fit: Fit) -> tuple[bool, str]:
    if fit.done == _ends(fit.problem)[-1]:
        return True, "No iteration is left."
    return False, "The reviews find nothing to revise."


def _after_strong(fit: Fit) -> tuple[bool, str]:
    if fit.done == _ends(fit.problem)[-1]:
        return True, "No iteration is left."
    if not fit.problem.projects:
        return False, "The steps fit the records only slowly, so all the iterations are needed."
    if not fit.sparse:
        return True, "The residual is not sparse, so lower thresholds would fit chance patterns."
    return False, "The residual is still sparse, so weaker events can be found."


def _at_end(fit: Fit) -> tuple[bool, str]:
    return True, f"The schedule ends, at {fit.threshold:.2g} of the largest coefficient."


STAGES = (
    Descent("first look", _first_look, _after_look),
    Descent("strong events", _strong_events, _after_strong),
    Descent("weak events", _weak_events, _at_end),
)


def stages_for(options: Options) -> Sequence[Descent]:
    return STAGES if options.schedule is None else (Descent("given schedule", _given, _at_end),)


def hands_over(stage: Descent, fit: Fit, last: bool) -> bool:
    """Whether the stage for weak events under loud ones may follow this one.

    That is after the strong events; or after the `last` stage, if noise is still being measured.
    """
    return last and stage in STAGES[1:] if any(fit.problem.hypothesis.noise) else stage is STAGES[1]


def further_solves(fit: Fit, stages: Sequence[Descent], log: list[Stage]) -> Solving:
    """Spend the iterations beyond the usual number on solving again, and average the models.

    A slower descent would only fit more chance patterns. Solves under other shifts of the windows
    fit different ones, which cancel in the mean.
    """
    problem, length, count = fit.problem, fit.done, 1
    while problem.records.setup.options.niter - fit.done >= max(length, TUNING.usual_iterations):
        other = None
        for stage in stages:
            if other is None or other.done < length:
                for other in stage.solve(problem, other, count * _TURN_STRIDE):  # noqa: B020
                    yield replace(fit, done=fit.done + other.done)
        assert other is not None
        count += 1
        model = fit.model + (other.model - fit.model) / count
        fit = replace(other, model=model, done=fit.done + length)
        log.append(Stage("further solve", length, (f"The result is the mean of {count} solves.",)))
    return fit
