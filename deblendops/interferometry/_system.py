"""The two wavefields as one linear system per frequency."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np
from scipy import fft

import solvers
from solvers import _arrays
from solvers._arrays import Array

from .. import _checks, _threads
from .._order import median
from .._toolkit import band_bins, fft_length, to_matrices, to_traces
from . import _regularisation
from ._fields import Area, require_signal
from ._settings import Settings

_WEAKEST = 0.5  # of the median; a weaker source is a misfire or far away, and is raised no further
_SPANS = 64  # of time, of which the quietest shows a source's noise
_NOISIER = 2.0  # in power than nine tenths of the sources, from which one counts less
_HARMLESS = 1e-5  # of the sources' power
_TOLD = 5.0  # the factor by which one is turned down, from which the user is told
_LATE = 0.1  # of a transient incident field's energy, in the second half of the records
_FADE = 8.0  # decibels over the records
_SAMPLE, _BATCH = 256, 2**20  # traces for the spectrum, and samples of them at once

Matrices = Callable[[slice], tuple[Array, Array]]  # gives A and Y for some of the bins


class Field(Protocol):
    """(sources, receivers, time), indexed by a source and a slice. It may lie in a file."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    @property
    def dtype(self) -> np.dtype: ...

    def __getitem__(self, where: Any) -> np.ndarray: ...


def _receivers(field: Field, source: int, which: slice) -> Array:
    return field[source, which, :] if _arrays.foreign(field) else field[source, which]


def energies_by_time(field: Field) -> np.ndarray:
    """Of each source's gather, as (sources, time)."""
    whole = _arrays.foreign(field) or (isinstance(field, np.ndarray) and field.flags.c_contiguous)
    parts: Any = [field] if whole else (field[i, :][None] for i in range(field.shape[0]))
    return np.concatenate([*map(solvers._column_energy, parts)])


def _energies(field: Field, by_time: np.ndarray, name: str) -> np.ndarray:
    """In each of `_SPANS` of time. They must be finite."""
    spans = np.arange(field.shape[-1]) * _SPANS // field.shape[-1]
    energies = np.zeros((_SPANS, len(by_time)))
    used, firsts = np.unique(spans, return_index=True)
    energies[used] = np.add.reduceat(by_time, firsts, axis=1).T
    if not np.isfinite(energies).all():
        _checks.require_finite(np.asarray(_arrays.host(field)), name)
    return energies


def _noisiness(energies: np.ndarray, live: np.ndarray) -> np.ndarray:
    """What to divide each source by, so that any noise beyond the usual becomes harmless.

    That is read at its quietest time, from the `energies` of the balanced field.
    """
    quietest = energies.min(axis=0)
    excess = (quietest - _NOISIER * np.quantile(quietest[live], 0.9)).clip(0)
    harmless = _HARMLESS * median(energies.mean(axis=0)[live])
    return np.sqrt(1 + excess / harmless)


class System:
    """``A X = Y``, scaled to about one. It holds no data, and leads there and back in parts.

    `weights` are the lengths or areas of the incident field's receivers, and `area` their grid.
    `axes` are those of both fields' receivers in the result, if either covers an area. `by_time`
    are their `energies_by_time`, if those are at hand.

    The records' end is an error that a damped inverse spreads to all lags. Convolution commutes
    with a `decay` in time, which weakens that error, and with it what wraps round. So where the
    defaults meet a transient field, both fields are faded. Unless noise fills its second half, they
    are then padded by half instead of in full.
    """

    def __init__(
        self,
        incident: Field,
        response: Field,
        dt: float,
        weights: np.ndarray,
        asked: Settings,
        workers: int = 1,
        area: Area | None = None,
        axes: tuple[int, ...] | None = None,
        by_time: list[np.ndarray] | None = None,
    ) -> None:
        self.area = area
        self.dt, self.weights, self.asked, self.recorded = dt, weights, asked, incident.shape[-1]
        self.lags = asked.lags(self.recorded)
        self.dtype = np.result_type(*map(_arrays.dtype_of, (incident, response)))
        self.shape = (incident.shape[1], response.shape[1], self.lags.length)
        self.is_line = area is None and len(axes or ()) <= 2
        self.result_shape = (*(axes or self.shape[:2]), self.lags.length)
        asked.allowed(self.shape, slice(0))  # raises if the shapes do not fit
        fields = incident, response
        by_time = by_time or _threads.run_all(energies_by_time, fields, workers)
        energies = [*map(_energies, fields, by_time, ("incident", "response"))]
        norms, echoes = np.sqrt(np.sum(energies, axis=1))
        require_signal(norms)
        live = norms > 0
        if (live & (echoes > 0)).any():  # a dead record of the response says nothing either
            live &= echoes > 0
        if min(norms.max(), echoes.max() or 1) < 1e4 * np.finfo(self.dtype).tiny:
            raise ValueError(
                f"the amplitudes are too small for {self.dtype}, which holds them as subnormal "
                "numbers with few digits: scale the fields up"
            )
        self.scale = live / median(norms[live])
        if asked.balance:
            # Errors grow with either field, so a source counts as strong if either one is.
            relative = np.maximum(norms * self.scale, echoes / (median(echoes[live]) or np.inf))
            self.scale /= np.maximum(relative, _WEAKEST)
            # The inverse takes a noisy source for the only one that lights the weakest waves.
            noisiness = _noisiness(energies[0] * self.scale * self.scale, live)
            self.scale /= noisiness
            if count := np.count_nonzero(noisiness > _TOLD):
                _checks.warn(
                    f"{count} source(s) seem far noisier than the rest, and count for less"
                )
        self.gain = 1 / (float(np.max(echoes * self.scale)) or 1.0)
        early, late = (energies[0] * self.scale * self.scale).reshape(2, -1).sum(axis=1)
        transient = asked.automatic and late < _LATE * (early + late)
        self.causal = max(asked.nt or 0, self.recorded)  # samples; the padding holds early lags
        self.decay = transient * _FADE * np.log(10) / 20 / self.causal  # per sample
        nfft = fft_length(self.causal + self.recorded - 1)
        power = self._power(incident, nfft, workers)
        if not power.any():  # a sparse field, whose live traces were all passed over
            power += 1
        self.floor = (floor := _regularisation.white_floor(power)) / power.max()
        if transient and self.floor < _regularisation.FLOOR:
            full, nfft = nfft, fft_length(self.causal + self.recorded // 2, (1, 3))
            power = np.interp(fft.rfftfreq(nfft), fft.rfftfreq(full), power)
        self.nfft, self.bins = nfft, band_bins(asked.band, nfft, dt)
        if asked.band is None:
            self.bins = _regularisation.useful_bins(power, floor, asked.damping)
        self.frequencies = fft.rfftfreq(nfft, dt)[self.bins]
        # With the root of the weights on either side, the damping is on the integral of g^2.
        self.root = np.sqrt(weights / weights.mean()).astype(self.dtype)

    def fade(self, count: int, sign: int = 1) -> np.ndarray:
        """The factors on so many samples from time zero on, or those that undo them."""
        return np.exp(-sign * self.decay * np.arange(count)).astype(self.dtype)

    def _power(self, field: Field, nfft: int, workers: int) -> np.ndarray:
        """The mean spectrum of some hundred traces, drawn from every source."""
        sources, receivers, nt = field.shape
        stride, power = max(sources * receivers // _SAMPLE, 1), np.zeros(nfft // 2 + 1)
        for part in _threads.blocks(sources, _BATCH * stride // (receivers * nfft)):
            firsts = ((i, i % min(stride, receivers)) for i in range(sources)[part])
            drawn = [_receivers(field, i, slice(first, None, stride)) for i, first in firsts]
            traces = _arrays.host(_arrays.namespace(field).concat(drawn))[:, None]
            scale = self.scale[part].repeat([some.shape[0] for some in drawn])
            spectra = to_matrices(traces, nfft, slice(None), workers, scale, self.fade(nt))[..., 0]
            power += np.vecdot(spectra, spectra).real
        return power

    def matrices(
        self, incident: Array, response: Array, sources: slice, workers: int
    ) -> tuple[Array, Array]:
        """The rows of A and of Y for these sources' gathers, as (bins, sources, receivers)."""
        scale, fade = self.scale[sources], self.fade(self.recorded)
        a = to_matrices(incident, self.nfft, self.bins, workers, scale, fade)
        if np.ptp(self.weights):
            a *= _arrays.like(self.root, a)
        return a, to_matrices(response, self.nfft, self.bins, workers, scale * self.gain, fade)

    def traces(self, x: Array, rows: slice | np.ndarray, workers: int) -> Array:
        """The Green's function of these virtual sources."""
        scale = (self.root / (self.weights * self.dt * self.gain))[rows]
        rise = self.fade(self.lags.length, -1)
        data = to_traces(x, self.nfft, self.bins, self.lags, workers, scale, rise)
        if (allowed := self.asked.allowed(self.shape, rows)) is not None:
            data = _arrays.namespace(data).where(_arrays.like(allowed, data), data, 0)
        return data
