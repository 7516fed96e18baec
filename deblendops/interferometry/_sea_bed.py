"""Down- and upgoing fields from what hydrophones and geophones record."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft, ndimage

from .. import _checks, _threads
from .._clipping import declipped
from .._toolkit import PlaneWaves
from .._warning import AliasingWarning
from ..operators import Decomposition
from . import _matching
from ._direct_wave import Arrivals, Stack, arrivals
from ._fields import fade
from ._filling import Sensors, checked_positions
from ._geophones import Calibration, Geophones
from ._strengths import strengths
from ._trends import detrended

_MIRRORED = 6  # receivers
_ALIASED = 0.25  # of the pressure's power, at frequencies whose grazing waves are aliased
_TAPER = 0.7  # of the traces on each side of a shot

Shot = Callable[[int], tuple[np.ndarray, np.ndarray]]  # gives a gather and its live traces


@dataclass(frozen=True, eq=False)
class Wavefields:
    """What `decompose` found.

    Attributes
    ----------
    down, up : ndarray
        Pressure, shaped as the input.
    gains, filter : ndarray or None
        With calibration: what each geophone was multiplied by, and the centred filter for them all.
    window : tuple of float or None
        If the filter was fitted: the seconds after the direct wave in which nothing went down.
    """

    down: np.ndarray
    up: np.ndarray
    gains: np.ndarray | None = None
    filter: np.ndarray | None = None
    window: tuple[float, float] | None = None

    def __repr__(self) -> str:
        return f"<Wavefields {self.down.shape}{', calibrated' * (self.gains is not None)}>"


class Water(NamedTuple):
    density: float = 1000.0
    speed: float = 1500.0
    depth: float | None = None


class Splitter:
    """Takes a survey shot by shot, twice. Gathers are (2, traces, time).

    The traces lie at `points`, as for `Sensors`, and the fields come back on the regular places.
    """

    def __init__(
        self, waves: PlaneWaves, water: Water, dtype: np.dtype, points: np.ndarray | None = None
    ) -> None:
        self._waves, self._water, (density, speed, depth) = waves, water, water
        self._operator = Decomposition(
            waves.shape,
            dt=waves.dt,
            dx=waves.dx,
            density=density,
            speed=speed,
            workers=1,
            dtype=dtype,
        )
        self._multiple = depth and 2 * _checks.positive(depth, "depth") / speed / waves.dt
        self.sensors = Sensors(waves, speed, points)
        # Mirrored at its ends, the array shows steep waves truly on its last receivers too.
        wider = (*(n + 2 * _MIRRORED for n in waves.shape[:-1]), waves.shape[-1])
        self._wider = PlaneWaves(wider, waves.dt, waves.dx)
        self._cosines = np.sqrt((1 - self._wider.sines(speed) ** 2).clip(0)).astype(dtype)
        self._working = np.ones((2, len(self.sensors.points)), bool)
        if waves.dx.min() < 0.05 * speed * waves.dt:
            _checks.warn("the receivers are very close for this dt: are those metres and seconds?")
        self.calibration: Calibration | None = None
        self._loud = 0.0
        self._strengths: np.ndarray | None = None

    @staticmethod
    def memory(waves: PlaneWaves, dtype: np.dtype) -> tuple[int, int]:
        """The bytes that it holds, and those that each gather takes while it is being split."""
        spectrum = int(np.prod(waves.padded)) * dtype.itemsize
        return 6 * spectrum + 2**13 * len(waves.points) + 2**23, 12 * spectrum

    def _arrivals(self, gather: np.ndarray, live: np.ndarray) -> Arrivals:
        waves, (density, speed, _), live = self._waves, self._water, live & self._working
        p = self.sensors.filled(gather[0], live[0]) / gather.dtype.type(density * speed)
        w = self.sensors.to_grid(p).reshape(waves.shape)
        w = np.pad(w, [(_MIRRORED,) * 2] * len(waves.dx) + [(0, 0)], "symmetric")
        w = self._wider.traces(self._wider.spectra(w) * self._cosines)
        w = w[(slice(_MIRRORED, -_MIRRORED),) * len(waves.dx)].reshape(-1, p.shape[1])
        v = np.where((live[0] & live[1])[:, None], gather[1], 0)
        points, loud = self.sensors.points / speed / waves.dt, self._loud / (density * speed)
        return arrivals(p, self.sensors.from_grid(w), v, points, loud)

    def _stacked(
        self, shot: Shot, count: int, workers: int, tell: Callable[[int], None]
    ) -> tuple[Stack, np.ndarray]:
        """Also whether each receiver has had both its sensors live."""
        heard = np.zeros(len(self.sensors.points), bool)
        stack = Stack(len(heard), self._waves.shape[-1])

        def look(i: int) -> tuple[Arrivals, np.ndarray]:
            gather, live = shot(i)
            return self._arrivals(self._levelled(gather), live), live[0] & live[1]

        for block in _threads.blocks(count, workers):
            for seen, live in _threads.run_all(look, range(count)[block], workers):
                stack.add(seen)
                heard |= live
            tell(block.stop)
        return stack, heard

    def _levelled(self, gather: np.ndarray) -> np.ndarray:
        """Without clipping, and if asked, the traces' trends and the shots' own strengths."""
        gather = np.array([*map(declipped, gather)])
        return gather if self._strengths is None else detrended(gather) / self._strengths

    def _level(self, gather: np.ndarray, alone: bool) -> None:
        """If the `gather` is the only one, look for uneven shots in it."""
        self._strengths = np.ones((1, 1), gather.dtype)
        if detrended(gather) is not gather:
            _checks.warn("the traces have offsets or drift, which are removed")
        if alone and np.ptp(found := strengths(self._levelled(gather), self.sensors.points)):
            self._strengths = found[:, None].astype(gather.dtype)
            _checks.warn(
                f"the shots are {found.min():.2f} to {found.max():.2f} times as strong as those "
                "around them, and are evened out"
            )

    def _warn_of_aliasing(self, some: list[np.ndarray]) -> None:
        waves, power = self._waves, np.zeros(self._waves.shape[-1] // 2 + 1)
        for gather in some:
            power += np.square(np.abs(fft.rfft(gather[0])), dtype=float).sum(axis=0)
        limit = self._water.speed / (2 * waves.dx.max())
        above = power[fft.rfftfreq(waves.shape[-1], waves.dt) > limit].sum()
        if (share := above / (power[1:].sum() or 1)) > _ALIASED:
            _checks.warn(
                f"traces {waves.dx.max():g} m apart are aliased above {limit:.3g} Hz, where "
                f"{share:.0%} of the pressure's power lies, so neither the separation nor MDD will "
                "be right. If the shots are closer together, use node_mdd or up_down_deconvolve "
                "(the command is `deblendops nodes`); otherwise filter out the higher frequencies",
                AliasingWarning,
            )

    def learn(
        self,
        shot: Shot,
        count: int,
        calibrate: bool | None,
        workers: int,
        tell: Callable[[int], None] = lambda done: None,
    ) -> None:
        """From `count` shots, find what must be put right before the separation."""
        some = [shot(i)[0] for i in range(count // 8, count, count // 4 + 1)]
        self._warn_of_aliasing(some)
        if count == 1:  # its traces may be shots, and one of those a misfire
            self._working = np.array([self.sensors.heard(x) | ~x.any(axis=1) for x in some[0]])
        if calibrate is not False:
            self._level(some[0], count == 1)
        peaks = [np.abs(self._levelled(gather)[0]).max(axis=1) for gather in some]
        self._loud = max(float(ndimage.median_filter(own, 3).max()) for own in peaks)
        del some
        stack, heard = self._stacked(shot, count, workers, tell)
        if count > 1 and stack.traces[1].any():
            self._working = ~np.array(
                [stack.odd() & heard, Geophones(stack.traces, stack.onset).deaf]
            )
        if not self._working.all():
            places = np.flatnonzero(~self._working.all(axis=0))
            _checks.warn(
                f"{len(places)} receiver(s), at the index {', '.join(map(str, places[:8]))}, have "
                "a sensor that is unlike its neighbours', which is filled in as if it were dead"
            )
            stack = self._stacked(shot, count, workers, lambda done: None)[0]
        if stack.traces[1].any() and self._match(shot, stack, calibrate):
            return
        if calibrate:
            raise _matching.cannot_calibrate([])
        _checks.warn("no clear direct wave comes from above, so the geophones are not checked")

    def _match(self, shot: Shot, stack: Stack, calibrate: bool | None) -> bool:
        """Set the calibration, unless what was taken for the direct wave came from below."""
        geophones, multiples = Geophones(stack.traces, stack.onset), stack.multiples()
        if self._multiple:
            multiples[:] = self._multiple
        each = len(stack.under) > 1
        gains = _matching.own_gains(geophones.ratios, stack.late if each else None)
        pressure, velocity = self._vertical(shot, stack.under, gains)
        ghost = _matching.ghost_gain(pressure, velocity)
        if np.median(gains) < 0 and _matching.ghost_gain(pressure, -velocity)[1] < ghost[1] / 2:
            return False
        windowed = geophones.calibration(multiples, each, np.sign(gains))
        self.calibration = _matching.matched(geophones, windowed, gains, ghost, calibrate)
        return True

    def _vertical(self, shot: Shot, under: list[np.ndarray], gains: np.ndarray) -> np.ndarray:
        """The vertical plane wave of the most central shot, with the velocity in pascals."""
        points, (density, speed, _) = self.sensors.points, self._water
        places = {i: points[own].mean(axis=0) for i, own in enumerate(under) if own.size}
        central = min(places, key=lambda i: np.linalg.norm(places[i] - points.mean(axis=0)))
        fields = self._regular(*shot(central), Calibration(gains * density * speed, np.ones(1)))
        away, ends = self._waves.points - places[central], self._waves.points[-1]
        side = np.where(away < 0, places[central], ends - places[central]).clip(0) + self._waves.dx
        return np.asarray(fade(side - np.abs(away), _TAPER * side).prod(axis=1) @ fields)

    def _regular(
        self, gather: np.ndarray, live: np.ndarray, calibration: Calibration | None
    ) -> np.ndarray:
        """Put right, filled, and at the regular places."""
        gather = self._levelled(gather)
        live = live & self._working
        velocity = np.where(live[1, :, None], gather[1], 0)
        if calibration is not None:
            velocity = calibration.apply(velocity)
        pairs = zip((gather[0], velocity), live, strict=True)
        return np.array([self.sensors.to_grid(self.sensors.filled(*pair)) for pair in pairs])

    def split(self, gather: np.ndarray, live: np.ndarray) -> np.ndarray:
        regular = self._regular(gather, live, self.calibration)
        return self._operator.matvec(regular.ravel()).reshape(regular.shape)

    def result(self, down: np.ndarray, up: np.ndarray, receivers: np.ndarray) -> Wavefields:
        found, dt = self.calibration, self._waves.dt
        if found is None:
            return Wavefields(down, up)
        window = found.window and (found.window[0] * dt, found.window[1] * dt)
        return Wavefields(down, up, found.gains[receivers], found.taps, window)


@_threads.single_threaded_blas()
def decompose(
    pressure: ArrayLike,
    velocity: ArrayLike,
    *,
    dt: float,
    dx: ArrayLike,
    density: float = 1000.0,
    speed: float = 1500.0,
    calibrate: bool | None = None,
    depth: float | None = None,
    live: ArrayLike | None = None,
    positions: ArrayLike | None = None,
    workers: int | None = None,
) -> Wavefields:
    """Split sea-bed records into the pressure that goes down and that which comes up.

    Parameters
    ----------
    pressure, velocity
        In pascals, and in m/s downward: ([shots,] receivers, time) along a line, or
        ([shots,] rows, columns, time) over an area. Over flat layers, one receiver's gather will
        do, with its shots in the receivers' place.
    dt, dx, density, speed
        As for `Decomposition`.
    calibrate
        Match the geophones to the hydrophones, by a gain for each and one short filter for all.
        By default that is done where they are shown to be off. Offsets and drift are then removed
        too, and the shots of a single gather are evened out. False takes the traces as they are.
    depth
        Of the water, in metres. The filter is fitted before its first multiple, which by default
        is found from the traces.
    live
        False for the receivers, or the traces, to be filled from their neighbours. Traces of zeros
        are filled in any case.
    positions
        Where the traces of a gather really lie, if they are off their places: metres along the
        line, or (rows, columns, 2) along the two axes of an area. The fields are returned at 0,
        `dx`, 2 `dx` and so on, so measure the positions from the first of those places.
    workers
        Threads; all cores by default.

    Warns
    -----
    DeblendopsWarning
        Of what has been put right, such as geophones that are reversed or in the wrong unit.
    AliasingWarning
        If the traces are too far apart for a quarter of the power or more.

    Examples
    --------
    >>> import deblendops as dbo
    >>> pressure, velocity, _ = dbo.synthetic.seabed_survey(receivers=32)
    >>> dbo.decompose(pressure, velocity, dt=0.004, dx=15.0)
    <Wavefields (32, 32, 400)>
    """
    p, v = (
        _checks.real_array(x, n, finite=False)
        for x, n in ((pressure, "pressure"), (velocity, "velocity"))
    )
    if p.shape != v.shape:
        raise ValueError(f"pressure has shape {p.shape} but velocity has {v.shape}")
    waves, dtype = PlaneWaves(p.shape, dt, dx), np.result_type(p, v)
    if p.ndim > len(waves.shape) + 1:
        raise ValueError(f"fields of shape {p.shape} cover an area: give dx for rows and columns")
    try:
        alive = np.broadcast_to(np.asarray(True if live is None else live, bool), p.shape[:-1])
    except ValueError:
        raise ValueError(
            f"live has shape {np.asarray(live).shape} but the traces {p.shape[:-1]}"
        ) from None
    shape, flat = p.shape, (-1, int(np.prod(waves.shape[:-1])), p.shape[-1])
    p, v, alive = p.reshape(flat), v.reshape(flat), alive.reshape(flat[:2])
    water, workers = Water(density, speed, depth), _threads.worker_count(workers)
    splitter = Splitter(waves, water, dtype, checked_positions(positions, waves))

    def shot(i: int) -> tuple[np.ndarray, np.ndarray]:
        gather = np.where(alive[i, :, None], [p[i], v[i]], 0).astype(dtype, copy=False)
        _checks.real_array(gather, f"shot {i} of (pressure, velocity)")
        return gather, np.asarray(gather.any(axis=2))

    def split(i: int) -> None:
        fields[:, i] = splitter.split(*shot(i))

    fields = np.empty((2, *p.shape), dtype)
    splitter.learn(shot, len(p), calibrate, workers)
    _threads.run_all(split, range(len(p)), workers)
    down, up = fields.reshape(2, *shape)
    return splitter.result(down, up, np.arange(p.shape[1]).reshape(waves.shape[:-1]))
