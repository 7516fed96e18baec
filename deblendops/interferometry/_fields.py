"""Checks on the wavefields that interferometry starts from."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from .._toolkit import wavefield


def checked_pair(
    incident: ArrayLike, response: ArrayLike, finite: bool = True
) -> tuple[np.ndarray, np.ndarray]:
    """Return both fields as (sources, receivers, time), in one precision."""
    a, b = wavefield(incident, "incident", finite), wavefield(response, "response", finite)
    if len(a) != len(b):
        raise ValueError(
            f"incident has {len(a)} sources along axis 0 but response has {len(b)}; "
            "both must be records of the same sources"
        )
    if a.shape[-1] != b.shape[-1]:
        raise ValueError(f"incident has {a.shape[-1]} samples but response has {b.shape[-1]}")
    dtype = np.result_type(a, b)
    return a.astype(dtype, copy=False), b.astype(dtype, copy=False)


def require_signal(incident: np.ndarray) -> None:
    if not incident.any():
        raise ValueError("the incident field is all zeros, so there is nothing to deconvolve by")


def fade(seconds: np.ndarray, length: float) -> np.ndarray:
    """One where `seconds` is above `length`, zero where it is negative, and smooth between."""
    return np.sin(np.pi / 2 * np.clip(seconds / length, 0, 1)) ** 2
