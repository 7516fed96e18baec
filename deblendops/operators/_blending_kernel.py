"""Add traces into records at their firing times, and cut them out again.

A shot between two samples goes through a windowed-sinc filter and covers one sample more.
"""

from __future__ import annotations

import numpy as np
from scipy import special

from solvers._native import LANES, helper, kernel, load, splat, store

TAPS = 32
_KAISER = 8.3  # errors stay under -75 dB up to 0.83 of the Nyquist frequency
_RUN = 4 * LANES  # samples filtered together, in four independent sums
# For each shot its row among the traces, record, first sample, and filter or -1; and the filters.
Firings = tuple[np.ndarray, np.ndarray]


def delay_filters(fractions: np.ndarray) -> np.ndarray:
    """Tap j of each filter is its response ``j - TAPS / 2 + 1`` samples after the whole delay."""
    lag = np.arange(TAPS) - (TAPS // 2 - 1) - fractions[:, None]
    window = special.i0(_KAISER * np.sqrt(1 - (2 * lag / TAPS) ** 2)) / special.i0(_KAISER)
    return np.sinc(lag) * window


@helper
def _copy(source: np.ndarray, target: np.ndarray, add: bool, gain: np.ndarray) -> None:
    """Add `source` to the start of `target`; or copy it there and zero the rest.

    It is multiplied by `gain`, unless that is empty.
    """
    count = min(len(source), len(target))
    whole = count - count % LANES
    for i in range(0, whole, LANES):
        value = load(source, i) * load(gain, i) if len(gain) else load(source, i)
        store(target, i, value + load(target, i) if add else value)
    for i in range(whole, count):
        single = source[i] * gain[i] if len(gain) else source[i]
        target[i] = single + target[i] if add else single
    if not add:
        for i in range(count, len(target)):
            target[i] = 0


@helper
def _correlate(line: np.ndarray, taps: np.ndarray, out: np.ndarray) -> None:
    for i in range(0, len(out), _RUN):
        a = b = c = d = splat(line, 0)
        for j in range(TAPS):
            tap = splat(line, taps[j])
            a = a + tap * load(line, i + j)
            b = b + tap * load(line, i + j + LANES)
            c = c + tap * load(line, i + j + 2 * LANES)
            d = d + tap * load(line, i + j + 3 * LANES)
        store(out, i, a)
        store(out, i + LANES, b)
        store(out, i + 2 * LANES, c)
        store(out, i + 3 * LANES, d)


@kernel
def move(
    shots: np.ndarray, records: np.ndarray, gains: np.ndarray, firings: Firings, forward: bool
) -> None:
    """Add `shots` into `records`, or fill `shots` from them; both are (count, receivers, time).

    `gains` multiplies the shots: it has their shape, or no samples.
    """
    nt, (table, filters) = shots.shape[2], firings
    out = np.empty((nt + _RUN) // _RUN * _RUN, shots.dtype)
    line = np.zeros(len(out) + TAPS, shots.dtype)
    adding, setting = np.bool_(True), np.bool_(False)  # as literals, each would compile `_copy`
    for i in range(len(table)):
        row, record, start, which = table[i, 0], table[i, 1], table[i, 2], table[i, 3]
        for receiver in range(shots.shape[1]):
            trace, window = shots[row, receiver], records[record, receiver, start:]
            gain, none = gains[row, receiver], line[:0]
            if which < 0 and forward:
                _copy(trace, window, adding, gain)
            elif which < 0:
                _copy(window, trace, setting, gain)
            elif forward:
                _copy(trace, line[TAPS // 2 :], setting, gain)
                _correlate(line, filters[which][::-1], out)
                _copy(out[: nt + 1], window, adding, none)
            else:
                _copy(window[: nt + 1], line[TAPS // 2 - 1 :], setting, none)
                _correlate(line, filters[which][::1], out)  # strided too: one compilation
                _copy(out, trace, setting, gain)
