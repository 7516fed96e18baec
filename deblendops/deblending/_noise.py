"""Keep noise of any colour, swell included, out of the model.

What the model leaves unexplained at quiet times is noise. Each gradient step is damped, frequency
by frequency, until that noise stays under the threshold. Coherent signal stands far above its own
RMS in a frame, so it passes, and then no longer counts as noise.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, special

from .._order import median, quantile
from ._spectrogram import Spectrogram, frame_size, power, spectra

_SWELL_PEAK, _SWELL_END = 5.0, 12.0  # hertz: swell peaks under the first and ends under the second
_SWELL_EXCESS = 10.0  # its peak power, over that at its end
_FOLLOWS = 0.5  # a correlation over time with the higher frequencies that shows a peak to be signal
_SWELL_FRAME, _NOISE_FRAME = 2.0, 1.0  # seconds
_QUIET, _BURSTS = 0.3, 0.75  # quantiles over time: steady noise, and swell that comes and goes
_FAR, _NEAR, _CLEAR = 0.07, 0.25, 0.5  # the residual's power over the allowed one
_STALLED = 0.75  # share of it that remains from far to near
_EXPLAINED = 0.9  # a reading this far under the last one, and
_FITFUL = 1.5  # loud times this far over quiet ones, are those of signal
_CONFIRMED = 0.3  # share of the suspected swell's power that the model must leave
_STEADY = 0.15  # the quantile at which weak swell shows between loud arrivals
_FEWEST_FRAMES = 8
_DEGREES = 2.5  # independent values among three bins


def _smoothed(powers: np.ndarray) -> np.ndarray:
    """The mean of three bins in (bins, frames), mirrored at the ends."""
    if len(powers) == 1:
        return powers
    sums = np.concatenate([powers[1:2], powers[:-1]])
    sums += powers
    sums += np.concatenate([powers[1:], powers[-2:-1]])
    return sums / 3


def _quantiles(powers: np.ndarray, *shares: float) -> list[np.ndarray]:
    """The mean power by frequency of steady noise that has each quantile in (bins, frames)."""
    ordered = np.sort(_smoothed(powers))
    return [
        ordered[:, int(share * powers.shape[1])]
        * float(_DEGREES / special.gammaincinv(_DEGREES, share))
        for share in shares
    ]


def swell_band(records: np.ndarray, dt: float) -> float:
    """The frequency at which swell ends in one receiver's records, or 0 if there is no sign of it.

    Swell is a peak at low frequencies that does not rise and fall with the rest of the spectrum.
    Signal may look like that too, but the inversion then explains it; see `Noise.confirmed`.
    """
    size = frame_size(_SWELL_FRAME / 2 / dt, records.shape[-1])
    frequencies = np.fft.rfftfreq(size, dt)
    if frequencies[2] > _SWELL_PEAK or frequencies[-1] < 2 * _SWELL_END:
        return 0.0
    powers = power(spectra(records, size)).reshape(len(frequencies), -1)
    powers = powers if powers[1].all() else powers[:, powers[1] > 0]
    if powers.shape[1] < _FEWEST_FRAMES:
        return 0.0
    low, end = (np.count_nonzero(frequencies <= f) for f in (_SWELL_PEAK, _SWELL_END))
    for spectrum in _quantiles(powers[: end + 1], _BURSTS, _STEADY):
        peak = int(spectrum[:low].argmax())
        valley = peak + int(np.argmax(spectrum[peak:end] <= 2 * spectrum[peak:end].min()))
        if spectrum[peak] > _SWELL_EXCESS * spectrum[valley]:
            follows = _correlation(powers[:valley], powers[valley + 2 :].sum(axis=0))
            signal = np.r_[follows[peak:] > _FOLLOWS, True].argmax()
            return float(frequencies[peak + signal]) if signal else 0.0
    return 0.0


def _correlation(powers: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """Of each row's logarithm with that of `reference`, outside the loudest frames."""
    quiet = reference <= quantile(reference, _BURSTS)
    smooth = _smoothed(powers[:, quiet])
    logs = np.log(np.c_[reference[quiet], smooth.T].clip(1e-30))
    logs -= logs.mean(axis=0)
    logs /= np.linalg.norm(logs, axis=0) + 1e-30
    return logs[:, 0] @ logs[:, 1:]


@dataclass(frozen=True)
class Expected:
    """What is known of a receiver's noise before the inversion."""

    white: float | None  # its RMS level, or None to measure it at every frequency
    swell: float  # hertz; under this it is measured in any case


class Noise:
    """One receiver's noise. `spectrum` is its power by frequency, as last measured."""

    def __init__(
        self, records: np.ndarray, live: np.ndarray | None, expected: Expected, dt: float
    ) -> None:
        seconds = _SWELL_FRAME if expected.swell else _NOISE_FRAME
        size = frame_size(seconds / dt, records.shape[-1])
        self.frames = Spectrogram(records.shape, live, size)
        self.expected, self._spacing = expected, 1 / (size * dt)
        self._usable = self.frames.whole | ~self.frames.whole.any()
        self._low = np.count_nonzero(np.fft.rfftfreq(size, dt) < expected.swell)
        self.spectrum = np.full(size // 2 + 1, (expected.white or 0.0) ** 2, records.dtype)
        # The records' own spectrum says at which frequencies the noise matters.
        values = self.frames.forward(records)
        self._signal = power(values).mean(axis=(1, 2))
        self.spectrum = self._at_first = self._measured(values)
        self._given = (np.arange(len(self.spectrum)) >= self._low) & (expected.white is not None)
        # A floor under most of the records' spectrum is noise before any model has been tried.
        self._floor = quantile(self.spectrum, _QUIET) * (expected.white is None)
        self.restart()
        self._signal[: self._low] = 0

    def restart(self) -> None:
        self.spectrum, self._afar = self._at_first, np.full(len(self.spectrum), np.inf)
        self._held, self._settled = self._given, np.zeros_like(self._given)
        self.sparse = False

    def _measured(self, values: np.ndarray) -> np.ndarray:
        usable, spectrum = self._usable, self.spectrum.copy()
        if self.expected.white is None:
            spectrum = _quantiles(power(values)[:, usable], _QUIET)[0]
        if low := self._low:
            spectrum[:low] = _quantiles(power(values[: low + 1])[:, usable], _BURSTS)[0][:low]
        return spectrum

    @property
    def level(self) -> float:
        """The RMS of white noise that would trouble the signal as much."""
        certain = np.where(self._held, self.spectrum, self._floor)
        return float(np.sqrt(self._signal @ certain / (self._signal.sum() or 1)))

    @property
    def rms(self) -> float:
        """Of the noise that is not swell."""
        return float(np.sqrt(self.spectrum[self._low :].sum() / len(self.spectrum)))

    @property
    def swell_edge(self) -> float:
        """In hertz: where the swell has fallen 13 dB under its peak."""
        low = self._at_first[: self._low]
        return (np.flatnonzero(low >= 0.05 * low.max())[-1] + 1) * self._spacing

    def without_swell(self, records: np.ndarray) -> np.ndarray:
        """The records above the swell's band. This filter is linear."""
        if not self._low:
            return records
        values = self.frames.forward(records)
        values[: self._low] = 0
        return self.frames.inverse(values)

    def damped(self, residual: np.ndarray, allowed: np.ndarray) -> np.ndarray:
        """The residual, with its noise held to the RMS that is `allowed` in each frame."""
        values = self.frames.forward(residual)
        allowed = np.maximum(allowed**2, np.finfo(residual.dtype).tiny)
        self._follow(values, quantile(allowed, _QUIET))
        if low := self._low:
            swell = self.spectrum[:low, None, None] * self._bursts(values)
            values[:low] *= allowed / np.maximum(swell, allowed)
        if self.spectrum[low:].any():  # a root does here; swell lies far over the last threshold
            values[low:] *= np.sqrt(allowed / np.maximum(self.spectrum[low:, None, None], allowed))
        return self.frames.inverse(values)

    def _bursts(self, values: np.ndarray) -> np.ndarray:
        """By how much each frame's swell exceeds the usual. Signal would raise all frequencies."""
        pairs = values.view(values.real.dtype)
        squares = (np.einsum("fij,fij->ij", x, x) for x in (pairs[: self._low], pairs[self._low :]))
        under, over = (x[:, ::2] + x[:, 1::2] for x in squares)
        usual = self.spectrum[: self._low].sum() * np.maximum(over / (median(over) or 1), 1)
        return np.maximum(under / np.maximum(usual, np.finfo(usual.dtype).tiny), 1)

    def _follow(self, values: np.ndarray, allowed: float) -> None:
        """Read the noise from the residual, while the threshold is clear above it.

        Nearer, the model takes noise in and the residual reads low, so the last reading is held.
        Signal can come as near. It shows by shrinking with the threshold, and by coming and going.
        """
        measured = self._measured(values)
        far, under = (measured < share * allowed for share in (_FAR, _NEAR))
        self._afar = np.where(far, measured, self._afar)
        self._settled |= ~under & (self.sparse | (measured > _STALLED * self._afar))
        self._held = self._settled | self._given | (measured > _CLEAR * allowed)
        if self.expected.white is None:
            loud = _quantiles(power(values)[:, self._usable], _BURSTS)[0]
            fitful = (loud > _FITFUL * measured) & (measured < _EXPLAINED * self.spectrum)
            fitful[: self._low] = False
            self._held &= self._settled | ~fitful
        self.spectrum = np.where(self._held, self.spectrum, measured).clip(self._floor)

    def confirmed(self, residual: np.ndarray) -> bool:
        """Whether the model has left the suspected swell, if any, unexplained."""
        left = self._measured(self.frames.forward(residual))[: self._low].sum()
        return bool(left >= _CONFIRMED * self._at_first[: self._low].sum())

    def separate(self, residual: np.ndarray) -> np.ndarray:
        """The part of the last residual, above any swell, that is signal."""
        values = self.frames.forward(residual)
        powers = power(values)
        low, spectrum = self._low, self.spectrum[:, None, None]
        local = ndimage.uniform_filter(powers, (5, 1, 3), mode="mirror")
        floor = np.maximum(1.3 * spectrum, np.finfo(residual.dtype).tiny)
        gain = np.where(spectrum > 0, 1 - floor / np.maximum(local, floor), 1)
        gain[:low] = 0
        return self.frames.inverse(values * gain)
