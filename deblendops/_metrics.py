"""Measures of an estimate against the truth."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from solvers import _arrays

from . import _checks

POOR, GOOD = 10.0, 20.0  # decibels, between which a result is fair


def snr(truth: ArrayLike, estimate: ArrayLike, *, rescale: bool = False) -> float:
    """Return ``10 log10(|truth|^2 / |truth - estimate|^2)``, in decibels.

    Parameters
    ----------
    truth, estimate
        Arrays of one shape. A perfect estimate gives infinity.
    rescale
        First multiply `estimate` by the number that fits it best. This is the fair measure for a
        correlation, whose amplitude is arbitrary.

    Examples
    --------
    >>> import deblendops as dbo
    >>> round(dbo.snr([3.0, 4.0], [3.0, 4.5]), 6)
    20.0
    """
    a, b = _pair(truth, estimate)
    scale = _arrays.peak(a) or 1.0
    a /= scale
    b /= (_arrays.peak(b) or 1.0) if rescale else scale
    if rescale and b.any():
        b *= np.vdot(a, b) / np.vdot(b, b)
    b -= a
    signal, error = np.vdot(a, a), np.vdot(b, b)
    if error == 0 or signal == 0:
        return np.inf if error == 0 else -np.inf
    return float(10 * np.log10(signal / error))


def local_snr(
    truth: ArrayLike,
    estimate: ArrayLike,
    *,
    tile: tuple[int, int] = (4, 64),
    span: float = 70.0,
    limits: tuple[float, float] = (-20.0, 40.0),
) -> float:
    """Return the mean SNR over tiles in decibels, in which weak events count as much as loud ones.

    `snr` is set by the loudest samples, and so hides the loss of deep reflections in raw data.

    Parameters
    ----------
    truth, estimate
        (shots, [receivers,] time). Each receiver has tiles of its own.
    tile
        (shots, samples) in a tile.
    span
        Tiles more than this many decibels under the loudest are left out.
    limits
        Each tile's SNR is held between these, so that none outweighs the rest.

    Examples
    --------
    >>> import numpy as np, deblendops as dbo
    >>> truth = np.repeat([[1.0, 0.01]], 64, axis=1)
    >>> erased = truth * (truth > 0.1)
    >>> round(dbo.snr(truth, erased)), round(dbo.local_snr(truth, erased))
    (40, 20)
    """
    a, b = _pair(truth, estimate)
    if a.ndim < 2:
        raise ValueError(f"truth must be (shots, [receivers,] time), not {a.shape}")
    if len(_checks.shape(tile, "tile")) != 2 or not limits[0] < limits[1]:
        raise ValueError("tile must be (shots, samples), and limits (lowest, highest)")
    if not (scale := _arrays.peak(a)):
        raise ValueError("truth is all zeros, so no tile has a signal")

    def energies(values: np.ndarray) -> np.ndarray:
        rows = np.add.reduceat((values / scale) ** 2, np.arange(0, len(a), tile[0]), axis=0)
        return np.add.reduceat(rows, np.arange(0, a.shape[-1], tile[1]), axis=-1)

    signal, error = energies(a), energies(a - b)
    counted = signal > signal.max() * 10 ** (-_checks.positive(span, "span") / 10)
    with np.errstate(divide="ignore"):
        return float(np.clip(10 * np.log10(signal[counted] / error[counted]), *limits).mean())


def _pair(truth: ArrayLike, estimate: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """Copies in double precision."""
    a = _checks.real_array(truth, "truth").astype(float)
    b = _checks.real_array(estimate, "estimate").astype(float)
    if a.shape != b.shape:
        raise ValueError(f"truth has shape {a.shape} but estimate has {b.shape}")
    return a, b
