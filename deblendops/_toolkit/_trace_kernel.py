"""Real FFTs of many traces, one in each vector lane, straight to and from frequency-major order.

A trace's even and odd samples are the real and imaginary parts of a sequence ``z`` of half the
length. With ``a = Z[k]`` and ``b = conj(Z[h - k])``, its spectrum is
``X[k] = ((a + b) - i exp(-i pi k / h) (a - b)) / 2``.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from solvers._native import (
    ITEM, LANES, QUAD, Complex, Memory, Scalar, Vector, cases, codelet, fft, kernel, span,
)  # fmt: skip

_AHEAD = 6  # frequencies that are fetched before they are needed


class Tables(NamedTuple):
    passes: fft.Passes
    turns: Any  # -i exp(-i pi k / h), up to k = h
    slots: Any  # where the FFT leaves each frequency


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
    buffer: Any  # aligned, for `LANES` traces


def supports(count: int, nfft: int) -> bool:
    return count >= LANES and nfft >= 2 * QUAD and nfft & (nfft - 1) == 0


@lru_cache(maxsize=16)
def tables(nfft: int, dtype: np.dtype) -> Tables:
    turns = -1j * np.exp(-2j * np.pi * np.arange(nfft // 2 + 1) / nfft)
    return Tables(fft.passes([nfft // 2], dtype), fft.pairs(turns, dtype), fft.bit_reversed(nfft // 2))


def _groups(share: Share) -> Iterator[tuple[Scalar, list[Scalar], Memory, Vector]]:
    """The first of `LANES` traces, their starts, the samples after them, and their scales.

    The last group overlaps the one before.
    """
    for wanted in span(share.last, share.first, LANES):
        low = wanted.at_most(share.last - LANES)
        starts = [share.starts[low + lane] for lane in range(LANES)]
        yield low, starts, share.samples.at(starts[-1] + share.taper.shape[0]), share.scale.load(low)


def _quads(nt: Scalar, coming: Memory) -> Iterator[Scalar]:
    for t in span(nt, 0, QUAD):
        for part in (0, 2 * LANES):
            coming.prefetch(t * LANES + part)
        yield t


def _bins(share: Share, plan: Tables, low: Scalar) -> Iterator[tuple[Scalar, Memory, Any]]:
    """Each one's number, its place among the spectra, and the two items that it is made of."""
    h, pitch = plan.slots.shape[0], share.spectra.shape[1]
    for i in span(share.bins.shape[0]):
        k, row = share.bins[i], share.spectra.at(i * pitch + 2 * low)
        for part in (0, ITEM - 1):
            row.prefetch(_AHEAD * pitch + part)
        yield k, row, (plan.slots[k & h - 1], plan.slots[h - k & h - 1])


@codelet
def _forward(share: Share, plan: Tables) -> None:
    h, nt, buffer, taper = plan.slots.shape[0], share.taper.shape[0], share.buffer, share.taper
    for low, starts, coming, scale in _groups(share):
        for t in _quads(nt & -QUAD, coming):
            for j, column in enumerate(share.samples.at(t).columns(starts)):
                buffer.at(t * LANES).store(j * LANES, column * taper.at(t).splat(j))
        for t in span(nt, nt & -QUAD):
            for lane in span(t.like(LANES)):
                sample = share.samples.load(share.starts[low + lane] + t, 1)
                buffer.store(t * LANES + lane, sample * taper.load(t, 1))
        for t in span(2 * h, nt):
            buffer.store(t * LANES, buffer.full(0))
        fft.run(buffer, h, plan.passes, (0, plan.passes.length), False)
        gain = scale * buffer.full(0.5)
        for k, row, slots in _bins(share, plan, low):
            a, b = buffer.get(slots[0]), buffer.get(slots[1]).conj()
            row.set_pairs(0, (a + b + (a - b) * plan.turns.factor(k)) * gain)


@codelet
def _inverse(share: Share, plan: Tables) -> None:
    h, nt, buffer, taper = plan.slots.shape[0], share.taper.shape[0], share.buffer, share.taper
    for low, starts, coming, scale in _groups(share):
        for t in span(2 * h):
            buffer.store(t * LANES, buffer.full(0))
        gain = scale / buffer.full(4 * h)
        for k, row, slots in _bins(share, plan, low):
            x, inner = row.pairs(0), buffer.full(((k > 0) & (k < h)).choose(k.like(1), 0)) * gain
            x = Complex(x.re * (gain + inner), x.im * (inner + inner))
            odd = x * plan.turns.factor(k).conj()
            buffer.put(slots[0], buffer.get(slots[0]) + x + odd)
            buffer.put(slots[1], buffer.get(slots[1]) + (x - odd).conj())
        fft.run(buffer, h, plan.passes, (0, plan.passes.length), True)
        for t in _quads(nt, coming):
            at = t - share.early & 2 * h - 1
            for whole in cases((t + QUAD <= nt) & (at + QUAD <= 2 * h), 0, 1):
                if whole:
                    values = buffer.at(at * LANES)
                    columns = [values.load(j * LANES) * taper.at(t).splat(j) for j in range(QUAD)]
                    share.samples.at(t).set_columns(starts, columns)
                    continue
                for n in span((nt - t).at_most(QUAD)):
                    for lane in span(t.like(LANES)):
                        value = buffer.load((at + n & 2 * h - 1) * LANES + lane, 1)
                        place = share.starts[low + lane] + t + n
                        share.samples.store(place, value * taper.load(t + n, 1))


@kernel
def forward(share: Share, plan: Tables) -> None:
    """Transform some traces into the same columns of the spectra."""
    _forward(share, plan)


@kernel
def inverse(share: Share, plan: Tables) -> None:
    """The way back."""
    _inverse(share, plan)
