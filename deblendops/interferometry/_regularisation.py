"""The useful band and the damping, from the data."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

import solvers

from .. import _checks, _threads

FLOOR = 2e-4  # records of finite length and aperture are never more exact than this
_EMPTY = 1e-6  # of the peak power
_PROBES = 24
_FEW_SOURCES = 4
_RATIOS = np.logspace(-9, 2, 67)  # that are tried, over the largest entry of A.H A

Normal = tuple[np.ndarray, np.ndarray, float]  # A.H A, A.H Y and |Y|^2 at one frequency


def _smoothed(power: np.ndarray) -> np.ndarray:
    return ndimage.uniform_filter1d(ndimage.median_filter(power, 3), len(power) // 16 + 1)


def white_floor(power: np.ndarray) -> float:
    """The level of a plateau well under the spectrum's peak, or zero if there is none."""
    smooth = _smoothed(power)
    low, high = np.quantile(smooth, (0.1, 0.3))
    return float(high) if high < 1.5 * low and high < 0.05 * smooth.max() else 0.0


def useful_bins(power: np.ndarray, floor: float, damping: str | ArrayLike) -> slice:
    """The bins from the first to the last where the incident field is above its noise `floor`."""
    least = _EMPTY if isinstance(damping, str) else min(_EMPTY, 1e-2 * np.min(np.asarray(damping)))
    useful = power >= least * power.max()
    if floor:
        useful &= _smoothed(power) >= 1.3 * floor
    found = np.flatnonzero(useful | (power == power.max()))
    return slice(int(found[0]), int(found[-1]) + 1)


def checked_damping(damping: str | ArrayLike) -> str | np.ndarray:
    if isinstance(damping, str):
        return _checks.choice(damping, "damping, if not a number,", ("auto",))
    values = _checks.real_array(damping, "damping").astype(float)
    if values.ndim > 1 or values.min() <= 0:
        raise ValueError("damping must be positive: one number, or values from 0 Hz to Nyquist")
    return values.reshape(-1)


class Equations(NamedTuple):
    """What the damping is chosen from."""

    strength: np.ndarray  # the largest entry of A.H A in each bin
    normal: Callable[[int], Normal]  # of a bin, counted from zero
    sources: int
    floor: float  # the white noise's share of the peak power


def relative_damping(
    damping: str | np.ndarray, nfft: int, bins: slice, equations: Equations, workers: int = 1
) -> np.ndarray:
    """The damping at every frequency, over the largest strength."""
    strength, normal, sources, floor = equations
    every = np.arange(nfft // 2 + 1)
    if not isinstance(damping, str):
        return np.interp(every, np.linspace(0, every[-1], len(damping)), damping)
    if sources < _FEW_SOURCES:  # too few equations to tell noise from signal
        return np.full(len(every), max(FLOOR, 4 * floor))
    probes = np.unique(np.linspace(0, len(strength) - 1, _PROBES).round().astype(int))
    # The searches are short calls, which threads would only pass the GIL to and fro for.
    spectra = _threads.run_all(lambda i: _spectrum(*normal(i)), probes, workers)
    ratios = np.array([_noise_ratio(spectrum, sources) for spectrum in spectra])
    # The most likely ratio trusts the model too far: errors in the incident field itself call for
    # damping in proportion to the noise's amplitude, and not to its power.
    chosen = np.sqrt(ratios * strength[probes]) / strength.max()
    logs = ndimage.median_filter(np.log(np.maximum(1.3 * chosen, FLOOR)), 3, mode="nearest")
    return np.exp(np.interp(every, every[bins][probes], logs))


class _Spectrum(NamedTuple):
    """The equations of one frequency, along the incident field's singular vectors."""

    values: np.ndarray  # squared singular values
    along: np.ndarray  # A.H Y
    energy: float  # of Y
    strength: float


def _spectrum(gram: np.ndarray, product: np.ndarray, energy: float) -> _Spectrum:
    return _Spectrum(*solvers._diagonalise(gram, product), energy, gram.diagonal().real.max())


def _noise_ratio(spectrum: _Spectrum, sources: int) -> float:
    """The most likely variance of the noise over that of the Green's function.

    Along a singular vector with singular value s, the response has a variance proportional to
    s^2 + ratio. The constant of proportion is eliminated, and the ratio is found by search.
    """
    values, along, energy, strength = spectrum
    if (largest := values.max()) <= 0 or energy <= 0:
        return 0.0
    kept = np.argsort(values)[-sources:]
    kept = kept[values[kept] > 1e-10 * largest]
    values, ratios = values[kept], strength * _RATIOS
    parts = np.vecdot(along, along).real[kept] / values
    rest = max(energy - parts.sum(), 0.0) if sources > len(values) else 0.0
    variance = values + ratios[:, None]
    cost = np.log(variance).sum(axis=1) + (sources - len(values)) * np.log(ratios)
    cost += sources * np.log((parts / variance).sum(axis=1) + rest / ratios + 1e-300)
    # Equal singular values say nothing about the noise: then prefer little damping.
    return float(ratios[np.argmax(cost <= cost.min() + 2 / along.shape[1])])
