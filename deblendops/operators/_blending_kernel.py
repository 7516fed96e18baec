"""Add traces into records at their firing times, and cut them out again.

A shot between two samples goes through a windowed-sinc filter and covers one sample more.
"""

from __future__ import annotations

import numpy as np
from scipy import special

from solvers._native import LANES, Memory, Scalar, Variable, cases, span, traced, vectors

TAPS = 32
_KAISER = 8.3  # errors stay under -75 dB up to 0.83 of the Nyquist frequency
_RUN = 4 * LANES  # samples filtered together, in four independent sums


def delay_filters(fractions: np.ndarray) -> np.ndarray:
    """Tap j of each filter is its response ``j - TAPS / 2 + 1`` samples after the whole delay."""
    if not fractions.size:
        return np.empty((0, TAPS))
    lag = np.arange(TAPS) - (TAPS // 2 - 1) - fractions[:, None]
    window = special.i0(_KAISER * np.sqrt(1 - (2 * lag / TAPS) ** 2)) / special.i0(_KAISER)
    return np.sinc(lag) * window


def _copy(
    source: Memory, target: Memory, count: Scalar, add: bool, gain: tuple[Memory, Scalar] | None
) -> None:
    """Copy or add so many samples. The `gain` comes with whether it applies."""
    for gained in cases(gain[1], 0, 1) if gain else [0]:
        for i, lanes in vectors(count):
            value = source.load(i, lanes)
            value = value * gain[0].load(i, lanes) if gain and gained else value
            target.store(i, value + target.load(i, lanes) if add else value)


def _clear(target: Memory, start: Scalar, end: Scalar) -> None:
    for i in span(end, start):
        target[i] = 0


def _correlate(line: Memory, taps: Memory, step: int, out: Memory, size: Scalar) -> None:
    for i in span(size, 0, _RUN):
        sums = [Variable(line.full(0)) for _ in range(0, _RUN, LANES)]
        for j in span(i.like(TAPS)):
            for k, total in enumerate(sums):
                total.set(total() + taps.splat(step * j) * line.at(i + j).load(k * LANES))
        for k, total in enumerate(sums):
            out.store(i + k * LANES, total())


def scratch(nt: int, dtype: np.dtype) -> np.ndarray:
    """For shots between samples: a line with zeros on either side, and its filtered samples."""
    return np.zeros(2 * ((nt + _RUN) // _RUN * _RUN) + TAPS, dtype)


@traced
def move(
    arrays: list[Memory], sizes: list[Scalar], table: Memory, filters: Memory, forward: Scalar
) -> None:
    """Add shots into records, or fill shots from them; both are (count, receivers, time), but flat.

    The `arrays` are those, the shots' gains or nothing, and `scratch`. The `sizes` are receivers and
    both lengths. The `table` has each shot's row, record, first sample, and filter or -1.
    """
    (shots, records, gains, line), (receivers, nt, length) = arrays, sizes
    size = (nt + _RUN) // _RUN * _RUN
    out = line.at(size + TAPS)
    for i in span(table.shape[0]):
        row, record, start, which = (table[4 * i + k] for k in range(4))
        taps, room = filters.at(which * TAPS), (length - start).at_least(0)
        whole, longer = room.at_most(nt), room.at_most(nt + 1)
        for receiver in span(receivers):
            at = (row * receivers + receiver) * nt
            window = records.at((record * receivers + receiver) * length + start)
            trace, gain = shots.at(at), (gains.at(at), gains.shape[0] > 0)
            for there in cases(forward, 0, 1):
                for between in cases(which >= 0, 0, 1):
                    if there and between:
                        _copy(trace, line.at(TAPS // 2), nt, False, gain)
                        _correlate(line, taps.at(TAPS - 1), -1, out, size)
                        _copy(out, window, longer, True, None)
                    elif between:
                        _copy(window, line.at(TAPS // 2 - 1), longer, False, None)
                        _clear(line.at(TAPS // 2 - 1), longer, nt + 1)
                        _correlate(line, taps, 1, out, size)
                        _copy(out, trace, nt, False, gain)
                    elif there:
                        _copy(trace, window, whole, True, gain)
                    else:
                        _copy(window, trace, whole, False, gain)
                        _clear(trace, whole, nt)
