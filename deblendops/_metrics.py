"""Measures of an estimate against the truth."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from . import _checks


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
    a = _checks.real_array(truth, "truth").astype(float)
    b = _checks.real_array(estimate, "estimate").astype(float)
    if a.shape != b.shape:
        raise ValueError(f"truth has shape {a.shape} but estimate has {b.shape}")
    scale = _checks.peak(a) or 1.0
    a /= scale
    b /= (_checks.peak(b) or 1.0) if rescale else scale
    if rescale and b.any():
        b *= np.vdot(a, b) / np.vdot(b, b)
    b -= a
    signal, error = np.vdot(a, a), np.vdot(b, b)
    if error == 0 or signal == 0:
        return np.inf if error == 0 else -np.inf
    return float(10 * np.log10(signal / error))
