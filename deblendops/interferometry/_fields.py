"""Checks on the wavefields that interferometry starts from."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from solvers import _arrays
from solvers._arrays import Array

from .. import _checks
from .._toolkit import receiver_weights


class Area(NamedTuple):
    """Receivers on a rectangular grid."""

    shape: tuple[int, ...]  # rows and columns
    spacing: np.ndarray  # of the rows and of the columns
    places: np.ndarray  # each receiver's cell, counted row by row


def receiver_axes(field: ArrayLike) -> tuple[int, ...]:
    """The receivers of a field as it was given: their number, or their rows and columns."""
    return tuple(np.shape(field)[1:-1]) or (1,)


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


def places(weights: np.ndarray, area: Area | None) -> np.ndarray:
    """(receivers, axes) in metres, of receivers on an `area`, or else in order along a line."""
    if area is None:
        return (np.cumsum(weights) - weights / 2)[:, None]
    return np.transpose(np.unravel_index(area.places, area.shape)) * area.spacing


def _flat(values: ArrayLike, name: str, finite: bool) -> Array:
    field = _checks.real_of_its_kind(values, name, finite=finite)
    if field.ndim not in (2, 3, 4):
        raise ValueError(f"{name} must be (sources, receivers, time), not {tuple(field.shape)}")
    return _arrays.shaped(field, (field.shape[0], -1, field.shape[-1]))


def checked_pair(
    incident: ArrayLike, response: ArrayLike, finite: bool = True
) -> tuple[Array, Array]:
    """Return both fields as (sources, receivers, time), in one precision; areas row by row.

    They are in the kind of array of `incident`.
    """
    a = _flat(incident, "incident", finite)
    b = _arrays.like(_flat(response, "response", finite), a)
    if a.shape[0] != b.shape[0]:
        raise ValueError(
            f"incident has {a.shape[0]} sources along axis 0 but response has {b.shape[0]}; "
            "both must be records of the same sources"
        )
    if a.shape[-1] != b.shape[-1]:
        raise ValueError(f"incident has {a.shape[-1]} samples but response has {b.shape[-1]}")
    dtype = np.result_type(_arrays.dtype_of(a), _arrays.dtype_of(b))
    return _arrays.astype(a, dtype), _arrays.astype(b, dtype)


def require_signal(incident: np.ndarray) -> None:
    if not incident.any():
        raise ValueError("the incident field is all zeros, so there is nothing to deconvolve by")


def fade(seconds: np.ndarray, length: float | np.ndarray) -> np.ndarray:
    """One where `seconds` is above `length`, zero where it is negative, and smooth between."""
    weights = np.asarray(np.clip(seconds / length, 0, 1))
    rising = (weights > 0) & (weights < 1)  # these are few
    weights[rising] = np.sin(np.pi / 2 * weights[rising]) ** 2
    return weights
