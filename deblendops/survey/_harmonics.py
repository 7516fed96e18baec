"""Learn a survey's harmonics once, so that every block of receivers gets the same."""

from __future__ import annotations

from .. import _checks
from ..deblending import (
    _USUAL_ORDER,
    _heard_harmonics,
    _learn_harmonics,
    _Recorded,
    _sweep_length,
    _unremoved,
)
from ._sampling import bytes_of, records_of, spread_of
from .geometry import Survey
from .runs import Run

_RECEIVERS = 32  # whatever the memory, so that a resumed run learns the same
_LOOKED_AT = 4
_COPIES = 8, 40  # of one receiver's data: for each receiver, and for the solves


def settle_harmonics(survey: Survey, order: int | None, judged: bool, run: Run) -> list[str]:
    """Give `survey` the ground forces up to that `order`, and return what the user must be told.

    Harmonics that are heard but were not asked for are learnt only if the result is to be `judged`.
    """
    plan, notes = survey.acquisition, list[str]()
    if order == 1 or not survey.live.any() or (order is None and not _sweep_length(plan)):
        return notes
    chosen = spread_of(survey, _RECEIVERS)
    size = bytes_of(survey) * (_COPIES[0] * len(chosen) + _COPIES[1])
    with _checks.collected_warnings(), run.within_limit(size):
        if order is None:
            few = _Recorded(*records_of(survey, spread_of(survey, _LOOKED_AT)))
            if level := _heard_harmonics(few, plan):
                notes.append(_unremoved(level, f"--harmonics {_USUAL_ORDER}"))
            if not (level and judged):
                return notes
        recorded = _Recorded(*records_of(survey, chosen))
        fit = _learn_harmonics(recorded, plan, order or _USUAL_ORDER, run.workers)
        if (forces := fit.forces(with_errors=True)) is not plan:
            survey.judged_by = forces
        if order is not None:
            survey.acquisition, survey.harmonics = fit.forces(), fit.levels()
    return notes
