"""Shots that share a sweep become impulsive shots when the records are correlated with it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft

from ... import _threads
from ..._acquisition import Acquisition
from ...codes import Phase, Signature
from ...operators import Blending
from ._signatures import Compression, compression, duration, filter_length, spectra_of, sweep_length

_AT_ONCE = 64  # shots whose spectra are held
_COMPRESSED = 0.6  # the most that a signature may differ from the sweep; 1 would diverge
_WAVELET_FLOOR = 0.1  # of its power, under which it is not undone: band against noise
_WAVELET_STEPS = 6  # that take the wavelet out: time against accuracy near time zero


def _filtered(records: np.ndarray, spectrum: np.ndarray, delay: int = 0) -> np.ndarray:
    """Convolve with a filter that reaches to half its length on either side of time zero."""
    taps, length = fft.fftshift(fft.irfft(spectrum)).astype(records.dtype), records.shape[-1]
    nfft, first = fft.next_fast_len(length + len(taps), real=True), len(taps) // 2 - delay
    spectra = fft.rfft(records, nfft)
    spectra *= fft.rfft(taps, nfft)
    return fft.irfft(spectra, nfft)[..., first : first + length].copy()


def _undoing(wavelet: np.ndarray) -> np.ndarray:
    return wavelet / np.maximum(wavelet**2, _WAVELET_FLOOR)


@dataclass(frozen=True)
class Correlation:
    """The correlated records keep their shape, and are delayed by the wavelet's `lead`.

    So in the impulsive `plan` the shots keep their times, and are longer by a lead at either end.
    """

    coded: Acquisition
    sweep: np.ndarray  # the spectrum of the shots' mean signature
    filters: Compression
    phases: np.ndarray | None  # each shot's against that sweep, if they are codes
    exact: bool  # whether no signature differs from the sweep but by that phase

    @classmethod
    def of(cls, plan: Acquisition) -> Correlation | None:
        """None unless one filter compresses every shot's signature, nearly."""
        if not sweep_length(plan):
            return None
        nfft = filter_length(plan)
        shared = isinstance(plan.codes, Signature) and not np.ptp(plan.codes.values, axis=0).any()
        parts = _threads.blocks(1 if shared else plan.nshots, _AT_ONCE)
        first, turns, total = spectra_of(plan, slice(1), nfft)[0], [], 0
        for spectra in (spectra_of(plan, part, nfft) for part in parts):
            turns.append(np.exp(1j * np.angle(spectra @ first.conj())))
            total = total + turns[-1].conj() @ spectra
        turn = np.concatenate(turns)
        mean = np.exp(1j * np.angle(turn.sum()))
        sweep, turn = total * mean / len(turn), turn / mean
        coded = np.abs(turn - 1).max() > _COMPRESSED / 2
        filters, worst = compression(sweep), np.zeros(2)
        for part in parts:
            spectra = spectra_of(plan, part, nfft) / (turn[part, None] if coded else 1)
            misses = filters.inverse * np.array([spectra - sweep, [sweep] * len(spectra)])
            misses[1] -= filters.wavelet
            worst = np.maximum(worst, np.linalg.norm(misses, axis=2).max(axis=1))
        apart, ringing = worst / np.linalg.norm(filters.wavelet)
        if apart > _COMPRESSED or ringing > _COMPRESSED / 10:
            return None
        return cls(plan, sweep, filters, np.angle(turn, deg=True) if coded else None, apart < 1e-4)

    @cached_property
    def plan(self) -> Acquisition:
        codes = None if self.phases is None else Phase(self.phases % 360)
        return self.coded.replace(nt=self.coded.nt + 2 * self.filters.lead, codes=codes)

    @property
    def noise_gain(self) -> float:
        """The factor by which correlation raises noise within the band."""
        inverse, wavelet, _ = self.filters
        return float(np.linalg.norm(inverse) / np.linalg.norm(wavelet))

    @property
    def bandwidth(self) -> float:
        """As a share of all frequencies."""
        return float(np.mean(self.filters.wavelet**2))

    @property
    def slowest(self) -> float:
        """Half of the sweep's lowest frequency, in hertz."""
        wavelet = self.filters.wavelet
        return float(np.argmax(wavelet > 0.01) / (len(wavelet) - 1) / (4 * self.coded.dt))

    def correlated(self, records: np.ndarray) -> np.ndarray:
        return _filtered(records, self.filters.inverse, self.filters.lead)

    @cached_property
    def _wavelet(self) -> np.ndarray:
        """Its spectrum, at a length that suits single shots."""
        lead = self.filters.lead
        taps = np.roll(fft.irfft(self.filters.wavelet), lead)[: 2 * lead + 1]
        nfft = 2 * fft.next_fast_len(self.coded.nt // 2 + 2 * lead + 1, real=True)
        return fft.rfft(np.roll(np.pad(taps, (0, nfft - len(taps))), -lead)).real

    def within_band(self, traces: np.ndarray) -> np.ndarray:
        """Without the frequencies at which the sweep fades, of which little is known."""
        spectra = fft.rfft(traces, 2 * len(self._wavelet) - 2)
        return fft.irfft(spectra * (self._wavelet**16).astype(traces.dtype))[
            ..., : traces.shape[-1]
        ]

    def responses(self, shots: np.ndarray) -> np.ndarray:
        """The impulse responses of `nt` samples that the wavelet turns into these shots.

        Merely cutting the leads off would lose half of the wavelet of an arrival near time zero.
        """
        lead, nt, wavelet = self.filters.lead, self.coded.nt, self._wavelet.astype(shots.dtype)
        nfft = 2 * len(wavelet) - 2
        wanted, inverse = fft.rfft(shots[..., : nt + 2 * lead], nfft), _undoing(wavelet)
        found = np.zeros((*shots.shape[:-1], nfft), shots.dtype)
        found[..., lead : lead + nt] = shots[..., lead : lead + nt]
        for _ in range(_WAVELET_STEPS):
            step = fft.irfft(inverse * (wanted - wavelet * fft.rfft(found)), nfft)
            found[..., lead : lead + nt] += step[..., lead : lead + nt]
        return found[..., lead : lead + nt]

    def missing(self, live: np.ndarray | None) -> np.ndarray | None:
        """Of (records, samples): those that were not recorded although a shot sounds, if any."""
        if live is None or live.all():
            return None
        missing = ~live & (self.coded.fold(live.shape[-1]) > 0)
        return missing if missing.any() else None

    def lost(self, missing: np.ndarray | None, shape: tuple[int, ...]) -> np.ndarray | None:
        """For each correlated sample, the share of the sweep that was not recorded; or None."""
        beyond = max(self.coded.nsamples - shape[-1], 0)
        if missing is None and not beyond:
            return None
        lost = np.zeros(shape, np.float32) if missing is None else missing.astype(np.float32)
        lost = np.pad(lost, ((0, 0), (0, beyond)), constant_values=1)
        energy = fft.irfft(self.filters.inverse) ** 2
        return _filtered(lost, fft.rfft(energy / energy.sum()), self.filters.lead)[:, : shape[-1]]

    def ghosts(
        self, shots: np.ndarray, missing: list[np.ndarray | None], length: int
    ) -> np.ndarray:
        """What these shots leave in the correlated records that the impulsive plan does not give.

        That is the effect of their own signatures, and of the samples that are `missing` on each
        receiver. `shots` are (shots, receivers, time), with their leads and any tail. They hold the
        wavelet already, and do not get it twice.
        """
        inverse, wavelet, lead = self.filters
        padded = max(self.coded.nsamples, length) + 2 * lead

        def blended(plan: Acquisition) -> np.ndarray:
            plan = plan.replace(nt=shots.shape[-1])
            return (
                Blending(plan, receivers=len(missing), nsamples=padded, dtype=shots.dtype) @ shots
            )

        assumed = _filtered(blended(self.plan), self.sweep)
        recorded = assumed.copy() if self.exact else blended(self.coded)
        recorded[..., lead + length :] = 0
        for i, holes in enumerate(missing):
            if holes is not None:
                recorded[:, i, lead : lead + length][holes] = 0
        return _filtered(recorded - assumed, inverse * _undoing(wavelet))[..., :length]


def correlated_shot(records: np.ndarray, plan: Acquisition, shot: int) -> np.ndarray:
    """One shot's (receivers, nt), with its crosstalk."""
    inverse = compression(spectra_of(plan, slice(shot, shot + 1), filter_length(plan))[0]).inverse
    window = records[plan.records[shot], :, plan.starts[shot] :][:, : plan.coded_nt]
    delay = np.exp(2j * np.pi * np.linspace(0, 0.5, len(inverse)) * plan.fractions[shot])
    return _filtered(window, inverse * delay)[:, : plan.nt]


def standing_bursts(runs: np.ndarray, records: np.ndarray, plan: Acquisition) -> np.ndarray:
    """Of suspected runs in uncorrelated (records, samples), those that are no part of a loud sweep.

    Correlation shortens a piece of a sweep, and spreads a burst out.
    """
    nfft, kept = filter_length(plan), []
    middles = plan.starts + (plan.coded_nt - plan.nt) / 2
    for first, end in runs.tolist():
        record, at = divmod(first, records.shape[-1])
        shot = int(np.where(plan.records == record, np.abs(middles - at), np.inf).argmin())
        inverse, _, lead = compression(spectra_of(plan, slice(shot, shot + 1), nfft)[0])
        piece = records[record, at : at + end - first].astype(float)
        kept.append(duration(fft.rfft(piece, nfft) * inverse) > len(piece) + 2 * lead)
    return runs[np.array(kept, bool)]
