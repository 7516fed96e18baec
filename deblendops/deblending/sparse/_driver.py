"""The sparse method for one group of receivers, from its records to the last fit."""

from __future__ import annotations

from collections.abc import Generator

from .._result import Stage
from .._tuning import TUNING
from ._buried import try_uncovering, uncover
from ._estimate import State
from ._group import GroupRecords
from ._hypothesis import first_hypothesis
from ._problem import pose
from ._stages import further_solves, hands_over, stages_for
from ._swell_test import try_swell
from .reviews import review


def separate(records: GroupRecords, log: list[Stage]) -> Generator[State, None, State]:
    """Yield the fit after each iteration, and return the last one. `log` gets what was run.

    Each stage goes on from the fit of the one before, and is then reviewed. If a review revises
    the hypothesis, the stage is run again; or all are, if the model was spoilt. Where weak events
    lie under loud ones, a stage of their own takes over after the strong events.
    """
    hypothesis = try_swell(records, first_hypothesis(records), log)
    problem, stages = pose(records, hypothesis), stages_for(records.setup.options)
    fit, position, revisions = None, 0, 0
    while position < len(stages):
        stage = stages[position]
        solving, fit = stage.solve(problem, fit), None  # the old fit's memory is freed
        fit = yield from solving
        revision = review(problem.hypothesis, fit) if revisions < TUNING.revisions else None
        if revision is None:
            last, note = stage.conclusion(fit)
            position = len(stages) if last else position + 1
        else:
            problem, note = pose(records, revision.hypothesis), revision.note
            revisions += 1
        log.append(Stage(stage.name, fit.iterations, (note,)))
        if revision and revision.afresh:
            fit, position = None, 0
        elif not revision and hands_over(stage, fit, last) and (state := try_uncovering(fit, log)):
            del fit, problem, solving
            return (yield from uncover(state, log))
    assert fit is not None
    return (yield from further_solves(fit, stages, log))
