"""Deconvolution of one gather over flat layers, plane wave by plane wave."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft, ndimage

from solvers import _arrays

from .. import _checks, _threads
from .._toolkit import PlaneWaves, lag_axis
from . import _regularisation, _verdict
from ._expected import WATER, below_grazing, error_share, main_period
from ._fields import fade, require_signal
from ._filling import Sensors, checked_positions
from ._reciprocity import decibels
from ._result import MDDResult

_TAPER = 0.6  # of the shots on each side of the node
_DECAY = 3.0  # the traces are weighted by exp(-_DECAY t / T), which weakens the error of their end
_LEAST, _MOST, _STEP = 1e-5, 0.2, 3.0  # of the automatic damping
_ONE_SIDED = 4  # shots; with fewer on one side of the node, steep waves are missing
_SHORTER = 0.8  # of the spread, to which it is cut to see how much that matters
_WATER = 1450.0  # m/s; no wave between the shots is slower


def up_down_deconvolve(
    down: ArrayLike,
    up: ArrayLike,
    *,
    dt: float,
    dx: ArrayLike,
    damping: str | float = "auto",
    two_sided: bool = False,
    positions: ArrayLike | None = None,
    workers: int | None = None,
) -> MDDResult:
    r"""Find the reflection response under one receiver, for nodes too far apart for `mdd`.

    **This assumes flat layers.** The response then depends on the offset alone, and MDD becomes a
    division: :math:`R = U D^* / (|D|^2 + \epsilon^2)` at each frequency and wavenumber. That
    removes the surface multiples, the ghost and the source signature, an air gun's bubble included.
    Where the earth varies along the line the result is wrong. The misfit cannot show that, but
    `expected_snr` does. Along a line of shots, `node_mdd` needs no flat layers.

    Parameters
    ----------
    down, up
        One receiver's gather: (shots, time) along a line, or (rows, columns, time) over an area.
        The shots must lie on all sides of the receiver. Dead ones are filled.
    dt, dx
        The sample interval, and the shots' spacing: one value, or that of the rows and the columns.
    damping
        A fraction of the downgoing field's largest power; ``"auto"`` takes the value, at or above
        the noise, at which the result depends least on the damping.
    two_sided, workers
        As for `mdd`.
    positions
        Of shots that are off their places, as for `decompose`. Leave this out if `decompose` was
        given them, since it returns the fields at the regular places.

    Returns
    -------
    MDDResult
        `data` has the gather's axes, with zero offset at ``n // 2``, and the units of `mdd`.

    Examples
    --------
    >>> import deblendops as dbo
    >>> pressure, velocity, _ = dbo.synthetic.seabed_survey(receivers=64)
    >>> fields = dbo.decompose(pressure[:, 32], velocity[:, 32], dt=0.004, dx=15.0)
    >>> dbo.up_down_deconvolve(fields.down, fields.up, dt=0.004, dx=15.0).data.shape
    (64, 400)
    """
    a, b = _checks.real_array(down, "down"), _checks.real_array(up, "up")
    waves = PlaneWaves(a.shape, dt, dx, _threads.worker_count(workers))
    if not a.shape == b.shape == waves.shape:
        raise ValueError(
            f"down and up must both be one gather, with an axis for each spacing in dx and one for "
            f"time, not {a.shape} and {b.shape}"
        )
    sensors = Sensors(waves, _WATER, checked_positions(positions, waves))
    gathers = [x.reshape(-1, x.shape[-1]) for x in (a, b)]
    live = sensors.heard(gathers[0])
    a, b = (sensors.to_grid(sensors.filled(x, live)).reshape(waves.shape) for x in gathers)
    return deconvolved(a, b, waves, damping, two_sided, np.array(a.shape[:-1]) // 2)


def node_index(down: np.ndarray) -> np.ndarray:
    """Where the node lies among its shots: in the middle of those that it hears loudest."""
    energy = ndimage.median_filter(np.square(down, dtype=float).sum(axis=-1), 3, mode="nearest")
    return np.mean(np.nonzero(energy >= 0.5 * energy.max()), axis=1)


def _taper(down: np.ndarray, share: float = 1.0) -> np.ndarray:
    """On a `share` of the shots. Both fields end at the same ones, which looks like an event."""
    taper = np.ones((*down.shape[:-1], 1))
    for n, node, at in zip(down.shape, node_index(down), np.indices(taper.shape), strict=False):
        side = share * np.where(at < node, node + 0.5, n - node - 0.5)
        taper *= fade(side - np.abs(at - node), _TAPER * side)
        if share == 1 and min(node, n - 1 - node) < _ONE_SIDED:
            _checks.warn(
                "the node lies at the edge of its shots, so its response lacks the waves from one "
                "side and is wrong near zero offset"
            )
    return taper


def _steadiest(solved: Callable[[float], np.ndarray], damping: float) -> float:
    """Raise the damping while each step changes the result less than the step before.

    With too little, a step removes amplified errors, such as those of a short spread in deep water.
    With too much, it removes signal. This is Tikhonov's rule of quasi-optimality.
    """
    result, least, best = solved(damping), np.inf, damping
    while damping < _MOST:
        before, result = result, solved(_STEP * damping)
        if (change := float(np.linalg.norm(result - before))) >= least:
            break
        least, best, damping = change, damping, _STEP * damping
    return best


def _expected_snr(
    down: np.ndarray, up: np.ndarray, waves: PlaneWaves, epsilon: float, misfit: float
) -> float | None:
    """Over flat layers the response is the same either way from the node, and for a shorter spread.

    It is judged under the sea bed's reflection, out to half the shots on the shorter side.
    """
    decay, axes = waves.decay(_DECAY), tuple(range(down.ndim - 1))
    responses = []
    for share in (_SHORTER, 1.0):
        weights = (_taper(down, share) * decay / _arrays.peak(down)).astype(down.dtype)
        d, u = waves.spectra(down * weights), waves.spectra(up * weights)
        power = np.abs(d) ** 2
        u *= d.conj() * np.sqrt(power.sum(axis=axes)) / (power + epsilon * power.max())
        responses.append(waves.traces(u))
    responses.append(waves.traces(np.roll(np.flip(u, axes), 1, axes)))
    node = node_index(down)
    reach = np.minimum(node, np.array(down.shape[:-1]) - 1 - node) / 2 * waves.dx
    crossing = np.linalg.norm(waves.points, axis=1) / WATER
    period = main_period(waves.frequencies, power.sum(axis=axes))
    near = np.all(waves.points <= reach, axis=1)
    deep = below_grazing(waves.dt * np.arange(len(decay)), crossing[near], period)
    shorter, ahead, behind = (x.reshape(len(near), -1)[near] / decay for x in responses)
    errors = (ahead - behind) / np.sqrt(2), ahead - shorter
    error = max(error_share(ahead * behind, errors, deep, ahead**2 + behind**2), misfit**2)
    return decibels(error) if near.sum() > 1 and ahead.any() else None


def deconvolved(
    a: np.ndarray,
    b: np.ndarray,
    waves: PlaneWaves,
    damping: str | float,
    two_sided: bool,
    origin: np.ndarray,
) -> MDDResult:
    """With zero offset at the index `origin`, which may lie between two traces."""
    require_signal(a)
    nfft, axes, decay = waves.padded[-1], tuple(range(a.ndim - 1)), waves.decay(_DECAY)
    weights = (_taper(a) * decay / _arrays.peak(a)).astype(a.dtype)
    d, u = waves.spectra(a * weights), waves.spectra(weighted := b * weights)
    power = np.abs(d) ** 2
    cycles, strength = np.ix_(*map(fft.fftfreq, waves.padded[:-1])), power.sum(axis=axes)
    shift = np.exp(-2j * np.pi * sum(map(np.multiply, cycles, origin)))[..., None].astype(d.dtype)
    u *= d.conj() * shift

    def divided(epsilon: float) -> np.ndarray:
        return u / (power + power.dtype.type(epsilon * power.max()))

    if isinstance(_regularisation.checked_damping(damping), str):
        # Most plane waves are too slow or too high for any signal, and show the noise.
        noise, wavelet = float(np.sqrt(np.median(power) / power.max())) / 2, np.sqrt(strength)
        least = max(noise, _LEAST)
        damping = _steadiest(lambda x: waves.traces(divided(x) * wavelet) / decay, least)
    spectra = fft.ifftn(divided(epsilon := _checks.positive(damping, "damping")), axes=axes)
    if not two_sided:
        probes = spectra.reshape(-1, 1, len(strength)).T
        _verdict.warn_of_cut(_verdict.early_share(probes, nfft, slice(None), strength))
    length, early = lag_axis(a.shape[-1], two_sided)
    lags, kept = np.arange(length) - early, np.zeros((*waves.padded[:-1], nfft), a.dtype)
    where: Any = (*map(slice, a.shape[:-1]), lags)
    kept[where] = data = fft.irfft(spectra, nfft)[where]
    left = (waves.traces(d * fft.rfftn(kept) * shift.conj()) - weighted) / decay
    misfit = float(np.linalg.norm(left) / (np.linalg.norm(weighted / decay) or 1))
    _verdict.warn_of_misfit(misfit)
    del kept, left, spectra
    expected = _expected_snr(a, b, waves, epsilon, misfit)
    _verdict.warn_of_grade(expected, "the layers are not flat, or the shots are too few or noisy")
    useful = _regularisation.useful_bins(strength, _regularisation.white_floor(strength), "auto")
    low, high = waves.frequencies[useful][[0, -1]].tolist()
    rise = np.exp(_DECAY * lags / a.shape[-1]) / (waves.dt * waves.dx.prod())
    return MDDResult(
        data * rise.astype(data.dtype),
        lags * waves.dt,
        (low, high),
        waves.frequencies,
        damping=np.full(len(strength), epsilon),
        misfit=np.array([misfit]),
        fade=float(20 / np.log(10) * _DECAY),
        expected_snr=expected,
    )
