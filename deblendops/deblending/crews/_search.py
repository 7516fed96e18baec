"""Solve, follow vessels in what is left, and solve again with their shots."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ... import _checks
from ..._acquisition import Acquisition
from .._excerpt import excerpt, middle_shots
from .._options import Options
from .._records import Recorded
from ..geometry import Layout, source_interval, too_few
from ..sparse import Assessor, Setup, solve_receivers
from ..sweeps import Guns
from ._hearing import LISTENING, Heard, Hearing, Watch
from ._lines import Crews
from ._rhythm import SHORTEST, has_another_rhythm
from ._timeline import OneClock
from ._tracking import FEWEST, Listener, follows

_QUICK = Options(niter=12, receiver_window=1, tail=0, despike=False, force=True)
_SEARCHES, _REFINEMENTS = 2, 2  # solves after which vessels are sought; and the fewest that follow
_LEFTOVER = 30.0, 15.0  # decibels under a crew that its misfit lies: at any period, and at its own
_EFFORT, _SMALL = 0.1, 2**23  # a look may take this share of a run's traces, or so many samples


@dataclass
class _Vessel:
    times: np.ndarray  # as the `Listener` gives them
    onset: float
    level: float = np.nan

    def is_left_of(self, other: _Vessel) -> bool:
        """Whether it is only the misfit of the `other`."""
        periods = np.mean(np.diff(self.times)) / np.mean(np.diff(other.times))
        in_step = abs(periods - max(round(periods), 1)) < 0.03 * periods
        return bool(self.level < other.level - _LEFTOVER[bool(in_step)])


@dataclass(frozen=True)
class CrewSearch:
    """`sample` gives up to so many live receivers. `skipped` is as for `OneClock`."""

    sample: Callable[[int], Recorded]
    plan: Acquisition
    layout: Layout
    options: Options
    workers: int | None
    skipped: np.ndarray | None = None

    @property
    def possible(self) -> bool:
        """A user's operator or transform has no room for more shots, nor has a code."""
        plan, options = self.plan, self.options
        if not options.interference or options.operator is not None or options.own_transform:
            return False
        long_enough = plan.nsamples * plan.nrecords * plan.dt >= SHORTEST
        return long_enough and not too_few(plan) and (plan.codes is None or bool(Guns.of(plan)))

    @cached_property
    def _interval(self) -> float:
        return source_interval(self.plan, self.layout)

    def _line(self, recorded: Recorded) -> OneClock:
        return OneClock(self.plan, recorded.records.shape[-1], self.skipped, self._interval)

    def in_the_records(self) -> bool:
        """Whether there is cause for a search, by a look that takes next to no time."""
        if not self.possible:
            return False
        few = self.sample(LISTENING)
        return has_another_rhythm(few.records, few.live, self._line(few), self.plan.dt)

    def watch(self, recorded: Recorded, inner: Assessor | None = None) -> Watch:
        return Watch(self._line(recorded), recorded.records.shape[1], inner)

    def under_our_shots(self, receivers: int) -> bool:
        """The same by a quick solve of one of so many receivers, where no solve can be watched."""
        plan = self.plan
        if not self.possible:
            return False
        shots = middle_shots(plan, int(max(_EFFORT * receivers * plan.nshots, _SMALL / plan.nt)))
        few, part = excerpt(self.sample(1), plan, shots)
        skipped = None if self.skipped is None else self.skipped[shots]
        watch = Watch(OneClock(part, few.records.shape[-1], skipped, self._interval), 1)
        watch.rounds = Hearing.rounds
        self._solve(few, part, self.layout if part is plan else None, watch)
        return watch.suspects

    def _solve(
        self, few: Recorded, plan: Acquisition, layout: Layout | None, assessor: Assessor
    ) -> Setup:
        with _checks.collected_warnings():  # the solve itself gives them
            setup = Setup(few, plan, _QUICK, layout)
            solve_receivers(setup, workers=self.workers, assessor=assessor)
        return setup

    def _fresh(self, heard: Heard, line: OneClock, known: list[_Vessel]) -> list[_Vessel]:
        """There was cause to seek a first vessel; a second must show by its rhythm."""
        dt, even = self.plan.dt, heard.unexplained * np.sqrt(heard.wary)
        if known and not has_another_rhythm(even, heard.wary > 0, line, dt):
            return []
        listener = Listener(line.spread(heard.unexplained), line.spread(heard.wary), line, dt)
        return [
            _Vessel(times, listener.onset(times, self.plan.nt))
            for times in listener.vessels()
            if not any(follows(times, vessel.times, dt) for vessel in known)
        ]

    def crews(self) -> Crews:
        few = self.sample(LISTENING)
        line = self._line(few)
        crews = Crews(self.plan, self.layout)
        tracks: list[_Vessel] = []
        settled = 0
        for turn in range(_SEARCHES + _REFINEMENTS):
            hearing = Hearing(self.plan.nshots)
            setup = self._solve(few, crews.plan, crews.layout, hearing)
            heard = hearing.heard()
            _refine(tracks, crews, heard, setup, line)
            tracks = [x for x in tracks if not any(x.is_left_of(other) for other in tracks)]
            fresh = self._fresh(heard, line, tracks) if turn < _SEARCHES else []
            tracks += fresh
            tracks = [x for x in tracks if np.sum(line.placed(x.times + x.onset)[0] >= 0) >= FEWEST]
            crews = Crews(self.plan, self.layout)
            for track in tracks:
                crews = crews.and_one(line, track.times + track.onset, track.level)
            if not tracks or (turn >= _REFINEMENTS and len(tracks) == settled):
                break
            settled = len(tracks) - len(fresh)
        return crews


def _refine(
    tracks: list[_Vessel], crews: Crews, heard: Heard, setup: Setup, line: OneClock
) -> None:
    """Each vessel's times and level, from its own predicted shots and what all shots leave."""
    first, weights = crews.count, line.spread(heard.weights)
    energies = heard.energies.sum(axis=1) + 1e-300
    blending = setup.blending(0, heard.theirs.shape[1])
    for track, crew in zip(tracks, crews.found, strict=True):
        own = np.arange(first, first := first + len(crew.times))
        shots = np.zeros(blending.dims, blending.dtype)
        shots[own] = heard.theirs[own - crews.count]
        traces = line.spread(heard.unexplained + blending @ shots)
        listener = Listener(traces, weights, line, setup.plan.dt)
        track.times = listener.refined(listener.extended(track.times), 6)[0]
        track.level = float(
            10 * np.log10(np.median(energies[own]) / np.median(energies[: crews.count]))
        )
