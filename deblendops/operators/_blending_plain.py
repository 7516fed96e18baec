"""Blending on any kind of array: its definition, and the path without compiled code.

A shot between two samples goes through a windowed-sinc filter and covers one sample more.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy import fft, special

from solvers import _arrays
from solvers._arrays import Array

from .._toolkit import LineWindows

TAPS = 32
_KAISER = 8.3  # errors stay under -75 dB up to 0.83 of the Nyquist frequency


class Gains(NamedTuple):
    """A gain for each trace, given on cells of some samples."""

    cells: Any  # (traces, cells)
    shares: Any  # (3, samples of a cell): what each takes of the cell before, its own and the next


def interpolate(gains: Gains, nt: int, kind: Array) -> Array:
    """The gains at each sample, as (traces, nt) in an array of this `kind`."""
    xp = _arrays.namespace(kind)
    cells = _arrays.held(gains.cells, kind)[..., None]
    before = xp.concat([cells[:, :1, :], cells[:, :-1, :]], axis=1)
    after = xp.concat([cells[:, 1:, :], cells[:, -1:, :]], axis=1)
    threes = _arrays.shaped(xp.concat([before, cells, after], axis=2), (-1, 3))
    samples = _arrays.product(threes, _arrays.held(gains.shares, kind))
    return _arrays.shaped(samples, (cells.shape[0], -1))[:, :nt]


def delay_filters(fractions: np.ndarray) -> np.ndarray:
    """Tap j of each filter is its response ``j - TAPS / 2 + 1`` samples after the whole delay."""
    if not fractions.size:
        return np.empty((0, TAPS))
    lag = np.arange(TAPS) - (TAPS // 2 - 1) - fractions[:, None]
    window = special.i0(_KAISER * np.sqrt(1 - (2 * lag / TAPS) ** 2)) / special.i0(_KAISER)
    return np.sinc(lag) * window


class Superposition:
    """Between (shots, receivers, nt) and `count` records of `length` samples.

    Each row of the `table` is a shot's record, its first sample, and its filter or -1.
    """

    def __init__(
        self, table: np.ndarray, filters: np.ndarray, nt: int, count: int, length: int
    ) -> None:
        record, start, which = table.T
        self._nt = nt
        self._length = length
        self._shape = (count, length + nt + 1)  # what sounds after a record's end is dropped
        firsts = record * self._shape[1] + np.minimum(start, length)
        self._windows = LineWindows(firsts, nt + 1, count * self._shape[1])
        self._between = (which >= 0).astype(filters.dtype)[:, None, None]
        self._nfft = fft.next_fast_len(nt + TAPS, real=True)
        spike = np.eye(1, TAPS, TAPS // 2 - 1, filters.dtype)
        self._filters = np.concatenate([filters, spike])[which] if filters.size else None

    def _spectra(self, filters: Array) -> Array:
        xp = _arrays.namespace(filters)
        taps = xp.roll(_arrays.padded(filters, 0, self._nfft - TAPS), 1 - TAPS // 2, axis=-1)
        return _arrays.fft(taps).rfft(taps)[:, None, :]

    def _delayed(self, traces: Array, adjoint: bool) -> Array:
        spectra = _arrays.held(self._filters, traces, self._spectra)
        spectra = _arrays.namespace(traces).conj(spectra) if adjoint else spectra
        transforms = _arrays.fft(traces)
        return transforms.irfft(transforms.rfft(traces, n=self._nfft) * spectra, n=self._nfft)

    def _added(self, windows: Array) -> Array:
        xp = _arrays.namespace(windows)
        lines = self._windows.add(xp.permute_dims(windows, (1, 0, 2)))
        records = _arrays.shaped(lines, (-1, *self._shape))[..., : self._length]
        return xp.permute_dims(records, (1, 0, 2))

    def blend(self, shots: Array) -> Array:
        if self._filters is None:
            return self._added(_arrays.padded(shots, 0, 1))
        return self._added(self._delayed(shots, False)[..., : self._nt + 1])

    def comb(self, records: Array) -> Array:
        """The adjoint."""
        xp = _arrays.namespace(records)
        lines = _arrays.padded(xp.permute_dims(records, (1, 0, 2)), 0, self._nt + 1)
        windows = self._windows.cut(_arrays.shaped(lines, (lines.shape[0], -1)))
        windows = xp.permute_dims(windows, (1, 0, 2))
        windows = windows if self._filters is None else self._delayed(windows, True)
        return windows[..., : self._nt]

    def energy(self, gains: Array) -> Array:
        """The sum of the squared gains. A shot between two samples counts on both."""
        last = gains[..., -1:] * _arrays.held(self._between, gains)
        return self._added(_arrays.namespace(gains).concat([gains, last], axis=-1) ** 2)
