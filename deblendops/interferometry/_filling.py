"""Predict traces where none were recorded, from the waves that the water can carry.

This fills dead receivers, and moves sensors from where they lie to a regular line or grid.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft, sparse

from solvers import _arrays

from .. import _checks, _threads
from .._toolkit import Passband, PlaneWaves

_NEIGHBOURS = 24
_NOISE = 1e-4  # of the power
_WIDER = 1.1  # than the band of waves in the water; the near field lies just beyond it
_WIDEST = 0.45  # cycles from one trace to the next, which is just short of Nyquist
_BANDS = 16  # steps of wavenumber up to that; the frequencies within one share their weights
_SAME = 1e-3  # of the spacing; a trace that is this near is taken as it is
_REMEMBERED = 8  # patterns of dead traces
_AROUND = 5  # traces for each axis, against which one is judged
_FAINT = 0.01  # of their energy
_ROUGHER = 10.0  # than they are, in energy, from which a trace is taken to hold spikes or noise
_HARMLESS = 0.01  # of their energy; filling would cost more than such noise does


def rough(traces: np.ndarray, around: np.ndarray) -> np.ndarray:
    """Which of (items, ..., time) hold spikes or noise that the items `around` each one lack.

    Fourth differences keep the energy of those, and little of any signal. An item that is only
    louder than the rest, as one beside the source is, does not count.
    """
    scaled = traces / (_arrays.peak(traces) or 1)
    rows = (x.reshape(len(x), -1) for x in (scaled, np.diff(scaled, 4) / 70**0.5))
    energies, noise = (np.vecdot(x, x).astype(float) for x in rows)
    usual, usual_noise = (np.median(x[around], axis=-1) for x in (energies, noise))
    rougher = noise * usual > _ROUGHER * usual_noise * np.maximum(energies, usual)
    return np.asarray(rougher & (noise > _HARMLESS * usual))


class Predictor:
    """From traces at the `known` points to those at the `wanted` ones, each (traces, time).

    It is the least-squares prediction for waves that come from all angles alike.
    """

    def __init__(
        self, known: np.ndarray, wanted: np.ndarray, waves: PlaneWaves, speed: float
    ) -> None:
        from scipy.spatial import KDTree

        count, self._length = min(_NEIGHBOURS, len(known)), waves.padded[-1]
        distances, near = KDTree(known).query(wanted, np.arange(count) + 1)
        self._nearest, self._moved = near[:, 0], distances[:, 0] > _SAME * waves.dx.min()
        near, wanted = near[self._moved], wanted[self._moved]
        # At high frequencies the traces are too far apart, and only steep waves can be predicted.
        step = _WIDEST / waves.dx.max() / _BANDS
        bands = np.rint(_WIDER * waves.frequencies / speed / step).clip(1, _BANDS)
        bands, firsts = np.unique(bands, return_index=True)
        self._bins = list(map(slice, firsts, [*firsts[1:], None]))
        weights = np.empty((len(bands), *near.shape), np.float32)
        for part in _threads.blocks(len(near), 32):
            points = np.concatenate([known[near[part]], wanted[part, None]], axis=1)
            apart = np.linalg.norm(points[:, :-1, None] - points[:, None], axis=-1)
            spread = Passband(1.0, known).spread(bands * step, apart)
            spread /= spread[..., :1, :1]
            noisy = spread[..., :-1] + _NOISE * np.eye(count)
            weights[:, part] = np.linalg.solve(noisy, spread[..., -1:])[..., 0]
        columns, rows = near.ravel(), count * np.arange(len(near) + 1)
        shape = len(near), len(known)
        self._matrices = [sparse.csr_array((w.ravel(), columns, rows), shape) for w in weights]

    def __call__(self, traces: np.ndarray) -> np.ndarray:
        predicted = traces[self._nearest]
        if self._moved.any():
            spectra, pairs = fft.rfft(traces, self._length), (self._matrices, self._bins)
            spectra = np.hstack([w @ spectra[:, bins] for w, bins in zip(*pairs, strict=True)])
            predicted[self._moved] = fft.irfft(spectra, self._length)[:, : traces.shape[1]]
        return predicted


class Sensors:
    """Where the traces of a gather were recorded, against the regular places of `waves`.

    `points` is (traces, axes) in metres from the first place; by default the places themselves.
    """

    def __init__(self, waves: PlaneWaves, speed: float, points: np.ndarray | None = None) -> None:
        self._waves, self._speed = waves, _checks.positive(speed, "speed")
        self.points = waves.points if points is None else points
        self.to_grid = Predictor(self.points, waves.points, waves, speed)
        self.from_grid = Predictor(waves.points, self.points, waves, speed)
        self._fillers: dict[bytes, Predictor] = {}

    @cached_property
    def _around(self) -> np.ndarray:
        from scipy.spatial import KDTree

        count = min(_AROUND * self.points.shape[1], len(self.points))
        return KDTree(self.points).query(self.points, np.arange(count) + 1)[1]

    def heard(self, gather: np.ndarray) -> np.ndarray:
        """False for traces of zeros, and for those of a misfire, which hold only faint noise."""
        energies = np.einsum("it,it->i", gather, gather, dtype=float)
        return energies > _FAINT * np.median(energies[self._around], axis=1)

    def filled(self, gather: np.ndarray, live: np.ndarray) -> np.ndarray:
        """With each trace that is dead or `rough` predicted from the others."""
        if (spoilt := live & rough(gather, self._around)).any():
            _checks.warn("some traces hold spikes or noise, and are filled in as if they were dead")
            live = live & ~spoilt
        if live.all() or not live.any():
            return gather if live.any() else np.zeros_like(gather)
        if (filler := self._fillers.get(live.tobytes())) is None:
            filler = Predictor(self.points[live], self.points, self._waves, self._speed)
            if len(self._fillers) < _REMEMBERED:
                self._fillers[live.tobytes()] = filler
        return filler(gather[live])


def checked_positions(positions: ArrayLike | None, waves: PlaneWaves) -> np.ndarray | None:
    """As (traces, axes). They must cover the line or grid on which the result is given."""
    from scipy.spatial import KDTree

    if positions is None:
        return None
    points, sizes = _checks.real_array(positions, "positions").astype(float), waves.shape[:-1]
    expected = sizes if len(sizes) == 1 else (*sizes, 2)
    if points.shape not in (expected, waves.points.shape):
        raise ValueError(f"positions has shape {points.shape} but the traces need {expected}")
    points = points.reshape(waves.points.shape)
    far = KDTree(points / waves.dx).query(waves.points / waves.dx)[0] > 1
    if far.mean() > 0.1 or np.any(np.ptp(points, axis=0) > 2 * waves.dx * sizes):
        ends = " by ".join(f"0 to {end:g} m" for end in waves.points[-1])
        raise ValueError(
            f"positions do not match the places of the result, which run from {ends} in steps of "
            "dx: give them in metres from the first place, along the axes of the traces"
        )
    return points
