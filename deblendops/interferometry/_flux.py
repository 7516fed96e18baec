"""The scaling under which the response of one array to itself is symmetric."""

from __future__ import annotations

from functools import partial

import numpy as np
from scipy import linalg

import solvers
from solvers import _arrays
from solvers._arrays import Array

from ._fields import Area

LEAST_COSINE = 0.35  # waves beyond 70 degrees are scaled as those at that angle


def _along_a_line(weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Between a line's ends, with their wavenumbers. They are sines, if the spacing is even."""
    if not np.ptp(weights):
        count, numbers = len(weights), np.arange(1, len(weights) + 1)
        sines = np.sqrt(2 / (count + 1)) * np.sin(np.pi / (count + 1) * np.outer(numbers, numbers))
        return sines, numbers / (2 * (count + 1) * weights[0])
    gaps, step = np.r_[weights[0], (weights[1:] + weights[:-1]) / 2, weights[-1]], weights.mean()
    values, waves = linalg.eigh_tridiagonal(
        (1 / gaps[1:] + 1 / gaps[:-1]) / weights,
        -1 / (gaps[1:-1] * np.sqrt(weights[1:] * weights[:-1])),
    )
    return waves, np.arcsin(np.minimum(np.sqrt(values) * step / 2, 1)) / (np.pi * step)


def standing_waves(weights: np.ndarray, area: Area | None) -> tuple[np.ndarray, np.ndarray]:
    """The same for receivers that are in order along a line, or fill an `area`."""
    if area is None:
        return _along_a_line(weights)
    rows, columns = map(_along_a_line, map(np.full, area.shape, area.spacing))
    return np.kron(rows[0], columns[0])[area.places], np.hypot.outer(rows[1], columns[1]).ravel()


def cosines(k: np.ndarray, speed: np.ndarray | float, frequencies: np.ndarray) -> np.ndarray:
    """(frequencies, waves)."""
    sines = k * speed / np.maximum(frequencies, 1e-9)[:, None]
    return np.sqrt(np.maximum(1 - sines**2, LEAST_COSINE**2))


class Flux:
    """With ``A X = Y`` as `System` has it, ``(A L) Z = Y R L`` has a symmetric `Z`.

    R holds the roots of the receivers' weights. L scales each plane wave by the root of its angle's
    cosine, and is the identity without a `speed`. The receivers are in order along a line, or
    fill an `area`.
    """

    def __init__(
        self,
        weights: np.ndarray,
        frequencies: np.ndarray,
        speed: float | None,
        area: Area | None = None,
    ) -> None:
        self._root, self._scales = np.sqrt(weights / weights.mean()), None
        if speed is not None:
            self._waves, k = standing_waves(weights, area)
            self._scales = np.sqrt(cosines(k, speed, frequencies))

    def _scaling(self, block: slice, power: int, real: np.dtype) -> np.ndarray:
        assert self._scales is not None
        waves, scales = (x.astype(real) for x in (self._waves, self._scales[block]))
        return (waves * (scales**power)[:, None]) @ waves.T

    def _rooted(self, x: Array, power: int) -> Array:
        if not np.ptp(self._root):
            return x
        return x * _arrays.like((self._root**power).astype(_arrays.dtype_of(x)), x)

    def _scaled(self, x: Array, power: int) -> Array:
        """``X L``, to that power of L."""
        if self._scales is None:
            return x
        dtype = _arrays.dtype_of(x)
        scaling = self._scaling(slice(None), power, np.finfo(dtype).dtype)
        return _arrays.product(x, _arrays.like(scaling.astype(dtype), x))

    def solve(self, a: Array, y: Array, damping: np.ndarray, block: slice) -> Array:
        """X, by damped least squares."""
        scaling = None if self._scales is None else partial(self._scaling, block)
        return self._rooted(solvers._scaled_symmetric(a, self._rooted(y, 1), damping, scaling), -1)

    def forward(self, a: Array, y: Array) -> tuple[Array, Array]:
        """The two sides of the equation for Z, at all frequencies."""
        return self._scaled(a, 1), self._scaled(self._rooted(y, 1), 1)

    def back(self, z: Array) -> Array:
        """From Z to X, which is ``L Z L^-1``."""
        return self._rooted(self._scaled(self._scaled(z.mT, 1).mT, -1), -1)
