"""Exact acoustic waves in horizontal layers, by wavenumber integration."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from functools import cache

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from .. import _checks, _threads

_WRAP = 1e-4  # what is left of an arrival that wraps round in time
_REFERENCE = 25.0  # Hz, at which an attenuating layer has its stated velocity
_BLOCK = 2**21  # depths x wavenumbers x frequencies held at once


class Layers:
    """A two-dimensional acoustic medium of horizontal layers.

    Parameters
    ----------
    depths
        The interfaces in metres, increasing. A point on one belongs to the layer below.
    velocities, densities
        In m/s and kg/m3: one value per layer, from the top, or one for all.
    quality
        The quality factor Q, likewise, in Kjartansson's causal model with the velocities taken at
        25 Hz. None is lossless.
    free_surface
        Whether depth zero is a free surface. Otherwise the top layer goes up for ever.

    Examples
    --------
    >>> import deblendops as dbo
    >>> earth = dbo.synthetic.Layers([200], velocities=[2000, 3000])
    >>> here, wavelet = [(0, 0)], dbo.synthetic.ricker(25, dt=0.004)
    >>> echo = earth.record(here, here, wavelet, dt=0.004, nt=100, source="down", part="up",
    ...                     plane_wave=True)
    >>> round(float(echo.max()), 3)
    0.2
    """

    def __init__(
        self,
        depths: ArrayLike,
        *,
        velocities: ArrayLike,
        densities: ArrayLike = 1000.0,
        quality: ArrayLike | None = None,
        free_surface: bool = False,
    ) -> None:
        self.depths = np.array(depths, float).reshape(-1)
        if not np.all(np.diff(self.depths, prepend=0) > 0):
            raise ValueError("depths must be positive and increasing")
        self.velocities = self._per_layer(velocities, "velocities")
        self.densities = self._per_layer(densities, "densities")
        self.quality = self._per_layer(np.inf if quality is None else quality, "quality")
        self.free_surface = bool(free_surface)

    def _per_layer(self, values: ArrayLike, name: str) -> np.ndarray:
        array, count = np.asarray(values, float), len(self.depths) + 1
        if array.shape not in ((), (count,)) or not np.all(array > 0):
            raise ValueError(f"{name} must be one positive value, or {count}: one per layer")
        return np.broadcast_to(array, count).copy()

    def below(self, depth: float) -> Layers:
        """Return the medium with nothing above `depth` to reflect: what redatuming aims at."""
        first = int(np.searchsorted(self.depths, depth, side="right"))
        return Layers(
            self.depths[first:],
            velocities=self.velocities[first:],
            densities=self.densities[first:],
            quality=self.quality[first:],
        )

    def record(
        self,
        sources: ArrayLike,
        receivers: ArrayLike,
        wavelet: ArrayLike,
        *,
        dt: float,
        nt: int,
        source: str = "monopole",
        part: str = "total",
        plane_wave: bool = False,
    ) -> np.ndarray:
        """Return the pressure, with all multiples: (sources, receivers, nt) in single precision.

        Parameters
        ----------
        sources, receivers
            (count, 2): the horizontal position and the depth, in metres. A receiver at a source's
            depth is taken to lie just below it.
        wavelet
            The source signal from time zero on. It must fade out below the Nyquist frequency.
        dt, nt
            Sample interval in seconds, and samples in a trace.
        source
            ``"monopole"``: a line source; in water, the Green's function of the wave equation.
            ``"down"`` or ``"up"``: a one-way source of unit strength, like a vertical dipole. The
            reflection response is the ``"up"`` part from a ``"down"`` source.
        part
            ``"total"``, or only the ``"down"`` or ``"up"``-going waves at the receivers; or
            ``"velocity"`` for the downward particle velocity in place of the pressure.
        plane_wave
            Model the one-dimensional case, ignoring horizontal positions.
        """
        _checks.choice(source, "source", ("monopole", "down", "up"))
        _checks.choice(part, "part", ("total", "down", "up", "velocity"))
        dt, nt = _checks.positive(dt, "dt"), _checks.count(nt, "nt")
        shots, stations = self._points(sources, "sources"), self._points(receivers, "receivers")
        signal = _checks.real_array(wavelet, "wavelet").ravel()[:nt]
        # A complex frequency damps what would wrap round; the traces are undamped at the end.
        nfft = fft.next_fast_len(2 * nt, real=True)
        decay = np.exp(np.log(_WRAP) * np.arange(nt) / nfft)
        spectrum = fft.rfft(signal * decay[: len(signal)], nfft)
        count = np.flatnonzero(np.abs(spectrum) >= 1e-6 * np.abs(spectrum).max())[-1] + 1
        s = 2j * np.pi * fft.rfftfreq(nfft, dt)[:count] - np.log(_WRAP) / (nfft * dt)

        offsets = np.abs(shots[:, None, 0] - stations[:, 0]).round(6)
        k, weights = np.zeros(1), np.ones(1)
        if not plane_wave:
            nearest = np.abs(shots[:, None, 1] - stations[:, 1]).min()
            k, weights = self._wavenumbers(s[-1].imag, offsets.max(), nearest, nt * dt)
        nodes = np.unique(np.r_[0, self.depths, shots[:, 1], stations[:, 1]])
        shot_nodes, station_nodes = (np.searchsorted(nodes, p[:, 1]) for p in (shots, stations))
        distinct, which = np.unique(offsets, return_inverse=True)
        cosines = np.cos(distinct[:, None] * k) * weights
        spectra = np.empty((*offsets.shape, count), complex)

        shots_at, stations_at = (
            {node: np.flatnonzero(at == node) for node in set(at)}
            for at in (shot_nodes, station_nodes)
        )

        @cache
        def pairs(origin: int, node: int) -> tuple[np.ndarray, ...]:
            """The traces between two depths, and the distinct offsets among them."""
            rows, columns = shots_at[origin][:, None], stations_at[node]
            return rows, columns, *np.unique(which[rows, columns], return_inverse=True)

        def fill(block: slice) -> None:
            stack = _LayerStack(self, nodes, k, s[block], part)
            for origin in shots_at:
                for node, field in stack.fields(origin, stations_at.keys(), source):
                    rows, columns, used, back = pairs(origin, node)
                    sums = (cosines[used] @ field.view(float)).view(complex)
                    spectra[rows, columns, block] = sums[back]

        blocks = _threads.blocks(count, min(_BLOCK // (len(nodes) * len(k)), 64))
        _threads.run_all(fill, blocks, _threads.worker_count(None))
        traces = np.empty((*offsets.shape, nt), np.float32)
        for out, row in zip(traces, spectra, strict=True):
            out[:] = fft.irfft(row * spectrum[:count], nfft)[:, :nt] / decay
        return traces

    def _points(self, values: ArrayLike, name: str) -> np.ndarray:
        points = _checks.real_array(values, name).astype(float)
        if points.ndim != 2 or points.shape[1] != 2 or points[:, 1].min() < 0:
            raise ValueError(f"{name} must be (count, 2) pairs of x and depth, with depths >= 0")
        return points

    def _wavenumbers(
        self, omega: float, offset: float, nearest: float, duration: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """Sample finely enough that the periodic copies of a source arrive after the record."""
        step = 2 * np.pi / (offset + 1.2 * self.velocities.max() * duration)
        propagating = max(omega / self.velocities.min(), 8 * step)
        evanescent = min(16 / max(nearest, 1e-9), 2 * propagating) + 0.3 * propagating
        k = np.arange(0, propagating + evanescent, step)
        taper = np.sin(np.pi / 2 * np.minimum((k[-1] - k) / (0.7 * evanescent), 1)) ** 2
        return k, taper * np.where(k == 0, 0.5, 1) * step / np.pi

    def __repr__(self) -> str:
        surface = "under a free surface" if self.free_surface else "with no free surface"
        return f"<Layers: {len(self.velocities)} layer(s) {surface}>"


class _LayerStack:
    """What a plane wave meets just below each node, for (wavenumbers, frequencies).

    Only decaying exponentials occur, so the recursions are stable for evanescent waves.
    """

    def __init__(
        self, medium: Layers, nodes: np.ndarray, k: np.ndarray, s: np.ndarray, part: str
    ) -> None:
        self.layer = np.searchsorted(medium.depths, nodes, side="right")
        power = np.arctan(1 / medium.quality)[:, None, None] / np.pi
        speed = medium.velocities[:, None, None] * (s / (2 * np.pi * _REFERENCE)) ** power
        vertical = np.sqrt(k[:, None] ** 2 + (s / speed) ** 2)
        self.impedance = medium.densities[:, None, None] / vertical
        upper, lower = self.impedance[self.layer[:-1]], self.impedance[self.layer[1:]]
        r = (lower - upper) / (lower + upper)
        delay = np.exp(-vertical[self.layer[:-1]] * np.diff(nodes)[:, None, None])
        # The reflection responses of all below and all above, and the passage to the next node.
        self.below, self.above = np.zeros((2, len(nodes), len(k), len(s)), complex)
        self.down, self.up = np.empty((2, *delay.shape), complex)
        self.above[0] = -medium.free_surface
        for i in reversed(range(len(delay))):
            reverberation = delay[i] / (1 + r[i] * self.below[i + 1])
            self.down[i] = (1 + r[i]) * reverberation
            self.below[i] = (r[i] + self.below[i + 1]) * delay[i] * reverberation
        for i in range(len(delay)):
            echo = self.above[i] * delay[i] ** 2
            self.up[i] = (1 - r[i]) * delay[i] / (1 - r[i] * echo)
            self.above[i + 1] = (echo - r[i]) / (1 - r[i] * echo)
        # What a receiver makes of a wave that passes it going down, and going up.
        takes_down: np.ndarray | float
        takes_up: np.ndarray | float
        takes_down, takes_up = float(part != "up"), float(part != "down")
        if part == "velocity":
            takes_down = 1 / (self.impedance[self.layer] * s)
            takes_up = -takes_down
        self.heard = takes_down + takes_up * self.below, takes_up + takes_down * self.above

    def fields(
        self, origin: int, wanted: Collection[int], source: str
    ) -> Iterator[tuple[int, np.ndarray]]:
        """Yield the field at each wanted node, from a source at node `origin`."""
        emits_down, emits_up = float(source != "up"), float(source != "down")
        strength = 1 / (1 - self.above[origin] * self.below[origin])
        if source == "monopole":
            strength *= self.impedance[self.layer[origin]] / 2000
        wave = strength * (emits_down + emits_up * self.above[origin])
        for node in range(origin, max(wanted) + 1):
            wave = wave * self.down[node - 1] if node > origin else wave
            if node in wanted:
                yield node, wave * self.heard[0][node]
        wave = strength * (emits_up + emits_down * self.below[origin])
        for node in range(origin - 1, min(wanted) - 1, -1):
            wave = wave * self.up[node]
            if node in wanted:
                yield node, wave * self.heard[1][node]
