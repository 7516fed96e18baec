"""The scaling under which the response of one array to itself is symmetric."""

from __future__ import annotations

import numpy as np
from scipy import linalg

_LEAST_COSINE = 0.35  # waves beyond 70 degrees are scaled as those at that angle


class Flux:
    """With ``A X = Y`` as `System` has it, ``(A L) Z = Y R L`` has a symmetric `Z`.

    R holds the roots of the receivers' weights. L scales each plane wave by the root of its angle's
    cosine, and is the identity without a `speed`. The receivers are in order along a line.
    """

    def __init__(self, weights: np.ndarray, frequencies: np.ndarray, speed: float | None) -> None:
        self._root, self._scales = np.sqrt(weights / weights.mean()), None
        if speed is not None:
            # The standing waves between the array's ends: sines, if the spacing is even.
            gaps = np.r_[weights[0], (weights[1:] + weights[:-1]) / 2, weights[-1]]
            values, self._waves = linalg.eigh_tridiagonal(
                (1 / gaps[1:] + 1 / gaps[:-1]) / weights,
                -1 / (gaps[1:-1] * np.sqrt(weights[1:] * weights[:-1])),
            )
            step = weights.mean()
            k = np.arcsin(np.minimum(np.sqrt(values) * step / 2, 1)) / (np.pi * step)
            sines = k * speed / np.maximum(frequencies, 1e-9)[:, None]
            self._scales = np.maximum(1 - sines**2, _LEAST_COSINE**2) ** 0.25

    def _matrices(self, block: slice, power: int, like: np.ndarray) -> np.ndarray:
        assert self._scales is not None
        waves, scales = (x.astype(like.real.dtype) for x in (self._waves, self._scales[block]))
        return (waves * (scales**power)[:, None]) @ waves.T

    def forward(self, a: np.ndarray, y: np.ndarray, block: slice) -> tuple[np.ndarray, np.ndarray]:
        y = y * self._root.astype(y.real.dtype) if np.ptp(self._root) else y
        if self._scales is None:
            return a, y
        scaling = self._matrices(block, 1, a).astype(a.dtype)
        return a @ scaling, y @ scaling

    def back(self, z: np.ndarray, block: slice) -> np.ndarray:
        """From Z to X."""
        # L is real, so it acts on both parts at half the cost; and Z L^-1 is (L^-1 Z) transposed.
        for power in () if self._scales is None else (-1, 1):
            pairs = np.ascontiguousarray(z.swapaxes(1, 2) if power > 0 else z).view(z.real.dtype)
            z = (self._matrices(block, power, z) @ pairs).view(z.dtype)
        return z * (1 / self._root).astype(z.real.dtype) if np.ptp(self._root) else z
