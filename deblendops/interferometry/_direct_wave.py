"""Find the direct wave in sea-bed records, and stack each receiver's traces on it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import ndimage

_CLEAR = 8.0  # an arrival's peak over its trace's median
_LOUD = 0.1  # and over the usual one
_STEEP = 0.93  # the cosine of its angle


class Arrivals(NamedTuple):
    """Of one shot, on the receivers at which it is clear and comes steeply."""

    receivers: np.ndarray
    onsets: np.ndarray  # in samples
    traces: np.ndarray  # (W and V, receivers, time), with W's peak scaled to one
    descent: float  # the samples that the wave takes through the water; NaN if not known
    alike: np.ndarray  # on every receiver: the correlation of the pressure with W
    late: np.ndarray  # (pressure and V, every receiver): the energy, weighted towards the end


def arrivals(
    p: np.ndarray, w: np.ndarray, v: np.ndarray, points: np.ndarray, loud: float
) -> Arrivals:
    """The pressure `p` is in the unit of `w`, and the `points` in samples of travel.

    `loud` is the pressure's usual peak under a shot.
    """
    size = np.abs(w)
    peaks = size.max(axis=1)
    onsets = np.argmax(size >= 0.6 * peaks[:, None], axis=1)
    clear = peaks > _CLEAR * np.median(size, axis=1)
    near = np.abs(np.arange(w.shape[1]) - onsets[:, None]) <= 0.1 * onsets[:, None] + 2
    own, whole = (np.sum(np.square(x * near, dtype=float), axis=1) for x in (w, p))
    alike = np.sum(np.multiply(p * near, w, dtype=float), axis=1) / np.sqrt(own * whole + 1e-300)
    clear &= alike > 0.9
    steep = np.asarray(own > _STEEP**2 * whole)
    # In the near field of a shot in shallow water no wave looks steep, not even that right below.
    below = np.argmax(loudness := np.abs(p).max(axis=1))
    inside = np.all((points.min(axis=0) < points[below]) & (points[below] < points.max(axis=0)))
    steep[below] |= inside and onsets[below] <= onsets[loudness >= loudness[below] / 2].min() + 1
    # Further off, the ghost cancels the direct wave, and a reflection would be taken for it.
    clear &= np.abs(p * near).max(axis=1) > _LOUD * loud
    chosen = np.flatnonzero(clear & steep & v.any(axis=1))
    descent = np.nan
    if chosen.size:
        # The hyperbola's curvature tells the depth, whatever the source's delay.
        earliest = onsets[chosen].min()
        chosen = chosen[onsets[chosen] <= earliest / _STEEP + 1]
        apex = points[chosen[onsets[chosen] == earliest]].mean(axis=0)
        away, late = np.linalg.norm(points - apex, axis=1), onsets - earliest
        used = clear & (late >= 3) & (late < 0.55 * away)
        if used.sum() >= 4:
            descent = min(np.median((away**2 - late**2)[used] / (2 * late[used])), earliest)
    traces = np.array([w[chosen], v[chosen]]) / peaks[chosen, None]
    weights = np.linspace(-0.2, 1, p.shape[1]).clip(0) ** 2
    late = np.square([p * v.any(axis=1, keepdims=True), v], dtype=float) @ weights
    return Arrivals(chosen, onsets[chosen], traces, float(descent), alike, late)


class Stack:
    """`traces` has each receiver's sum, with the onsets at the sample `onset`."""

    def __init__(self, receivers: int, nt: int) -> None:
        self.traces, self.onset = np.zeros((2, receivers, nt)), nt // 8
        self._onsets, self._counts, self._alike = np.zeros((3, receivers))
        self._delays: list[float] = []  # of the sources
        self.late = np.zeros((2, receivers))
        self.under: list[np.ndarray] = []  # the receivers under each shot

    def add(self, found: Arrivals) -> None:
        nt, own = self.traces.shape[-1], found.receivers
        at = np.arange(nt) - self.onset + found.onsets[:, None]
        moved = np.take_along_axis(found.traces, at.clip(0, nt - 1)[None], axis=2)
        self.traces[:, own] += moved * ((at >= 0) & (at < nt))
        self._onsets[own] += found.onsets
        self._counts[own] += 1
        self._alike += found.alike
        self.late += found.late
        self.under.append(own)
        if np.isfinite(found.descent):
            self._delays.append(float(np.mean(found.onsets) - found.descent))

    def odd(self) -> np.ndarray:
        """The receivers without a direct wave, among neighbours that have it from many shots."""
        missed = (self._counts == 0) & (ndimage.median_filter(self._counts, 15, mode="mirror") >= 2)
        # A bad hydrophone spoils W beside it too.
        return missed & (self._alike == ndimage.minimum_filter1d(self._alike, 5))

    def multiples(self) -> np.ndarray:
        """The samples from each receiver's direct wave to its first multiple."""
        delay = np.median(self._delays) if self._delays else 0
        return 2 * (self._onsets / np.maximum(self._counts, 1) - delay)
