"""Swell: loud noise at low frequencies, which has nothing to do with the shots."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np
import pylops
from scipy import fft, ndimage

import solvers
from solvers import _arrays
from solvers._arrays import Array

from ..._acquisition import Acquisition
from ..._toolkit import Operator
from .._cells import QUIET, cell_means, cell_powers
from .._records import pseudo_deblend
from .._result import Stage
from .._short_spectra import frame_size, power, spectra
from ..geometry import LINE_WINDOWS
from ._noise import FRAME, smoothed, steady_spectrum, with_noise
from ._receiver import Receiver
from ._spectrogram import Spectrogram

if TYPE_CHECKING:
    from ..sparse import Problem

# These were set on swell that was added to six gathers.
_BAND = (5.0, 12.0)  # hertz: it peaks and ends under these
_EXCESS = 10.0  # its peak power over that at its end; weaker swell does no harm
_QUANTILES = (0.75, 0.15)  # for swell that comes and goes; or is weak
_FOLLOWS = 0.5  # a peak that follows the higher frequencies this well is signal
_FRAME = 4.0  # seconds; shorter frames smear its edge into the signal's band
# The test of a suspect. Signal leaves under 1% of the band's energy, and swell over 85%.
_LASTS = 0.2  # the first of those quantiles of its power, over the mean
_LEFT = 0.3
_FACTOR = 3.0  # the threshold over the RMS coefficient; lower fits the swell
_WINDOW = 1.024  # seconds, to hold a few periods
_SLOW = 0.5  # of the energy, that the means over such windows keep; so it is under 0.45 Hz
_SLOWEST = 0.9  # hertz, up to which such noise leaks in the frames; no signal is sought there
# A drift's least power over the records'; and over that, the most of its steps between windows.
_DRIFT = (1e-3, 0.2)
_ITERATIONS = 20
_PACE = 0.75  # the most that the threshold falls in one of them
_FEWEST_FRAMES = 8
_AHEAD = 1.0  # hertz, within which a spectrum that still falls does so by half


@dataclass(frozen=True, eq=False)
class Swell:
    """Of one receiver."""

    hertz: float  # the frequency at which it ends
    band: np.ndarray  # the records under that frequency


def swell_band(records: np.ndarray, dt: float) -> float:
    """The frequency at which swell ends in one receiver's records, or 0 if there is no sign of it.

    The sign is a peak at low frequencies that does not rise and fall with the rest of the spectrum.
    Signal may look like that too, so the inversion tests it.
    """
    size = frame_size(FRAME / dt, records.shape[-1])
    frequencies = np.fft.rfftfreq(size, dt)
    highest_peak, highest_end = _BAND
    if frequencies[2] > highest_peak or frequencies[-1] < 2 * highest_end:
        return 0.0
    powers = power(spectra(records, size)).reshape(len(frequencies), -1)
    powers = powers if powers[1].all() else powers[:, powers[1] > 0]
    if powers.shape[1] < _FEWEST_FRAMES:
        return 0.0
    low, end = (np.count_nonzero(frequencies <= f) for f in _BAND)
    for spectrum in steady_spectrum(powers[: end + 1], *_QUANTILES):
        peak = int(spectrum[:low].argmax())
        valley = peak + int(np.argmax(spectrum[peak:end] <= 2 * spectrum[peak:end].min()))
        if spectrum[peak] > _EXCESS * spectrum[valley]:
            follows = _correlation(powers[:valley], powers[valley + 2 :].sum(axis=0))
            signal = np.r_[follows[peak:] > _FOLLOWS, True].argmax()
            return _edge(records, dt, frequencies[peak + signal]) if signal else 0.0
    return _SLOWEST if _drifts(records, dt) else 0.0


def _drifts(records: np.ndarray, dt: float) -> bool:
    """Whether the mean wanders smoothly, if only for a while, as that of a settling sensor does."""
    means = cell_means(records, round(_WINDOW / dt))
    spread = float(means.var())
    least = _DRIFT[0] * np.vdot(records, records) / records.size
    if means.shape[1] < _FEWEST_FRAMES or spread <= least:
        return False
    return bool(np.mean(np.diff(means) ** 2) < _DRIFT[1] * spread)


def _edge(records: np.ndarray, dt: float, highest: float) -> float:
    """Where the swell's spectrum stops falling, in frames that are long enough to show it."""
    size = frame_size(_FRAME / dt, records.shape[-1])
    frequencies = np.fft.rfftfreq(size, dt)
    powers = power(spectra(records, size)).reshape(len(frequencies), -1)
    spectrum = steady_spectrum(powers[frequencies <= highest + 2 * _AHEAD], _QUANTILES[0])[0]
    peak = spectrum[frequencies[: len(spectrum)] <= highest].argmax()
    ahead = int(_AHEAD * size * dt) + 1
    for at in range(peak, np.count_nonzero(frequencies < highest)):
        fallen = _EXCESS * spectrum[at] < spectrum[peak]
        if fallen and spectrum[at] < 2 * spectrum[at : at + ahead].min():
            return float(frequencies[at])
    return float(highest)


def _correlation(powers: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """Of each row's logarithm with that of `reference`, outside the loudest frames."""
    quiet = reference <= np.quantile(reference, _QUANTILES[0])
    smooth = smoothed(powers[:, quiet])
    logs = np.log(np.c_[reference[quiet], smooth.T].clip(1e-30))
    logs -= logs.mean(axis=0)
    logs /= np.linalg.norm(logs, axis=0) + 1e-30
    return logs[:, 0] @ logs[:, 1:]


def low_band(records: np.ndarray, live: np.ndarray | None, hertz: float, dt: float) -> np.ndarray:
    """What one receiver's records hold under that frequency. Gaps are bridged."""
    frames = Spectrogram(records.shape, live, frame_size(_FRAME / dt, records.shape[-1]))
    values = frames.forward(records)
    values[np.fft.rfftfreq(frames.size, dt) >= hertz] = 0
    return frames.inverse(values)


def with_swell_and_noise(problem: Problem, log: list[Stage]) -> Problem:
    """Keep the suspected swell that is no signal. Then the noise and the field can be learnt."""
    dt = problem.setup.plan.dt
    tried: list[Swell | None] = [None] * len(problem.receivers)
    for i, receiver in enumerate(problem.receivers):
        if not receiver.faults.swell:
            continue
        hertz = receiver.faults.swell
        trusted = receiver.trusted(problem.records[:, i].shape)
        swell = Swell(hertz, low_band(problem.records[:, i], trusted, hertz, dt))
        if _is_slow(swell.band, dt):
            tried[i] = swell
        elif _lasts(swell.band, dt):
            left = _fit_band(problem, swell, trusted).misfit[-1] ** 2
            tried[i] = swell if left >= _LEFT else None
            note = (
                f"A model of the shots leaves {left:.0%} of the energy under {hertz:.2g} Hz, "
                f"so that band is {'swell' if tried[i] else 'signal'}."
            )
            log.append(Stage("swell test", 0, (note,)))
    return with_noise(problem.with_each(swell=tried)).with_field()


def _is_slow(band: np.ndarray, dt: float) -> bool:
    """Tides and drift line up from shot to shot as signal does, but no source is that slow."""
    means = cell_means(band, round(_WINDOW / dt))
    return bool(np.mean(means**2) > _SLOW * np.mean(band**2))


def _lasts(band: np.ndarray, dt: float) -> bool:
    """Swell lasts. The ground roll of a few near shots does not, however rough it is."""
    powers = cell_powers(band, round(_WINDOW / dt))
    return bool(np.quantile(powers, _QUANTILES[0]) > _LASTS * powers.mean())


def _fit_band(problem: Problem, swell: Swell, trust: np.ndarray | None) -> solvers.SparseSolution:
    """Fit the shots to one receiver's low band, until they explain it or find no more.

    `trust` weighs the samples. The threshold stays clear above the residual. Signal lines up from
    shot to shot, so it stands far above its own RMS in a Fourier window. It passes, the residual
    shrinks, and the threshold follows. Swell does not line up, and is left.
    """
    setup = problem.setup
    layout = setup.layout
    blending = setup.blending(problem.tail)
    nt = blending.dims[-1]
    dt = setup.plan.dt
    rows = pylops.Restriction((layout.size, nt), layout.rows, axis=0, dtype=setup.dtype)
    samples = problem.fold.diagonal
    weights = problem.fold.combined(samples if trust is None else samples * trust[:, None])
    stretch = max(round(min(_WINDOW / dt, nt) / LINE_WINDOWS[0][1]), 1)
    combed = blending.H @ (weights * swell.band.ravel())
    # The RMS coefficient, if the band's energy were spread evenly over its frequencies.
    rms = float(np.sqrt(np.mean(combed**2) / (4 * swell.hertz * dt)))
    left = 1.0

    def thresholds(niter: int, level: float) -> Iterator[float]:
        while True:
            level = max(_PACE * level, _FACTOR * rms * left)
            yield level

    for solution in solvers.iterate(
        blending @ rows,
        swell.band,
        prior=setup.windows((nt,), 1 << stretch.bit_length() - 1, 1, 1.0, True),
        schedule=thresholds,
        niter=_ITERATIONS,
        momentum=0.0,
        step=1.0,
        weights=weights,
    ):
        left = solution.misfit[-1]
        if left**2 < _LEFT:
            break
    return solution


class _HighPass(Operator):
    """Take out so many of each receiver's lowest cosines, which put no step at a record's ends.

    Samples that are not `used` count as zeros.
    """

    def __init__(self, used: np.ndarray, counts: np.ndarray, dtype: np.dtype) -> None:
        super().__init__(used.shape, used.shape, dtype)
        self._used = used
        self._counts = counts
        self._kept = (np.arange(used.shape[-1] + 1) >= counts[:, None]).astype(dtype)

    def _forward(self, x: Array) -> Array:
        xp = _arrays.namespace(x)
        used = _arrays.held(self._used, x)
        x = xp.where(used, x, 0)
        if _arrays.foreign(x):  # the standard has no cosine transform, but a mirror image will do
            spectra = xp.fft.rfft(xp.concat([x, xp.flip(x, axis=-1)], axis=-1))
            x = xp.fft.irfft(spectra * _arrays.held(self._kept, x))[..., : x.shape[-1]]
        else:
            swollen = self._counts > 0
            x[:, swollen] = fft.idct(fft.dct(x[:, swollen]) * self._kept[swollen, :-1])
        return xp.where(used, x, 0)

    def _backward(self, y: Array) -> Array:
        return self._forward(y)


def high_pass(
    receivers: Sequence[Receiver], used: np.ndarray | None, records: np.ndarray, dt: float
) -> Operator | None:
    """The operator that takes each receiver's swell out of such records; None if there is none."""
    ends = [receiver.swell.hertz * dt if receiver.swell else 0.0 for receiver in receivers]
    if not any(ends):
        return None
    counts = np.array([math.ceil(2 * records.shape[-1] * end) for end in ends])
    return _HighPass(np.ones(records.shape, bool) if used is None else used, counts, records.dtype)


def give_back_swell(problem: Problem, i: int, shots: np.ndarray) -> tuple[np.ndarray, float]:
    """One receiver's shots with the swell's band added, and the RMS of the swell.

    The signal that stands out in that band is added. Weaker signal would be lost with the swell,
    so unless noise is to be removed, the shots get the rest of the band as it was recorded.
    """
    plan = problem.setup.plan
    receiver = problem.receivers[i]
    assert receiver.swell is not None
    hertz = receiver.swell.hertz
    mask = receiver.trusted(receiver.swell.band.shape)
    blending = problem.setup.blending(problem.tail)
    left = low_band(problem.records[:, i] - blending @ shots, mask, hertz, plan.dt)
    # Swell comes and goes, so its quiet times count most.
    loudness = ndimage.uniform_filter1d(np.square(left), plan.nt)
    trust = 1 / np.maximum(loudness / (float(np.quantile(loudness, QUIET)) or np.inf), 1)
    trust = trust if mask is None else trust * mask
    waves = left - low_band(left, None, _SLOWEST, plan.dt)
    signal = _fit_band(problem, Swell(hertz, waves), trust).x[problem.setup.layout.rows]
    shots = shots + signal
    left = left - blending @ signal
    # Dividing out a signature would raise the swell, which lies in the notch of the source ghost.
    divided = problem.setup.guns is not None and problem.setup.options.signature == "auto"
    if receiver.rms == 0 and not divided:
        shots[:, : plan.nt] += _as_recorded(left, plan)
    return shots, float(left.std(where=True if mask is None else mask))


def _as_recorded(swell: np.ndarray, plan: Acquisition) -> np.ndarray:
    """Each shot's window of these records, confined to the frequencies that they hold.

    A plain cut would put a step at either end, and so spread the swell over the whole spectrum.
    """
    size = frame_size(_FRAME / plan.dt, swell.shape[-1])
    spectrum = power(spectra(swell, size)).mean(axis=(1, 2))
    highest = np.flatnonzero(spectrum >= 0.05 * spectrum.max())[-1] + 1  # 13 dB under the peak
    basis = _slepians(plan.nt, highest / size).astype(swell.dtype)
    return pseudo_deblend(swell, plan) @ basis.T @ basis


@lru_cache(maxsize=4)
def _slepians(nt: int, band: float) -> np.ndarray:
    """The sequences that hold all but a millionth of their energy under `band` cycles a sample."""
    if (count := int(2 * nt * band)) < 2:
        return np.empty((0, nt))
    from scipy.signal.windows import dpss  # slow to import, and seldom needed

    sequences, shares = dpss(nt, nt * band, count, return_ratios=True)
    return sequences[shares > 1 - 1e-6]
