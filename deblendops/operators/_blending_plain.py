"""Blending in plain NumPy: its definition, and the path without compiled code.

A shot between two samples goes through a windowed-sinc filter and covers one sample more.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy import special

TAPS = 32
_KAISER = 8.3  # errors stay under -75 dB up to 0.83 of the Nyquist frequency


class Firings(NamedTuple):
    """Shots and records are (count, receivers, time), but flat."""

    table: Any  # each shot's row, record, first sample, and filter or -1
    filters: Any
    spare: Any  # the kernel's scratch
    receivers: Any
    nt: Any
    length: Any  # of a record


class Gains(NamedTuple):
    """A gain for each trace, given on cells of some samples. There is none if `cells` is empty."""

    cells: Any  # (traces, cells)
    shares: Any  # (3, samples of a cell): what each takes of the cell before, its own and the next


BACK, THERE, ENERGY = range(3)


def interpolate(gains: Gains, out: np.ndarray, spare: np.ndarray | None = None) -> None:
    """Fill (traces, samples) with the gains."""
    own, place = np.divmod(np.arange(out.shape[1]), gains.shares.shape[1])
    near = (gains.cells.take(own + k, axis=1, mode="clip") for k in (-1, 0, 1))
    out[:] = sum(values * share[place] for values, share in zip(near, gains.shares, strict=True))


def delay_filters(fractions: np.ndarray) -> np.ndarray:
    """Tap j of each filter is its response ``j - TAPS / 2 + 1`` samples after the whole delay."""
    if not fractions.size:
        return np.empty((0, TAPS))
    lag = np.arange(TAPS) - (TAPS // 2 - 1) - fractions[:, None]
    window = special.i0(_KAISER * np.sqrt(1 - (2 * lag / TAPS) ** 2)) / special.i0(_KAISER)
    return np.sinc(lag) * window


def _filtered(traces: np.ndarray, taps: np.ndarray, lead: int, count: int) -> np.ndarray:
    """So many samples of the correlation with `taps`, which begins `lead` samples early."""
    padded = np.pad(traces, ((0, 0), (lead, count + TAPS - 1 - lead - traces.shape[1])))
    return np.lib.stride_tricks.sliding_window_view(padded, TAPS, axis=1) @ taps


def move(arrays: tuple[np.ndarray, ...], gains: Gains, firings: Firings, way: int) -> None:
    """Add shots into records, or fill shots from them; or add up the squares of the gains."""
    table, filters, _, receivers, nt, length = firings
    shots, records = arrays[0].reshape(-1, receivers, nt), arrays[1].reshape(-1, receivers, length)
    gain = np.ones((receivers, nt), records.dtype)
    for row, record, start, which in table:
        if gains.cells.size:
            interpolate(Gains(gains.cells[row * receivers :][:receivers], gains.shares), gain)
        between = which >= 0
        window = records[record, :, start : start + nt + between]
        if way == ENERGY:
            window += np.c_[gain, gain[:, -1]][:, : window.shape[1]] ** 2
        elif way == THERE:
            trace = gain * shots[row]
            if between:
                trace = _filtered(trace, filters[which, ::-1], TAPS // 2, nt + 1)
            window += trace[:, : window.shape[1]]
        elif between:
            shots[row] = gain * _filtered(window, filters[which], TAPS // 2 - 1, nt)
        else:
            shots[row] = gain * np.pad(window, ((0, 0), (0, nt - window.shape[1])))
