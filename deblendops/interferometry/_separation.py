"""Split the waves along a vertical array by their direction."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from .. import _checks
from ._mending import mended_records


def separate_up_down(traces: ArrayLike, *, axis: int = -2) -> tuple[np.ndarray, np.ndarray]:
    """Return the upgoing and the downgoing waves, by the sign of their slope in the f-k domain.

    Parameters
    ----------
    traces
        Any shape, time last. The two results sum to it, once any dead traces and spikes have been
        filled in as by `mdd`.
    axis
        The axis of evenly spaced receivers, with depth increasing along it. Along an axis of
        *sources* the results swap: a wave that leaves upwards comes later from a deeper source.
    """
    field = _checks.real_array(traces, "traces")
    if field.ndim < 2 or axis % field.ndim == field.ndim - 1:
        raise ValueError(f"traces of shape {field.shape} need an axis of depth before time")
    field = np.moveaxis(field, axis, -2)
    nz, nt = field.shape[-2:]
    field = mended_records(field.reshape(-1, nz, nt)).reshape(field.shape)
    padded = [fft.next_fast_len(2 * n, real=True) for n in (nz, nt)]
    # Time and depth share the transform's sign, so waves that rise have positive wavenumbers.
    # The switch is about one unpadded bin wide, which keeps it from ringing.
    rising = 0.5 + 0.5 * np.tanh(np.sin(2 * np.pi * fft.fftfreq(padded[0])) * nz / np.pi)
    up = np.empty_like(field)
    for index in np.ndindex(field.shape[:-2]):
        spectrum = fft.rfft2(field[index], padded) * rising[:, None].astype(field.dtype)
        up[index] = fft.irfft2(spectrum, padded)[:nz, :nt]
    return np.moveaxis(up, -2, axis), np.moveaxis(field - up, -2, axis)
