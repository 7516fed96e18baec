"""Short signatures that are much alike: a common one, and a small filter for each shot."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import fft

from ..._acquisition import Acquisition
from ...codes import Signature
from ...operators import ShotFilter
from ._signatures import sweep_length

_ALIKE = 0.5  # the correlation with the mean, of all but a few signatures; less makes them codes
_FLOOR = 1e-4  # of a signature's peak power, under which it is not undone: band against noise


class Filters(NamedTuple):
    """Each shot's signature over the common one."""

    taps: np.ndarray  # (shots, samples)
    lead: int  # the sample at time zero
    band: np.ndarray | None = None  # the shots' power from zero to the Nyquist frequency, if learnt

    def of(self, shots: np.ndarray) -> Filters:
        return self._replace(taps=self.taps[shots])

    def departures(self, dt: float) -> np.ndarray:
        """(3, shots): each filter's gain, its delay in seconds, and the share that those leave."""
        assert self.band is not None
        nfft = 2 * self.taps.shape[1]
        turns = 2 * np.pi * fft.rfftfreq(nfft)
        power = np.interp(turns, np.linspace(0, np.pi, len(self.band)), self.band)
        power /= power.sum()
        spectra = fft.rfft(self.taps, nfft) * np.exp(1j * turns * self.lead).astype(np.complex64)
        gains = np.sqrt(np.abs(spectra) ** 2 @ power)
        delays = -np.angle(spectra) @ (power * turns) / (power @ turns**2)
        likeness = (spectra * np.exp(1j * turns * delays[:, None])).real @ power / gains
        return np.array([gains, delays * dt, np.sqrt(1 - likeness.clip(-1, 1) ** 2)])

    def on(self, dims: tuple[int, ...], dtype: np.dtype, shots: Any = slice(None)) -> ShotFilter:
        return ShotFilter(dims, self.taps[shots], lead=self.lead, workers=1, dtype=dtype)


def _inverses(spectra: np.ndarray) -> np.ndarray:
    powers = np.abs(spectra) ** 2
    return spectra.conj() / np.maximum(powers, _FLOOR * powers.max(axis=-1, keepdims=True))


@dataclass(frozen=True)
class Guns:
    """The shots are solved for with their signatures in them, so the `plan` has no codes."""

    coded: Acquisition
    signatures: np.ndarray

    @classmethod
    def of(cls, plan: Acquisition) -> Guns | None:
        if not isinstance(plan.codes, Signature) or sweep_length(plan):
            return None
        own, mean = plan.codes.values, plan.codes.values.mean(axis=0)
        sizes = np.linalg.norm(own, axis=1) * np.linalg.norm(mean)
        return cls(plan, own) if np.mean(own @ mean > _ALIKE * sizes) > 0.95 else None

    @cached_property
    def plan(self) -> Acquisition:
        return self.coded.replace(nt=self.coded.coded_nt, codes=None)

    @cached_property
    def filters(self) -> Filters | None:
        """None if the signatures are all the same."""
        if not np.ptp(self.signatures, axis=0).any():
            return None
        length = max(self.signatures.shape[1], 64)
        spectra = fft.rfft(self.signatures.astype(np.float32), 4 * length)
        mean, lead = spectra.mean(axis=0), length // 2
        taps = fft.irfft(1 + (spectra - mean) * _inverses(mean))
        return Filters(np.roll(taps, lead, axis=1)[:, : lead + length], lead)

    @cached_property
    def gain(self) -> float:
        """The typical amplitude of the common signature's spectrum, within its band."""
        powers = np.abs(fft.rfft(self.signatures.mean(axis=0), 1024)) ** 2
        return float(np.sqrt(powers @ powers / powers.sum()))

    def _of(self, shots: slice | np.ndarray | None, like: np.ndarray, nfft: int) -> np.ndarray:
        own = self.signatures.mean(axis=0)[None] if shots is None else self.signatures[shots]
        return fft.rfft(own.astype(like.dtype), nfft).reshape(
            len(own), *[1] * (like.ndim - 2), nfft // 2 + 1
        )

    def responses(self, traces: np.ndarray, shots: slice | np.ndarray | None) -> np.ndarray:
        """Without the signatures of these `shots`, or else without the common one."""
        nfft = fft.next_fast_len(traces.shape[-1] + 2 * self.signatures.shape[1], real=True)
        spectra = fft.rfft(traces, nfft) * _inverses(self._of(shots, traces, nfft))
        return fft.irfft(spectra, nfft)[..., : self.coded.nt]

    def shots(self, responses: np.ndarray, shots: slice | None) -> np.ndarray:
        """The way back."""
        nfft = fft.next_fast_len(self.plan.nt, real=True)
        spectra = fft.rfft(responses, nfft) * self._of(shots, responses, nfft)
        return fft.irfft(spectra, nfft)[..., : self.plan.nt]
