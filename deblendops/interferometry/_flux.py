"""The scaling under which the response of one array to itself is symmetric."""

from __future__ import annotations

from functools import partial

import numpy as np
from scipy import linalg

import solvers

from ._fields import Area

_LEAST_COSINE = 0.35  # waves beyond 70 degrees are scaled as those at that angle


def _standing_waves(weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Between a line's ends, with their wavenumbers. They are sines, if the spacing is even."""
    gaps, step = np.r_[weights[0], (weights[1:] + weights[:-1]) / 2, weights[-1]], weights.mean()
    values, waves = linalg.eigh_tridiagonal(
        (1 / gaps[1:] + 1 / gaps[:-1]) / weights,
        -1 / (gaps[1:-1] * np.sqrt(weights[1:] * weights[:-1])),
    )
    return waves, np.arcsin(np.minimum(np.sqrt(values) * step / 2, 1)) / (np.pi * step)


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
            if area is None:
                self._waves, k = _standing_waves(weights)
            else:
                rows, columns = map(_standing_waves, map(np.full, area.shape, area.spacing))
                self._waves = np.kron(rows[0], columns[0])[area.places]
                k = np.hypot.outer(rows[1], columns[1]).ravel()
            sines = k * speed / np.maximum(frequencies, 1e-9)[:, None]
            self._scales = np.maximum(1 - sines**2, _LEAST_COSINE**2) ** 0.25

    def _scaling(self, block: slice, power: int, real: np.dtype) -> np.ndarray:
        assert self._scales is not None
        waves, scales = (x.astype(real) for x in (self._waves, self._scales[block]))
        return (waves * (scales**power)[:, None]) @ waves.T

    def _rooted(self, x: np.ndarray, power: int) -> np.ndarray:
        return x * (self._root**power).astype(x.real.dtype) if np.ptp(self._root) else x

    def solve(self, a: np.ndarray, y: np.ndarray, damping: np.ndarray, block: slice) -> np.ndarray:
        """X, by damped least squares."""
        scaling = None if self._scales is None else partial(self._scaling, block)
        return self._rooted(solvers._scaled_symmetric(a, self._rooted(y, 1), damping, scaling), -1)

    def forward(self, a: np.ndarray, y: np.ndarray, block: slice) -> tuple[np.ndarray, np.ndarray]:
        """The two sides of the equation for Z."""
        if self._scales is None:
            return a, self._rooted(y, 1)
        scaling = self._scaling(block, 1, a.real.dtype)
        return a @ scaling, self._rooted(y, 1) @ scaling

    def back(self, z: np.ndarray, block: slice) -> np.ndarray:
        """From Z to X."""
        if self._scales is not None:
            z = self._scaling(block, 1, z.real.dtype) @ z @ self._scaling(block, -1, z.real.dtype)
        return self._rooted(z, -1)
