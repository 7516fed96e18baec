"""Real FFTs of many traces, one in each vector lane, straight to and from frequency-major order.

A trace's even and odd samples are the real and imaginary parts of a sequence ``z`` of half the
length. With ``a = Z[k]`` and ``b = conj(Z[h - k])``, its spectrum is
``X[k] = ((a + b) - i exp(-i pi k / h) (a - b)) / 2``.
"""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from solvers._native import (
    ITEM,
    LANES,
    aligned_zeros,
    factor,
    fft,
    get,
    kernel,
    load,
    put,
    splat,
    store,
    times,
    times_conjugate,
    transpose,
)

Share = tuple[int, int, np.ndarray, np.ndarray]  # the first and last trace, and the `tables`


def supports(nfft: int) -> bool:
    return nfft >= 2 * LANES and nfft & (nfft - 1) == 0


@lru_cache(maxsize=16)
def tables(nfft: int, dtype: np.dtype) -> tuple[np.ndarray, np.ndarray]:
    return fft.twiddles(nfft, dtype), fft.bit_reversed(nfft // 2)


@kernel
def forward(
    traces: np.ndarray, scale: np.ndarray, out: np.ndarray, bins: np.ndarray, share: Share
) -> None:
    """Transform ``traces[first:last]`` into the same columns of `out`: (bins, traces, 2)."""
    first, last, twiddles, slots = share
    h, nt = len(slots), traces.shape[1]
    buffer, item = aligned_zeros(h * ITEM, out), aligned_zeros(ITEM, out)
    for low in range(first, last, LANES):
        lanes = min(LANES, last - low)
        whole = nt - nt % LANES if lanes == LANES else 0
        for t in range(0, whole, LANES):
            transpose(traces, low * nt + t, nt, buffer, t * LANES, LANES)
        buffer[whole * LANES :] = 0
        for lane in range(lanes):
            item[lane] = scale[low + lane]
            for t in range(whole, nt):
                buffer[t * LANES + lane] = traces[low + lane, t]
        gain = load(item, 0) * splat(item, 0.5)
        for t in range(nt):
            store(buffer, t * LANES, load(buffer, t * LANES) * gain)
        fft.forward(buffer, h, h, 1, twiddles)
        for i, k in enumerate(bins):
            a, b = get(buffer, slots[k & (h - 1)]), get(buffer, slots[-k & (h - 1)])
            odd = times((a[1] + b[1], b[0] - a[0]), factor(twiddles, 2 * h + k))
            put(item, 0, (a[0] + b[0] + odd[0], a[1] - b[1] + odd[1]))
            row = out[i, low:]
            for lane in range(lanes):
                row[lane, 0], row[lane, 1] = item[lane], item[LANES + lane]


@kernel
def inverse(
    spectra: np.ndarray, out: np.ndarray, bins: np.ndarray, early: int, share: Share
) -> None:
    """The way back, into ``out[first:last]``, starting `early` samples before time zero."""
    first, last, twiddles, slots = share
    h, nt = len(slots), out.shape[1]
    buffer, item = aligned_zeros(h * ITEM, out), aligned_zeros(ITEM, out)
    zero, gain = splat(out, 0), splat(out, 0.5 / h)
    for low in range(first, last, LANES):
        lanes = min(LANES, last - low)
        buffer[:] = 0
        for i, k in enumerate(bins):
            row = spectra[i, low:]
            for lane in range(lanes):
                item[lane], item[LANES + lane] = row[lane, 0], row[lane, 1]
            x = get(item, 0)
            x = x[0] * gain, x[1] * gain if 0 < k < h else zero
            odd = times_conjugate(x, factor(twiddles, 2 * h + k))
            if k < h:
                z = get(buffer, slots[k])
                put(buffer, slots[k], (z[0] + x[0] - odd[1], z[1] + x[1] + odd[0]))
            if k > 0:
                z = get(buffer, slots[h - k])
                put(buffer, slots[h - k], (z[0] + x[0] + odd[1], z[1] - x[1] + odd[0]))
        fft.inverse(buffer, h, h, 1, twiddles)
        for t in range(0, nt, LANES):
            at = (t - early) & (2 * h - 1)
            if lanes == LANES and t + LANES <= nt and at + LANES <= 2 * h:
                transpose(buffer, at * LANES, LANES, out, low * nt + t, nt)
                continue
            for lane in range(lanes):
                for n in range(min(LANES, nt - t)):
                    out[low + lane, t + n] = buffer[((at + n) & (2 * h - 1)) * LANES + lane]
