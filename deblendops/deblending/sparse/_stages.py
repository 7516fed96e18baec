"""The stages in which the threshold falls, and the iterations that run through them.

Thresholds are fractions of the largest coefficient.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

import solvers

from .._cells import cell_powers
from .._options import Options
from ..faults import under_noise
from ._fit import STRONG_THRESHOLD, Fit
from ._problem import Problem

USUAL_ITERATIONS = 40  # of all three stages together
_FIRST_THRESHOLD = 0.15  # starting lower saves iterations, but picks crosstalk on aliased gathers
_LAGGING_THRESHOLD = 0.25  # in its place where steps lag, as the first look is long there
# The end of the first look: late enough for the reviews, early enough to repeat cheaply.
_LOOK_THRESHOLD = 0.015
# Per unit of blending fold. More help only aliased gathers; fewer cost dense carpets deep events.
_LOOK_ITERATIONS = 5.5
_STRONG_ITERATIONS = 11
_WEAK_THRESHOLD = 1e-4  # raw synthetic gathers need it; lower, the descent is too fast
# Of a stage's iterations. With all of them a rough gather can lose its loudest arrivals to the
# shots beside them, and with a fifth the revision gains up to half a decibel less.
_END = 0.3
# A starting model needs only a short first look, which must not erase it.
_WARM_THRESHOLD = 0.03
_WARM_ITERATIONS = 2
_WARM_EXCESS = 30.0  # of its power over the amplitude field's; more keeps its errors


@dataclass(frozen=True)
class Descent:
    """`thresholds` returns them, and the iteration of the whole schedule at which they end.

    `conclusion` says whether the solve ends with this stage, and why.
    """

    name: str
    thresholds: Callable[[Problem], tuple[np.ndarray, int]]
    conclusion: Callable[[Fit], tuple[bool, str]]

    def solve(
        self, problem: Problem, start: Fit | None, turn: int = 0, only_end: bool = False
    ) -> Iterator[Fit]:
        """Iterate from `start`, else from the user's shots or zero. Priors begin `turn` later."""
        levels, end = self.thresholds(problem)
        if only_end:
            levels = levels[-max(round(_END * len(levels)), 1) :]
        if problem.setup.options.schedule is None:
            levels = levels * problem.largest
        floor, weights = under_noise(problem, levels[-1])
        levels = np.maximum(levels, floor)
        done = end - len(levels)
        options = {"niter": len(levels), "schedule": levels, "weights": weights}
        solutions = problem.iterate(_start(problem, start), turn + done, **options)
        del start
        alike = 0
        model = None
        for count, solution in enumerate(solutions, 1):
            # Iterates at a threshold that noise holds up are equally good, so they are averaged.
            level = float(solution.levels[-1])
            alike += level == floor
            model = solution.x if alike < 2 else model + (solution.x - model) / alike
            threshold = level / (problem.largest or 1)
            misfit = float(solution.misfit[-1])
            yield Fit(problem, model, misfit, level, threshold, count, done + count, solution)


def _start(problem: Problem, fit: Fit | None) -> Any:
    if fit is not None and fit.problem is problem:
        return fit.solution or fit.model
    if fit is not None:
        return problem.balanced(fit.problem.true(fit.model * 1))
    if problem.start is None:
        return None
    model = np.pad(problem.start, ((0, 0), (0, 0), (0, problem.tail)))
    if problem.field is not None and problem.chain.links is None:
        model = _under_field(problem, problem.field, model)
    # A free cell starts as the nearest shot, since zeros would make an edge.
    return problem.balanced(problem.placed(model[problem.chain.grid.nearest]))


def _under_field(problem: Problem, field: np.ndarray, shots: np.ndarray) -> np.ndarray:
    """Turn the shots down where they are far louder than the amplitude field says.

    There the steps give them no share of the residual, so their error would stay.
    """
    envelopes = problem.chain.envelopes
    powers = envelopes.smoothed(cell_powers(shots, envelopes.cell))
    allowed = _WARM_EXCESS * powers.max() * field ** (1 / problem.power)
    factors = np.sqrt(allowed / np.maximum(powers, allowed + 1e-30))
    return envelopes.gain(factors, shots.dtype).apply(shots, out=shots)


def _ends(problem: Problem) -> tuple[int, int, int]:
    """The iterations at which the three stages end. With few, the last ones give way."""
    weak = min(problem.setup.options.niter, USUAL_ITERATIONS)
    # A step gives each shot only its share of the residual, and one that lags even less.
    fold = max(problem.fold.fold, 2) if problem.projects else np.inf
    look = round(min(_LOOK_ITERATIONS * fold, weak)) if problem.start is None else _WARM_ITERATIONS
    look = min(look, max(weak // 2, 1))
    return look, min(look + _STRONG_ITERATIONS, weak), weak


def _falling(first: float, last: float, count: int) -> np.ndarray:
    """The thresholds after `first`."""
    return last * (first / last) ** np.linspace(1, 0, count + 1)[1:]


def _first_look(problem: Problem) -> tuple[np.ndarray, int]:
    end = _ends(problem)[0]
    first = _FIRST_THRESHOLD if problem.projects else _LAGGING_THRESHOLD
    first = first if problem.start is None else _WARM_THRESHOLD
    return np.geomspace(first, _LOOK_THRESHOLD, end), end


def _strong_events(problem: Problem) -> tuple[np.ndarray, int]:
    first, end, _ = _ends(problem)
    return _falling(_LOOK_THRESHOLD, STRONG_THRESHOLD, end - first), end


def _weak_events(problem: Problem) -> tuple[np.ndarray, int]:
    _, first, end = _ends(problem)
    return _falling(STRONG_THRESHOLD, _WEAK_THRESHOLD, end - first), end


def _given(problem: Problem) -> tuple[np.ndarray, int]:
    asked = problem.setup.options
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

    That is after the strong events; or after the `last` stage, if noise is still being measured or
    the schedule is the user's.
    """
    if stage not in STAGES or any(receiver.noise for receiver in fit.problem.receivers):
        return last and stage is not STAGES[0]
    return stage is STAGES[1]
