"""Real FFTs of many traces, one in each vector lane, straight to and from frequency-major order.

A trace's even and odd samples are the real and imaginary parts of a sequence ``z`` of half the
length. With ``a = Z[k]`` and ``b = conj(Z[h - k])``, its spectrum is
``X[k] = ((a + b) - i exp(-i pi k / h) (a - b)) / 2``.
"""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from solvers._native import (
    LANES,
    QUAD,
    Complex,
    Memory,
    Scalar,
    Vector,
    codelet,
    fft,
    kernel,
    load,
    prefetch,
    splat,
    store,
)

Tables = tuple[np.ndarray, np.ndarray, np.ndarray]  # passes, twiddles, and the frequencies' slots
Share = tuple[int, int, np.ndarray]  # the first and last trace, and scratch for `LANES` of them
_AHEAD = 8  # frequencies that are fetched before they are needed


def supports(count: int, nfft: int) -> bool:
    return count >= LANES and nfft >= 2 * QUAD and nfft & (nfft - 1) == 0


@lru_cache(maxsize=16)
def tables(nfft: int, dtype: np.dtype) -> Tables:
    return fft.passes([nfft // 2]), fft.twiddles(nfft, dtype), fft.bit_reversed(nfft // 2)


@codelet
def _read(traces: Memory, start: Scalar, nt: Scalar, buffer: Memory, t: Scalar) -> None:
    for j, column in enumerate(traces.columns(start, nt)):
        buffer.store((t + j) * LANES, column)


@codelet
def _write(traces: Memory, start: Scalar, nt: Scalar, buffer: Memory, t: Scalar) -> None:
    traces.set_columns(start, nt, [buffer.load((t + j) * LANES) for j in range(QUAD)], add=False)


@codelet
def _split(
    buffer: Memory, slots: list[Scalar], twiddle: tuple[Memory, Scalar], row: Memory, gain: Vector
) -> None:
    a, b = buffer.get(slots[0]), buffer.get(slots[1]).conj()
    row.set_pairs(0, (a + b + (a - b) * -1j * twiddle[0].factor(twiddle[1])) * gain)


@codelet
def _join(
    buffer: Memory,
    slots: list[Scalar],
    twiddle: tuple[Memory, Scalar],
    row: Memory,
    gain: list[Vector],
) -> None:
    """The adjoint of `_split`, with a gain on the real part and one on the imaginary part."""
    x = row.pairs(0)
    x = Complex(x.re * gain[0], x.im * gain[1])
    odd = x * 1j * twiddle[0].factor(twiddle[1]).conj()
    buffer.put(slots[0], buffer.get(slots[0]) + x + odd)
    buffer.put(slots[1], buffer.get(slots[1]) + (x - odd).conj())


@kernel
def forward(
    traces: np.ndarray,
    scale: np.ndarray,
    out: np.ndarray,
    bins: np.ndarray,
    plan: Tables,
    share: Share,
) -> None:
    """Transform ``traces[first:last]`` into the same columns of `out`: (bins, real pairs)."""
    (passes, twiddles, slots), (first, last, buffer) = plan, share
    h, nt, zero = len(slots), traces.shape[1], splat(buffer, 0)
    for wanted in range(first, last, LANES):
        low = min(wanted, last - LANES)
        for t in range(0, nt - QUAD + 1, QUAD):
            _read(traces, low * nt + t, nt, buffer, t)
        for t in range(nt - nt % QUAD, nt):
            for lane in range(LANES):
                buffer[t * LANES + lane] = traces[low + lane, t]
        for t in range(nt, 2 * h):
            store(buffer, t * LANES, zero)
        fft.forward(buffer, np.intp(0), h, passes, twiddles)
        gain = load(scale, low) * splat(scale, 0.5)
        for i, k in enumerate(bins):
            row, pair = out[i, 2 * low :], (slots[k & (h - 1)], slots[-k & (h - 1)])
            for part in range(2):
                prefetch(row, _AHEAD * out.shape[1] + part * LANES)
            _split(buffer, pair, (twiddles, 2 * h + k), row, gain)


@kernel
def inverse(
    out: np.ndarray,
    scale: np.ndarray,
    spectra: np.ndarray,
    bins: tuple[np.ndarray, int],
    plan: Tables,
    share: Share,
) -> None:
    """The way back, into ``out[first:last]``. With the bins come the samples before time zero."""
    (passes, twiddles, slots), (first, last, buffer), early = plan, share, bins[1]
    h, nt, zero = len(slots), out.shape[1], splat(buffer, 0)
    for wanted in range(first, last, LANES):
        low = min(wanted, last - LANES)
        for t in range(2 * h):
            store(buffer, t * LANES, zero)
        gain = load(scale, low) * splat(scale, 0.5 / h)
        for i, k in enumerate(bins[0]):
            row, pair = spectra[i, 2 * low :], (slots[k & (h - 1)], slots[-k & (h - 1)])
            for part in range(2):
                prefetch(row, _AHEAD * spectra.shape[1] + part * LANES)
            gains = (gain, gain) if 0 < k < h else (gain * splat(scale, 0.5), zero)
            _join(buffer, pair, (twiddles, 2 * h + k), row, gains)
        fft.inverse(buffer, np.intp(0), h, passes, twiddles)
        for t in range(0, nt, QUAD):
            at = (t - early) & (2 * h - 1)
            if t + QUAD <= nt and at + QUAD <= 2 * h:
                _write(out, low * nt + t, nt, buffer, at)
                continue
            for lane in range(LANES):
                for n in range(min(QUAD, nt - t)):
                    out[low + lane, t + n] = buffer[((at + n) & (2 * h - 1)) * LANES + lane]
