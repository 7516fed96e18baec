"""The windowed Fourier frame, a strip at a time.

A *strip* is `LANES` successive time windows of every trace, one window in each vector lane. The
kernel walks down a strip in *bands* of half a window of rows. Each trace is transformed in time
once, into a ring that holds one window of rows, and all windows over that trace share the result.
The transform across traces, the shrinkage and the inverse then run on a few frequencies at a time,
inside the first-level cache.

A real window ``x`` of ``2h`` samples is folded into ``(x[n] - i x[n + h]) exp(-i pi n / 2h)``. The
plain ``h``-point FFT of that holds the spectrum at the half-integer bins ``2m + 1/2``; those beyond
Nyquist are the conjugates of the remaining ones.
"""

from __future__ import annotations

from functools import lru_cache, reduce
from typing import Any, NamedTuple

import numpy as np

from solvers._native import (
    ITEM,
    LANES,
    aligned_zeros,
    any_above,
    factor,
    fft,
    get,
    helper,
    kernel,
    load,
    prefetch,
    put,
    splat,
    sqrt,
    store,
    times,
    times_conjugate,
    transpose,
    where_above,
)

from ._fourier_plain import FLOOR, SOCIAL, TINY, taper, window_counts

ANALYSE, SYNTHESISE, SHRINK, PEAK, PREDICT = range(5)
_AHEAD = 8  # traces that are fetched before they are needed
_BATCH = 4  # frequencies transformed across traces together
_TIME_ITEMS = 256  # items transformed in time together: 16 kB in single precision
Arrays = tuple[np.ndarray, ...]


class Plan(NamedTuple):
    """The tables that describe one frame to `sweep`."""

    rows: int  # size of the first axis
    row_lead: int  # rows of padding before it
    row_hop: int
    bands: int
    time_lead: int
    time_windows: int
    sizes: np.ndarray  # the window's size along each axis but time
    members: np.ndarray  # (windows in a band, traces in a row of a window): column, or -1
    weights: np.ndarray  # taper across a window's traces, with the frame's normalisation
    taper: np.ndarray  # (h, 2): the time taper at n, and minus that at n + h
    fold: np.ndarray  # (h, 2): exp(-i pi n / 2h)
    twiddles: np.ndarray
    slots: np.ndarray  # where the time FFT leaves each frequency
    wavenumbers: np.ndarray  # (2, traces in a window): by position, for even and odd frequencies
    mirror: np.ndarray  # for each position, that of its wavenumber at the next frequency


def supports(window: tuple[int, ...]) -> bool:
    """Whether the kernel can run this window."""
    return window[-1] >= 2 * LANES and all(size & (size - 1) == 0 for size in window)


@lru_cache(maxsize=256)
def make_plan(
    dims: tuple[int, ...], window: tuple[int, ...], shift: tuple[int, ...], dtype: np.dtype
) -> Plan:
    """Build the tables for an array of at least two axes."""
    counts = window_counts(dims, window, shift)
    hops = [max(size // 2, 1) for size in window]
    leads = [size // 2 + extra for size, extra in zip(window, shift, strict=True)]
    members = np.zeros((1, 1), np.intp)
    for axis in range(1, len(dims) - 1):
        index = np.arange(counts[axis])[:, None] * hops[axis] + np.arange(window[axis])
        index = (index - leads[axis])[None, :, None, :]
        outer = members[:, None, :, None]
        inside = (outer >= 0) & (index >= 0) & (index < dims[axis])
        members = np.where(inside, outer * dims[axis] + index, -1)
        members = members.reshape(members.shape[0] * members.shape[1], -1)
    across, h = window[:-1], hops[-1]
    weights = reduce(np.multiply.outer, map(taper, across)).ravel()
    turn = np.exp(-0.5j * np.pi * np.arange(h) / h)
    frequency = np.arange(h)
    folded = np.where(frequency % 2, h - (frequency + 1) // 2, frequency // 2)
    reversal = np.ix_(*map(fft.bit_reversed, across))
    wavenumbers = [
        np.ravel_multi_index([sign * k for k in reversal], across, mode="wrap").ravel()
        for sign in (1, -1)
    ]
    return Plan(
        dims[0], leads[0], hops[0], counts[0], leads[-1], counts[-1],
        sizes=np.array(across, np.intp),
        members=members,
        weights=(weights / np.sqrt(weights.size * h)).astype(dtype),
        taper=(taper(2 * h).reshape(2, h).T * [1, -1]).astype(dtype, order="C"),
        fold=np.stack([turn.real, turn.imag], axis=1).astype(dtype),
        twiddles=fft.twiddles(max(window), dtype),
        slots=fft.bit_reversed(h)[folded],
        wavenumbers=np.array(wavenumbers),
        mirror=np.argsort(wavenumbers[1])[wavenumbers[0]],
    )  # fmt: skip


@helper
def _read_trace(
    trace: np.ndarray, start: int, ring: np.ndarray, at: int, line: np.ndarray, plan: Plan
) -> None:
    """Fold the `LANES` windows from sample `start` on into the items from `at` on."""
    h = len(plan.fold)
    if start < 0 or start + len(line) > len(trace):
        for n in range(0, len(line), LANES):
            store(line, n, splat(line, 0))
        for t in range(max(start, 0), min(start + len(line), len(trace))):
            line[np.uintp(t - start)] = trace[np.uintp(t)]
        trace, start = line, 0
    for n in range(0, h, LANES):
        transpose(trace, start + n, h, ring, (at + n) * ITEM, ITEM)
        transpose(trace, start + n + h, h, ring, (at + n) * ITEM + LANES, ITEM)
    for n in range(h):
        z, w = get(ring, at + n), factor(plan.taper, n)
        put(ring, at + n, times((z[0] * w[0], z[1] * w[1]), factor(plan.fold, n)))


@helper
def _add_trace(
    trace: np.ndarray, start: int, ring: np.ndarray, at: int, halves: np.ndarray, plan: Plan
) -> None:
    """The adjoint of `_read_trace`, added to `trace`. It leaves the items zero."""
    h, zero = len(plan.fold), splat(ring, 0)
    for n in range(h):
        z, w = times_conjugate(get(ring, at + n), factor(plan.fold, n)), factor(plan.taper, n)
        put(ring, at + n, (z[0] * w[0], z[1] * w[1]))
    length = (LANES + 1) * h  # `halves` is the first halves, 2h zeros, and the second halves
    for n in range(0, h, LANES):
        transpose(ring, (at + n) * ITEM, ITEM, halves, n, h)
        transpose(ring, (at + n) * ITEM + LANES, ITEM, halves, length + h + n, h)
    for n in range(h):
        put(ring, at + n, (zero, zero))
    for n in range(0, length, LANES):
        t = start + n
        if t >= 0 and t + LANES <= len(trace):
            store(trace, t, load(trace, t) + (load(halves, n) + load(halves, length + n)))
        else:
            for i in range(max(t, 0), min(t + LANES, len(trace))):
                trace[i] += halves[i - start] + halves[length + i - start]


@helper
def _gather(ring: np.ndarray, places: np.ndarray, first: int, work: np.ndarray, plan: Plan) -> Any:
    """Taper a batch of frequencies into `work`; return a bound on any coefficient's square."""
    zero = splat(work, 0)
    bound = zero
    for f in range(_BATCH):
        slot, energy = plan.slots[first + f], zero
        for n in range(len(places)):
            z, w = get(ring, places[n] + slot), splat(work, plan.weights[n])
            z = z[0] * w, z[1] * w
            energy = energy + (z[0] * z[0] + z[1] * z[1])
            put(work, f * len(places) + n, z)
        bound = where_above(energy, bound, energy, bound)
    return bound * splat(work, len(places))  # Cauchy-Schwarz


@helper
def _scatter(
    ring: np.ndarray, places: np.ndarray, first: int, work: np.ndarray, plan: Plan
) -> None:
    """The adjoint of `_gather`, added to `ring`."""
    for f in range(_BATCH):
        slot = plan.slots[first + f]
        for n in range(len(places)):
            z, w = get(work, f * len(places) + n), splat(work, plan.weights[n])
            old = get(ring, places[n] + slot)
            put(ring, places[n] + slot, (old[0] + z[0] * w, old[1] + z[1] * w))


@helper
def _across(work: np.ndarray, inverse: bool, plan: Plan) -> None:
    """FFT `work` along every axis but time."""
    stride = len(plan.weights)
    items = stride * _BATCH
    for size in plan.sizes:
        stride //= size
        if inverse:
            fft.inverse(work, items, size, stride, plan.twiddles)
        else:
            fft.forward(work, items, size, stride, plan.twiddles)


@helper
def _shrink(work: np.ndarray, level: float, slope: float) -> bool:
    """Apply the firm map to `work`; return whether anything is left."""
    zero, one = splat(work, 0), splat(work, 1)
    tau, steepness = splat(work, level), splat(work, slope)
    floor, total = tau * tau, zero
    for i in range(len(work) // ITEM):
        z = get(work, i)
        power = z[0] * z[0] + z[1] * z[1]
        gain = steepness * (one - tau / sqrt(power))
        gain = where_above(power, floor, where_above(gain, one, one, gain), zero)
        total = total + gain
        put(work, i, (z[0] * gain, z[1] * gain))
    return any_above(total, zero)


@helper
def _predict(work: np.ndarray, powers: np.ndarray, apart: int, plan: Plan) -> None:
    """Apply `_fourier_plain.predict` to `work`. `powers` is scratch of the same size."""
    count, zero, one = len(plan.weights), splat(work, 0), splat(work, 1)
    own, social = splat(work, 1 - SOCIAL), splat(work, SOCIAL / 2)
    for i in range(_BATCH * count):
        z = get(work, i)
        store(powers, i * ITEM, z[0] * z[0] + z[1] * z[1] + splat(work, TINY))
    for f in range(_BATCH):
        below, above = abs(f - 1) * count, (f + 1 if f + 1 < _BATCH else f - 1) * count
        for first in range(apart):
            inverses = slopes = rests = zero
            for n in range(first, count, apart):
                at, other = (f * count + n) * ITEM, plan.mirror[n]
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
            scale = splat(work, count // apart) / where_above(slopes, least, slopes, least)
            for n in range(f * count + first, (f + 1) * count, apart):
                z, gain = get(work, n), one - scale * load(powers, n * ITEM + LANES)
                put(work, n, (z[0] * gain, z[1] * gain))


@helper
def _peak(work: np.ndarray, peaks: np.ndarray) -> None:
    """Raise `peaks` to the largest squared magnitude of each lane."""
    best = load(peaks, 0)
    for i in range(len(work) // ITEM):
        z = get(work, i)
        power = z[0] * z[0] + z[1] * z[1]
        best = where_above(power, best, power, best)
    store(peaks, 0, best)


@helper
def _exchange(work: np.ndarray, windows: np.ndarray, first: int, save: bool, plan: Plan) -> None:
    """Copy `work` to or from `windows`: (lanes, wavenumbers, frequencies as real pairs)."""
    count = len(plan.weights)
    for n in range(count):
        for f in range(_BATCH):
            k, at = plan.wavenumbers[f % 2, n], (f * count + n) * ITEM
            column, sign = 2 * (first + f), 1 - f % 2 * 2
            for lane in range(LANES):
                if lane >= len(windows):
                    work[at + lane] = work[at + LANES + lane] = 0
                elif save:
                    windows[lane, k, column] = work[at + lane]
                    windows[lane, k, column + 1] = sign * work[at + LANES + lane]
                else:
                    work[at + lane] = windows[lane, k, column]
                    work[at + LANES + lane] = sign * windows[lane, k, column + 1]


@helper
def _move_rows(
    data: np.ndarray, corner: tuple[int, int], scratch: Arrays, add: bool, plan: Plan
) -> None:
    """Bring one hop of padded rows into the ring, transformed in time; or add them back."""
    (row, start), (ring, line) = corner, scratch
    h, columns = len(plan.fold), data.shape[1]
    first = max(row - plan.row_lead, 0)
    last = min(row + plan.row_hop - plan.row_lead, plan.rows)
    base = ((first + plan.row_lead) % plan.sizes[0] - first) * columns
    step = max(_TIME_ITEMS // h, 1)
    for low in range(first * columns, last * columns, step):
        count = min(step, last * columns - low)
        part = ring[(base + low) * h * ITEM :]
        if add:
            fft.inverse(part, count * h, h, 1, plan.twiddles)
        for i in range(count):
            trace = data[(low + i) // columns, (low + i) % columns]
            # Successive traces lie too far apart for the processor to see them coming.
            for t in range(start, start + (LANES + 1) * h, 2 * LANES):
                prefetch(trace, _AHEAD * len(trace) + t)
            if add:
                _add_trace(trace, start, part, i * h, line, plan)
            else:
                _read_trace(trace, start, part, i * h, line, plan)
        if not add:
            fft.forward(part, count * h, h, 1, plan.twiddles)


@helper
def _locate(places: np.ndarray, row: int, window: int, columns: int, plan: Plan) -> None:
    """Find a window's traces in the ring. Padding points at a spare trace after its end."""
    height, width, h = plan.sizes[0], plan.members.shape[1], len(plan.fold)
    for i in range(height):
        inside = 0 <= row + i - plan.row_lead < plan.rows
        for j in range(width):
            column = plan.members[window, j]
            trace = ((row + i) & (height - 1)) * columns + column
            places[i * width + j] = h * (trace if inside and column >= 0 else height * columns)


@kernel
def sweep(
    mode: int, arrays: Arrays, strips: np.ndarray, cut: tuple[float, float], fields: tuple[Any, ...]
) -> float:
    """Run the frame over `strips` of `data`, which is (rows, columns, time).

    ANALYSE fills `coefficients`, SYNTHESISE adds their adjoint to `out`, SHRINK adds the shrunk
    data to `out`, and PEAK returns the largest coefficient. Neighbouring strips overlap in `out`.
    Those three are the `arrays`, and `cut` is the threshold's level and slope. PREDICT is like
    SHRINK; its level is 0, and its slope the number of wavenumbers that are kept apart.
    """
    (data, out, coefficients), (level, slope), plan = arrays, cut, Plan(*fields)
    h, height, columns = len(plan.fold), plan.sizes[0], data.shape[1]
    reads, writes = mode != SYNTHESISE, mode in (SYNTHESISE, SHRINK, PREDICT)
    spectra = aligned_zeros((height * columns + 1) * h * ITEM, out)
    sums = aligned_zeros(len(spectra), out)
    work = aligned_zeros(len(plan.weights) * _BATCH * ITEM, out)
    powers = aligned_zeros(len(work) if mode == PREDICT else ITEM, out)
    line, halves = aligned_zeros((LANES + 1) * h, out), aligned_zeros(2 * (LANES + 1) * h, out)
    peaks, places = aligned_zeros(LANES, out), np.empty(len(plan.weights), np.intp)
    floor = splat(work, level * level)
    for strip in strips:
        start = strip * LANES * h - plan.time_lead
        for band in range(plan.bands):
            row = band * plan.row_hop
            if reads:  # the first half of the first band is all padding
                _move_rows(data, (row + height - plan.row_hop, start), (spectra, line), False, plan)
            for window in range(len(plan.members)):
                _locate(places, row, window, columns, plan)
                for first in range(0, h, _BATCH):
                    if reads:
                        bound = _gather(spectra, places, first, work, plan)
                        if mode == PEAK:
                            floor = load(peaks, 0)
                        if mode != ANALYSE and not any_above(bound, floor):
                            continue
                        _across(work, False, plan)
                    if mode == PEAK:
                        _peak(work, peaks)
                    elif mode == PREDICT:
                        _predict(work, powers, int(slope), plan)
                    elif mode != SHRINK:
                        windows = coefficients[band, window][strip * LANES :]
                        _exchange(work, windows, first, reads, plan)
                    elif not _shrink(work, level, slope):
                        continue
                    if writes:
                        _across(work, True, plan)
                        _scatter(sums, places, first, work, plan)
            if writes:
                _move_rows(out, (row, start), (sums, halves), True, plan)
    best = 0.0
    for lane in range(LANES):
        best = max(best, peaks[lane])
    return np.sqrt(best)
