"""Mend a survey's firing times from a spread of its receivers."""

from __future__ import annotations

from .. import _checks
from ..deblending import _too_few, repair_times
from ._sampling import bytes_of, records_of, spread_of
from .geometry import Cuts, Survey, listing
from .runs import Run

_RECEIVERS = 16
_COPIES = 30  # of a receiver's shots and records, that the search holds at once


def repaired(survey: Survey, run: Run) -> list[str]:
    """Correct `survey` within the run's memory, and return what the user must be told."""
    plan, acquisition = survey.plan, survey.plan.acquisition
    if cause := _too_few(acquisition):
        if isinstance(survey.form, Cuts):
            return [f"the times are checked by the overlaps alone, as {cause}"]
        raise ValueError(f"{survey.data.name}: {cause}. Leave --repair-times out")
    each = _COPIES * bytes_of(survey)
    if not (chosen := spread_of(survey, min(max(run.limit // each, 1), _RECEIVERS))):
        raise ValueError(f"{survey.data.name} has no live traces to repair the times by")
    with _checks.collected_warnings() as said, run.within_limit(each * len(chosen)):
        records, live = records_of(survey, chosen)
        repair = repair_times(records, acquisition, live=live, workers=run.workers)
    survey.retime(repair.shifts)
    survey.unfired = plan.shots[repair.unfired]
    notes = list(map(str, said))
    if survey.unfired.size:
        notes.append(
            f"shot(s) {listing(survey.unfired)} are logged but seem never to have fired: their "
            "output is no signal"
        )
    doubted = repair.unconfirmed[plan.present[repair.unconfirmed]]
    if doubted.size and not said:
        notes.append(
            f"the records neither confirm nor correct the times of shot(s) "
            f"{listing(plan.shots[doubted])}, which are left as they are"
        )
    return notes
