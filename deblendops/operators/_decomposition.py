"""Pressure and vertical velocity to down- and upgoing waves."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from solvers import _arrays
from solvers._arrays import Array

from .. import _checks, _threads
from .._toolkit import Operator, PlaneWaves, in_blocks

_SLOW = (1.1, 1.45)  # sines of the angle, between which slow waves fade out
_LEAKAGE = 3.0  # cycles over the aperture, by which a short array blurs a wavenumber
_DECAY = 2.0  # the traces are weighted by exp(-_DECAY t / T), where T is their length
_EDGE = 8  # receivers at either end of the array, and a fifth of it at most
_EDGE_ANGLE = 72.0  # degrees, beyond which the factor on those receivers grows no more
_REACH = 4.0  # distances that sound travels in T; over an area waves spread, and a quarter will do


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
        By default the factor is exact at all angles, except near the ends of the array.
    workers
        Threads; all cores by default.
    dtype
        float32 or float64.

    Notes
    -----
    From (2, ...) of pressure :math:`P` and downward velocity :math:`V`, to (2, ...) of the down-
    and the upgoing pressure. For each plane wave at the angle :math:`\theta`,

    .. math:: P^\pm = \tfrac12 \left(P \pm \frac{\rho c}{\cos\theta} V\right).

    The factor is infinite for a wave that travels horizontally, and shallow water is full of waves
    that nearly do. The traces are therefore given an exponential decay in time, which is undone
    afterwards. That makes the frequency complex, so that the exact factor is finite. Waves that are
    slower than sound in the water are noise, or evanescent, and are rejected.

    Both filters reach far along the array, and would turn its ends into false events. The outer
    receivers are therefore blended into a plain filter, whose factor stops growing at 72 degrees.
    They are less exact than the others.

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
        max_angle: float | None = None,
        workers: int | None = None,
        dtype: DTypeLike = "float64",
    ) -> None:
        shape = tuple(_checks.count(n, "shape") for n in shape)
        super().__init__((2, *shape), (2, *shape), dtype)
        if max_angle is not None:
            if not _checks.positive(max_angle, "max_angle") < 90:
                raise ValueError(f"max_angle must be under 90 degrees, not {max_angle}")
            _checks.degrees(max_angle, np.pi / 2, "max_angle")
        self._waves = waves = PlaneWaves(shape, dt, dx, _threads.worker_count(workers))
        speed, sizes = _checks.positive(speed, "speed"), waves.shape[:-1]
        self._impedance = _checks.positive(density, "density") * speed
        duration, blur = waves.shape[-1] * waves.dt, _LEAKAGE / float(min(sizes * waves.dx))
        least = float(np.cos(np.radians(max_angle or _EDGE_ANGLE)))

        def filters(k: np.ndarray, f: np.ndarray) -> np.ndarray:
            """What is added to P, from its inner part; Z from all of V; and from its inner part."""
            slowness = speed / np.maximum(f, 1e-9)
            slow = np.clip(((k - blur) * slowness - _SLOW[0]) / (_SLOW[1] - _SLOW[0]), 0, 1)
            cone = np.cos(np.pi / 2 * slow) ** 2
            plain = 1 / np.sqrt(np.maximum(1 - (k * slowness) ** 2, least**2))
            damped = (f - 1j * _DECAY / (2 * np.pi * duration)) / speed
            exact = plain if max_angle else 1j * damped / np.sqrt(k**2 - damped**2)
            return np.array([cone - 1, plain, cone * exact - plain], damped.dtype)

        reach = _REACH * speed * duration / len(sizes) ** 2
        self._filters = waves.unwrapped(filters, reach, self._real)
        self._decay = waves.decay(_DECAY).astype(self._real)
        self._inner = np.ones((*sizes, 1), self._real)
        for n, places in zip(sizes, np.indices((*sizes, 1), sparse=True), strict=False):
            inward = (np.minimum(places, n - 1 - places) + 0.5) / min(_EDGE, n / 5)
            self._inner *= np.sin(np.pi / 2 * np.minimum(inward, 1)) ** 2

    def _by_gather(self, job: Callable[..., tuple[Array, Array]], x: Array) -> Array:
        """`job` takes the two fields of some gathers, and the decay, the taper and the filters."""
        xp = _arrays.namespace(x)
        pairs = _arrays.moved(_arrays.shaped(x, (2, -1, *self._waves.shape)), 0, 1)
        tables = [_arrays.held(table, x) for table in (self._decay, self._inner, self._filters)]

        def both(gathers: slice) -> Array:
            return xp.stack(job(pairs[gathers, 0, ...], pairs[gathers, 1, ...], *tables), axis=1)

        return _arrays.moved(in_blocks(both, pairs, 1), 0, 1)

    def _split(
        self, p: Array, v: Array, decay: Array, inner: Array, filters: Array
    ) -> tuple[Array, Array]:
        waves = self._waves
        p = p * decay
        v = v * decay * self._impedance
        p = p + waves.traces(waves.spectra(p * inner) * filters[0, ...])
        spectra = waves.spectra(v) * filters[1, ...] + waves.spectra(v * inner) * filters[2, ...]
        z = waves.traces(spectra)
        return (p + z) / (2 * decay), (p - z) / (2 * decay)

    def _split_adjoint(
        self, down: Array, up: Array, decay: Array, inner: Array, filters: Array
    ) -> tuple[Array, Array]:
        waves = self._waves
        filters = _arrays.namespace(filters).conj(filters)
        p = (down + up) / (2 * decay)
        p = p + inner * waves.traces(waves.spectra(p) * filters[0, ...])
        z = waves.spectra((down - up) / (2 * decay))
        v = waves.traces(z * filters[1, ...]) + inner * waves.traces(z * filters[2, ...])
        return p * decay, v * decay * self._impedance

    def _forward(self, x: Array) -> Array:
        return self._by_gather(self._split, x)

    def _backward(self, y: Array) -> Array:
        return self._by_gather(self._split_adjoint, y)
