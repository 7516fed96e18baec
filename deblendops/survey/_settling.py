"""What is settled once for a survey, on a sample of its receivers, so that all blocks agree."""

from __future__ import annotations

from functools import cache

from .. import _checks, _heap
from .._warning import StrayShotsWarning
from ..deblending import (
    _CREW_LISTENING,
    _LEARNING,
    _LISTENING,
    _REPAIRING,
    _adjacent,
    _arrange,
    _CrewSearch,
    _Layout,
    _learnt_filters,
    _log_is_doubtful,
    _Options,
    _receivers_to_look_at,
    _repaired,
    _require_separable,
    _restoring,
    _settled_harmonics,
    _sweep_length,
    _too_few,
)
from ._sampling import bytes_of, spread_of
from .geometry import Cuts, Survey, listing, name
from .runs import Run

# Copies of one receiver's shots and records that a step holds: for each receiver, and besides.
_LOOK, _SEARCH, _HARMONICS, _FILTERS = (4, 2), (30, 0), (8, 40), (4, 24)
_CREWS = 8, 20


def _bytes(survey: Survey, copies: tuple[int, int], receivers: int) -> int:
    return bytes_of(survey) * (copies[0] * len(spread_of(survey).apart(receivers)) + copies[1])


def laid_out(survey: Survey, options: _Options, run: Run) -> tuple[_Layout, list[str]]:
    """The shots' layout, and what the user must be told. Shots without dither are refused."""
    plan, gather = survey.acquisition, cache(survey.fullest)
    with _checks.collected_warnings() as said, run.within_limit(6 * survey.gather_bytes):
        layout = _arrange(plan, gather, binning=options.binning)
        if options.sparse:
            _require_separable(plan, layout, gather, options.force or options.refine)
    for n, note in enumerate(said):
        if isinstance(note, StrayShotsWarning):  # with the shots' numbers for their indices
            said[n] = StrayShotsWarning([*map(name, survey.plan.shots[list(note.shots)])])
    return layout, [str(note) for note in said if options.sparse]


def settle_times(survey: Survey, layout: _Layout, options: _Options, run: Run) -> list[str]:
    """Correct the `survey`'s times if need be, and return what the user must be told."""
    plan, asked = survey.plan.acquisition, bool(options.repair_times)
    if cause := _too_few(plan):
        if asked and not isinstance(survey.form, Cuts):
            raise ValueError(f"{survey.data.name}: {cause}. Leave --repair-times out")
        return [f"the times are checked by the overlaps alone, as {cause}"] if asked else []
    if not survey.live.any():
        if asked:
            raise ValueError(f"{survey.data.name} has no live traces to repair the times by")
        return []
    count = _receivers_to_look_at(plan)
    # The overlaps of cut traces have shown already whether the log is rounded.
    force = options.force if not isinstance(survey.form, Cuts) else None
    with _checks.collected_warnings() as said:
        with run.within_limit(_bytes(survey, _LOOK, count)):
            few = spread_of(survey).sample(count)
            doubtful = _log_is_doubtful(few, plan, layout, force, run.workers)
            del few
        notes = [*map(str, said)]
        if not (doubtful or asked):
            return notes
        count = min(max(run.limit // _bytes(survey, _SEARCH, 1), 1), _REPAIRING)
        with run.within_limit(_bytes(survey, _SEARCH, count)):
            repair = _repaired(spread_of(survey).sample(count), plan, run.workers, asked)
    _heap.release()
    survey.retime(repair.shifts)
    notes = [*map(str, said)]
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


def settle_harmonics(survey: Survey, order: int | None, run: Run) -> None:
    """Give `survey` the ground forces up to that `order`; or by default, if any are heard.

    The number of receivers does not depend on the memory, so that a resumed run learns the same.
    """
    plan = survey.acquisition
    if order == 1 or not survey.live.any() or (order is None and not _sweep_length(plan)):
        return
    with _checks.collected_warnings(), run.within_limit(_bytes(survey, _HARMONICS, _LEARNING)):
        if fit := _settled_harmonics(spread_of(survey).sample, plan, order, run.workers):
            survey.acquisition, survey.harmonics = fit.forces(), fit.levels()
            if (forces := fit.forces(with_errors=True)) is not plan:
                survey.judged_by = forces


def settle_crews(survey: Survey, layout: _Layout, options: _Options, run: Run) -> None:
    """Give `survey` the other crews whose shots are in its records."""
    if options.method != "sparse" or not survey.live.any():
        return
    skipped = survey.plan.times - survey.plan.acquisition.times
    search = _CrewSearch(
        spread_of(survey), survey.acquisition, layout, options, run.workers, skipped
    )
    with _checks.collected_warnings(), run.within_limit(_bytes(survey, _CREWS, _CREW_LISTENING)):
        rhythms = search.in_the_records()
        crews = search.crews(rhythms if rhythms.max() > 1 else search.under_our_shots(rhythms))
    survey.crews = crews if crews.found else None
    _heap.release()


def settle_amplitudes(survey: Survey, layout: _Layout, options: _Options, run: Run) -> None:
    """Give `survey` the shots' filters, and the gain of a conservative result."""
    plan, total = survey.acquisition, len(survey.receivers.labels)
    if survey.crews:
        plan, layout = survey.crews.plan, survey.crews.layout
    if not survey.live.any():
        return
    spread = spread_of(survey)
    with _checks.collected_warnings():
        if total > 1:
            with run.within_limit(_bytes(survey, _FILTERS, _LISTENING)):
                survey.filters = _learnt_filters(spread.sample, plan, layout, options, run.workers)
        if options.conservative:
            near = _adjacent(total, *spread.apart(1))
            with run.within_limit(_bytes(survey, _SEARCH, len(near))):
                known = plan, layout, options, survey.filters
                survey.restoring = _restoring(spread.read(near), *known, total, run.workers)
    _heap.release()
    run.warn(survey.restoring.warnings())
