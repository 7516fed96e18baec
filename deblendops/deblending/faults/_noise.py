"""Steady noise of any colour: its spectrum, how it is kept out of the model, and its review."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import ndimage, special

from solvers import _arrays
from solvers._arrays import Array

from ..._acquisition import Acquisition
from .._cells import cell_means, cell_powers
from .._short_spectra import frame_size, power
from ._receiver import Receiver, Revision
from ._spectrogram import Spectrogram

if TYPE_CHECKING:
    from ..sparse import Fit, Problem

# These were set on white and coloured noise, added to six gathers.
FRAME = 1.0  # seconds: resolution in frequency against that in time
_QUANTILE = 0.3  # over time; lower passes more signal over, and is less certain
# The threshold over the noise's RMS coefficient. Under 1.5 the model takes the noise in, the next
# reading is lower, and so on. Over 1.8 signal is lost.
_FACTOR = 1.65
_FALLS = 0.7  # a reading counts if it falls so far; true noise reads 0.8 or more
_MARGIN = 1.3  # of power, by which the last residual must stand above the noise
_DEGREES = 2.5  # independent values among three bins
_QUIETEST = 0.05  # of the records, where a prediction's residual shows the noise
_STRETCH = 64  # samples that are ranked by their loudness together


def smoothed(powers: np.ndarray) -> np.ndarray:
    """The mean of three bins in (bins, frames), mirrored at the ends."""
    if len(powers) == 1:
        return powers
    sums = np.concatenate([powers[1:2], powers[:-1]])
    sums += powers
    sums += np.concatenate([powers[1:], powers[-2:-1]])
    return sums / 3


def steady_spectrum(powers: np.ndarray, *shares: float) -> list[np.ndarray]:
    """The mean power by frequency of steady noise that has each quantile in (bins, frames)."""
    ordered = np.sort(smoothed(powers))
    return [
        ordered[:, int(share * powers.shape[1])]
        * float(_DEGREES / special.gammaincinv(_DEGREES, share))
        for share in shares
    ]


@dataclass(frozen=True)
class Noise:
    """The noise of one receiver. White noise has its own power at each frequency."""

    frames: Spectrogram
    spectrum: np.ndarray
    signal: np.ndarray  # the records' own spectrum, which says at which frequencies noise matters
    given: bool  # whether the user gave its level, so that it is not to be measured

    @classmethod
    def of(
        cls, records: np.ndarray, live: np.ndarray | None, rms: float, plan: Acquisition
    ) -> Noise:
        """White noise of that RMS; or if that is NaN, all that the records hold at quiet times."""
        size = min(FRAME / plan.dt, plan.nt / 3)  # a longer frame is never quiet
        frames = Spectrogram(records.shape, live, frame_size(size, records.shape[-1]))
        signal = power(frames.forward(records)).mean(axis=(1, 2))
        white = cls(frames, np.full_like(signal, rms**2), signal, not np.isnan(rms))
        return white.measured(records)

    def measured(self, residual: np.ndarray) -> Noise:
        """With the spectrum that this residual has at quiet times."""
        if self.given:
            return self
        usable = self.frames.whole | ~self.frames.whole.any()
        powers = power(self.frames.forward(residual))[:, usable]
        return replace(self, spectrum=steady_spectrum(powers, _QUANTILE)[0])

    @property
    def rms(self) -> float:
        return float(np.sqrt(self.spectrum.mean()))

    @property
    def level(self) -> float:
        """The RMS of white noise that would trouble the signal as much."""
        excess = (self.signal - self.spectrum).clip(1e-6 * self.signal)
        return float(np.sqrt(excess @ self.spectrum / (excess.sum() or 1)))

    def signal_in(self, residual: np.ndarray) -> np.ndarray:
        """The part of a residual that stands above the noise, by a Wiener filter."""
        values = self.frames.forward(residual)
        spectrum = self.spectrum[:, None, None]
        local = ndimage.uniform_filter(power(values), (5, 1, 3), mode="mirror")
        floor = np.maximum(_MARGIN * spectrum, np.finfo(residual.dtype).tiny)
        gain = np.where(spectrum > 0, 1 - floor / np.maximum(local, floor), 1)
        return self.frames.inverse(values * gain)


def with_noise(problem: Problem) -> Problem:
    """Add the noise that the user gave, or else all that the records hold at quiet times."""
    found: list[Noise | None] = [None] * len(problem.receivers)
    for i, receiver in enumerate(problem.receivers):
        if receiver.rms != 0 and (own := problem.corrected[:, i]).any():
            trusted = receiver.trusted(own.shape)
            found[i] = Noise.of(own, trusted, receiver.rms, problem.setup.plan)
    return problem.with_each(noise=found) if any(found) else problem


def review_noise(fit: Fit) -> Revision | None:
    """Noise is what the model leaves at quiet times, so it is measured again as the model improves.

    Near the threshold the model takes some noise in, so a slightly lower reading is ignored.
    """
    revised = [receiver.noise for receiver in fit.problem.receivers]
    count = 0
    for i, noise in enumerate(revised):
        if noise is not None:
            again = noise.measured(_arrays.host(fit.residual[:, i, :]))
            if again.level < _FALLS * noise.level or again.rms < _FALLS * noise.rms:
                revised[i] = again
                count += 1
    if not count:
        return None
    note = f"On {count} receiver(s), part of what was taken for noise is signal."
    return Revision(fit.problem.with_each(noise=revised), note)


def with_less_noise(
    problem: Problem, data: Array, residual: Array, live: np.ndarray | None
) -> Problem:
    """Noise is no louder than a prediction's `residual` where the predicted records are quietest.

    Signal that rings from shot to shot passes for noise in a fit, whose thresholds then keep it
    out. A prediction has no thresholds, and takes in no noise.
    """
    xp = _arrays.namespace(residual)
    revised = [receiver.noise for receiver in problem.receivers]
    lowered = False
    for i, noise in enumerate(revised):
        if noise is None or noise.given:
            continue
        left = residual[:, i, :]
        own = _arrays.padded(cell_powers(data[:, i, :] - left, _STRETCH), 1, 1)
        loudness = xp.maximum(own[:, 1:-1], xp.maximum(own[:, :-2], own[:, 2:]))
        if live is not None:
            lost = _arrays.cast(~_arrays.held(live, left)[:, i, :], problem.chain.dtype)
            loudness = xp.where(cell_means(lost, _STRETCH) > 0, xp.inf, loudness)
        loudness = _arrays.flat(loudness)
        count = min(int(_QUIETEST * loudness.shape[0]) + 8, loudness.shape[0])
        quietest = xp.argsort(loudness)[:count]
        power = float(xp.mean(_arrays.take(_arrays.flat(cell_powers(left, _STRETCH)), quietest)))
        recorded = np.isfinite(_arrays.peak(_arrays.take(loudness, quietest)))
        if recorded and power < (_FALLS * noise.rms) ** 2:
            revised[i] = replace(noise, spectrum=noise.spectrum * (power / noise.rms**2))
            lowered = True
    return problem.with_each(noise=revised) if lowered else problem


def signal_in(receivers: Sequence[Receiver], residual: Array) -> Array:
    """The part of (records, receivers, samples) that noise does not account for."""
    if not any(receiver.noise for receiver in receivers):
        return residual
    signal = _arrays.host(residual).copy()
    for i, receiver in enumerate(receivers):
        if receiver.noise is not None:
            signal[:, i] = receiver.noise.signal_in(signal[:, i])
    return _arrays.like(signal, residual)


def under_noise(problem: Problem, last: float) -> tuple[float, Any]:
    """The floor that the noise sets under the thresholds, or -1; and the weights for the `last`.

    The floor holds where the shots are loudest. Elsewhere, the times and frequencies at which noise
    would pass the threshold get less weight.
    """
    noises = {i: x.noise for i, x in enumerate(problem.receivers) if x.noise is not None}
    if not noises:
        return -1.0, problem.weights
    gains = _noise_gains(problem)
    floors = []
    for i, noise in noises.items():
        loudness = cell_means(_arrays.reciprocal(gains[:, i] ** 2), noise.frames.size)
        floors.append(noise.level / (np.sqrt(loudness.max()) or np.inf))
    floor = float(np.median(floors))
    threshold = max(floor, last)
    if not threshold:
        return floor, problem.weights
    factors = np.ones(gains.shape, problem.records.dtype)
    frequencies = np.ones((gains.shape[1], problem.fold.nfft // 2 + 1))
    for i, noise in noises.items():
        if noise.level and gains[:, i].any():
            allowed = max(noise.level, threshold / gains[:, i].max())
            spectrum = np.sqrt(problem.fold.resampled(noise.spectrum[None])[0])
            frequencies[i] = allowed / np.maximum(spectrum, allowed)
            factors[:, i] = threshold / np.maximum(noise.level * gains[:, i], threshold)
    return floor, problem.weights_under(factors, frequencies)


def _noise_gains(problem: Problem) -> np.ndarray:
    """By sample: the least threshold that keeps out white noise of unit RMS."""
    probe = np.random.default_rng(0).standard_normal(problem.records.shape, problem.records.dtype)
    passed = np.mean(_arrays.host(problem.update(probe))[problem.chain.grid.rows] ** 2)
    samples = _arrays.host(problem.samples)
    fold = _arrays.reciprocal(problem.fold.diagonal)
    mean_weight = np.sum(samples.mean(axis=1, keepdims=True) * fold) / fold.sum()
    factor = _FACTOR * problem.step * problem.noise_coefficient
    return factor * np.sqrt(passed / (mean_weight or 1) * samples)
