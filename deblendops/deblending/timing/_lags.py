"""Whether the records hold each shot when the log says, and if not, when.

A shot's prediction is laid on the records less all the other predictions. Its *fit* there is the
fall in the logarithm of the power, summed over cells and receivers: a likelihood that needs no
model of the noise, and in which weak arrivals count as much as loud ones.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from ... import _threads
from ..._acquisition import Acquisition
from ...operators import Blending
from ..sparse import PredictedShots

_MARGIN = 16  # samples round a prediction, for shifts between samples
_BLOCK = 2**17  # samples that are fitted at once
_TRIED, _NEAR = 3, 0.3  # peaks of the correlation: so many in all, and so many within these seconds
_STRONGEST = 4.0  # times its prediction, that a shot may be


class Fits(NamedTuple):
    """Of some trials, each a shot at a lag. The first two are by receiver too."""

    before: np.ndarray  # at the best strength
    after: np.ndarray  # and at the best shift, of a sample or so
    plain: np.ndarray  # at the predicted strength
    inverted: np.ndarray  # at the best strength, if that is negative
    shift: np.ndarray  # in samples
    strength: np.ndarray


class LagSearch:
    def __init__(self, plan: Acquisition, predictions: PredictedShots) -> None:
        predicted, self._residual, self._live, cell = predictions
        self.plan, self._cell = plan, cell
        self._lead = _MARGIN + (0 if plan.codes is None else plan.codes.reach(plan.dt)[0])
        alone = Acquisition(
            (self._lead + plan.fractions) * plan.dt,
            plan.dt,
            predicted.shape[-1],
            records=np.arange(plan.nshots),
            codes=plan.codes,
        )
        length = cell * fft.next_fast_len(-(-(alone.nsamples + _MARGIN) // cell), real=True)
        blending = Blending(
            alone, receivers=predicted.shape[1], nsamples=length, dtype=predicted.dtype
        )
        self._sounds = blending @ predicted  # each shot as its record would hold it

    def _windows(
        self, shots: np.ndarray, offsets: np.ndarray, length: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """The records less the other shots, and their mask, from `offsets` after each shot."""
        values = np.zeros((len(shots), self._residual.shape[1], length), self._residual.dtype)
        mask, total, own = (
            np.zeros(values.shape, bool),
            self._residual.shape[-1],
            self._sounds.shape[-1],
        )
        for n, (shot, offset) in enumerate(zip(shots.tolist(), offsets.tolist(), strict=True)):
            start, record = self.plan.starts[shot] - self._lead + offset, self.plan.records[shot]
            if (low := max(start, 0)) < (high := min(start + length, total)):
                values[n, :, low - start : high - start] = self._residual[record, :, low:high]
                mask[n, :, low - start : high - start] = self._live[record, :, low:high]
            if (low := max(offset, 0)) < (high := min(offset + length, own)):
                values[n, :, low - offset : high - offset] += self._sounds[shot, :, low:high]
        return values * mask, mask

    def _cells(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        shape = (*a.shape[:2], -1, self._cell)
        return np.einsum("...t,...t->...", a.reshape(shape), b.reshape(shape)).astype(float)

    def fits(self, shots: np.ndarray, lags: np.ndarray) -> Fits:
        """Of each of `shots`, that many samples after its logged time."""
        parts = _threads.blocks(len(shots), _BLOCK // self._sounds[0].size + 1)
        found = [self._fits(shots[part], lags[part]) for part in parts]
        return Fits(*map(np.concatenate, zip(*found, strict=True)))

    def _fits(self, shots: np.ndarray, lags: np.ndarray) -> Fits:
        whole, sounds = np.rint(lags).astype(int), self._sounds[shots]
        length = sounds.shape[-1]
        turns = (-2j * np.pi * fft.rfftfreq(length)).astype(np.result_type(sounds, 1j))
        spectra = fft.rfft(sounds)
        if np.any(lags != whole):
            spectra *= np.exp(np.multiply.outer(lags - whole, turns))[:, None].astype(turns.dtype)
            sounds = fft.irfft(spectra, length)
        data, mask = self._windows(shots, whole, length)
        sounds, slopes = sounds * mask, fft.irfft(spectra * turns, length) * mask
        dd, ds, ss = self._cells(data, data), self._cells(data, sounds), self._cells(sounds, sounds)
        dp, sp, pp = (self._cells(x, slopes) for x in (data, sounds, slopes))
        floor = 1e-3 * ss + 1e-7 * ss.max(axis=-1, keepdims=True) + 1e-300
        floor += (0.2 * ss - dd).clip(0)  # a muted cell is not to outweigh all the others

        def left(a: np.ndarray, b: np.ndarray) -> np.ndarray:
            a, b = a[:, None, None], b[:, None, None]
            return (dd + a * (a * ss - 2 * ds) + b * (b * pp - 2 * dp + 2 * a * sp)).clip(0) + floor

        def fit(a: np.ndarray, b: np.ndarray) -> np.ndarray:
            return np.log((dd + floor) / left(a, b)).sum(axis=-1)

        def total(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
            return np.einsum("nkc,nkc->n", values, weights)

        # Reweighted least squares for the data as a times the sound, plus b times its slope.
        a, b = np.ones(len(shots)), np.zeros(len(shots))
        plain, weights = fit(a, b).sum(axis=1), 1 / (dd + ss + floor)
        for _ in range(3):
            a = (total(ds, weights) / (total(ss, weights) + 1e-300)).clip(-_STRONGEST, _STRONGEST)
            weights = 1 / left(a, b)
        before, inverted = fit(a.clip(0), b), fit(a.clip(None, 0), b).sum(axis=1)
        for _ in range(3):
            size = total(pp, weights) + 1e-300
            b = total(dp - a[:, None, None] * sp, weights) / size
            a = total(ds - b[:, None, None] * sp, weights) / (total(ss, weights) + 1e-300)
            weights = 1 / left(a, b)
        # A shift turns each frequency's phase, of which b over a is the tangent.
        rate = np.sqrt(size / (total(ss, weights) + 1e-30 * size + 1e-300))
        shift = np.arctan(rate * b / np.maximum(a, 0.1)) / rate
        return Fits(before, fit(a.clip(0), b), plain, inverted, shift, a)

    def search(self, shot: int, reach: int) -> tuple[np.ndarray, Fits]:
        """The likeliest lags within `reach` samples, and the fits there."""
        sound, one = self._sounds[shot], np.array([shot])
        data = self._windows(one, np.array([-reach]), sound.shape[-1] + 2 * reach)[0][0]
        size = fft.next_fast_len(data.shape[-1], real=True)
        a, b = (fft.rfft(self._evened(x), size) for x in (data, sound))
        cross = np.sum(a * b.conj(), axis=0)
        # A flatter spectrum keeps ringing data from skipping a cycle.
        smooth = ndimage.uniform_filter1d(np.sum(np.abs(b) ** 2, axis=0), size // 64 + 1).clip(0)
        curve = fft.irfft(cross / np.sqrt(smooth + 0.01 * smooth.max() + 1e-30), size)[
            : 2 * reach + 1
        ]
        time = self.plan.starts[shot] + np.arange(-reach, reach + 1)
        peaks = curve >= ndimage.maximum_filter1d(curve, 3)
        peaks = np.flatnonzero(peaks & (time >= 0) & (time < self._residual.shape[-1]))
        peaks = peaks[np.argsort(-curve[peaks])] - reach
        lags = np.unique(
            np.r_[peaks[:_TRIED], peaks[np.abs(peaks) * self.plan.dt < _NEAR][:_TRIED], 0.0]
        )
        for _ in range(3):
            lags = lags + self.fits(one.repeat(len(lags)), lags).shift.clip(-1, 1)
        return lags, self.fits(one.repeat(len(lags)), lags)

    def _evened(self, traces: np.ndarray) -> np.ndarray:
        power = ndimage.uniform_filter1d(traces.astype(float) ** 2, 4 * self._cell).clip(0)
        return traces / np.sqrt(power + 1e-5 * power.max(axis=-1, keepdims=True) + 1e-300)
