"""The windowed Fourier frame, a strip at a time.

A *strip* is `LANES` successive time windows of every trace, one window in each vector lane. The
kernel walks down a strip in *bands* of half a window of rows. Each trace is transformed in time
once, into a ring that holds one window of rows, and all windows over that trace share the result.
The transform across traces, the shrinkage and the inverse then run on one frequency at a time,
inside the first-level cache. A frequency is skipped where the tapered sum of its magnitudes, which
no coefficient can exceed, is under the threshold. So is the way back for rows that gained nothing.

The last strip may hold only a few windows. Its bands are then cut into *stacks*, which lie side by
side in the lanes.

A real window ``x`` of ``2h`` samples is folded into ``(x[n] - i x[n + h]) exp(-i pi n / 2h)``. The
plain ``h``-point FFT of that holds the spectrum at the half-integer bins ``2m + 1/2``; those beyond
Nyquist are the conjugates of the remaining ones.
"""

from __future__ import annotations

from functools import reduce
from operator import or_
from typing import Any

import numpy as np

from solvers._native import (
    ITEM,
    LANES,
    QUAD,
    Complex,
    Memory,
    Scalar,
    Vector,
    aligned,
    any_above,
    codelet,
    fft,
    helper,
    kernel,
    load,
    prefetch,
    scale,
    splat,
    store,
    where_above,
)

from ._fourier_plain import FLOOR, SOCIAL, TINY
from ._fourier_plan import Plan

ANALYSE, SYNTHESISE, SHRINK, PEAK, PREDICT = range(5)
_AHEAD = 4  # traces that are fetched before they are needed
_BATCH = 4  # frequencies that PREDICT sees together
Arrays = tuple[np.ndarray, ...]
Strip = tuple[int, int, int]  # its first sample, its stacks, and the rows from one to the next
Table = tuple[Memory, Scalar]  # twiddles, and the points that they are for


def scratch(plan: Plan, columns: int) -> tuple[np.ndarray, np.ndarray]:
    """For one thread: memory for `_buffers`, and for the places of a window's traces."""
    h, count = len(plan.fold), len(plan.weights)
    items = 2 * (plan.height * columns + 1) * (h + 1) + (columns + 1) * h + 2 * _BATCH * count
    return aligned(items * ITEM, plan.weights.dtype), np.empty(count, np.intp)


@kernel  # a helper may not return arrays
def _buffers(memory: np.ndarray, places: np.ndarray, columns: int, plan: Plan) -> Arrays:
    """Two rings with a spare trace each, sums of magnitudes, a line, work, powers and `places`."""
    h, work = len(plan.fold), _BATCH * len(places) * ITEM
    ring = (plan.height * columns + 1) * (h + 1) * ITEM
    for i in range(ring - (h + 1) * ITEM, 2 * ring, LANES):
        store(memory, i, splat(memory, 0))
    line = 2 * ring + columns * h * ITEM
    rest = memory[line + h * ITEM :]
    sizes = memory[2 * ring : line]
    return (
        memory[:ring], memory[ring : 2 * ring], sizes, memory[line : line + h * ITEM],
        rest[:work], rest[work:], places,
    )  # fmt: skip


@codelet
def _fold(
    trace: Memory, starts: list[Scalar], ring: Memory, at: Scalar, fold: Table, n: Scalar
) -> None:
    """Fold four samples of `LANES` windows, from sample `n` on. Each half has its start."""
    table, h = fold
    halves = (trace.columns(start + n, h) for start in starts)
    for j, (a, b) in enumerate(zip(*halves, strict=True)):
        ring.put(at + n + j, table.factor(2 * (n + j)) * a + table.factor(2 * (n + j) + 1) * b)


@codelet
def _unfold(
    trace: Memory, starts: list[Scalar], ring: Memory, at: Scalar, fold: Table, n: Scalar
) -> None:
    """The adjoint of `_fold`, added to `trace`. It leaves the items zero."""
    table, h = fold
    items = [ring.get(at + n + j) for j in range(QUAD)]
    for half in range(2):
        factors = (table.factor(2 * (n + j) + half) for j in range(QUAD))
        columns = [(z * w.conj()).re for z, w in zip(items, factors, strict=True)]
        trace.set_columns(starts[half] + n, h, columns, add=True)
    for j, z in enumerate(items):
        ring.put(at + n + j, Complex(z.re.full(0), z.re.full(0)))


@codelet
def _power(buffer: Memory, item: Scalar) -> Vector:
    return buffer.get(item).power()


@codelet
def _tally(ring: Memory, item: Scalar, sizes: Memory, at: Scalar, tapers: list[Vector]) -> None:
    """Add a magnitude to the sums of the two bands that hold its row, the even and the odd one."""
    size = ring.get(item).power().sqrt()
    for parity, taper in enumerate(tapers):
        sizes.store(at + parity * LANES, sizes.load(at + parity * LANES) + size * taper)


def _exchange(
    radix: int,
    back: bool,
    ring: tuple[Memory, Memory, Scalar],
    work: tuple[Memory, Memory, Scalar],
    butterfly: tuple[Scalar, Scalar, Scalar],
    twiddles: Table,
) -> None:
    """Taper some traces from the ring into `work`, or add them back; radix 4 does a pass too."""
    (spectra, places, slot), (buffer, weights, first), (n, step, j) = ring, work, butterfly
    members = [n + k * step for k in range(radix)]
    items = [places[member] + slot for member in members]
    values = [
        buffer.get(first + member) if back else spectra.get(item) * weights.splat(member)
        for member, item in zip(members, items, strict=True)
    ]
    values = fft.turned(values, *twiddles, j, back) if radix > 1 else values
    for member, item, z in zip(members, items, values, strict=True):
        if back:
            spectra.put(item, spectra.get(item) + z * weights.splat(member))
        else:
            buffer.put(first + member, z)


def _firm(radix: int, work: Memory, at: Scalar, cut: Vector, slope: Vector) -> Scalar:
    """Apply the firm map between a leaf and its adjoint; return whether anything is left."""
    zero, one, values = cut.full(0), cut.full(1), fft.dft([work.get(at + k) for k in range(radix)])
    powers, floor = [z.power() for z in values], cut * cut
    left = reduce(or_, [power.any_above(floor) for power in powers])
    with work.code.if_else(left.value) as (then, otherwise):
        with then:
            gains = (slope * (one - cut / power.sqrt()) for power in powers)
            kept = [
                z * power.where_above(floor, gain.where_above(one, one, gain), zero)
                for z, power, gain in zip(values, powers, gains, strict=True)
            ]
            for k, z in enumerate(fft.undo(kept)):
                work.put(at + k, z)
        with otherwise:
            for k in range(radix):
                work.put(at + k, Complex(zero, zero))
    return left


_gather1, _gather4 = (codelet(_exchange, radix, False) for radix in (1, 4))
_scatter1, _scatter4 = (codelet(_exchange, radix, True) for radix in (1, 4))
_firm1, _firm4, _firm8 = (codelet(_firm, radix) for radix in (1, 4, 8))


@helper
def _shrink(work: np.ndarray, count: int, leaf: int, cut: tuple[float, float]) -> bool:
    """Return whether anything is left."""
    level, slope, left = splat(work, cut[0]), splat(work, cut[1]), False
    for at in range(0, count, leaf):
        if leaf == 8:
            left |= _firm8(work, at, level, slope)
        elif leaf == 4:
            left |= _firm4(work, at, level, slope)
        else:
            left |= _firm1(work, at, level, slope)
    return left


@helper
def _predict(work: np.ndarray, powers: np.ndarray, apart: int, mirror: np.ndarray) -> None:
    """Apply `_fourier_plain.predict` to `work`. `powers` is scratch of the same size."""
    count, zero, one = len(mirror), splat(work, 0), splat(work, 1)
    own, social = splat(work, 1 - SOCIAL), splat(work, SOCIAL / 2)
    for i in range(_BATCH * count):
        store(powers, i * ITEM, _power(work, i) + splat(work, TINY))
    for f in range(_BATCH):
        below, above = abs(f - 1) * count, (f + 1 if f + 1 < _BATCH else f - 1) * count
        for first in range(apart):
            inverses = slopes = rests = zero
            for n in range(first, count, apart):
                at, other = (f * count + n) * ITEM, mirror[n]
                beside = load(powers, (below + other) * ITEM) + load(powers, (above + other) * ITEM)
                inverse = one / (own * load(powers, at) + social * beside)
                store(powers, at + LANES, inverse)
                inverses = inverses + inverse
            floor = splat(work, FLOOR * (count // apart)) / inverses
            for n in range(first, count, apart):
                at = (f * count + n) * ITEM
                inverse = load(powers, at + LANES)
                square = (floor * inverse) * (floor * inverse)
                rest = square / (one + square)
                pull = (own + own) * (one - rest) * (load(powers, at) * inverse)
                slopes, rests = slopes + rest * (one - pull), rests + rest
                store(powers, at + LANES, rest)
            least = splat(work, 0.1) * rests
            gain = splat(work, count // apart) / where_above(slopes, least, slopes, least)
            for n in range(f * count + first, (f + 1) * count, apart):
                scale(work, n, one - gain * load(powers, n * ITEM + LANES))


@helper
def _copy(work: np.ndarray, windows: np.ndarray, f: int, order: np.ndarray, save: bool) -> None:
    """Copy `work` to or from `windows`: (lanes, wavenumbers, frequencies as real pairs)."""
    sign = 1 - f % 2 * 2
    for n in range(len(order)):
        k, at = order[n], n * ITEM
        for lane in range(LANES):
            if lane >= len(windows):
                work[at + lane] = work[at + LANES + lane] = 0
            elif save:
                windows[lane, k, 2 * f] = work[at + lane]
                windows[lane, k, 2 * f + 1] = sign * work[at + LANES + lane]
            else:
                work[at + lane] = windows[lane, k, 2 * f]
                work[at + LANES + lane] = sign * windows[lane, k, 2 * f + 1]


@helper
def _stage(
    data: np.ndarray, trace: tuple[int, int], strip: Strip, line: np.ndarray, add: bool
) -> None:
    """Lay a strip's windows on this row and column out in `line`, amid zeros; or add them back.

    With several stacks, the windows' second halves follow all their first ones.
    """
    (row, column), (start, stacks, apart), h = trace, strip, len(line) // (2 * LANES)
    share = LANES // stacks * h if stacks > 1 else (LANES + 1) * h
    for stack in range(stacks):
        if 0 <= row + stack * apart < len(data):
            samples = data[row + stack * apart, column]
            for half in range(min(stacks, 2)):
                first = start + half * h
                shift = half * LANES * h + stack * share - first
                low, high = max(first, 0), min(first + share, len(samples))
                rest = high - max(high - low, 0) % LANES
                for t in range(low, rest, LANES):
                    prefetch(samples, t + _AHEAD * len(samples))
                    if add:
                        store(samples, t, load(samples, t) + load(line, t + shift))
                    else:
                        store(line, t + shift, load(samples, t))
                prefetch(samples, rest + _AHEAD * len(samples))
                for t in range(rest, high):
                    if add:
                        samples[np.uintp(t)] += line[np.uintp(t + shift)]
                    else:
                        line[np.uintp(t + shift)] = samples[np.uintp(t)]


@helper
def _held(strip: Strip, plan: Plan) -> tuple[int, int]:
    """The padded rows that go into the ring: the others are zero in all lanes."""
    if strip[1] > 1:
        return 0, strip[2] + plan.height - plan.row_hop
    return plan.row_lead, plan.row_lead + plan.rows


@helper
def _move_rows(
    data: np.ndarray, corner: tuple[int, Strip], buffers: Arrays, add: bool, plan: Plan
) -> None:
    """Bring one hop of padded rows into the ring, transformed in time; or add them back."""
    (top, strip), (ring, sizes, line), (columns, nt) = corner, buffers, data.shape[1:]
    h, start, (low, high) = len(plan.fold), strip[0], _held(strip, plan)
    end, width = start + (LANES + 1) * h, plan.members.shape[1]
    whole, second = start >= 0 and end <= nt, LANES * h if strip[1] > 1 else h
    if not add:
        for i in range(columns * h):
            store(sizes, i * ITEM + (top // plan.row_hop & 1) * LANES, splat(line, 0))
    for row in range(max(top, low), min(top + plan.row_hop, high)):
        even, odd = row & (plan.height - 1), (row + plan.row_hop) & (plan.height - 1)
        tapers = splat(line, plan.weights[even * width]), splat(line, plan.weights[odd * width])
        for column in range(columns):
            i, at = row - plan.row_lead, ((row & (plan.height - 1)) * columns + column) * (h + 1)
            trace = data[max(min(i, len(data) - 1), 0), column]
            # Successive traces lie too far apart for the processor to see them coming.
            for t in range(start, end if whole else start, 16):
                prefetch(trace, _AHEAD * nt + t)
            samples, starts = (trace, (start, start + h)) if whole else (line, (0, second))
            for t in range(0, 0 if whole else second + LANES * h, LANES):
                store(line, t, splat(line, 0))
            if add:
                fft.inverse(ring, at, h, plan.along, plan.twiddles)
                for n in range(0, h, QUAD):
                    _unfold(samples, starts, ring, at, (plan.fold, h), n)
            if not whole:
                _stage(data, (i, column), strip, line, add)
            if not add:
                for n in range(0, h, QUAD):
                    _fold(samples, starts, ring, at, (plan.fold, h), n)
                fft.forward(ring, at, h, plan.along, plan.twiddles)
                for n in range(h):
                    _tally(ring, at + n, sizes, (column * h + n) * ITEM, tapers)


@helper
def _locate(
    places: np.ndarray, rows: tuple[int, int, int], members: np.ndarray, columns: int, plan: Plan
) -> None:
    """Find a window's traces in the ring. Padding points at a spare trace after its end."""
    (top, low, high), height, width, pitch = rows, plan.height, len(members), len(plan.fold) + 1
    for i in range(height):
        inside = low <= top + i < high
        for j in range(width):
            trace = ((top + i) & (height - 1)) * columns + members[j]
            places[i * width + j] = pitch * (
                trace if inside and members[j] >= 0 else height * columns
            )


@helper
def _band(
    mode: int, corner: tuple[int, int, Strip], coefficients: np.ndarray, state: Any, plan: Plan
) -> bool:
    """Do the windows of one band; return whether they added anything to the ring of sums."""
    (band, number, strip), (buffers, columns, cut, peaks) = corner, state
    spectra, sums, sizes, _, work, powers, places = buffers
    h, count, passes = len(plan.fold), len(plan.weights), plan.across
    # The first pass goes with the taper if it has twiddles, and the last with the shrinkage.
    fused = len(passes) > 0 and passes[0, 0] > 8
    points, step, shift = (passes[0, 0], passes[0, 1], passes[0, 2]) if fused else (1, count, 0)
    leaf = passes[-1, 0] if mode == SHRINK and len(passes) and passes[-1, 0] > 2 else 1
    passes, twiddles = passes[int(fused) : len(passes) - (leaf > 1)], (plan.twiddles, points)
    batch, added = _BATCH if mode == PREDICT else 1, False
    floor, reach = splat(work, cut[0] * cut[0]), splat(work, plan.reach)
    for window in range(len(plan.members)):
        members = plan.members[window]
        _locate(places, (band * plan.row_hop, *_held(strip, plan)), members, columns, plan)
        for first in range(0, h, batch):
            bound = splat(work, 0)
            for f in range(first, first + batch):
                for j in range(len(members)):
                    if members[j] >= 0:
                        at = (members[j] * h + plan.slots[f]) * ITEM + (band & 1) * LANES
                        bound = bound + load(sizes, at) * splat(work, plan.weights[j])
            floor = load(peaks, 0) if mode == PEAK else floor
            if mode >= SHRINK and not any_above(bound * bound * reach, floor):
                continue
            if mode != SYNTHESISE:
                for f in range(batch):
                    ring, into = (
                        (spectra, places, plan.slots[first + f]),
                        (work, plan.weights, f * count),
                    )
                    for n in range(step):
                        if fused:
                            _gather4(ring, into, (n, step, n >> shift), twiddles)
                        else:
                            _gather1(ring, into, (n, step, n), twiddles)
                fft.forward(work, np.intp(0), batch * count, passes, plan.twiddles)
            if mode == SHRINK:
                if not _shrink(work, count, leaf, cut):
                    continue
            elif mode == PEAK:
                for n in range(count):
                    floor = where_above(_power(work, n), floor, _power(work, n), floor)
                store(peaks, 0, floor)
            elif mode == PREDICT:
                _predict(work, powers, int(cut[1]), plan.mirror)
            else:
                windows = coefficients[band, window][number * LANES :]
                _copy(work, windows, first, plan.wavenumbers[first & 1], mode == ANALYSE)
            if mode in (ANALYSE, PEAK):
                continue
            added = True
            fft.inverse(work, np.intp(0), batch * count, passes, plan.twiddles)
            for f in range(batch):
                ring, into = (sums, places, plan.slots[first + f]), (work, plan.weights, f * count)
                for n in range(step):
                    if fused:
                        _scatter4(ring, into, (n, step, n >> shift), twiddles)
                    else:
                        _scatter1(ring, into, (n, step, n), twiddles)
    return added


@kernel
def sweep(
    job: tuple[int, float, float], arrays: Arrays, strips: Any, memory: Arrays, fields: Any
) -> None:
    """Run the frame over the `strips` of `data`, which is (rows, columns, time).

    The `job` is a mode, and the threshold's level and slope. ANALYSE fills `coefficients`, and
    SYNTHESISE adds their adjoint to `out`. SHRINK adds the shrunk data to `out`, where neighbouring
    strips overlap. PEAK raises `peaks` to each lane's largest squared coefficient. Those four are
    the `arrays`. PREDICT is like SHRINK; its level is 0, and its slope the number of wavenumbers
    that are kept apart.
    """
    (mode, level, slope), (data, out, coefficients, peaks), plan = job, arrays, Plan(*fields)
    buffers = _buffers(memory[0], memory[1], data.shape[1], plan)
    spectra, sums, sizes, line = buffers[:4]
    state, ahead = (buffers, data.shape[1], (level, slope), peaks), plan.height - plan.row_hop
    for number in range(*strips):
        stacks = LANES // (plan.time_windows - number * LANES) if mode >= SHRINK else 1
        stacks = max(min(stacks, plan.bands), 1)
        bands, pending = -(-plan.bands // stacks), False
        strip = number * LANES * len(plan.fold) - plan.time_lead, stacks, bands * plan.row_hop
        for band in range(-1, bands + 1):
            row, added = band * plan.row_hop, False
            if mode != SYNTHESISE and band < bands:
                _move_rows(
                    data, (row + ahead, strip), (spectra, sizes, line), np.bool_(False), plan
                )
            if 0 <= band < bands:
                added = _band(mode, (band, number, strip), coefficients, state, plan)
            if added or pending:
                _move_rows(out, (row, strip), (sums, sizes, line), np.bool_(True), plan)
            pending = added
