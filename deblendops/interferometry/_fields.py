"""Checks on the wavefields that interferometry starts from."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._toolkit import receiver_weights, wavefield


class Area(NamedTuple):
    """Receivers on a rectangular grid."""

    shape: tuple[int, ...]  # rows and columns
    spacing: np.ndarray  # of the rows and of the columns
    places: np.ndarray  # each receiver's cell, counted row by row


def receiver_axes(field: ArrayLike) -> tuple[int, ...]:
    """The receivers of a field as it was given: their number, or their rows and columns."""
    return np.shape(field)[1:-1] or (1,)


def shares(dx: ArrayLike, axes: tuple[int, ...]) -> tuple[np.ndarray, Area | None]:
    """The length or area that each receiver stands for; and their grid, if `dx` describes one."""
    if len(axes) == 1:
        return receiver_weights(dx, axes[0]), None
    spacing, count = _checks.real_array(dx, "dx").astype(float), axes[0] * axes[1]
    if spacing.shape not in ((2,), axes) or spacing.min() <= 0:
        raise ValueError(
            "over an area, dx must be a pair: the spacing of the rows and that of the columns. It "
            f"may also hold the area of each receiver, with the shape {axes}"
        )
    if spacing.ndim == 2:
        return spacing.ravel(), None
    return np.full(count, spacing.prod()), Area(axes, spacing, np.arange(count))


def _flat(values: ArrayLike, name: str, finite: bool) -> np.ndarray:
    field = _checks.real_array(values, name, finite=finite)
    if field.ndim == 4:
        return field.reshape(len(field), -1, field.shape[-1])
    return wavefield(field, name, finite=False)


def checked_pair(
    incident: ArrayLike, response: ArrayLike, finite: bool = True
) -> tuple[np.ndarray, np.ndarray]:
    """Return both fields as (sources, receivers, time), in one precision; areas row by row."""
    a, b = _flat(incident, "incident", finite), _flat(response, "response", finite)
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
