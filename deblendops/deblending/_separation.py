"""Deblend a spread of receivers: screen them, group them, and solve the groups on threads."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks, _threads
from .._acquisition import Acquisition
from . import _findings, _noise, _receivers
from ._findings import Findings
from ._group import Member
from ._inversion import Inversion
from ._lags import Sounding
from ._log_check import LogCheck
from ._quality import Judge, Verdict
from ._receivers import Group, Tiling
from ._records import scaled_gather
from ._result import DeblendResult, pooled
from ._screening import dropouts, mended, screen
from ._settings import Settings
from ._system import Form, System

# Of its model, that an inversion holds at once: measured peaks, rounded up.
_COPIES = {"fourier": 10.5, "curvelet": 30, "joint curvelet": 95}
_SEARCHES = 12  # shots of a group that are sought at other times, when it is judged
_SCRATCH = 3 * 2**26  # bytes that inversions may always take together, or else twice the result


def noise_levels(noise: str | ArrayLike | None, receivers: int) -> np.ndarray | None:
    """One RMS level for each receiver; NaN where it is to be measured."""
    if noise is None:
        return None
    if isinstance(noise, str):
        _checks.choice(noise, "noise, if not a number,", ("auto",))
        return np.full(receivers, np.nan)
    levels = _checks.real_array(noise, "noise").astype(float)
    if levels.shape not in ((), (receivers,)) or levels.min() < 0:
        raise ValueError(f"noise must be one RMS level, or {receivers}, and not negative")
    return np.broadcast_to(levels, receivers).copy()


def tiling_for(asked: Settings, total: int, window: int = _receivers.WINDOWS[0]) -> Tiling:
    """The tiles of `total` receivers; `window` stands in for an automatic choice."""
    if asked.custom:
        return Tiling(total, 1)
    if not isinstance(asked.receiver_window, str):
        window = asked.receiver_window
        window += window % 2 * (window > 1)  # windows overlap by half
        return Tiling(total, window, whole=window > 1 and asked.transform == "curvelet")
    return Tiling(
        total, window if asked.transform == "fourier" and total >= _receivers.FEWEST else 1
    )


def solver_bytes(asked: Settings, tiling: Tiling, gather: float) -> int:
    """The memory that one tile's inversion takes, if one receiver's model takes `gather`."""
    kind = "fourier"
    if asked.transform == "curvelet":
        kind = "joint curvelet" if tiling.width > 1 else "curvelet"
    free = 2 if tiling.width == tiling.total > 1 else tiling.width > 1
    return int(_COPIES[kind] * (tiling.width + free) * gather)


@dataclass(frozen=True)
class Spread:
    """Arrays with the receivers along axis 1, which are a survey's from number `first` on."""

    records: np.ndarray
    live: np.ndarray | None
    noise: np.ndarray | None  # as from `noise_levels`
    start: np.ndarray | None
    first: int = 0


@dataclass(frozen=True)
class _Outcome:
    """Of one group, for the receivers that it keeps."""

    misfit: np.ndarray
    misfits: np.ndarray
    norms: np.ndarray
    noise: np.ndarray
    found: Findings
    model: np.ndarray | None
    solved: tuple[str, float]  # the solver's form and step


class Separation:
    """`tiling` is that of the whole survey, where `spread` is only a part of it.

    Its caller runs the parts side by side, so the tiles of one part take turns.
    """

    def __init__(
        self, spread: Spread, plan: Acquisition, asked: Settings, tiling: Tiling | None = None
    ) -> None:
        self.spread, self.plan, self.asked = spread, plan, asked
        self.system = System(spread.records, plan, asked, cache(self._gather))
        receivers = spread.records.shape[1]
        self.tiling, self._partial = tiling or tiling_for(asked, receivers), tiling is not None
        if self.system.whole:
            self.tiling = Tiling(receivers, receivers, whole=True)
        self._automatic = asked.receiver_window == "auto" and not self.system.whole
        # A receiver is asked for by each tile that holds it. Its records are too large to keep.
        self._faults: dict[int, tuple[tuple[np.ndarray, np.ndarray, float], float]] = {}

    def _gather(self) -> np.ndarray:
        """That of the first receiver that is not dead."""
        for at in range(self.spread.records.shape[1]):
            gather = scaled_gather(self.spread.records, self.spread.live, at, self.plan)
            if gather.any():
                break
        return gather

    def _member(self, receiver: int) -> Member:
        spread, at, asked = self.spread, receiver - self.spread.first, self.asked
        records, live = spread.records[:, at], None if spread.live is None else spread.live[:, at]
        blank = not np.any(records != 0 if live is None else (records != 0) & live)
        if blank:  # a dead channel is no evidence of silence, and is filled in only on request
            blank = self._automatic or live is None or bool(live.any())
            live = np.zeros(records.shape, bool)
        if not blank and (gaps := dropouts(records, live, self.plan)) is not None:
            live = ~gaps if live is None else live & ~gaps
            _checks.warn(
                "the records drop to exact zeros for longer than a shot, and are taken as missing "
                "there: shots in such a gap are only guessed from their neighbours"
            )
        if receiver in self._faults:
            faults, swell = self._faults[receiver]
            own = mended(records, live, *faults)
        else:
            own, swell = screen(records, live, self.plan, self.system.layout, asked), 0.0
            if asked.deswell and (peak := _checks.peak(own.records)):
                swell = _noise.swell_band(own.records / peak, self.plan.dt)
            self._faults[receiver] = (own.spikes, own.clipped, own.offset), swell
        white = 0.0 if spread.noise is None else float(spread.noise[at])
        expected = _noise.Expected(None if np.isnan(white) else white, swell)
        return Member(own, expected, None if spread.start is None else spread.start[:, at], blank)

    def _groups(self, tile: Group) -> list[Group]:
        if not self._automatic or len(tile.members) == 1:
            return [tile]
        sounding: list[int] = []

        def calm(receiver: int) -> np.ndarray | None:
            member = self._member(receiver)
            own = member.screened
            if not (peak := _checks.peak(own.records)):
                return None
            sounding.append(receiver)
            records = own.records / peak
            if not member.noise.swell:
                return records
            return _noise.Noise(records, own.live, member.noise, self.plan.dt).without_swell(
                records
            )

        scores = _receivers.likeness(r for i in tile.members if (r := calm(i)) is not None)
        return _receivers.split(tile, np.array(sounding, int), scores)

    def _begin(self, group: Group, threads: int) -> _Running:
        members = [self._member(receiver) for receiver in group.members]
        window = self.tiling.window if len(members) > 1 else 1
        if window > 1 and not self.tiling.whole:
            # Like a line of shots, one of receivers ends in free cells, where events can go on.
            span, kept, free = group.members, group.kept, members[0].unrecorded()
            before, after = group.ends
            members = [free] * before + members + [free] * after
            group = Group(range(span.start - before, span.stop + after), kept)
        tail = 0 if isinstance(self.asked.tail, str) else self.asked.tail
        inversion = Inversion(self.system, Form(len(members), window, tail, 1, threads), members)
        return _Running(group, members, inversion)

    @_threads.single_threaded_blas()
    def sounding(self, rounds: int, workers: int | None) -> Sounding:
        """Solve each receiver alone, and predict its shots in units of its records' peak."""

        def alone(at: int) -> Sounding:
            inversion = self._begin(Group(range(at, at + 1), range(at, at + 1)), 1).inversion
            for _ in range(self.asked.niter):
                inversion.advance()
            prediction = inversion.prediction()
            prediction.run(rounds)
            found, live = prediction.sounding(slice(None)), self.spread.live
            peak = np.abs(self.spread.records[:, at]).max(
                where=live is None or live[:, at], initial=0
            )
            for values in found[:2]:
                values *= inversion.scales[0] / (peak or 1)
            return found

        count = _threads.worker_count(workers)
        predicted, residual, live, cells = zip(
            *_threads.run_all(alone, range(self.tiling.total), count), strict=True
        )
        longest = max(values.shape[-1] for values in predicted)  # tails differ
        padded = [np.pad(p, ((0, 0), (0, 0), (0, longest - p.shape[-1]))) for p in predicted]
        a, b, c = (np.concatenate(x, axis=1) for x in (padded, residual, live))
        return Sounding(a, b, c, max(cells))

    def _at_once(self, groups: list[Group], shots: np.ndarray, workers: int) -> int:
        room = workers
        if any(len(group.members) > 1 for group in groups):
            each = solver_bytes(
                self.asked, self.tiling, self.system.layout.size * shots[0, 0].nbytes
            )
            room = 1 if self._partial else int(max(2 * shots.nbytes, _SCRATCH) // each)
        return max(min(workers, room, len(groups)), 1)

    @_threads.single_threaded_blas()
    def run(
        self,
        wanted: range | None = None,
        workers: int | None = None,
        watch: Callable[[np.ndarray], object] | None = None,
        judge: Judge | None = None,
    ) -> DeblendResult:
        """Solve the `wanted` receivers, or all; `watch` sees the shots after each iteration."""
        wanted, workers = wanted or range(self.tiling.total), _threads.worker_count(workers)
        workers, niter = 1 if self.asked.custom else workers, self.asked.niter
        found = _threads.run_all(self._groups, self.tiling.tiles(wanted), workers)
        groups = sorted((g for part in found for g in part), key=lambda group: group.kept.start)
        shots = np.empty((self.plan.nshots, len(wanted), self.plan.nt), self.spread.records.dtype)
        jobs = self._at_once(groups, shots, workers)

        def begin(group: Group) -> _Running:
            return self._begin(group, workers // jobs)

        def go_on(running: _Running, steps: int) -> _Outcome:
            kept = running.group.kept
            out = shots[:, kept.start - wanted.start :][:, : len(kept)]
            return running.advance(steps, out, judge)

        if watch is None:
            order = sorted(groups, key=lambda group: -len(group.members))  # small ones fill in last
            done = _threads.run_all(lambda group: go_on(begin(group), niter), order, jobs)
            outcomes = [*map(dict(zip(order, done, strict=True)).__getitem__, groups)]
        else:
            started = _threads.run_all(begin, groups, jobs)
            for _ in range(niter):
                outcomes = _threads.run_all(lambda running: go_on(running, 1), started, jobs)
                watch(shots)
        norms = np.array([np.hypot.reduce(outcome.norms) for outcome in outcomes])
        noise, models = None, [o.model for o in outcomes if o.model is not None]
        if self.spread.noise is not None:
            given = self.spread.noise[wanted.start - self.spread.first :][: len(wanted)]
            noise = np.where(np.isnan(given), np.concatenate([o.noise for o in outcomes]), given)
        if not self.system.tight:
            _checks.warn(
                "the transform is not a tight frame, so the solve had no amplitude field, took the "
                "slower synthesis form, and may be far from converged: check the result with assess"
            )
        return DeblendResult(
            shots,
            pooled(np.array([outcome.misfit for outcome in outcomes]), norms),
            np.concatenate([outcome.misfits for outcome in outcomes]),
            noise,
            found=_findings.joined([outcome.found for outcome in outcomes]),
            model=np.stack(models, axis=-2) if models else None,
            form=outcomes[0].solved[0],
            step=outcomes[0].solved[1],
        )


class _Running:
    """A group's inversion, and what screening found on the receivers that it keeps."""

    def __init__(self, group: Group, members: list[Member], inversion: Inversion) -> None:
        self.group, self.inversion, self._left = group, inversion, inversion.system.settings.niter
        first = group.kept.start - group.members.start
        self._kept = slice(first, first + len(group.kept))
        kept = [member.screened for member in members[self._kept]]
        self._dead = [i for i, member in enumerate(members[self._kept]) if member.blank]
        places = [np.empty((0, 3), np.intp)]
        for i, own in zip(group.kept, kept, strict=True):
            if own.spikes.size or own.clipped.size:
                record, sample = np.divmod(np.r_[own.spikes, own.clipped], own.records.shape[1])
                places.append(np.c_[record, np.full_like(record, i), sample])
        self._screening: dict[str, Any] = {
            "spikes": [own.spikes.size for own in kept],
            "clipped": [own.clipped.size for own in kept],
            "offset": [own.offset for own in kept],
            "swell_band": np.array([member.noise.swell for member in members[self._kept]]),
            "left_out": np.concatenate(places),
        }

    def _conclude(self, out: np.ndarray, judge: Judge | None) -> None:
        inversion, polish = self.inversion, self.inversion.system.settings.polish
        if judge is None and not polish:
            return
        prediction, bands = inversion.prediction(), dict(inversion.records.noisy)
        prediction.run()
        if judge is not None:
            sounding, system = prediction.sounding(self._kept), inversion.system
            mistimed = LogCheck(system.plan, system.layout, sounding).mistimed(_SEARCHES)
            judge.suspect(self.group.kept, mistimed)
        for i, at in enumerate(range(self._kept.start, self._kept.stop)):
            if i in self._dead:
                continue
            step, variance = (x[:, : out.shape[-1]] for x in prediction.outcome(at))
            scale = inversion.scales[at]
            mean = out[:, i] / scale + step
            if polish:
                out[:, i] = scale * mean
            if judge is not None:  # of a shot that fired at another time, the records mislead
                mean[mistimed] = sounding.predicted[mistimed, i, : out.shape[-1]]
                swell = bands[at].expected.swell * inversion.system.plan.dt if at in bands else 0.0
                judge.take(self.group.kept[i], out[:, i], Verdict(mean, variance, scale, swell))

    def advance(self, steps: int, out: np.ndarray, judge: Judge | None) -> _Outcome:
        inversion, kept = self.inversion, self._kept
        for _ in range(steps):
            inversion.advance()
        self._left -= steps
        estimate = inversion.estimate()
        out[:], out[:, self._dead] = estimate.shots[:, kept], 0
        estimate = replace(estimate, shots=np.empty(0))
        if not self._left:
            self._conclude(out, judge if judge and judge.wants(self.group.kept) else None)
            inversion.close()
        swell = estimate.swell[kept]
        chosen = {
            "tail": inversion.form.tail,
            "receiver_window": inversion.form.receiver_window,
            "dense": inversion.form.dense,
            "amplitude": inversion.power,
            "last_threshold": estimate.last_threshold,
        }
        values = {name: [value] * out.shape[1] for name, value in chosen.items()} | self._screening
        values |= {"swell": swell, "swell_band": self._screening["swell_band"] * (swell > 0)}
        found = _findings.from_values(values | {"strengths": inversion.strengths})
        parts = (estimate.misfits[kept], estimate.norms[kept], estimate.noise[kept])
        return _Outcome(inversion.misfit, *parts, found, estimate.model, inversion.solved)
