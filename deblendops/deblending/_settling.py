"""What is settled on a few receivers and then holds for all, on arrays and on files alike.

That is the firing times, the vibrators' harmonics, other crews, the shots' filters, and the gain of
a conservative result.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple, TypeVar

import numpy as np

from .. import _threads
from .._acquisition import Acquisition
from . import _shot_filters, crews
from ._findings import Findings
from ._options import Options
from ._records import Recorded
from ._spread import Spread
from ._vibrators import USUAL_ORDER, heard_harmonics, learn_harmonics
from .crews import Crews, CrewSearch
from .faults import LONGEST_TAIL
from .geometry import Layout, Tiling, adjacent, require_dither
from .quality import Restoring, restoring
from .sparse import Assessor, Setup
from .sweeps import Correlation, Filters, sweep_length
from .timing import Likeness, TimeRepair, log_is_doubtful, receivers_to_look_at, repaired

# The receivers that repair the times, that tell whether there are harmonics, and that give those.
_REPAIRING, _HEARING, _LEARNING = 16, 4, 32
# Copies of one receiver's shots and records that a step holds: for each receiver, and besides.
_LOOK = 4, 2
_HARMONICS = 8, 40
_RHYTHMS = 8, 0
_CREWS = 8, 20
_FILTERS = 4, 24
_SEARCH = 30  # for each receiver
Outcome = TypeVar("Outcome")


class Settled(NamedTuple):
    plan: Acquisition  # of our own shots, with the ground forces as codes if those were learnt
    layout: Layout
    harmonics: np.ndarray = np.empty((0, 0))  # their levels
    judged_by: Acquisition | None = None  # the plan that allows for the errors of those forces
    crews: Crews | None = None
    filters: Filters | None = None
    restoring: Restoring = Restoring()

    @property
    def everyone(self) -> Crews:
        """All the shots that are solved for."""
        return self.crews or Crews(self.plan, self.layout)

    def for_judging(self) -> Settled:
        return self._replace(plan=self.judged_by or self.plan)

    def leaves_alone(self, plan: Acquisition) -> bool:
        """Whether a `Setup` for that plan serves as it is."""
        return self.everyone.plan is plan and not self.filters and self.restoring.gain is None

    def setup(
        self,
        recorded: Recorded,
        options: Options,
        tiling: Tiling | None = None,
        tail_limit: float = LONGEST_TAIL,
    ) -> Setup:
        shots = self.everyone
        learnt = self.filters, self.restoring.gain
        return Setup(recorded, shots.plan, options, shots.layout, tiling, tail_limit, *learnt)

    def likeness(self, records: np.ndarray, live: np.ndarray, workers: int) -> np.ndarray:
        """A cheap check of each receiver: how well its shots line up, from about 0 to 0.7."""
        each = (np.where(live[:, [i]], records[:, [i]], 0) for i in range(records.shape[1]))
        return np.array([Likeness(one, self.plan, self.layout, workers).mean for one in each])

    def added_to(self, found: Findings, shots: np.ndarray) -> Findings:
        """What the solves `found`, with all this; for these of the plan's `shots`."""
        found = replace(found, strengths=found.strengths[shots], crews=self.everyone.found)
        if self.filters:
            gains, statics, departures = self.filters.departures(self.plan.dt)[:, shots]
            found = replace(found, strengths=found.strengths * gains)
            found = replace(found, statics=statics, departures=departures)
        if self.harmonics.size:
            found = replace(found, harmonics=self.harmonics[shots])
        if self.restoring.gain is not None:
            found = replace(found, restoring=self.restoring.gain)
        return found


def require_separable(
    plan: Acquisition, layout: Layout, gather: Callable[[], np.ndarray], force: bool
) -> None:
    """Sweeps that one filter compresses need dither only if the correlated shots overlap."""
    if correlation := Correlation.of(plan):
        plan = plan.replace(codes=correlation.plan.codes)
    require_dither(plan, layout, gather, force)


@_threads.single_threaded_blas()
def repaired_log(
    spread: Spread,
    plan: Acquisition,
    layout: Layout,
    options: Options,
    workers: int | None,
    exact: bool = False,
) -> TimeRepair | None:
    """If that is asked for, or a quick look finds cause. An `exact` log is not rounded."""
    if options.repair_times is False:
        return None
    asked = bool(options.repair_times)
    force = None if exact else options.force
    threads = _threads.worker_count(workers)
    count = receivers_to_look_at(plan)
    with spread.working_on(count, *_LOOK):
        doubtful = log_is_doubtful(spread.sample(count), plan, layout, force, threads)
    if not (doubtful or asked):
        return None
    count = int(np.clip(spread.memory / _SEARCH, 1, _REPAIRING))
    with spread.working_on(count, _SEARCH):
        return repaired(spread.sample(count), plan, workers, asked)


class Settling:
    """Finds what is `known`, from a plan whose times are right. `skipped` is as for `CrewSearch`.

    A crew may hide under our own shots. If the solve is `watched`, by way of `solved`, it is sought
    there, and otherwise in a quick solve beforehand. How many receivers a step takes does not
    depend on the memory, so that a resumed run settles the same.
    """

    @_threads.single_threaded_blas()
    def __init__(
        self,
        spread: Spread,
        plan: Acquisition,
        layout: Layout,
        options: Options,
        workers: int | None,
        skipped: np.ndarray | None = None,
        watched: bool = True,
    ) -> None:
        self._spread = spread
        self._options = options
        self._workers = workers
        self._ours = self._with_harmonics(plan, layout)
        self._search = search = CrewSearch(spread, plan, layout, options, workers, skipped)
        with spread.working_on(crews.LISTENING, *_RHYTHMS):
            rhythms = search.in_the_records()
            self._hidden = search.possible and rhythms.max() <= 1
            if self._hidden and not watched:
                rhythms = search.under_our_shots(rhythms)
        self.known = self._with_amplitudes(self._crews(rhythms))

    def _crews(self, rhythms: np.ndarray) -> Crews:
        if rhythms.max() <= 1:
            return self._ours.everyone
        with self._spread.working_on(crews.LISTENING, *_CREWS):
            return self._search.crews(rhythms)

    def _with_harmonics(self, plan: Acquisition, layout: Layout) -> Settled:
        order = self._options.harmonics
        if order == 1 or not (order or sweep_length(plan)):
            return Settled(plan, layout)
        with self._spread.working_on(_LEARNING, *_HARMONICS):
            if not (order or heard_harmonics(self._spread.sample(_HEARING), plan)):
                return Settled(plan, layout)
            sample = self._spread.sample(_LEARNING)
            fit = learn_harmonics(sample, plan, order or USUAL_ORDER, self._workers)
            del sample
            erring = fit.forces(with_errors=True)
            return Settled(fit.forces(), layout, fit.levels(), None if erring is plan else erring)

    def _with_amplitudes(self, others: Crews) -> Settled:
        """These come last, since they are learnt better with the crews known."""
        spread = self._spread
        known = self._ours._replace(crews=others if others.found else None)
        given = known.everyone.plan, known.everyone.layout, self._options
        if len(spread.alive) > 1:
            with spread.working_on(_shot_filters.LISTENING, *_FILTERS):
                filters = _shot_filters.learnt_filters(spread.sample, *given, self._workers)
            known = known._replace(filters=filters)
        if self._options.conservative:
            near = adjacent(spread.total, int(spread.alive[len(spread.alive) // 2]))
            with spread.taking(_SEARCH * len(near)):
                gain = restoring(
                    spread.read(near), *given, known.filters, spread.total, self._workers
                )
            known = known._replace(restoring=gain)
        return known

    def solved(self, solve: Callable[[Settled, Assessor | None], Outcome]) -> Outcome:
        """Solve; and again, if watching that solve finds a crew."""
        watch = self._search.watch() if self._hidden else None
        outcome = solve(self.known, watch)
        if watch is None or not (others := self._crews(watch.rhythms)).found:
            return outcome
        del outcome
        self.known = self._with_amplitudes(others)
        return solve(self.known, None)
