"""What is settled before the shots are solved for: their times and sources, and other crews."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np

from .. import _checks, _threads
from .._acquisition import Acquisition
from ._options import Options
from ._records import Recorded
from ._shot_filters import learnt_filters
from ._spread import Spread
from ._vibrators import USUAL_ORDER, heard_harmonics, learn_harmonics
from .crews import Crews, CrewSearch
from .geometry import Layout, require_dither, too_few
from .sparse import Assessor
from .sweeps import Correlation, Filters, HarmonicsFit, sweep_length
from .timing import log_is_doubtful, receivers_to_look_at, repaired

REPAIRING, LEARNING = 16, 32  # the receivers that those two steps take
_HEARING = 4

Sample = Callable[[int], Recorded]  # gives up to so many live receivers from across the spread

Outcome = TypeVar("Outcome")


class Settled(NamedTuple):
    search: CrewSearch  # whose plan has the corrected times
    shifts: np.ndarray
    harmonics: HarmonicsFit | None
    crews: Crews
    filters: Filters | None
    sought: bool = False  # whether other crews were

    def with_filters(self) -> Settled:
        """The shots' filters are learnt last, since that is done better with the crews known."""
        search, crews = self.search, self.crews
        known = crews.plan, crews.layout, search.options, search.workers
        return self._replace(filters=learnt_filters(search.spread.sample, *known))

    def solved(self, solve: Callable[[Settled, Assessor | None], Outcome]) -> Outcome:
        """Solve; and again, if what follows that solve finds a crew that the records hid."""
        if self.sought or not self.search.possible:
            return solve(self, None)
        watch = self.search.watch()
        outcome = solve(self, watch)
        if not (crews := self.search.crews(watch.rhythms)).found:
            return outcome
        del outcome
        return solve(self._replace(crews=crews).with_filters(), None)


def require_separable(
    plan: Acquisition, layout: Layout, gather: Callable[[], np.ndarray], force: bool
) -> None:
    """Sweeps that one filter compresses need dither only if the correlated shots overlap."""
    if correlation := Correlation.of(plan):
        plan = plan.replace(codes=correlation.plan.codes)
    require_dither(plan, layout, gather, force)


def settled_harmonics(
    sample: Sample, plan: Acquisition, order: int | None, workers: int | None
) -> HarmonicsFit | None:
    """Up to that `order`; or by default, if any are heard."""
    if order is None and sweep_length(plan) and heard_harmonics(sample(_HEARING), plan):
        order = USUAL_ORDER
    if order is None or order == 1:
        return None
    return learn_harmonics(sample(LEARNING), plan, order, workers)


def settled(
    recorded: Recorded, plan: Acquisition, layout: Layout, options: Options, workers: int | None
) -> Settled:
    """All the steps, for records that are in memory."""
    if options.repair_times and (cause := too_few(plan)):
        raise ValueError(cause)
    spread = Spread.of(recorded)
    shifts, threads = np.zeros(plan.nshots), _threads.worker_count(workers)
    if options.repair_times is not False:
        few = spread.sample(receivers_to_look_at(plan))
        asked = bool(options.repair_times)
        if log_is_doubtful(few, plan, layout, options.force, threads) or asked:
            repair = repaired(spread.sample(REPAIRING), plan, workers, asked)
            plan, shifts = repair.acquisition, repair.shifts
            if shifts.any() and not asked:
                _checks.warn(f"the log disagrees with the records, and is corrected: {repair!r}")
    harmonics = settled_harmonics(spread.sample, plan, options.harmonics, workers)
    search = CrewSearch(spread, plan, layout, options, workers)
    rhythms = search.in_the_records()
    crews = search.crews(rhythms)
    return Settled(search, shifts, harmonics, crews, None, rhythms.max() > 1).with_filters()
