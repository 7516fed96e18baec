"""Solve, follow vessels in what is left, and solve again with their shots."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ... import _checks
from ..._acquisition import Acquisition
from .._options import Options
from .._records import Recorded
from .._spread import Spread, excerpt, middle_shots
from ..geometry import Layout, source_interval, too_few
from ..sparse import Assessor, Setup, solve_receivers
from ..sweeps import Guns
from ._extent import heard_lags
from ._hearing import Heard, Hearing, Watch
from ._lines import Crews
from ._rhythm import SHORTEST, Rhythm
from ._timeline import OneClock
from ._tracking import FEWEST, LEAD, Listener, follows

LISTENING = 4  # receivers that are solved in the search
_NEIGHBOURS = 8  # receivers whose loudness is summed in the look
_MARGIN = 0.4  # seconds before a vessel is first heard, and after it is last
_COARSEST = 0.05  # seconds between samples; no air gun can be heard in coarser records
_QUICK = Options(niter=12, receiver_window=1, tail=0, despike=False, force=True)
_SEARCHES, _REFINEMENTS = 2, 2  # solves after which vessels are sought; and the fewest that follow
_LEFTOVER = 30.0, 15.0  # decibels under a crew that its misfit lies: at any period, and at its own
_EFFORT, _SMALL = 0.1, 2**23  # a look may take this share of a run's traces, or so many samples
_SMALL_PART = 1 / 3  # of the shots


@dataclass
class _Vessel:
    times: np.ndarray  # as the `Listener` gives them
    level: float = np.nan
    first: float = 0.0  # the lags between which it is heard, in samples from its tracked arrival
    last: float = 0.0

    def hear(self, traces: np.ndarray, dt: float) -> None:
        """Widen the lags to all those at which these `traces` hold its shots."""
        lags = heard_lags(traces, self.times + LEAD / dt, dt)
        self.first = lags.min(initial=self.first)
        self.last = lags.max(initial=self.last)

    def starts(self, dt: float) -> np.ndarray:
        return self.times + self.first + (LEAD - _MARGIN) / dt

    def is_left_of(self, other: _Vessel, dt: float) -> bool:
        """Whether it is only the misfit of the `other`, or some of the other's shots."""
        if len(self.times) < len(other.times) and follows(self.times, other.times, dt):
            return True
        periods = np.mean(np.diff(self.times)) / np.mean(np.diff(other.times))
        in_step = abs(periods - max(round(periods), 1)) < 0.03 * periods
        return bool(self.level < other.level - _LEFTOVER[bool(in_step)])


@dataclass(frozen=True)
class CrewSearch:
    """`skipped` is as for `OneClock`. A look gives the `Rhythm` of each receiver, by its number."""

    spread: Spread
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
        if options.method == "direct":
            return False
        long_enough = plan.nsamples * plan.nrecords * plan.dt >= SHORTEST
        if not long_enough or plan.dt > _COARSEST:
            return False
        return not too_few(plan) and (plan.codes is None or bool(Guns.of(plan)))

    @cached_property
    def _line(self) -> OneClock:
        length = self.spread.sample(1).records.shape[-1]
        return OneClock(self.plan, length, self.skipped, source_interval(self.plan, self.layout))

    @cached_property
    def _rhythm(self) -> Rhythm:
        return Rhythm(self._line, self.plan.dt)

    def in_the_records(self) -> np.ndarray:
        """A look at every receiver, which takes next to no time."""
        rhythms = np.zeros(self.spread.total)
        if self.possible:
            each = [self._rhythm(run.records, run.live) for run in self.spread.runs(_NEIGHBOURS)]
            rhythms[self.spread.alive] = np.concatenate(each)
        return rhythms

    def watch(self) -> Watch:
        """A look under our own shots, in a solve of all the receivers."""
        return Watch(self._rhythm, self.spread.total)

    def under_our_shots(self, rhythms: np.ndarray) -> np.ndarray:
        """The same where no solve can be watched, by a quick one of the likeliest receivers."""
        plan = self.plan
        share = _EFFORT * len(self.spread.alive)
        tried = self._listeners(rhythms, min(max(int(share), 1), LISTENING))
        shots = middle_shots(plan, int(max(share * plan.nshots, _SMALL / plan.nt)))
        few, part = excerpt(self.spread.read(tried), plan, shots)
        skipped = None if self.skipped is None else self.skipped[shots]
        line = OneClock(part, few.records.shape[-1], skipped, self._line.interval)
        watch = Watch(Rhythm(line, plan.dt), len(tried))
        watch.rounds = Hearing.rounds
        layout = self._solve(few, part, self.layout if part is plan else None, watch).layout
        # A false alarm is far cheaper to dismiss on a small part of the shots than on them all.
        if watch.rhythms.max() > 1 and part.nshots < _SMALL_PART * plan.nshots:
            search = replace(self, spread=Spread.of(few), plan=part, layout=layout, skipped=skipped)
            if not search._hears_a_vessel(few):
                return rhythms
        rhythms = rhythms.copy()
        rhythms[tried] = np.maximum(rhythms[tried], watch.rhythms)
        return rhythms

    def _hears_a_vessel(self, few: Recorded) -> bool:
        hearing = Hearing(self.plan.nshots)
        self._solve(few, self.plan, self.layout, hearing)
        return bool(self._fresh(hearing.heard(), []))

    def _listeners(self, rhythms: np.ndarray, count: int) -> list[int]:
        """The receiver that hears another rhythm best, in each of so many parts of the spread."""
        parts = np.array_split(self.spread.alive, min(count, len(self.spread.alive)))
        return [int(part[np.argmax(rhythms[part])]) for part in parts]

    def _solve(
        self, few: Recorded, plan: Acquisition, layout: Layout | None, assessor: Assessor
    ) -> Setup:
        with _checks.collected_warnings():  # the solve itself gives them
            setup = Setup(few, plan, _QUICK, layout)
            solve_receivers(setup, workers=self.workers, assessors=[assessor])
        return setup

    def _fresh(self, heard: Heard, known: list[_Vessel]) -> list[_Vessel]:
        """There was cause to seek a first vessel; a second must show by its rhythm."""
        line, dt = self._line, self.plan.dt
        even = heard.unexplained * np.sqrt(heard.wary)
        if known and self._rhythm(even, heard.wary > 0).max() <= 1:
            return []
        listener = Listener(line.spread(heard.unexplained), line.spread(heard.wary), line, dt)
        fresh = [
            _Vessel(times)
            for times in listener.vessels()
            if not any(follows(times, vessel.times, dt) for vessel in known)
        ]
        for vessel in fresh:
            vessel.hear(line.spread(heard.unexplained), dt)
        return fresh

    def _recorded(self, vessel: _Vessel) -> bool:
        records = self._line.placed(vessel.starts(self.plan.dt))[0]
        return bool(np.sum(records >= 0) >= FEWEST)

    def _with(self, vessels: list[_Vessel]) -> Crews:
        crews, dt = Crews(self.plan, self.layout), self.plan.dt
        for vessel in filter(self._recorded, vessels):
            duration = vessel.last - vessel.first + 2 * _MARGIN / dt
            crews = crews.and_one(self._line, vessel.starts(dt), duration, vessel.level)
        return crews

    def _vessels(self, few: Recorded) -> list[_Vessel]:
        tracks: list[_Vessel] = []
        settled, dt = 0, self.plan.dt
        for turn in range(_SEARCHES + _REFINEMENTS):
            crews, hearing = self._with(tracks), Hearing(self.plan.nshots)
            setup = self._solve(few, crews.plan, crews.layout, hearing)
            heard = hearing.heard()
            _refine(tracks, crews, heard, setup, self._line)
            tracks = [x for x in tracks if not any(x.is_left_of(other, dt) for other in tracks)]
            fresh = self._fresh(heard, tracks) if turn < _SEARCHES else []
            tracks = [*filter(self._recorded, tracks + fresh)]
            if not tracks or (turn >= _REFINEMENTS and len(tracks) == settled):
                break
            settled = len(tracks) - len(fresh)
        return tracks

    def crews(self, rhythms: np.ndarray) -> Crews:
        """After a look that gives cause, vessels are followed on the receivers that hear them best.

        Those give the times. All the receivers then tell how early and how late the shots arrive.
        """
        vessels = self._vessels(self.spread.read(self._listeners(rhythms, LISTENING)))
        for one in self.spread.runs(1) if vessels else ():
            recorded = one.records if one.live is None else np.where(one.live, one.records, 0)
            for vessel in vessels:
                vessel.hear(self._line.spread(recorded), self.plan.dt)
        return self._with(vessels)


def _refine(
    tracks: list[_Vessel], crews: Crews, heard: Heard, setup: Setup, line: OneClock
) -> None:
    """Each vessel's times and level, from its own predicted shots and what all shots leave."""
    weights = line.spread(heard.weights)
    energies = heard.energies.sum(axis=1) + 1e-300
    blending = setup.blending(0, heard.theirs.shape[1])
    for track, lines in zip(tracks, crews.lines, strict=True):
        own = np.arange(lines[0].start, lines[-1].stop)
        shots = np.zeros(blending.dims, blending.dtype)
        shots[own] = heard.theirs[own - crews.count]
        traces = line.spread(heard.unexplained + blending @ shots)
        listener = Listener(traces, weights, line, setup.plan.dt)
        track.times = listener.refined(listener.extended(track.times), 6)[0]
        theirs = sum(np.median(energies[shots]) for shots in lines if shots)
        track.level = float(10 * np.log10(theirs / np.median(energies[: crews.count])))
