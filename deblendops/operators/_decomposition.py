"""Pressure and vertical velocity to down- and upgoing waves."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from .. import _checks, _threads
from .._toolkit import Operator, PlaneWaves

_SLOW = (1.1, 1.45)  # sines of the angle, between which slow waves fade out


class Decomposition(Operator):
    r"""Split the waves in a fluid by their direction.

    Parameters
    ----------
    shape
        Of one field: (..., receivers, time) along a line, or (..., rows, columns, time).
    dt
        Sample interval in seconds.
    dx
        The receivers' spacing in metres; over an area, that of the rows and that of the columns.
    density, speed
        Of the water, in kg/m3 and m/s.
    max_angle
        Degrees from the vertical, beyond which the factor :math:`1 / \cos\theta` grows no more.
    workers
        Threads; all cores by default.
    dtype
        float32 or float64.

    Notes
    -----
    From (2, ...) of pressure :math:`P` and downward velocity :math:`V`, to (2, ...) of the down-
    and the upgoing pressure. For each plane wave at the angle :math:`\theta`,

    .. math:: P^\pm = \tfrac12 \left(P \pm \frac{\rho c}{\cos\theta} V\right).

    Waves that are slower than the water's are noise, or have died out, and are rejected. The fields
    are padded with zeros, so the first and last few receivers are less exact.

    Examples
    --------
    >>> import deblendops as dbo
    >>> dbo.Decomposition((40, 200), dt=0.004, dx=12.5)
    <Decomposition (2, 40, 200) -> (2, 40, 200), float64>
    """

    def __init__(
        self,
        shape: tuple[int, ...],
        *,
        dt: float,
        dx: ArrayLike,
        density: float = 1000.0,
        speed: float = 1500.0,
        max_angle: float = 72.0,
        workers: int | None = None,
        dtype: DTypeLike = "float64",
    ) -> None:
        shape = tuple(_checks.count(n, "shape") for n in shape)
        super().__init__((2, *shape), (2, *shape), dtype)
        if not _checks.positive(max_angle, "max_angle") < 90:
            raise ValueError(f"max_angle must be under 90 degrees, not {max_angle}")
        _checks.degrees(max_angle, np.pi / 2, "max_angle")
        self._waves = PlaneWaves(shape, dt, dx, _threads.worker_count(workers))
        sines = self._waves.sines(_checks.positive(speed, "speed"))
        passed = np.cos(np.pi / 2 * np.clip((sines - _SLOW[0]) / np.diff(_SLOW), 0, 1)) ** 2 / 2
        cosines = np.sqrt(np.maximum(1 - sines**2, np.cos(np.radians(max_angle)) ** 2))
        impedance = _checks.positive(density, "density") * speed
        self._factors = np.array([passed, passed * impedance / cosines], self._real)

    def _each(self, x: np.ndarray) -> np.ndarray:
        return x.reshape(2, -1, *self._waves.shape).swapaxes(0, 1)

    def _forward(self, x: np.ndarray) -> np.ndarray:
        y = np.empty_like(x)
        for fields, out in zip(self._each(x), self._each(y), strict=True):
            p, v = self._waves.traces(self._waves.spectra(fields) * self._factors)
            out[0], out[1] = p + v, p - v
        return y

    def _backward(self, y: np.ndarray) -> np.ndarray:
        x = np.empty_like(y)
        for (down, up), out in zip(self._each(y), self._each(x), strict=True):
            spectra = self._waves.spectra(np.array([down + up, down - up]))
            out[:] = self._waves.traces(spectra * self._factors)
        return x
