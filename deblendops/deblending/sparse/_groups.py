"""Which receivers are solved together, and each group's first problem."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from solvers import _arrays

from ... import _checks, _gaps, _threads
from ..._clipping import rebuilt
from .._cells import CELL, bridged, cell_powers
from ..faults import (
    NO_FAULTS,
    Faults,
    Receiver,
    ShotTimes,
    centred,
    dropouts,
    low_band,
    runs_of,
    samples_of,
    screen,
    share_of,
)
from ..geometry import Group, likeness, split
from ..sweeps import Correlation, standing_bursts, sweep_length
from ._problem import Problem
from ._setup import Setup

_BRIDGED = 24  # samples in a row, up to which interpolating them gains
_LARGEST = 1e6  # times the records' peak, that a spike is cut to so that its square stays finite


class Groups:
    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        self._automatic = setup.options.receiver_window == "auto" and not setup.tiling.whole
        # A receiver is asked for by each tile that holds it. Its records are too large to keep.
        self._faults: dict[int, Faults] = {}
        self._whole: set[int] = set()  # those without dropouts

    def holding(self, wanted: range, workers: int) -> list[Group]:
        """The groups that hold the `wanted` receivers, in order."""
        found = _threads.run_all(self._split, self._setup.tiling.tiles(wanted), workers)
        return sorted((g for part in found for g in part), key=lambda group: group.kept.start)

    def _split(self, tile: Group) -> list[Group]:
        """Cut a tile into runs of receivers that look alike, unless the user chose the window."""
        if not self._automatic or len(tile.members) == 1:
            return [tile]
        heard: list[int] = []

        def without_faults(number: int) -> np.ndarray | None:
            receiver, records = self._screened(number)
            records = receiver.sound(records)
            peak = _arrays.peak(records)
            if not peak:
                return None
            heard.append(number)
            records = records / peak
            if receiver.faults.swell:
                dt = self._setup.plan.dt
                records -= low_band(records, receiver.live, receiver.faults.swell, dt)
            return records

        scores = likeness(x for x in map(without_faults, tile.members) if x is not None)
        return split(tile, np.array(heard, int), scores)

    def _screened(self, number: int) -> tuple[Receiver, np.ndarray]:
        """One receiver, and its records without a DC offset and with zeros where not live."""
        setup = self._setup
        given = setup.recorded
        at = number - given.first
        records = given.records[:, at]
        live = None if given.live is None else given.live[:, at]
        blank = not given.is_heard(at)
        if blank:  # a dead channel is no evidence of silence, and is filled in only on request
            blank = self._automatic or live is None or bool(live.any())
            live = np.zeros(records.shape, bool)
        if not blank and not (heard := records.any(axis=1, keepdims=True)).all():
            live = heard & (np.ones(records.shape, bool) if live is None else live)
        if not blank and number not in self._whole:
            if (gaps := dropouts(records, live, setup.acquisition)) is None:
                self._whole.add(number)
            else:
                live = ~gaps if live is None else live & ~gaps
                _checks.warn(_gaps.MESSAGE)
        if number not in self._faults:
            self._faults[number] = self._faults_in(records, live)
        faults = self._faults[number]
        rms = 0.0 if setup.noise is None else setup.noise[at]
        receiver = Receiver(live, faults, faults.outliers, rms, blank)
        records = centred(records, live, faults.offset)
        if setup.correlation is None:
            return receiver, records
        return _correlated(receiver, records, setup.correlation)

    def _faults_in(self, records: np.ndarray, live: np.ndarray | None) -> Faults:
        setup = self._setup
        plan = setup.plan if setup.guns else setup.acquisition
        options = setup.options
        if not sweep_length(plan):
            return screen(records, live, plan, setup.shot_times(options.first_tail), options)
        options = replace(options, deswell=options.deswell and not setup.correlation)
        faults = screen(records, live, plan, ShotTimes(plan, setup.layout, setup.length), options)
        sound = centred(records, live, faults.offset)
        runs = standing_bursts(faults.outliers, sound, plan)
        return replace(faults, outliers=runs, removed=share_of(sound, samples_of(runs)))

    def problem(self, group: Group, threads: int) -> Problem:
        """Take every suspected spike and burst for real, and the shots to be even."""
        setup = self._setup
        members = [*map(self._screened, group.members)]
        # Like a line of shots, one of receivers ends in free cells, where events can go on.
        free = int(len(members) > 1 and not setup.tiling.whole)
        nothing = np.broadcast_to(False, members[0][1].shape)
        ends = [(Receiver(nothing, NO_FAULTS, NO_FAULTS.outliers, 0.0), nothing)] * free
        members = ends + members + ends
        data = np.stack([receiver.sound(records) for receiver, records in members], axis=1)
        peak = _arrays.peak(data) or 1.0
        data /= peak
        scales = np.full(len(members), peak, data.dtype)
        if setup.power != 0 and len(members) > 1 and len(setup.gives) == 2:
            sizes = _like_sizes(data)
            data /= sizes[:, None]
            scales *= sizes
        for i, (receiver, records) in enumerate(members):
            if receiver.outliers.size:
                data[:, i] = (records / np.float64(scales[i])).clip(-_LARGEST, _LARGEST)
        pairs = zip(members, scales, strict=True)
        receivers = tuple(replace(x, rms=x.rms / scale) for (x, _), scale in pairs)
        start = self._start(group, free, scales)
        first = group.members.start - free
        even = np.ones(len(setup.grid.rows))
        tail = setup.options.first_tail
        return Problem(setup, first, threads, data, scales, start, receivers, tail, even)

    def _start(self, group: Group, free: int, scales: np.ndarray) -> np.ndarray | None:
        given = self._setup.recorded
        if given.start is None:
            return None
        if len(self._setup.gives) == 3:
            start = given.start / scales[0]
        else:
            columns = given.start.shape[1] // given.records.shape[1]  # of each receiver
            first = (group.members.start - given.first) * columns
            start = given.start[:, first : first + len(group.members) * columns]
            start = np.pad(start, ((0, 0), (free, free), (0, 0))) / scales[:, None]
        if self._setup.options.operator is None:  # other crews' shots start from zero
            start = np.pad(start, ((0, self._setup.plan.nshots - len(start)), (0, 0), (0, 0)))
        if guns := self._setup.guns:
            start = guns.shots(start, None if self._setup.options.operator else slice(None))
        return np.pad(start, ((0, 0), (0, 0), (self._setup.lead,) * 2)).astype(scales.dtype)


def _like_sizes(data: np.ndarray) -> np.ndarray:
    """The factors that make the receivers alike in size, and leave a peak of one."""
    sizes = np.mean(cell_powers(data, CELL) ** 0.25, axis=(0, 2)) ** 2
    sizes = bridged(sizes[None], np.flatnonzero(sizes))[0] if sizes.any() else sizes + 1
    return sizes * (np.max(np.abs(data).max(axis=(0, 2)) / sizes) or 1)


def _correlated(
    receiver: Receiver, records: np.ndarray, correlation: Correlation
) -> tuple[Receiver, np.ndarray]:
    """Correlation would spread a fault over a whole sweep.

    So brief faults are bridged first, and longer ones count as missing. What is too slow for the
    sweep is taken out, since it would leak into its band at every gap and at the ends.
    """
    trusted = receiver.trusted(records.shape)
    records = receiver.sound(records)
    records = records - low_band(records, trusted, correlation.slowest, correlation.plan.dt)
    brief = receiver.faults.clipped
    if trusted is not None:
        records *= trusted
        runs = runs_of(~trusted)
        brief = np.union1d(brief, samples_of(runs[np.diff(runs)[:, 0] <= _BRIDGED]))
        trusted = trusted.copy()
        trusted.flat[brief] = True
    if brief.size:
        records = rebuilt(records, brief)
    missing = correlation.missing(trusted)
    lost = correlation.lost(missing, records.shape)
    usable = None if lost is None else lost < 0.5
    records = correlation.correlated(records)
    live = usable if receiver.live is None or receiver.live.any() else receiver.live
    rms = receiver.rms * correlation.noise_gain
    found = Receiver(live, NO_FAULTS, NO_FAULTS.outliers, rms, receiver.blank)
    found = replace(found, missing=missing, uncorrelated=receiver.faults)
    return found, records if usable is None else records * usable
