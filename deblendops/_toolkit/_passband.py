"""The band of wavenumbers that propagating waves can have, and its point-spread function."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from .. import _checks, _geometry


@dataclass(frozen=True)
class Passband:
    slowness: float  # the largest horizontal one, in s/m
    points: np.ndarray  # (shots, 1) on a line, (shots, 2) over an area

    @classmethod
    def of(cls, positions: np.ndarray, velocity: float, max_angle: float) -> Passband:
        velocity = _checks.positive(velocity, "velocity (in m/s)")
        if not 0 < _checks.positive(max_angle, "max_angle") <= 90:
            raise ValueError(f"max_angle must be above 0 and at most 90 degrees, not {max_angle}")
        _checks.degrees(max_angle, np.pi / 2, "max_angle")
        if _geometry.is_line(positions):
            positions = _geometry.distance_along(positions)[:, None]
        return cls(float(np.sin(np.radians(max_angle))) / velocity, positions)

    @property
    def areal(self) -> bool:
        return self.points.shape[1] == 2

    def distances(self, a: slice | np.ndarray, b: slice | np.ndarray) -> np.ndarray:
        return np.linalg.norm(self.points[a, None] - self.points[None, b], axis=-1)

    def spread(self, frequency: np.ndarray | float, distance: np.ndarray) -> np.ndarray:
        """The basic point-spread function, with the axes of `frequency` first."""
        k = 2 * np.pi * self.slowness * np.abs(frequency)
        k = np.reshape(k, np.shape(k) + (1,) * distance.ndim)
        r = np.where(distance == 0, 1, distance)
        if self.areal:
            return np.where(distance == 0, k**2 / 2, k * special.j1(k * r) / r) / (2 * np.pi)
        return np.where(distance == 0, k, np.sin(k * r) / r) / np.pi
