"""Calibrate geophones against the hydrophones beside them.

Let W be the velocity that the pressure would have if it all went down. Between the direct wave and
its first multiple nothing does, so there a true geophone records -W. The direct wave itself has the
sign of W, and on a uniform sea bed the same share of it at every receiver.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage, signal

_REACH = 0.5  # of the filter on either side, in periods
_PAST = 1.8  # periods after its onset, by which the direct wave is out of the filter's reach

_UPGOING = 0.75  # the least correlation of the window, reversed, under the direct wave's filter
_STACKED = 5  # neighbouring receivers, against noise
_DAMPING, _LEAST_DAMPING = 1e-3, 1e-9  # of the outermost taps, and of all


class Calibration(NamedTuple):
    gains: np.ndarray  # each receiver's is multiplied by this
    taps: np.ndarray  # and filtered by these, which are centred
    window: tuple[int, int] | None = None  # samples after the direct wave's onset
    left: float = 0.0  # the share of the energy there that is not explained
    before: float = 0.0  # and that share with the signs alone
    change: float = 0.0  # in the direct wave, relative

    def apply(self, velocity: np.ndarray) -> np.ndarray:
        filtered = signal.fftconvolve(velocity, self.taps[None].astype(velocity.dtype), "same", -1)
        return filtered * self.gains[:, None].astype(velocity.dtype)


class Geophones:
    """`traces` is (W and V, receivers, time), from the nearest shots, with the onsets at `onset`.

    `ratios` is each receiver's direct wave over W, with its sign; NaN where there is none.
    `deaf` marks the geophones that do not show it.
    """

    def __init__(self, traces: np.ndarray, onset: int) -> None:
        power = np.mean(np.abs(fft.rfft(traces[0])) ** 2, axis=0)
        self._period = 1 / max(np.average(fft.rfftfreq(traces.shape[-1]), weights=power), 1e-3)
        self._half, self._onset, self._w = int(_REACH * self._period) + 1, onset, traces[0]
        padded = np.pad(traces[1], ((0, 0), (self._half, self._half)))
        self._v = sliding_window_view(padded, 2 * self._half + 1, axis=1)[..., ::-1]
        self._direct = slice(max(onset - int(self._period), 0), onset + int(self._period) + 1)
        w, v = self._w[:, self._direct], self._v[:, self._direct]
        cross, energy = np.einsum("nt,ntl->nl", w, v), np.sum(w * w, axis=1)
        shapes = cross / (np.linalg.norm(cross, axis=1, keepdims=True) + 1e-300)
        shape = np.linalg.svd(shapes, full_matrices=False)[2][0]
        shape /= np.abs(shape).max() * (np.sign(shape[self._half]) or 1)
        self.ratios = cross @ shape / (shape @ shape) / np.where(energy > 0, energy, np.nan)
        likeness = np.abs(cross).max(axis=1) / np.sqrt(
            energy * np.sum(v[..., self._half] ** 2, 1) + 1e-300
        )
        self.deaf = (energy > 0) & (likeness < 0.5 * np.median(likeness[energy > 0]))
        self.deaf |= np.abs(self.ratios) < 0.05 * np.nanmedian(np.abs(self.ratios))
        self.ratios[self.deaf] = np.nan

    def calibration(
        self, multiples: np.ndarray, each: bool, signs: np.ndarray
    ) -> Calibration | None:
        """`multiples` are each receiver's lag. Without `each`, they all get one gain."""
        known = np.nan_to_num(self.ratios) != 0
        usual = np.median(np.abs(self.ratios[known])) * np.sign(
            np.mean(self.ratios[known] > 0) - 0.49
        )
        gains = 1 / np.where(known & each, self.ratios, usual)
        multiple = np.quantile(multiples[known], 0.25)
        deep, v = known & (multiples >= 0.95 * multiple), self._v * gains[:, None, None]
        if (found := self._fitted(self._w[deep], v[deep], multiple)) is None:
            return None
        taps, window, left = found
        v = v @ taps
        if each:
            corrections = self._corrections(v * deep[:, None], window)
            gains, v = gains * corrections, v * corrections[:, None]
        signed = self._v[..., self._half] * signs[:, None]
        given, direct = signed[:, self._direct], v[:, self._direct]
        change = float(np.linalg.norm(direct - given) / np.linalg.norm(direct))
        span = (int(window.start - self._onset), int(window.stop - self._onset))
        w, given = self._w[deep, window], signed[deep, window]
        w, given = (ndimage.uniform_filter1d(x, _STACKED, axis=0) for x in (w, given))
        before = float(np.sum((w + given) ** 2) / np.sum(w**2))
        return Calibration(gains, taps, span, left, before, change)

    def _fitted(
        self, w: np.ndarray, v: np.ndarray, multiple: float
    ) -> tuple[np.ndarray, slice, float] | None:
        """The filter from the window that it explains best for its length, and what it leaves.

        A bubble may follow the direct wave, and the multiple may come sooner than it should.
        """
        both = np.concatenate([v, w[..., None]], axis=2)
        both = ndimage.uniform_filter1d(both, _STACKED, axis=0).swapaxes(0, 1)
        sums = np.cumsum(both.swapaxes(1, 2) @ both, axis=0)
        first = self._onset + _PAST * self._period
        last = min(self._onset + multiple - 0.7 * self._period, len(sums) - 1)
        edges, fits = np.linspace(first, last, 13).astype(int), []
        # A coupling is brief, and a brief filter goes on smoothly beyond the signal's band.
        penalty = np.diag(_DAMPING * np.linspace(-1, 1, v.shape[2]) ** 6 + _LEAST_DAMPING)
        direct = sums[self._direct.stop]
        down = np.linalg.solve(direct[:-1, :-1] + 10 * np.trace(direct) * penalty, direct[:-1, -1])
        # A true filter leaves the direct wave no less like W, and of a size that a sea bed allows.
        given = direct[self._half, -1] / np.sqrt(direct[self._half, self._half] * direct[-1, -1])
        least = max(given - 0.07, 0.5)
        for start, stop in ((a, b) for a in edges[:7] for b in edges[6:] if b - a >= self._period):
            own = sums[stop] - sums[start]
            gram, cross, energy = own[:-1, :-1], -own[:-1, -1], own[-1, -1]
            middle = gram[self._half, self._half]
            # The tail of a louder event just before the window can be explained in any way.
            if energy <= 1e-5 * sums[-1, -1, -1] or not gram[-1, -1] < 2 * middle:
                continue
            # A bubble goes down, and so has the direct wave's sign.
            if down @ cross < _UPGOING * np.sqrt(down @ gram @ down * energy):
                continue
            pull = np.trace(gram) * sums[-1, -1, -1] / energy
            taps = np.linalg.solve(gram + pull * penalty, cross)
            # Noise shrinks a least-squares filter, so the two sides get equal energies instead.
            taps *= np.sqrt(energy / (taps @ gram @ taps))
            left, size = 2 - 2 * taps @ cross / energy, taps @ direct[:-1, :-1] @ taps
            likeness = taps @ direct[:-1, -1] / np.sqrt(size * direct[-1, -1])
            if likeness > least and size < 2 * direct[-1, -1]:
                score = (left + 0.003) / (stop - start - self._period / 2)
                fits.append((score, (taps, slice(start + 1, stop + 1), float(left))))
        return min(fits, key=lambda fit: fit[0])[1] if fits else None

    def _corrections(self, v: np.ndarray, window: slice) -> np.ndarray:
        """The window's own gains, as far as they differ by more than their errors explain."""
        w, v = -self._w[:, window], v[:, window]
        ww, wv, vv = (np.sum(a * b, axis=1) for a, b in ((w, w), (w, v), (v, v)))
        logs, errors, good = np.zeros(len(w)), np.full(len(w), np.inf), np.asarray(wv > 0)
        logs[good] = np.log(ww[good] / vv[good]) / 2
        logs[good] -= np.median(logs[good])
        errors[good] = ((ww * vv)[good] / wv[good] ** 2 - 1 + 1e-6) * self._period / w.shape[1]
        spread = max((1.48 * np.median(np.abs(logs[good]))) ** 2 - np.median(errors[good]), 0)
        return np.exp(logs * spread / (spread + errors))
