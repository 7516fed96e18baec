"""The sparse method for one group of receivers, from its records to the last fit."""

from __future__ import annotations

from collections.abc import Callable, Generator
from dataclasses import replace

from .._result import Stage
from .._tuning import TUNING
from ._buried import try_uncovering, uncover
from ._estimate import State
from ._fit import Fit
from ._problem import Problem, pose
from ._saved import Course
from ._stages import further_solves, hands_over, stages_for
from .reviews import Repeat, review


def separate(
    problem: Problem, course: Course, finished: Callable[[Fit], None], fit: Fit | None = None
) -> Generator[State, None, State]:
    """Yield the fit after each iteration, and return the last one. The `course` follows the work.

    Each stage goes on from the fit of the one before, and is then reviewed. If a review revises
    the hypothesis, the stage is run again; or all are, if the model was spoilt. Otherwise it has
    `finished`, and a later call can go on from that `fit`. Where weak events lie under loud ones,
    a stage of their own takes over after the strong events.
    """
    stages = stages_for(problem.records.setup.options)
    resumed = fit is not None
    while True:
        stage, notes = stages[course.position], list[str]()
        if fit is None or not resumed:
            solving = stage.solve(problem, fit)
            del fit  # its memory is freed
            fit = yield from solving
            problem, repeat = _reviewed(fit, course, notes)
            if repeat is not Repeat.NOTHING:
                course.log.append(Stage(stage.name, fit.iterations, tuple(notes)))
                if repeat is Repeat.ALL:
                    fit, course.position = None, 0
                continue
            if problem is not fit.problem:
                fit = replace(fit, problem=problem)
            finished(fit)
        resumed = False
        last, note = stage.conclusion(fit)
        course.log.append(Stage(stage.name, fit.iterations, (*notes, note)))
        if hands_over(stage, fit, last) and (state := try_uncovering(fit, course.log)):
            del fit, problem
            return (yield from uncover(state, course.log))
        if last:
            return (yield from further_solves(fit, stages, course.log))
        course.position += 1


def _reviewed(fit: Fit, course: Course, notes: list[str]) -> tuple[Problem, Repeat]:
    """The problem as the reviews leave it, and what must be repeated. `notes` gets the reasons."""
    problem = fit.problem
    while course.revisions < TUNING.revisions and (revision := review(problem.hypothesis, fit)):
        notes.append(revision.note)
        course.revisions += revision.hypothesis.tail == problem.hypothesis.tail  # it has its limit
        problem = pose(problem.records, revision.hypothesis)
        if revision.repeat is not Repeat.NOTHING:
            return problem, revision.repeat
    return problem, Repeat.NOTHING
