"""Waves in the water between a line of shots and the nodes under it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import fft

from .._fields import fade

_TAPER = 0.02  # radians a metre beyond the waves that travel, over which the near field is faded
_SMOOTH = 2.0  # spacings of the nodes, over which their depths are smoothed
_RISE = 0.3  # nepers by which a wave may grow as it is carried backwards


def smooth_line(x: np.ndarray, depths: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """Its slopes and its depths at the `positions`, from straight lines through nearby nodes."""
    width = _SMOOTH * np.ptp(x) / (len(x) - 1)
    weights = 1 / (1 + ((x - positions[:, None]) / width) ** 4)
    return np.transpose(
        [np.polyfit(x - at, depths, 1, w=w) for at, w in zip(positions, weights, strict=True)]
    )


@dataclass(frozen=True, eq=False)
class NodeCalibration:
    """What `node_mdd` found from the direct wave and its first multiple.

    Attributes
    ----------
    positions, depths : ndarray
        Of the nodes, in metres from the first shot and from the surface.
    slopes : ndarray
        Of the sea bed under each node, in metres of depth for a metre along the line.
    clocks : ndarray
        The seconds by which each node's records are later than those of the others.
    hydrophones, geophones : ndarray
        What each node's pressure and velocity were multiplied by.
    speed, shot_depth : float
        Of the water in m/s, and of the shots in metres.
    coupling : ndarray
        All geophones share the filter :math:`\\exp \\sum_n c_n (i f / 50 \\text{ Hz})^n`, with
        :math:`n` from 1. These are the :math:`c_n`.
    point_sources : bool
        Whether the waves spread in three dimensions, and were scaled to those of line sources.
    misfit : float
        The share of the direct wave's amplitude that all this leaves unexplained.
    """

    positions: np.ndarray
    depths: np.ndarray
    slopes: np.ndarray
    clocks: np.ndarray
    hydrophones: np.ndarray
    geophones: np.ndarray
    speed: float
    shot_depth: float
    coupling: np.ndarray
    point_sources: bool = False
    misfit: float = np.nan

    def __repr__(self) -> str:
        return (
            f"<NodeCalibration: {len(self.depths)} nodes {self.depths.min():.1f} to "
            f"{self.depths.max():.1f} m deep in {self.speed:.0f} m/s, misfit {self.misfit:.1%}>"
        )

    def datum(self, positions: np.ndarray) -> np.ndarray:
        """Return the response's depth at these `positions`: a smooth line through the nodes."""
        return smooth_line(self.positions, self.depths, np.asarray(positions, float))[1]

    def _corrections(self, omega: np.ndarray) -> np.ndarray:
        """The factors on the records' spectra, as (sensors, nodes, frequencies)."""
        shared = np.exp(np.polyval([*self.coupling[::-1], 0], 1j * omega / (100 * np.pi)))
        advance = np.exp(1j * np.outer(self.clocks, omega))
        return advance * [self.hydrophones[:, None] + 0 * shared, self.geophones[:, None] * shared]


class WaterWaves:
    """Plane waves along `count` shots. A filter on them is (..., frequencies, wavenumbers).

    The frequencies are the first `bins` of an FFT of `nfft` samples. They are complex, since the
    traces are faded by `decay` nepers a second. The line is padded to `size` shots.
    """

    def __init__(
        self, count: int, dx: float, size: int, time: tuple[float, int, int], decay: float
    ) -> None:
        self.count = count
        self.dx = dx
        self.dt, self.nfft, bins = time
        self.decay = decay
        self.omega = 2 * np.pi * fft.rfftfreq(self.nfft, self.dt)[:bins] - 1j * decay
        self._k = 2 * np.pi * fft.fftfreq(size, dx)

    def fading(self, count: int, sign: int = 1) -> np.ndarray:
        return np.exp(-sign * self.decay * self.dt * np.arange(count)).astype(np.float32)

    def vertical(self, speed: float) -> np.ndarray:
        """The vertical wavenumbers."""
        return (-1j * np.sqrt(self._k**2 - (self.omega[:, None] / speed) ** 2)).astype("F")

    def cosines(self, speed: float, turns: np.ndarray | float = 0.0) -> np.ndarray:
        """Of the waves' angles from the vertical, with any `turns` in radians added to those."""
        turns = np.asarray(turns, np.float32)[..., None, None]
        across = self.vertical(speed) * np.cos(turns) - self._k.astype(np.float32) * np.sin(turns)
        return across * (speed / self.omega[:, None]).astype("F")

    def taper(self, speed: float) -> np.ndarray:
        edge = self.omega.real[:, None] / speed + _TAPER
        return fade(edge - np.abs(self._k), _TAPER).astype(np.float32)

    def descent(self, speed: float, metres: np.ndarray | float) -> np.ndarray:
        """The passage over so many `metres` of depth. A negative number undoes one."""
        phases = -1j * np.multiply.outer(np.float32(metres), self.vertical(speed))
        return np.exp(np.minimum(phases.real, _RISE) + 1j * phases.imag)

    def ghost(self, speed: float, shot_depth: float) -> np.ndarray:
        """A shot with its ghost, as a source at the surface. It is 1 at low frequencies."""
        phases = self.vertical(speed) * np.float32(shot_depth)
        return np.sin(phases) / phases

    def of_traces(self, traces: np.ndarray) -> np.ndarray:
        """(..., frequencies, shots) from (..., shots, time)."""
        spectra = fft.rfft(traces * self.fading(traces.shape[-1]), self.nfft)
        return spectra[..., : len(self.omega)].swapaxes(-1, -2)

    def split(self, spectra: np.ndarray) -> np.ndarray:
        """From the shots to the wavenumbers."""
        return fft.fft(spectra, len(self._k))

    def joined(self, waves: np.ndarray) -> np.ndarray:
        """The way back."""
        return fft.ifft(waves)[..., : self.count]

    def at(self, positions: np.ndarray) -> np.ndarray:
        """The waves' phases at these `positions`, as (positions, 1, wavenumbers)."""
        return np.exp(-1j * np.outer(positions, self._k))[:, None].astype("F")

    def rows(self, filters: np.ndarray, positions: np.ndarray) -> np.ndarray:
        """(positions, frequencies, shots): what each position's filter makes of a unit source."""
        return self.joined(filters * self.at(positions))
