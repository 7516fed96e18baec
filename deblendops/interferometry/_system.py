"""The two wavefields as one linear system per frequency."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np
from scipy import fft

import solvers

from .. import _checks, _threads
from .._order import median
from .._toolkit import band_bins, fft_length, to_matrices, to_traces
from . import _regularisation
from ._fields import require_signal
from ._settings import Settings

_WEAKEST = 0.5  # of the median; a weaker source is a misfire or far away, and is raised no further
_SAMPLE, _BATCH = 1024, 2**20  # traces for the spectrum, and samples of them at once

Matrices = Callable[[slice], tuple[np.ndarray, np.ndarray]]  # gives A and Y for some of the bins


class Field(Protocol):
    """(sources, receivers, time), indexed by a source and a slice. It may lie in a file."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    @property
    def dtype(self) -> np.dtype: ...

    def __getitem__(self, where: Any) -> np.ndarray: ...


def _norms(field: Field, name: str) -> np.ndarray:
    """Of each source's gather. They must be finite."""
    whole = isinstance(field, np.ndarray) and field.flags.c_contiguous
    parts: Any = [field] if whole else (field[i, :][None] for i in range(field.shape[0]))
    energies = np.concatenate([solvers._column_energy(part).sum(axis=1) for part in parts])
    if not np.isfinite(energies).all():
        _checks.require_finite(np.asarray(field), name)
    return np.sqrt(energies)


def _power(field: Field, scale: np.ndarray, nfft: int, workers: int) -> np.ndarray:
    """The mean spectrum of some thousand traces, drawn from every source."""
    sources, receivers = field.shape[:2]
    stride, power = max(sources * receivers // _SAMPLE, 1), np.zeros(nfft // 2 + 1)
    for part in _threads.blocks(sources, _BATCH * stride // (receivers * nfft)):
        traces = [field[i, i % min(stride, receivers) :: stride] for i in range(sources)[part]]
        factors = scale[part].repeat([*map(len, traces)])
        pairs = to_matrices(np.concatenate(traces)[:, None], nfft, slice(None), workers, factors)[
            ..., 0
        ]
        power += np.vecdot(pairs, pairs).real
    return power


class System:
    """``A X = Y``, scaled to about one. It holds no data, and leads there and back in parts.

    `weights` are the lengths or areas of the incident field's receivers.
    """

    def __init__(
        self,
        incident: Field,
        response: Field,
        dt: float,
        weights: np.ndarray,
        asked: Settings,
        workers: int = 1,
    ) -> None:
        self.dt, self.weights, self.asked, self.recorded = dt, weights, asked, incident.shape[-1]
        self.lags, self.dtype = (
            asked.lags(self.recorded),
            np.result_type(incident.dtype, response.dtype),
        )
        self.shape = (incident.shape[1], response.shape[1], self.lags.length)
        asked.allowed(self.shape, slice(0))  # raises if the shapes do not fit
        self.nfft = nfft = fft_length(self.recorded + max(asked.nt or 0, self.recorded) - 1)
        fields = (incident, "incident"), (response, "response")
        norms, echoes = _threads.run_all(lambda named: _norms(*named), fields, workers)
        require_signal(live := norms > 0)
        self.scale = live / median(norms[live])
        if asked.balance:
            # Errors grow with either field, so a source counts as strong if either one is.
            relative = np.maximum(norms * self.scale, echoes / (median(echoes[live]) or np.inf))
            self.scale /= np.maximum(relative, _WEAKEST)
        self.gain = 1 / (float(np.max(echoes * self.scale)) or 1.0)
        power = _power(incident, self.scale, nfft, workers)
        if not power.any():  # a sparse field, whose live traces were all passed over
            power += 1
        self.floor = (floor := _regularisation.white_floor(power)) / power.max()
        self.bins = band_bins(asked.band, nfft, dt)
        if asked.band is None:
            self.bins = _regularisation.useful_bins(power, floor, asked.damping)
        self.frequencies = fft.rfftfreq(nfft, dt)[self.bins]
        # With the root of the weights on either side, the damping is on the integral of g^2.
        self.root = np.sqrt(weights / weights.mean()).astype(self.dtype)

    def matrices(
        self, incident: np.ndarray, response: np.ndarray, sources: slice, workers: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """The rows of A and of Y for these sources' gathers, as (bins, sources, receivers)."""
        a = to_matrices(incident, self.nfft, self.bins, workers, self.scale[sources])
        if np.ptp(self.weights):
            a *= self.root
        return a, to_matrices(
            response, self.nfft, self.bins, workers, self.scale[sources] * self.gain
        )

    def traces(self, x: np.ndarray, rows: slice, workers: int) -> np.ndarray:
        """The Green's function of these virtual sources."""
        scale = (self.root / (self.weights * self.dt * self.gain))[rows]
        data = to_traces(x, self.nfft, self.bins, self.lags, workers, scale)
        if (allowed := self.asked.allowed(self.shape, rows)) is not None:
            data *= allowed
        return data
