"""Fit each shot's harmonics to the records.

With ``a`` the analytic pilot, harmonic ``k`` is ``|a| exp(i k arg a)`` times a complex polynomial
in time. After correlation its ghost lies before the shot on an upsweep, and after it on a
downsweep. The fit trusts the quiet times, where the ghost of a loud arrival stands out.
"""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from ..._acquisition import Acquisition
from ...codes import Signature
from ._hum import hum_in, notches
from ._signatures import compression, filter_length, spectra_of, sweep_length

_SMOOTHED = 9  # independent samples, over which the local variance is measured
_REWEIGHTINGS = 4
_USUAL = 0.3  # a coefficient's size, which holds in check those that the records do not show
_UNKNOWN = 0.1  # the error of a level that is not worth reporting
_ERRORS = 2.5  # the true error over the formal one, as the shots that give the ghosts err too
_RECORDED = 0.98  # of a shot's samples, for a receiver to count
_HARMONIC_TERMS = 3  # of the polynomial along the sweep: detail against noise in the fit
_PURE_SWEEP = 0.03  # the ripple of a pilot's envelope; harmonics of 5% exceed it
_HARMONIC_EVIDENCE = 3.0  # times what a fit to noise explains; less adds that noise


class NoSweep(ValueError):
    """Says why harmonics cannot be derived from a signature."""


class _Terms(NamedTuple):
    """Of one pilot."""

    analytic: np.ndarray  # (terms, samples)
    orders: np.ndarray  # of each term
    fundamental: np.ndarray  # the pilot's energy while each term is within the band
    band: slice  # of the frequencies
    inverse: np.ndarray  # the filter that correlates, within that band
    wavelet: np.ndarray
    spectra: np.ndarray  # of the terms, at all frequencies
    rises: bool  # whether it is an upsweep


@lru_cache(8)
def _terms(samples: bytes, order: int, nfft: int) -> _Terms:
    pilot = np.frombuffer(samples)
    spectrum = fft.rfft(pilot, nfft)
    analytic = fft.ifft(2 * spectrum, nfft)[: len(pilot)]
    (inverse, wavelet, lead), size, phase = (
        compression(spectrum),
        np.abs(analytic),
        np.angle(analytic),
    )
    steps = np.r_[analytic[1:] * analytic[:-1].conj(), 0]
    cycles = np.angle(ndimage.uniform_filter1d(steps, lead)) / (2 * np.pi)
    sounds = size > 0.3 * size.max()
    if (
        np.median(np.abs(ndimage.uniform_filter1d(size, lead // 2 + 1) / size - 1)[sounds])
        > _PURE_SWEEP
    ):
        raise NoSweep("it is not a pure sweep: it may hold harmonics already, or be pseudo-random")
    span = float(cycles[sounds][-1] - cycles[sounds][0])
    if np.abs(np.diff(cycles[sounds][::lead])).sum() > 1.2 * abs(span):
        raise NoSweep("its frequency does not rise or fall throughout")
    low, high = np.flatnonzero(wavelet > 0.01)[[0, -1]]
    terms, orders, energies = [np.empty((0, len(pilot)))], [], []
    for k in range(2, order + 1):
        heard = np.clip(10 * (1 - k * cycles / min(1.1 * high / nfft, 0.5)), 0, 1) * (cycles > 0)
        if len(times := np.flatnonzero(sounds & (heard > 0.9))) > lead:
            along = np.interp(np.arange(len(pilot)), times[[0, -1]], [-1, 1])
            shapes = np.polynomial.legendre.legvander(along, _HARMONIC_TERMS - 1).T
            terms.append(shapes * heard * size * np.exp(1j * k * phase))
            orders += [k] * len(shapes)
            energies += [np.sum((heard * size) ** 2)] * len(shapes)
    if not orders:
        raise NoSweep("it spans under an octave, so correlation removes its harmonics already")
    every, band = np.concatenate(terms), slice(low, high + 1)
    spectra = fft.fft(every, nfft)[:, : nfft // 2 + 1] / 2
    return _Terms(
        every,
        np.array(orders),
        np.array(energies),
        band,
        inverse[band],
        wavelet[band],
        spectra,
        span > 0,
    )


class _GhostFit(NamedTuple):
    """Of one shot."""

    coefficients: np.ndarray
    error: np.ndarray  # a random one of the size that is expected
    trust: float  # the factor by which they are used: zero if noise could have given them


class HarmonicsFit:
    """The harmonics up to `order` of the shots in `plan`, whose codes are their pilots.

    Any hum in the `records` is left out. It is in the shots too, and so would fit their ghosts.
    """

    def __init__(self, plan: Acquisition, order: int, records: np.ndarray) -> None:
        if not (length := sweep_length(plan)):
            raise NoSweep("there is none, or it is too short to be a sweep")
        self._plan, self._order, self._length = plan, order, length
        self._nfft = 2 * fft.next_fast_len(
            max(filter_length(plan), 3 * length + 2 * plan.nt) // 2, True
        )
        self._fits: dict[int, _GhostFit] = {}
        self.rises = self._terms(0).rises
        self._hum = [hum_in(own, plan.dt) for own in records.swapaxes(0, 1)]

    def _pilot(self, shot: int) -> np.ndarray:
        if isinstance(codes := self._plan.codes, Signature):
            return codes.values[shot]
        return fft.irfft(spectra_of(self._plan, slice(shot, shot + 1), self._nfft)[0])[
            : self._length
        ]

    def _terms(self, shot: int) -> _Terms:
        return _terms(self._pilot(shot).tobytes(), self._order, self._nfft)

    def refit(self, shot: int, residual: np.ndarray, live: np.ndarray, traces: np.ndarray) -> None:
        """Fit one shot anew, and take the change out of the `residual`.

        That is what the present harmonics leave of the (records, receivers, samples), with or
        without a prediction of the shots. `traces` are this shot's (receivers, time).
        """
        plan, terms, nfft = self._plan, self._terms(shot), self._nfft
        start, record = plan.starts[shot], plan.records[shot]
        heard = (
            live[record, :, start : start + plan.coded_nt].sum(axis=1) > _RECORDED * plan.coded_nt
        )
        if not (heard := heard & traces.any(axis=1)).any():
            return
        first = max(start - self._length, 0)
        window = residual[record, :, first : first + nfft]
        delay = np.exp(-2j * np.pi * fft.rfftfreq(nfft) * (start - first + plan.fractions[shot]))
        response, count = fft.rfft(traces, nfft) * delay, fft.next_fast_len(len(terms.inverse))
        band = terms.band
        frequencies = fft.rfftfreq(nfft, plan.dt)[band]
        inverse = terms.inverse * np.array([notches(frequencies, own) for own in self._hum])[heard]
        seen = fft.ifft(fft.rfft(window[heard], nfft)[:, band] * inverse * terms.wavelet, count)
        ghosts = terms.spectra[:, None, band] * (inverse * response[heard, band])
        before = self._fits.get(shot)
        old = before.trust * before.coefficients if before else np.zeros(len(terms.orders))
        self._fits[shot] = new = _weighted_fit(fft.ifft(ghosts, count), seen, old, shot)
        change = fft.irfft(response * ((new.trust * new.coefficients - old) @ terms.spectra))
        window -= change[:, : window.shape[1]] * live[record, :, first : first + nfft]

    def levels(self, trusted: bool = False) -> np.ndarray:
        """(shots, orders from 2): each harmonic's RMS over the fundamental's, within the band.

        It is NaN where the records do not show it. With `trusted`, it is what is removed.
        """
        levels = np.full((self._plan.nshots, self._order - 1), np.nan)
        for shot, (coefficients, error, trust) in self._fits.items():
            terms = self._terms(shot)
            for k in np.unique(terms.orders):
                own = terms.orders == k
                sizes = np.linalg.norm(
                    np.array([coefficients, error])[:, own] @ terms.analytic[own], axis=1
                )
                level, doubt = sizes / terms.fundamental[own][0] ** 0.5
                levels[shot, k - 2] = (
                    trust * level if trusted else level if doubt < _UNKNOWN else np.nan
                )
        return levels

    def forces(self, with_errors: bool = False) -> Acquisition:
        """The plan with the estimated ground forces as its codes.

        `with_errors` makes them differ from that estimate by as much as the true ones may.
        """
        if not any(fit.trust for fit in self._fits.values()):
            return self._plan
        forces = np.array([*map(self._pilot, range(self._plan.nshots))])
        for shot, (coefficients, error, trust) in self._fits.items():
            scale = min(_ERRORS, _USUAL / 2 / np.linalg.norm(error))
            used = trust * coefficients + with_errors * scale * error
            forces[shot] += (used @ self._terms(shot).analytic).real
        return self._plan.replace(codes=Signature(forces))


def _weighted_fit(ghosts: np.ndarray, left: np.ndarray, old: np.ndarray, seed: int) -> _GhostFit:
    """Coefficients of the (terms, receivers, time), of which `old` ones have `left` a residual."""
    matrix, new = ghosts.reshape(len(ghosts), -1), old
    seen = left.ravel() + old @ matrix
    floor = 1e-8 * np.mean(np.abs(ghosts[0]) ** 2, axis=1, keepdims=True) + 1e-300
    for _ in range(_REWEIGHTINGS):
        powers = np.abs(seen - new @ matrix).reshape(left.shape) ** 2 + floor
        variance = ndimage.correlate1d(powers, np.ones(_SMOOTHED) / _SMOOTHED, mode="wrap")
        weighted = matrix.conj() / variance.ravel()
        normal = weighted @ matrix.T + np.eye(len(matrix)) / _USUAL**2
        new = np.linalg.solve(normal, weighted @ seen)
    explained = np.vdot(new, normal @ new).real / len(new)
    trust = max(1 - _HARMONIC_EVIDENCE / max(explained, 1e-9), 0)
    draw = np.random.default_rng(seed).normal(0, 0.5**0.5, (len(new), 2)) @ [1, 1j]
    return _GhostFit(new, np.linalg.solve(np.linalg.cholesky(normal).conj().T, draw), trust)
