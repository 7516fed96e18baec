"""Real FFTs of many traces, one in each vector lane, straight to and from frequency-major order.

A trace's even and odd samples are the real and imaginary parts of a sequence ``z`` of half the
length. With ``a = Z[k]`` and ``b = conj(Z[h - k])``, its spectrum is
``X[k] = ((a + b) - i exp(-i pi k / h) (a - b)) / 2``.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from solvers._native import LANES, QUAD, Complex, Memory, Scalar, cases, fft, span, traced

BUNDLE = 4  # groups of traces whose spectra are moved together, in longer runs of memory
_KINDS = (2, 4, 8, fft.THIRDS)  # of pass
_AHEAD = 5  # frequencies that are fetched before they are needed


class Tables(NamedTuple):
    passes: fft.Passes
    turns: Any  # -i exp(-i pi k / h), up to k = h
    slots: Any  # where the FFT leaves each frequency, up to h, which is 0 again


class Share(NamedTuple):
    """What one thread is to do."""

    samples: Any
    starts: Any  # of each trace among them; on the way there, traces may overlap
    scale: Any  # of each trace
    taper: Any  # and of each of its samples
    spectra: Any  # (bins, a real pair for each trace)
    bins: Any
    early: Any  # samples before time zero, on the way back
    first: Any  # trace
    last: Any
    buffer: Any  # aligned: (`BUNDLE`, the samples of `LANES` transforms)


def supports(count: int, nfft: int) -> bool:
    """The length must be a power of two, or three times one."""
    power = nfft if nfft % 3 else nfft // 3
    return count >= LANES and power >= 2 * QUAD and power & (power - 1) == 0


@lru_cache(maxsize=16)
def tables(nfft: int, dtype: np.dtype) -> Tables:
    turns = -1j * np.exp(-2j * np.pi * np.arange(nfft // 2 + 1) / nfft)
    slots = np.append(np.argsort(fft.bit_reversed(nfft // 2)), 0)
    return Tables(fft.passes([nfft // 2], dtype), fft.pairs(turns, dtype), slots)


def _bundles(share: Share) -> Iterator[Callable[[], Iterator[tuple[Scalar, Memory]]]]:
    """For each, a loop over its groups of `LANES` traces: the first one, and their buffer.

    The last group overlaps the one before.
    """
    size = share.buffer.shape[1]
    for first in span(share.last, share.first, BUNDLE * LANES):

        def groups(first: Scalar = first) -> Iterator[tuple[Scalar, Memory]]:
            for n in span(((share.last - first + LANES - 1) // LANES).at_most(BUNDLE)):
                yield (first + n * LANES).at_most(share.last - LANES), share.buffer.at(n * size)

        yield groups


def _quads(share: Share, low: Scalar, end: Scalar) -> Iterator[tuple[Scalar, list[Scalar]]]:
    """Four samples at a time, with the starts of a group. What follows it is fetched meanwhile."""
    starts = [share.starts[low + lane] for lane in range(LANES)]
    for t in span(end, 0, QUAD):
        for part in (0, 2 * LANES):
            share.samples.at(starts[-1] + share.taper.shape[0]).prefetch(t * LANES + part)
        yield t, starts


def _bins(share: Share, plan: Tables) -> Iterator[tuple[Scalar, Memory, Complex, list[Scalar]]]:
    """Each one's number, its row of the spectra, its turn, and the two items that it is made of."""
    h = plan.slots.shape[0] - 1
    for i in span(share.bins.shape[0]):
        k, row = share.bins[i], share.spectra.at(i * share.spectra.shape[1])
        yield k, row, plan.turns.factor(k), [plan.slots[k], plan.slots[h - k]]


@traced
def forward(share: Share, plan: Tables) -> None:
    """Transform some traces into the same columns of the spectra."""
    h, nt, taper = plan.slots.shape[0] - 1, share.taper.shape[0], share.taper
    for groups in _bundles(share):
        for low, buffer in groups():
            for t, starts in _quads(share, low, nt & -QUAD):
                for j, column in enumerate(share.samples.at(t).columns(starts)):
                    buffer.at(t * LANES).store(j * LANES, column * taper.at(t).splat(j))
            for t in span(nt, nt & -QUAD):
                for lane in span(t.like(LANES)):
                    sample = share.samples.load(share.starts[low + lane] + t, 1)
                    buffer.store(t * LANES + lane, sample * taper.load(t, 1))
            for t in span(2 * h, nt):
                buffer.store(t * LANES, buffer.full(0))
            fft.run(buffer, h, plan.passes, (0, plan.passes.length), False, _KINDS)
        for _, row, turn, slots in _bins(share, plan):
            for low, buffer in groups():
                row.prefetch(_AHEAD * share.spectra.shape[1] + 2 * low)
                a, b = buffer.get(slots[0]), buffer.get(slots[1]).conj()
                gain = share.scale.load(low) * row.full(0.5)
                row.set_pairs(2 * low, (a + b + (a - b) * turn) * gain)


@traced
def inverse(share: Share, plan: Tables) -> None:
    """The way back."""
    h, nt, taper = plan.slots.shape[0] - 1, share.taper.shape[0], share.taper
    least = taper.full(1) / taper.full(4 * h)

    def sample(t: Scalar) -> Scalar:
        return t - share.early + (t < share.early).choose(2 * h, 0)

    for groups in _bundles(share):
        for _, buffer in groups():
            for n in span(h):
                buffer.put(n, Complex(buffer.full(0), buffer.full(0)))
        for k, row, turn, slots in _bins(share, plan):
            inner = least * row.full((k > 0) & (k < h))  # the first and last bins are real
            for low, buffer in groups():
                row.prefetch(_AHEAD * share.spectra.shape[1] + 2 * low)
                x = row.pairs(2 * low) * share.scale.load(low)
                x = Complex(x.re * (least + inner), x.im * (inner + inner))
                odd = x * turn.conj()
                buffer.put(slots[0], buffer.get(slots[0]) + x + odd)
                buffer.put(slots[1], buffer.get(slots[1]) + (x - odd).conj())
        for low, buffer in groups():
            fft.run(buffer, h, plan.passes, (0, plan.passes.length), True, _KINDS)
            for t, starts in _quads(share, low, nt):
                at = sample(t)
                for whole in cases((t + QUAD <= nt) & (at + QUAD <= 2 * h), 0, 1):
                    if whole:
                        values = [buffer.at(at * LANES).load(j * LANES) for j in range(QUAD)]
                        values = [x * taper.at(t).splat(j) for j, x in enumerate(values)]
                        share.samples.at(t).set_columns(starts, values)
                        continue
                    for n in span((nt - t).at_most(QUAD)):
                        for lane in span(t.like(LANES)):
                            value = buffer.load(sample(t + n) * LANES + lane, 1)
                            place = share.starts[low + lane] + t + n
                            share.samples.store(place, value * taper.load(t + n, 1))
