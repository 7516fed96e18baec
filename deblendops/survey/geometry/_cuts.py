"""Surveys that were delivered as one trace per shot and receiver, cut at the firing times."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Any

import numpy as np

from ... import _checks
from ...operators import Blending
from .. import logs
from ..formats import Dataset
from ..logs import ShotTable
from . import _channel_check, _timing
from ._block import Block, Records
from ._framing import Framing
from ._index import Index
from ._keys import listing, unpacked
from ._plan import UNIT_REMEDY, Plan, Planner, cut_plan, groups_of, index_rows
from ._time_check import TimeCheck
from ._timing import Probes, Rough, Unsettled

_PROBES, _MOST_PROBES = 6, 48  # receivers on which the times are checked
_WRONG = 10.0  # seconds, over which the errors of a table that is corrected may range
_OVERRIDE = "Correct the table, try --repair-times, or go on regardless with --no-check-times."


class Mistimed(ValueError):
    """The table disagrees with the overlaps."""

    def __init__(self, cause: str) -> None:
        super().__init__(cause if cause.endswith(UNIT_REMEDY) else f"{cause} {_OVERRIDE}")
        self.cause = cause


@dataclass(frozen=True)
class Cuts:
    plan: Plan
    length: int  # of a trace
    rounding: np.ndarray  # seconds from each firing time to the sample at which its trace was cut
    confirmed: bool  # whether the overlaps bear the table out

    def retimed(self, shifts: np.ndarray) -> Cuts:
        """The traces stay where they were cut."""
        return self

    def read(self, data: Dataset, block: Block) -> list[np.ndarray]:
        """In a list, so that the work can let go of it."""
        return [data.cube(np.where(block.live, block.sources, -1))]

    def records(
        self, held: list[np.ndarray], block: Block, screen: Callable[..., Any] | None
    ) -> Records:
        framing = Framing(self.plan, block.delays + self.rounding[:, None], self.length)
        if screen is None or not framing.interpolates:
            return Records(*framing.assemble(held.pop(), block.live), [])
        spoiled, mended = framing.mend(held[0], block.live, screen)
        records, mask = framing.assemble(held.pop(), block.live)
        mask &= ~spoiled
        return Records(records, mask, mended)

    def traces(self, shots: np.ndarray, block: Block) -> np.ndarray:
        return Framing(self.plan, block.delays[:, block.own], self.length).shift(shots, True)

    def blended(self, traces: np.ndarray, block: Block) -> np.ndarray:
        framing = Framing(self.plan, block.delays, self.length)
        blending = Blending(
            self.plan.acquisition,
            receivers=traces.shape[1],
            nsamples=framing.length,
            dtype=traces.dtype,
        )
        return framing.cut(blending @ framing.shift(traces, to_traces=False))


def delays_of(index: Index, sources: np.ndarray, onset: float) -> np.ndarray:
    """Of each trace; a dead one takes its shot's."""
    live = index.live(sources) >= 0
    delays = np.where(live, index.scan.delay[sources], -np.inf)
    return np.where(live, delays, np.maximum(delays.max(axis=1, keepdims=True), onset))


def _probes(data: Dataset, index: Index, rows: np.ndarray, shots: np.ndarray) -> Probes:
    cells = _live_cells(index, rows)
    cells = cells[:, _probed(cells >= 0)]
    each = np.where(cells >= 0, index.scan.delay[cells], -np.inf)
    delays = np.nan_to_num(each.max(axis=1), neginf=0.0)
    return Probes(data.cube(np.where(each == delays[:, None], cells, -1)), delays, shots, data.dt)


def _live_cells(index: Index, rows: np.ndarray) -> np.ndarray:
    return np.where(rows[:, None] >= 0, index.live(index.cells[rows]), -1)


def _heard(index: Index, rows: np.ndarray) -> np.ndarray:
    """Whether each of these shots has a live trace."""
    return np.asarray((_live_cells(index, rows) >= 0).any(axis=1))


def _probed(live: np.ndarray) -> list[int]:
    """Receivers from across the spread, and as many more as it takes to reach all shots."""
    counts = np.count_nonzero(live, axis=0)
    full = np.flatnonzero(counts >= 0.8 * counts.max())
    chosen = set(full[np.linspace(0, len(full) - 1, _PROBES).astype(int)].tolist())
    live = live[live.any(axis=1)]
    shared = live[:-1] & live[1:]
    while len(chosen) < _MOST_PROBES:
        lacking = shared[:, list(chosen)].sum(axis=1) < np.minimum(shared.sum(axis=1), 2)
        gains = shared[lacking].sum(axis=0)
        gains[list(chosen)] = 0
        if not gains.any():
            break
        chosen.add(int(gains.argmax()))
    return sorted(chosen)


def checked(planner: Planner, index: Index) -> tuple[Cuts, np.ndarray]:
    """Plan, raise if the table is wrong, and find out if the traces were cut at whole samples.

    Also returns each shot's row of the index, or -1.
    """
    (plan, rows), data = cut_plan(planner, index), planner.data
    rounding, notes, confirmed = 0 * plan.times, list(plan.notes), True
    if planner.given.method != "blend":
        probes = _probes(data, index, rows, plan.shots)
        check = TimeCheck(plan, probes.traces, probes.delays)
        if (rounding := check.rounding()).any():
            notes.append(
                "the traces were cut at whole samples; the output's start at the exact firing times"
            )
        if planner.given.check_times or planner.given.repair_times:
            found, cells = check.overlaps(plan.times + rounding), _live_cells(index, rows)
            _channel_check.require_fixed(data, index, cells, check, found)
            cause = check.verdict(found)
            if cause and (odd := _channel_check.strangers(check, plan.times + rounding)).any():
                notes.append(
                    f"receiver(s) {listing(index.receivers[_probed(cells >= 0)][odd])} do not "
                    "repeat themselves where traces overlap. If they are auxiliary, their output "
                    "means nothing: flag them in bytes 29-30"
                )
                check = TimeCheck(plan, probes.traces[:, ~odd], probes.delays)
                cause = check.verdict(found := check.overlaps(plan.times + rounding))
            if cause:
                raise Mistimed(f"{planner.given.table_name}: {cause}")
            confirmed = found.confirm
            if found.gained:
                _checks.refuse(
                    f"{data.name}: overlapping traces differ in amplitude, as after a gain or "
                    "trace balancing, so no shots can explain them. Use the data from before that",
                    planner.given.force,
                )
    return Cuts(replace(plan, notes=tuple(notes)), data.samples, rounding, confirmed), rows


def from_overlaps(data: Dataset, index: Index, fields: int) -> tuple[ShotTable, list[str]]:
    """The table that the traces give, and notes. The times in the headers guide the search."""
    rows = np.flatnonzero((index.live(index.cells) >= 0).any(axis=1))
    if len(rows) < 2:
        raise ValueError(
            f"{data.name} has no two shots whose overlap could give a time: give --times"
        )
    keys = index.shots[rows] + (not data.format.header)
    lines, guns, *_ = [*unpacked(keys, fields).reshape(len(keys), -1).T[:-1], None, None]
    table = ShotTable(keys, 0.0 * keys, Decimal(0), lines=lines, sources=guns)
    stamps = index.scan.start[index.examples(1)[rows]]
    probes, unheard = _probes(data, index, rows, keys), np.delete(index.shots, rows)
    guides: list[Rough | None] = [None]
    if stamps.min() >= 0 and np.ptp(stamps):
        guides.insert(0, Rough((stamps - stamps.min()) / 1e6, 1.0, 0 * rows))
    for guide in guides:
        try:
            return _found(table, _timing.find(probes, guide), unheard)
        except Unsettled as error:
            cause = error
    raise ValueError(
        f"the overlaps in {data.name} do not settle the firing times: {cause}. Give them with "
        "--times."
    )


def sharpened(
    data: Dataset, index: Index, table: ShotTable, name: object
) -> tuple[ShotTable, list[str]] | Unsettled | None:
    """The same for a table whose times are rounded; None if they are right as they are."""
    step = _timing.coarseness(table.times, data.dt)
    if step is None:
        return None
    rows = index_rows(data, index, table, name)
    heard = _heard(index, rows)
    known = logs.rows(table, heard)
    if heard.sum() < 2:
        return None
    try:
        rough = Rough(known.times, step, groups_of(known))
        times, chains, _ = found = _timing.find(
            _probes(data, index, rows[heard], known.shots), rough
        )
    except Unsettled as error:
        return error
    errors = known.times - times
    first = np.unique(chains, return_index=True)[1]
    if np.abs(errors - errors[first[chains]]).max() < 0.6 * data.dt:
        return None
    meanwhile = (table.times >= known.times.min()) & (table.times <= known.times.max())
    return _found(known, found, table.shots[~heard & meanwhile])


def corrected(data: Dataset, index: Index, table: ShotTable, name: object) -> ShotTable | None:
    """The table with the overlaps' times for those of its shots that disagree, if that is a few."""
    rows = index_rows(data, index, table, name)
    heard = _heard(index, rows)
    known = logs.rows(table, heard)
    if heard.sum() < 3:
        return None
    probes = _probes(data, index, rows[heard], known.shots)
    try:
        times, chains, _ = _timing.find(probes, Rough(known.times, _WRONG, groups_of(known)))
    except Unsettled:
        return None
    errors = times - known.times
    for chain in np.unique(chains):  # only differences are known, and most of the table is right
        errors[chains == chain] -= np.quantile(errors[chains == chain], 0.5, method="lower")
    # Traces that were cut at whole samples start up to one from a right time.
    between = np.ptp((known.times / data.dt + 1e-3) % 1) > 2e-3
    errors *= np.abs(errors) > (1.05 if between else 0.5) * data.dt
    if not 0 < 2 * np.count_nonzero(errors) < len(errors):
        return None
    mended = table.times.copy()
    mended[heard] += errors.round(7)
    return replace(table, times=mended)


def _found(
    table: ShotTable, found: _timing.Found, unheard: np.ndarray
) -> tuple[ShotTable, list[str]]:
    times, chains, doubt = found
    notes, sizes = [], np.bincount(chains)
    if doubt:
        notes.append(
            "overlaps too short or faint to be measured are left as they are; they hold about "
            f"{10 * np.log10(doubt):.0f} dB of the energy at most"
        )
    if unheard.size:
        notes.append(
            f"shot(s) {listing(unheard)} have no live traces to give their times, so any crosstalk "
            "of theirs stays"
        )
    if sizes.min() == 1:
        notes.append(f"shot(s) {listing(table.shots[sizes[chains] == 1])} overlap no other")
    records = chains + 1 if len(sizes) > 1 else None
    return replace(
        table, times=times, origin=Decimal(0), records=records, clock=logs.NUMBER, scale=None
    ), notes
