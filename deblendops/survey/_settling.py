"""What is settled once for a survey, on a sample of its receivers, so that all blocks agree."""

from __future__ import annotations

from functools import cache

from .. import _checks
from .._warning import StrayShotsWarning
from ..deblending import _Options, _repaired_log, _require_separable, _Settled, _Settling
from ..deblending.geometry import Layout, arrange, too_few
from ._sampling import spread_of
from .geometry import Cuts, Survey, listing, name
from .runs import Run


def settled(survey: Survey, options: _Options, run: Run) -> tuple[_Settled, list[str]]:
    """And what the user must be told. The `survey` gets the times and the codes that were found."""
    layout, notes = _laid_out(survey, options, run)
    if options.repair_times or (options.repair_times is None and options.sparse):
        notes += _settle_times(survey, layout, options, run)
    if not (options.sparse and survey.live.any()):
        return _Settled(survey.acquisition, layout), notes
    skipped = survey.plan.times - survey.plan.acquisition.times
    given = spread_of(survey, run), survey.acquisition, layout, options, run.workers
    with _checks.collected_warnings():
        known = _Settling(*given, skipped, watched=False).known
    survey.acquisition = known.plan
    return known, notes + known.restoring.warnings()


def _laid_out(survey: Survey, options: _Options, run: Run) -> tuple[Layout, list[str]]:
    """The shots' layout, and what the user must be told. Shots without dither are refused."""
    plan, gather = survey.acquisition, cache(survey.fullest)
    with _checks.collected_warnings() as said, run.within_limit(6 * survey.gather_bytes):
        layout = arrange(plan, gather, binning=options.binning)
        if options.sparse:
            _require_separable(plan, layout, gather, options.force or options.refine)
    for n, note in enumerate(said):
        if isinstance(note, StrayShotsWarning):  # with the shots' numbers for their indices
            said[n] = StrayShotsWarning([*map(name, survey.plan.shots[list(note.shots)])])
    return layout, [str(note) for note in said if options.sparse]


def _settle_times(survey: Survey, layout: Layout, options: _Options, run: Run) -> list[str]:
    """Correct the `survey`'s times if need be, and return what the user must be told."""
    plan, asked = survey.plan.acquisition, bool(options.repair_times)
    if cause := too_few(plan):
        if asked and not isinstance(survey.form, Cuts):
            raise ValueError(f"{survey.data.name}: {cause}. Leave --repair-times out")
        return [f"the times are checked by the overlaps alone, as {cause}"] if asked else []
    if not survey.live.any():
        if asked:
            raise ValueError(f"{survey.data.name} has no live traces to repair the times by")
        return []
    given = spread_of(survey, run), plan, layout, options, run.workers
    with _checks.collected_warnings() as said:
        # The overlaps of cut traces have shown already whether the log is rounded.
        repair = _repaired_log(*given, exact=isinstance(survey.form, Cuts))
    notes = [*map(str, said)]
    if repair is None:
        return notes
    survey.retime(repair.shifts)
    survey.unfired = survey.plan.shots[repair.unfired]
    if survey.unfired.size:
        notes.append(
            f"shot(s) {listing(survey.unfired)} are logged but seem never to have fired: their "
            "output is no signal"
        )
    doubted = repair.unconfirmed[survey.plan.present[repair.unconfirmed]]
    if asked and doubted.size and not said:
        notes.append(
            f"the records neither confirm nor correct the times of shot(s) "
            f"{listing(survey.plan.shots[doubted])}, which are left as they are"
        )
    return notes
