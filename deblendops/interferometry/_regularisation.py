"""The useful band and the damping, from the data."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

import solvers
from solvers import _arrays
from solvers._arrays import Array

from .. import _checks, _threads
from .._order import quantile

FLOOR = 2e-4  # records of finite length and aperture are never more exact than this
_EMPTY = 1e-6  # of the peak power
_PROBES, _BATCH = 24, 3 * 2**12  # bins that are searched, and entries of their matrices at once
_FEW_SOURCES = 4
_RATIOS = np.logspace(-9, 2, 67)  # that are tried, over the largest entry of A.H A

Normal = tuple[Array, Array, np.ndarray]  # A.H A, A.H Y and |Y|^2 in some bins


def _smoothed(power: np.ndarray) -> np.ndarray:
    return ndimage.uniform_filter1d(ndimage.median_filter(power, 3), len(power) // 16 + 1)


def white_floor(power: np.ndarray) -> float:
    """The level of a plateau well under the spectrum's peak, or zero if there is none."""
    smooth = _smoothed(power)
    low, high = (quantile(smooth, share) for share in (0.1, 0.3))
    return high if high < 1.5 * low and high < 0.05 * smooth.max() else 0.0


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
    normal: Callable[[np.ndarray], Normal]  # of these bins, counted from zero
    sources: int
    size: int  # of A.H A
    floor: float  # the white noise's share of the peak power


def relative_damping(
    damping: str | np.ndarray, nfft: int, bins: slice, equations: Equations, workers: int = 1
) -> np.ndarray:
    """The damping at every frequency, over the largest strength."""
    strength, _, sources, _, floor = equations
    every = np.arange(nfft // 2 + 1)
    if not isinstance(damping, str):
        return np.interp(every, np.linspace(0, every[-1], len(damping)), damping)
    if sources < _FEW_SOURCES:  # too few equations to tell noise from signal
        return np.full(len(every), max(FLOOR, 4 * floor))
    probes = np.unique(np.linspace(0, len(strength) - 1, _PROBES).round().astype(int))
    # The most likely ratio trusts the model too far: errors in the incident field itself call for
    # damping in proportion to the noise's amplitude, and not to its power.
    chosen = 1.3 * strength[probes] / strength.max()
    # A lone peak will be filtered out, so every other probe waits for a neighbour to rise.
    ratios, odd = np.zeros(len(probes)), np.arange(len(probes)) % 2 == 1
    may_rise, odd[-1] = chosen * _RATIOS[-1] ** 0.5 > FLOOR, False
    sought = may_rise & ~odd
    ratios[sought] = _search(equations, probes[sought], workers)
    sought = may_rise & odd & (ndimage.maximum_filter1d(chosen * ratios**0.5, 3) > FLOOR)
    ratios[sought] = _search(equations, probes[sought], workers)
    logs = ndimage.median_filter(np.log(np.maximum(chosen * ratios**0.5, FLOOR)), 3, mode="nearest")
    return np.exp(np.interp(every, every[bins][probes], logs))


def _search(equations: Equations, bins: np.ndarray, workers: int) -> np.ndarray:
    """The `_noise_ratios` of these bins."""
    _, normal, sources, size, _ = equations
    parts = _threads.blocks(len(bins), _BATCH // (size * max(size, sources)))
    found = _threads.run_all(lambda at: _noise_ratios(normal(bins[at]), sources), parts, workers)
    return np.concatenate([np.empty(0), *found])


def _noise_ratios(normal: Normal, sources: int) -> np.ndarray:
    """In each bin, the most likely variance of the noise over that of the Green's function.

    Along a singular vector with singular value s, the response has a variance proportional to
    s^2 + ratio. The constant of proportion is eliminated, and the ratio is found by search. Both
    s^2 and the ratio are over the largest entry of A.H A.
    """
    (gram, product, energy), columns = normal, normal[1].shape[2]
    diagonal = _arrays.host(_arrays.namespace(gram).linalg.diagonal(gram))
    strength = diagonal.real.max(axis=1, keepdims=True)
    strength[strength <= 0] = 1
    values, along = map(_arrays.host, solvers._diagonalise(gram, product))
    values, along = values / strength, np.vecdot(along, along).real / strength
    ordered = np.sort(values)
    kept = (values >= ordered[:, -sources:][:, :1]) & (values > 1e-10 * ordered[:, -1:])
    parts = np.divide(along, values, np.zeros(values.shape), where=kept)
    others = kept.sum(axis=1) < sources  # whether there are directions with noise alone
    rest = ((energy - parts.sum(axis=1)).clip(0) * others)[:, None]
    # Each variance is over the ratio, so that those directions have 1.
    variance = 1 + (values * kept).astype(np.float32)[:, None] / _RATIOS[:, None].astype(np.float32)
    cost = np.log(variance) @ np.ones(values.shape[1], np.float32)
    cost = cost + sources * np.log(np.vecdot(parts[:, None], 1 / variance) + rest + 1e-300)
    # Equal singular values say nothing about the noise: then prefer little damping.
    best = np.argmax(cost <= cost.min(axis=1, keepdims=True) + 2 / columns, axis=1)
    return _RATIOS[best] * (kept.any(axis=1) & (energy > 0))
