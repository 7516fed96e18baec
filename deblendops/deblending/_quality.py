"""The expected error of a result."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from .._acquisition import Acquisition

FEWEST_SHOTS = 12  # on some line, for shots to be predicted from their neighbours


@dataclass(frozen=True, eq=False)
class Quality:
    """How good deblended shots are expected to be, as `assess` finds it without the truth.

    Attributes
    ----------
    expected_snr : float
        In decibels, as `snr` would give it with the truth.
    shot_snr, receiver_snr : ndarray
        The same for each shot and for each receiver; NaN where nothing was recorded.
    error : ndarray
        The expected RMS error of each sample, shaped as the shots and in their units.
    """

    expected_snr: float
    shot_snr: np.ndarray
    receiver_snr: np.ndarray
    error: np.ndarray

    def __repr__(self) -> str:
        worst = int(np.nan_to_num(self.shot_snr, nan=np.inf).argmin())
        return (
            f"<Quality: {self.expected_snr:.1f} dB expected; the worst shot is {worst}, "
            f"at {self.shot_snr[worst]:.1f} dB>"
        )


def decibels(signal: ArrayLike, error: ArrayLike) -> np.ndarray:
    """NaN where both energies are zero."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return 10 * np.log10(np.divide(signal, error))


def too_few(plan: Acquisition) -> str | None:
    """Why the shots cannot be judged, if they cannot."""
    most = max(map(len, plan.line_members()))
    if most >= FEWEST_SHOTS:
        return None
    return (
        f"there are too few shots to judge: each is compared with its neighbours, which takes a "
        f"line of at least {FEWEST_SHOTS}, and the longest has {most}"
    )


class Verdict(NamedTuple):
    """What is believed of one receiver's shots, in units of `scale`."""

    mean: np.ndarray
    variance: np.ndarray
    scale: float
    swell: float  # cycles a sample, under which nothing is known


class Judge:
    """Sums the energies of signal and error, by shot, on the `chosen` of the `receivers`.

    It judges `shots`, or else the solve's own. `rms` gets each sample's error, if it is given.
    """

    def __init__(
        self,
        count: int,
        receivers: range,
        chosen: np.ndarray,
        shots: np.ndarray | None = None,
        rms: np.ndarray | None = None,
    ) -> None:
        self._first, self._chosen, self.shots, self._rms = receivers.start, chosen, shots, rms
        self.signal, self.error = np.zeros((2, count, len(receivers)))
        self.mistimed = np.zeros(self.signal.shape, bool)

    def suspect(self, receivers: range, shots: list[int]) -> None:
        at = receivers.start - self._first
        self.mistimed[shots, at : at + len(receivers)] = True

    def wants(self, receivers: range) -> bool:
        return bool(self._chosen[receivers.start - self._first :][: len(receivers)].any())

    def take(self, receiver: int, own: np.ndarray, verdict: Verdict) -> None:
        (mean, variance, scale, swell), at = verdict, receiver - self._first
        miss = (own if self.shots is None else self.shots[:, at]) / scale - mean
        if swell:
            miss, mean = _above(miss, swell), _above(mean, swell)
        squares = np.square(miss, dtype=float) + variance
        self.error[:, at] = float(scale) ** 2 * squares.sum(axis=1)
        self.signal[:, at] = float(scale) ** 2 * np.einsum("st,st->s", mean, mean, dtype=float)
        if self._rms is not None:
            self._rms[:, at] = scale * np.sqrt(squares)


def _above(traces: np.ndarray, cycles: float) -> np.ndarray:
    """The cosine transform puts no step at a trace's ends, which would spread the swell."""
    ramp = np.clip(2 * np.arange(traces.shape[-1]) / (2 * traces.shape[-1] * cycles) - 2, 0, 1)
    return fft.idct(fft.dct(traces) * ramp.astype(traces.dtype))
