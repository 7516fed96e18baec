"""Fill dead receivers from their neighbours, with the waves that the water can carry."""

from __future__ import annotations

import numpy as np
from scipy import fft

from .._toolkit import Passband, PlaneWaves

_NEIGHBOURS = 24
_NOISE = 1e-3  # of the power
_WIDER = 1.1  # than the band of waves in the water; the near field lies just beyond it


class Filler:
    """Gathers are (receivers, time), with an area's rows one after the other."""

    def __init__(self, waves: PlaneWaves, speed: float) -> None:
        self._band, self._length = Passband(_WIDER / speed, waves.points), waves.padded[-1]
        # Above this frequency the receivers are too far apart, and only steep waves can be filled.
        self._frequencies = waves.frequencies.clip(1e-3, 0.45 * speed / _WIDER / waves.dx.max())
        self._known: dict[bytes, np.ndarray] = {}

    def _weights(self, dead: int, near: np.ndarray) -> np.ndarray:
        """(neighbours, frequencies): the least-squares predictor for a flat spectrum of angles."""
        key = (self._band.points[near] - self._band.points[dead]).tobytes()
        if (weights := self._known.get(key)) is None:
            distances = self._band.distances(near, np.r_[near, dead])
            spread = self._band.spread(self._frequencies, distances)
            spread /= spread[:, :1, :1]
            solved = np.linalg.solve(
                spread[..., :-1] + _NOISE * np.eye(len(near)), spread[..., -1:]
            )
            weights = solved[..., 0].T.astype(np.float32)
            if len(self._known) < 256:
                self._known[key] = weights
        return weights

    def __call__(self, gather: np.ndarray, live: np.ndarray) -> np.ndarray:
        if live.all():
            return gather
        filled, alive = np.where(live[:, None], gather, 0), np.flatnonzero(live)
        for dead in np.flatnonzero(~live).tolist() if alive.size else ():
            distances = self._band.distances(np.array([dead]), alive)[0]
            near = alive[np.argsort(distances, kind="stable")[:_NEIGHBOURS]]
            spectrum = np.sum(self._weights(dead, near) * fft.rfft(gather[near], self._length), 0)
            filled[dead] = fft.irfft(spectrum, self._length)[: gather.shape[1]]
        return filled
