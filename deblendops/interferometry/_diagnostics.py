"""How well the sources illuminate an array."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from solvers import _arrays

from .. import _checks, _threads
from .._toolkit import band_bins, to_matrices, wavefield
from ._fields import require_signal


@dataclass(frozen=True, eq=False)
class Illumination:
    """What `illumination` found.

    Attributes
    ----------
    frequencies : ndarray
        In hertz.
    singular_values : ndarray
        (frequencies, values), largest first, relative to the largest over all frequencies.
    rank : ndarray
        At each frequency, how many lie above the cut-off.
    """

    frequencies: np.ndarray
    singular_values: np.ndarray
    rank: np.ndarray

    def __repr__(self) -> str:
        return f"<Illumination: rank up to {self.rank.max()} of {self.singular_values.shape[1]}>"


def illumination(
    incident: ArrayLike, *, dt: float, cutoff: float = 0.05, band: tuple[float, float] | None = None
) -> Illumination:
    """Return the singular values and the rank of the incident field at each frequency.

    The rank counts the independent waves that deconvolution has to work with. The arguments are
    those of `mdd`; by default the band holds all frequencies.
    """
    field, dt = wavefield(incident, "incident"), _checks.positive(dt, "dt")
    require_signal(field)
    bins = band_bins(band, field.shape[-1], dt)
    matrices = to_matrices(field, field.shape[-1], bins, scale=1 / _arrays.peak(field))
    with _threads.single_threaded_blas():
        values = np.linalg.svd(matrices, compute_uv=False)
    values /= values.max() or 1
    rank = np.sum(values > _checks.positive(cutoff, "cutoff", or_zero=True), axis=1)
    return Illumination(fft.rfftfreq(field.shape[-1], dt)[bins], values, rank)


def coherence(incident: ArrayLike, *, dt: float, frequency: float) -> np.ndarray:
    """Return the correlation coefficients between shot gathers at one frequency, in hertz.

    The result is complex, (sources, sources), and zero for a dead source. Sources with a magnitude
    near one repeat each other, and add nothing to the rank.
    """
    field, dt = wavefield(incident, "incident"), _checks.positive(dt, "dt")
    if _checks.positive(frequency, "frequency", or_zero=True) > 0.5 / dt:
        raise ValueError(f"frequency {frequency:g} Hz is above Nyquist, {0.5 / dt:g} Hz")
    wave = np.exp(-2j * np.pi * frequency * dt * np.arange(field.shape[-1]))
    gathers = np.array([gather @ wave for gather in field])
    gathers -= gathers.mean(axis=1, keepdims=True)
    norms = np.linalg.norm(gathers, axis=1, keepdims=True)
    gathers /= np.where(norms > 0, norms, 1)
    return gathers @ gathers.conj().T
