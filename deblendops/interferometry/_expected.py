"""The expected SNR of an MDD: from its misfit, and from its departure from reciprocity.

A solve that does not impose reciprocity finds each trace twice, once either way. The misfit alone,
split halves of the sources and held-out sources all miss the waves that no source has lit.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import fft

from solvers import _arrays

from .. import _threads
from .._order import quantile
from .._toolkit import to_traces
from . import _iterative
from ._fields import Area, fade, places
from ._inverse import Inverse
from ._reciprocity import LIKELY, Reciprocity, decibels
from ._system import Matrices, System

_PROBES = 8  # receivers of the response that are looked at
_WINDOW = 32  # receivers that are solved for again under sparsity
_DIAGONAL = 0.4  # the weight of zero offset, which shows no error and is often among few probes
_SHALLOW = 0.01  # of a response's energy, under which its deep part is taken to be empty
_SHARED = 1.6  # times the error that shows, for that which both ways have in common
_RINGING = 1.7  # periods, for which a wave along the array lasts
WATER = 1500.0  # m/s
_STEADY = 0.3  # the quantile of a misfit's spectrum that is taken for noise


def central(count: int, area: Area | None) -> np.ndarray:
    """Some receivers from the central half of an array, whose ends are never right."""
    if count <= _PROBES:
        return np.arange(count)
    if area is None:
        return _some_of(np.arange(count // 4, count - count // 4))
    cells = np.transpose(np.unravel_index(area.places, area.shape)) + 0.5
    nearest = np.argsort(np.abs(cells / area.shape - 0.5).max(axis=1))
    return _some_of(np.sort(nearest[: max(count // 4, 2)]))


def probed(system: System) -> np.ndarray:
    return central(system.shape[1], system.area if system.shape[0] == system.shape[1] else None)


def _some_of(receivers: np.ndarray) -> np.ndarray:
    return np.unique(receivers[((np.arange(_PROBES) + 0.5) * len(receivers) / _PROBES).astype(int)])


def _either_way(inverse: Inverse, read: Matrices) -> tuple[np.ndarray, np.ndarray]:
    """Some columns of a sparse X as they are without reciprocity, and which those are."""
    (a, y), columns = read(slice(None)), probed(inverse.system)
    first = max((y.shape[2] - _WINDOW) // 2, 0)
    last = min(first + _WINDOW, y.shape[2])
    plain = inverse.without_reciprocity(same_method=True)
    x = _iterative.solve(plain, a, y[..., first:last] * 1, inverse.workers)[0]
    columns = _some_of(np.arange(max(first, columns[0]), min(last, columns[-1] + 1)))
    return _arrays.host(_arrays.take(x, columns - first, -1)), columns


def _doubted(inverse: Inverse, read: Matrices, x: np.ndarray, y: np.ndarray | None) -> np.ndarray:
    """Of the `probed` columns of a symmetric X: the part that its own sources do not light.

    And beside that, what they would add to it. Both come from a solve without reciprocity.
    """
    plain, columns = inverse.without_reciprocity(same_method=False), probed(inverse.system)

    def solved(block: slice) -> np.ndarray:
        a, whole = read(block)
        recorded = _arrays.host(_arrays.take(whole, columns, -1)) if y is None else y[block]
        predicted = _arrays.host(a) @ x[block]
        both = np.concatenate([predicted, recorded - predicted], axis=2)
        return _arrays.host(plain.solve(a, _arrays.like(both, a), block)[0])[:, columns]

    parts = np.concatenate(_threads.run_all(solved, inverse.blocks, inverse.workers))
    parts[..., : len(columns)] -= x[:, columns]
    return parts


def coherent_share(left: np.ndarray, whole: np.ndarray, system: System) -> float:
    """Of the energy of the traces `whole`, what is `left` above its own white noise."""
    some = left[:: len(left) // 8 + 1].reshape(-1, left.shape[-1])  # a spectrum needs few sources
    spectra = fft.rfft(some, system.nfft)[:, system.bins]
    power = np.square(np.abs(spectra), dtype=float).sum(axis=0)
    steady = np.minimum(power, quantile(power, _STEADY)).sum() / (power.sum() or 1)
    return float((1 - steady) * (np.linalg.norm(left) / (np.linalg.norm(whole) or 1)) ** 2)


def below_grazing(times: np.ndarray, crossing: np.ndarray, period: float) -> np.ndarray:
    """Weights on the samples after the waves along the array, which take `crossing` seconds.

    No source lights those waves, and on the sea bed they are the loudest of all.
    """
    return fade(times - crossing[..., None] - _RINGING * period, period)


def main_period(frequencies: np.ndarray, power: np.ndarray) -> float:
    return float(power.sum() / (frequencies @ power + 1e-30))


def judged_samples(
    points: np.ndarray,
    symmetry: Reciprocity,
    times: np.ndarray,
    frequencies: np.ndarray,
    power: np.ndarray,
) -> np.ndarray:
    """`below_grazing` for the traces between these `points`."""
    crossing = np.linalg.norm(points[:, None] - points, axis=-1) / (symmetry.speed or WATER)
    return below_grazing(times, crossing, main_period(frequencies, power))


def error_share(
    common: np.ndarray, errors: Sequence[np.ndarray], deep: np.ndarray, power: np.ndarray
) -> float:
    """The energy of the `errors` over the sum of `common`, the product of two estimates.

    Only the `deep` samples count, unless those hold next to none of the `power`.
    """
    weights = deep**2 if np.sum(power * deep**2) > _SHALLOW * np.sum(power) else 1.0
    error = sum(np.sum(weights * x**2) for x in errors)
    return float(error / max(np.sum(weights * common), 0.1 * error, 1e-300))


def mismatch(square: np.ndarray, deep: np.ndarray) -> float:
    """The `error_share` of (n, n, time), which should be symmetric."""
    square = square * (1 - (1 - _DIAGONAL) * np.eye(len(square)))[..., None]
    mirrored = square.swapaxes(0, 1)
    common = square * mirrored
    return _SHARED / 2 * error_share(common, [square - mirrored], deep, common)


def expected_snr(
    inverse: Inverse, read: Matrices, probes: tuple[np.ndarray, np.ndarray | None], misfit: float
) -> float | None:
    """From the `probed` columns of X, and of Y if X has replaced that; and the `coherent_share`."""
    system, asked, symmetry = inverse.system, inverse.asked, inverse.symmetry
    if symmetry is None or symmetry.snr < LIKELY:
        return None
    x, columns = probes[0], probed(system)
    again = asked.reciprocity and asked.plainly_sparse and system.is_line
    if again:
        x, columns = _either_way(inverse, read)
    points = places(system.weights, system.area)[columns]
    times = (np.arange(system.lags.length) - system.lags.early) * system.dt
    deep = judged_samples(points, symmetry, times, system.frequencies, inverse.strength)
    wavelet = np.sqrt(inverse.strength / inverse.strength.max()).astype(system.dtype)
    rise = system.fade(system.lags.length, -1)

    def traces(spectra: np.ndarray) -> np.ndarray:
        shaped = spectra * wavelet[:, None, None]
        return to_traces(shaped, system.nfft, system.bins, system.lags, taper=rise)

    if asked.reciprocity and not again:
        parts = np.split(_doubted(inverse, read, *probes), 2, axis=2)
        power = traces(x[:, columns]) ** 2
        error = _SHARED * error_share(power, [*map(traces, parts)], deep, power)
    else:
        error = mismatch(traces(symmetry.symmetric_part(x, columns, system.frequencies)), deep)
    return decibels(max(error, misfit)) if x.any() else None
