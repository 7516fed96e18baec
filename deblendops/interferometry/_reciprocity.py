"""Whether sources and receivers can change places, and by how much a result departs from that.

With C for the cosine of each plane wave's angle, ``G C`` is symmetric in any earth. So is
``Y C A^T``, if ``Y = A G``: that tests the fields themselves, however few the sources are.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._order import median
from ._fields import Area, fade
from ._flux import LEAST_COSINE, cosines, standing_waves

LIKELY, SURE = 8.0, 12.0  # decibels of symmetry: for judging a result by it, and for imposing it
SOURCES, BINS = 24, 6  # that are tested
_FEWEST = 4  # sources
_SPEEDS = 1 / np.linspace(1 / 1500, 1 / 5000, 12)  # m/s at the receivers
# The waves that an array's ends cut off favour speeds that are up to 80% too high. So the lowest
# speed is taken that leaves no more than this times the least asymmetry.
_NEARLY = 1.4
_STEEP = 0.4  # of the cosine, above the least, from which a result is scaled in full
_BETTER = 0.9  # of the asymmetry without any scaling, that a speed must leave at most


def decibels(share: float) -> float:
    """From an error's share of the energy."""
    return float(-10 * np.log10(max(share, 1e-10)))


def _asymmetry(matrices: np.ndarray) -> np.ndarray:
    """The error's share of the energy of (..., stack, n, n), if those should be symmetric.

    The errors of an entry and of its mirror image are taken to be independent.
    """
    apart = matrices * (1 - np.eye(matrices.shape[-1], dtype=matrices.real.dtype))
    own, mirrored = (x.reshape(*matrices.shape[:-3], -1) for x in (apart, apart.mT))
    power, common = np.vecdot(own, own).real, np.vecdot(own, mirrored).real
    error = (power - common).clip(0)
    return np.asarray(error / np.maximum(common, 1e-3 * error + 1e-30))


def _lit(a: np.ndarray) -> float:
    """From (bins, sources, receivers). Energy that lies evenly on half the receivers gives 0.5."""
    energies = np.square(np.abs(a), dtype=float).sum(axis=0)
    shares = energies.mean(axis=1) ** 2 / (np.mean(energies**2, axis=1) + 1e-300)
    return median(shares)


def strongest_bins(strength: np.ndarray) -> np.ndarray:
    """Some, each of which stands for an equal share of the amplitude."""
    shares = np.cumsum(np.sqrt(strength))
    return np.unique(shares.searchsorted((np.arange(BINS) + 0.5) / BINS * shares[-1]))


class Reciprocity(NamedTuple):
    """What the fields show. The scaling by `speed` is on the standing `waves` of the array."""

    snr: float
    speed: float | None
    lit: float  # the share of the array that a typical source lights
    root: np.ndarray  # of the receivers' weights
    waves: np.ndarray
    wavenumbers: np.ndarray

    @classmethod
    def of(
        cls,
        fields: tuple[np.ndarray, np.ndarray],
        frequencies: np.ndarray,
        receivers: tuple[np.ndarray, Area | None],
        speed: float | None = None,
    ) -> Reciprocity | None:
        """From A and Y of a `System` at some frequencies. The `speed` is sought if it is None."""
        a, y = fields
        if a.shape != y.shape or min(a.shape[1:]) < _FEWEST:
            return None
        real = a.real.dtype
        root = np.sqrt(receivers[0] / receivers[0].mean()).astype(real)
        waves, k = standing_waves(*receivers)
        waves = waves.astype(real)
        down, up = (a @ waves).mT / np.abs(a).max(), y * root @ waves / (np.abs(y).max() or 1)
        speeds = np.r_[0, _SPEEDS if speed is None else speed]
        scales = cosines(k, speeds[:, None, None], frequencies).astype(real)
        errors = _asymmetry((up * scales[:, :, None]) @ down)
        best = 1 + int(np.argmin(errors[1:]))
        if speed is None and errors[best] < _BETTER * errors[0]:
            falling = np.minimum.accumulate(errors[1 : best + 1])
            speed = float(np.interp(-_NEARLY * errors[best], -falling, _SPEEDS[:best]))
        return cls(decibels(errors[best if speed else 0]), speed, _lit(a), root, waves, k)

    def symmetric_part(
        self, x: np.ndarray, columns: np.ndarray, frequencies: np.ndarray
    ) -> np.ndarray:
        """From those `columns` of X, the square on them that should be symmetric."""
        if self.speed is None:
            return x[:, columns] * self.root[columns]
        scales = cosines(self.wavenumbers, self.speed, frequencies)
        # Waves near grazing and beyond it hold errors alone, which are not to be raised.
        scales = (1 + (1 / scales - 1) * fade(scales - LEAST_COSINE, _STEEP)).astype(
            self.waves.dtype
        )
        return self.waves[columns] * scales[:, None] @ (self.waves.T @ x) * self.root[columns]
