"""The receivers of one call: each one's faults, and which of them are solved together."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import islice

import numpy as np
from numpy.typing import ArrayLike

from solvers import _arrays

from ... import _checks, _gaps, _threads
from ..._acquisition import Acquisition
from .._options import Options
from .._records import scaled_gather
from .._tuning import TUNING
from ..faults import (
    NO_FAULTS,
    Faults,
    ShotTimes,
    centred,
    dropouts,
    low_band,
    samples_of,
    screen,
    share_of,
    without,
)
from ..geometry import FEWEST, WINDOWS, Group, Layout, Tiling, likeness, split
from ..sweeps import Correlation, standing_bursts, sweep_length
from ._group import GroupRecords, Member, gathered
from ._setup import Extent, Setup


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


def tiling_for(options: Options, total: int, window: int = WINDOWS[0]) -> Tiling:
    """The tiles of `total` receivers; `window` stands in for an automatic choice."""
    if options.custom:
        return Tiling(total, 1)
    if not isinstance(options.receiver_window, str):
        window = options.receiver_window
        window += window % 2 * (window > 1)  # windows overlap by half
        return Tiling(total, window, whole=window > 1 and options.transform == "curvelet")
    return Tiling(total, window if options.transform == "fourier" and total >= FEWEST else 1)


@dataclass(frozen=True)
class Recorded:
    """Arrays with the receivers along axis 1, which are a survey's from number `first` on."""

    records: np.ndarray
    live: np.ndarray | None
    start: np.ndarray | None = None
    first: int = 0

    def sample(self, count: int) -> Recorded:
        """Up to so many receivers, evenly apart. A dead one gives way to the next that is not."""
        total = self.records.shape[1]
        chosen: list[int] = []
        if total == 1:
            return Recorded(self.records, self.live)
        for part in np.array_split(np.arange(total), min(count, total)):
            tried = np.roll(part, -(len(part) // 2)).tolist()
            chosen += islice(filter(self._is_heard, tried), 1)
        chosen = chosen or [0]
        live = None if self.live is None else self.live[:, chosen]
        return Recorded(self.records[:, chosen], live)

    def first_gather(self, plan: Acquisition) -> np.ndarray:
        """Pseudo-deblended, of the first receiver that is not dead."""
        for at in range(self.records.shape[1]):
            gather = scaled_gather(self.records, self.live, at, plan)
            if gather.any():
                break
        return gather

    def _is_heard(self, receiver: int) -> bool:
        live = True if self.live is None else self.live[:, receiver]
        return bool(np.any(self.records[:, receiver] != 0, where=live))


class ReceiverSpread:
    """`tiling` is that of the whole survey, where `recorded` is only a part of it."""

    def __init__(
        self,
        recorded: Recorded,
        plan: Acquisition,
        options: Options,
        tiling: Tiling | None = None,
        tail_limit: float = TUNING.longest_tail,
        layout: Layout | None = None,
    ) -> None:
        self.recorded, self.acquisition, receivers = recorded, plan, recorded.records.shape[1]
        self.noise = noise_levels(options.noise, receivers)
        self.gather = cache(partial(recorded.first_gather, plan))
        self.setup = Setup(recorded.records, plan, options, self.gather, tail_limit, layout)
        self.tiling, self.partial = tiling or tiling_for(options, receivers), tiling is not None
        if self.setup.whole:
            self.tiling = Tiling(receivers, receivers, whole=True)
        self._automatic = options.receiver_window == "auto" and not self.setup.whole
        # A receiver is asked for by each tile that holds it. Its records are too large to keep.
        self._faults: dict[int, Faults] = {}
        self.nt, correlation = plan.nt, self.setup.correlation
        self.noise_gain = correlation.noise_gain if correlation else 1.0

    def _member(self, receiver: int) -> Member:
        given, setup, at = self.recorded, self.setup, receiver - self.recorded.first
        records, live = given.records[:, at], None if given.live is None else given.live[:, at]
        blank = not np.any(records != 0 if live is None else (records != 0) & live)
        if blank:  # a dead channel is no evidence of silence, and is filled in only on request
            blank = self._automatic or live is None or bool(live.any())
            live = np.zeros(records.shape, bool)
        if not blank and (gaps := dropouts(records, live, self.acquisition)) is not None:
            live = ~gaps if live is None else live & ~gaps
            _checks.warn(_gaps.MESSAGE)
        if receiver not in self._faults:
            self._faults[receiver] = self._screened(records, live)
        faults, noise = self._faults[receiver], 0.0 if self.noise is None else self.noise[at]
        start = None if given.start is None else given.start[:, at]
        member = Member(centred(records, live, faults.offset), live, faults, noise, start, blank)
        return _correlated(member, setup.correlation) if setup.correlation else member

    def _screened(self, records: np.ndarray, live: np.ndarray | None) -> Faults:
        setup, plan = self.setup, self.acquisition
        if not sweep_length(plan):
            return screen(
                records, live, plan, setup.shot_times(setup.options.first_tail), setup.options
            )
        times = ShotTimes(plan, setup.layout, records.shape[-1])
        options = replace(setup.options, deswell=setup.options.deswell and not setup.correlation)
        faults = screen(records, live, plan, times, options)
        sound = centred(records, live, faults.offset)
        runs = standing_bursts(faults.outliers, sound, plan)
        return replace(faults, outliers=runs, removed=share_of(sound, samples_of(runs)))

    def groups(self, wanted: range, workers: int) -> list[Group]:
        """Those that hold the `wanted` receivers, in order."""
        found = _threads.run_all(self._split, self.tiling.tiles(wanted), workers)
        return sorted((g for part in found for g in part), key=lambda group: group.kept.start)

    def _split(self, tile: Group) -> list[Group]:
        """Cut a tile into runs of receivers that look alike, unless the user chose the window."""
        if not self._automatic or len(tile.members) == 1:
            return [tile]
        sounding: list[int] = []

        def without_faults(receiver: int) -> np.ndarray | None:
            member = self._member(receiver)
            if not (peak := _arrays.peak(records := member.sound())):
                return None
            sounding.append(receiver)
            records, hertz = records / peak, member.faults.swell
            if hertz:
                records -= low_band(records, member.live, hertz, self.setup.plan.dt)
            return records

        scores = likeness(r for i in tile.members if (r := without_faults(i)) is not None)
        return split(tile, np.array(sounding, int), scores)

    def records_of(self, group: Group, threads: int) -> GroupRecords:
        members, first = [self._member(i) for i in group.members], group.members.start
        window = self.tiling.window if len(members) > 1 else 1
        if window > 1 and not self.tiling.whole:
            # Like a line of shots, one of receivers ends in free cells, where events can go on.
            free = members[0].unrecorded()
            members, first = [free, *members, free], first - 1
        return gathered(self.setup, Extent(len(members), window, threads), members, first)


def _correlated(member: Member, correlation: Correlation) -> Member:
    """Correlation would spread a fault over a whole sweep, so faulty samples count as missing."""
    faults, shape, lead = member.faults, member.records.shape, correlation.filters.lead
    live = without(member.live, shape, samples_of(faults.outliers))
    records = correlation.correlated(member.sound())
    usable = correlation.usable(missing := correlation.missing(live), shape)
    return Member(
        records if usable is None else records * usable,
        usable if member.live is None or member.live.any() else member.live,
        NO_FAULTS,
        member.noise * correlation.noise_gain,
        None if member.start is None else np.pad(member.start, ((0, 0), (lead, lead))),
        member.blank,
        missing,
        faults,
    )
