"""Weights that keep glitches, earthquakes and bad stations out of a stack of ambient noise."""

from __future__ import annotations

import numpy as np

import solvers

_CREST = 10.0  # a trace's peak over its median magnitude; Gaussian noise has 5 to 7
_STEEPNESS = 3  # a weight falls with this power of the peak, so a larger transient counts less
_LOUD = 10.0  # times the amplitude of the usual station
_UNEXPLAINED = 0.5, 4.0  # of a receiver's energy, and times the share of the usual receiver


class Transients:
    """Looks at windows of (traces, time). All traces of a window share one weight.

    A station that alone has transients in most windows would have all of them weighed down. Its
    own trace is left out of those windows instead.
    """

    def __init__(self, traces: int) -> None:
        self.seen, self.spiky, self.left_out = np.zeros((3, traces), int)  # windows, of each trace
        self.weighed_down: dict[int, float] = {}
        self._count = 0

    def weights(self, windows: list[np.ndarray]) -> np.ndarray:
        """(windows, traces): each window's weight, or zero for a trace that is left out."""
        levels, crests = np.transpose([_sizes(window) for window in windows], (1, 0, 2))
        live, spiky = levels > 0, crests > _CREST
        alone = spiky & (spiky.sum(axis=1) <= live.sum(axis=1) / 2)[:, None]
        self.seen += live.sum(axis=0)
        self.spiky += alone.sum(axis=0)
        out = spiky & self.wild
        self.left_out += out.sum(axis=0)
        weights = np.zeros(levels.shape)
        for i, used in enumerate(live & ~out):
            if used.any():
                share = min(1.0, _CREST / float(crests[i, used].max())) ** _STEEPNESS
                weights[i, used] = share / np.median(levels[i, used])
                if share < 0.5:
                    self.weighed_down[self._count + i] = share
        self._count += len(windows)
        return weights

    @property
    def wild(self) -> np.ndarray:
        """A few windows cannot tell a bad station from a glitch."""
        return (self.spiky > self.seen / 2) & (self.spiky > 3)


def _sizes(window: np.ndarray) -> np.ndarray:
    """Each trace's median magnitude about its median, and its peak over that; 0 if constant."""
    sizes = np.abs(window - np.median(window, axis=1, keepdims=True))
    levels, peaks = np.median(sizes, axis=1).astype(float), sizes.max(axis=1)
    levels = np.where(levels > 0, levels, sizes.mean(axis=1))  # a few counts, or mostly silence
    return np.array([levels, peaks / np.where(levels > 0, levels, 1)])


def quietening(power: np.ndarray) -> np.ndarray:
    """Factors that bring stations far louder than the others down to the usual level."""
    usual = np.median(power[power > 0]) if power.any() else 1.0
    loud = power > _LOUD**2 * usual
    return np.sqrt(np.divide(usual, power, np.ones(len(power)), where=loud))


def unexplained(gram: np.ndarray, product: np.ndarray, energy: np.ndarray) -> np.ndarray:
    """Which receivers the incident field explains far worse than the others.

    They would pass for noise on all, and raise the damping. `energy` is (frequencies, receivers).
    """
    some = slice(None, None, len(gram) // 32 + 1)
    x = solvers.damped_solve(gram[some], product[some], damping=1e-4).x
    whole = energy[some].sum(axis=0)
    left = (whole - np.einsum("fxr,fxr->r", product[some].conj(), x).real) / (whole + 1e-300)
    usual = np.median(left[whole > 0]) if whole.any() else 0.0
    return left > max(_UNEXPLAINED[0], _UNEXPLAINED[1] * usual)
