"""The sparse method for one group of receivers, from its records to the last fit."""

from __future__ import annotations

from collections.abc import Callable, Generator

from .._result import Stage
from .._tuning import TUNING
from ._buried import try_uncovering, uncover
from ._estimate import State
from ._fit import Fit
from ._problem import Problem, pose
from ._saved import Course
from ._stages import further_solves, hands_over, stages_for
from .reviews import review


def separate(
    problem: Problem, course: Course, finished: Callable[[Fit], None], fit: Fit | None = None
) -> Generator[State, None, State]:
    """Yield the fit after each iteration, and return the last one. The `course` follows the work.

    Each stage goes on from the fit of the one before, and is then reviewed. If a review revises
    the hypothesis, the stage is run again; or all are, if the model was spoilt. Otherwise it has
    `finished`, and a later call can go on from that `fit`. Where weak events lie under loud ones,
    a stage of their own takes over after the strong events.
    """
    records, resumed = problem.records, fit is not None
    stages = stages_for(records.setup.options)
    while True:
        stage, revision = stages[course.position], None
        if fit is None or not resumed:
            solving, fit = stage.solve(problem, fit), None  # the old fit's memory is freed
            fit = yield from solving
            revision = (
                review(problem.hypothesis, fit) if course.revisions < TUNING.revisions else None
            )
        if revision:
            course.log.append(Stage(stage.name, fit.iterations, (revision.note,)))
            problem, course.revisions = pose(records, revision.hypothesis), course.revisions + 1
            fit, course.position = (None, 0) if revision.afresh else (fit, course.position)
            continue
        if not resumed:
            finished(fit)
        (last, note), resumed = stage.conclusion(fit), False
        course.log.append(Stage(stage.name, fit.iterations, (note,)))
        if hands_over(stage, fit, last) and (state := try_uncovering(fit, course.log)):
            del fit, problem
            return (yield from uncover(state, course.log))
        if last:
            return (yield from further_solves(fit, stages, course.log))
        course.position += 1
