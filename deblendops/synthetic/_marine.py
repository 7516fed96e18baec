"""Marine surveys as they are shot: a carpet over a node, and a streamer with long records."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from solvers import _arrays

from .. import _checks, _threads
from .._acquisition import Acquisition
from ..operators import Blending

DT = 0.004
_WATER, _GRADIENT = 1500.0, 320.0  # m/s; and the gain of RMS velocity in each second
_QUALITY = 180.0
_PEAK = 22.0  # hertz
_STEPS, _REACH = 32, 24  # a wavelet is tabled at so many steps a sample, and samples each way
_DIFFRACTIONS = 300  # in a second


def dithered_times(
    shots: int, *, interval: float, dither: float, vessels: int = 1, seed: int = 0
) -> np.ndarray:
    """Return firing times in seconds for vessels that shoot at the same time.

    Parameters
    ----------
    shots
        How many in all. The first vessel's come first, then the second's, and so on.
    interval
        Seconds between two shots of one vessel. The vessels are evenly out of step.
    dither
        Each time is moved at random by up to this many seconds either way.
    vessels, seed
        How many vessels share the shots, and the seed of the dither.

    Examples
    --------
    >>> import deblendops as dbo
    >>> dbo.synthetic.dithered_times(4, interval=6.0, dither=0.0, vessels=2).tolist()
    [0.0, 6.0, 3.0, 9.0]
    """
    count, vessels = _checks.count(shots, "shots"), _checks.count(vessels, "vessels")
    vessel, turn = np.divmod(np.arange(count), -(-count // vessels))
    reach = _checks.positive(dither, "dither", or_zero=True)
    times = (turn + vessel / vessels) * _checks.positive(interval, "interval")
    times += np.random.default_rng(seed).uniform(-reach, reach, count)
    return times - times.min()


def carpet_survey(
    *,
    lines: int = 24,
    points: int = 64,
    spacing: tuple[float, float] = (50.0, 37.5),
    nt: int = 1250,
    water_depth: float = 350.0,
    vessels: int = 2,
    interval: float = 4.0,
    dither: float = 0.75,
    scatter: float = 3.0,
    azimuth: float = 25.0,
    coda: bool = False,
    seed: int = 0,
) -> tuple[np.ndarray, Acquisition]:
    """Return the raw gather of one sea-bed node under a carpet of shots, and its firing plan.

    The plan knows only each shot's map coordinates. The lines are sailed to and fro, with every
    second one staggered by half a point, and each vessel takes its own strip of them.

    Parameters
    ----------
    lines, points, spacing
        Source lines, shots on each, and the metres between the lines and between the shots.
    nt, water_depth
        Samples at 4 ms, and the node's depth in metres.
    vessels, interval, dither
        As for `dithered_times`.
    scatter
        The standard deviation of each coordinate about its planned value, in metres.
    azimuth
        Of the lines, in degrees from the x axis.
    coda
        Add the dense coda of a rough earth: thousands of diffractions, as strong together as the
        reflections. It is not sparse, so figures on it are near those of real surveys.
    seed
        Draws the earth, the shots' places and strengths, and the times.

    Examples
    --------
    >>> import deblendops as dbo
    >>> shots, plan = dbo.synthetic.carpet_survey(lines=4, points=20, nt=500)
    >>> shots.shape, plan.positions.shape
    ((80, 500), (80, 2))
    """
    rng, count = np.random.default_rng([seed, 4]), _checks.count(points, "points")
    line, point = np.divmod(np.arange(_checks.count(lines, "lines") * count), count)
    along = np.where(line % 2, count - 0.5 - point, point) - 0.43 * count
    places = along * spacing[1] + 1j * (line - 0.55 * lines) * spacing[0]
    places += rng.normal(0, scatter, (len(line), 2)) @ [1, 1j]
    shots = _traces(places, np.zeros_like(places), nt, water_depth, True, rng)
    if coda:
        _add_coda(shots, places, water_depth, np.random.default_rng([seed, 6]))
    times = dithered_times(len(line), interval=interval, dither=dither, vessels=vessels, seed=seed)
    places = places * np.exp(1j * np.radians(azimuth))
    positions = np.c_[places.real + 450_000, places.imag + 6_700_000]
    return shots, Acquisition(np.round(times / DT) * DT, DT, nt, positions=positions)


def streamer_survey(
    *,
    shots: int = 240,
    nt: int = 2250,
    water_depth: float = 300.0,
    offset: float = 600.0,
    interval: float = 5.0,
    dither: float = 0.25,
    seed: int = 0,
) -> tuple[np.ndarray, Acquisition]:
    """Return one raw channel of a streamer whose records outlast the shot interval, and its plan.

    Shots are 12.5 m apart, and the channel wanders by a metre about its `offset`. The other
    arguments are as for `carpet_survey`.
    """
    rng, x = np.random.default_rng([seed, 5]), 12.5 * np.arange(_checks.count(shots, "shots"))
    channel = x - offset + rng.standard_normal((len(x), 2)) @ [1, 1j]
    traces = _traces(x.astype(complex), channel, nt, water_depth, False, rng)
    times = dithered_times(len(x), interval=interval, dither=dither, seed=seed)
    return traces, Acquisition(np.round(times / DT) * DT, DT, nt, positions=x)


def other_crew(
    records: ArrayLike,
    *,
    interval: float = 7.3,
    dither: float = 0.15,
    level: float = -20.0,
    distance: float = 3000.0,
    seed: int = 0,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the shots of a passing vessel, shaped as `records`, and its firing times in seconds.

    Parameters
    ----------
    records
        (1, [receivers,] samples) at 4 ms, to which they are to be added. The receivers are taken to
        be 25 m apart.
    interval, dither
        As for `dithered_times`.
    level
        The peak of their shots over that of the `records`, in decibels.
    distance
        In metres, at which the vessel passes, at 2.5 m/s.
    seed
        Draws the earth and the times.

    Examples
    --------
    >>> import numpy as np, deblendops as dbo
    >>> theirs, times = dbo.synthetic.other_crew(np.ones((1, 10_000)), level=-20)
    >>> round(float(abs(theirs).max()), 3), len(times)
    (0.1, 5)
    """
    given = _checks.real_array(records, "records")
    if given.ndim not in (2, 3) or len(given) != 1:
        raise ValueError(f"records must be (1, [receivers,] samples), not {given.shape}")
    count = max(int(given.shape[-1] * DT / _checks.positive(interval, "interval")), 1)
    times = dithered_times(count, interval=interval, dither=dither, seed=seed + 1)
    places = 2.5 * (times - times.mean()) + 1j * _checks.positive(distance, "distance")
    nt = round((np.abs(places).max() / _WATER + 2.5) / DT)
    fading = np.minimum(np.arange(nt)[::-1] * DT, 1)
    blending = Blending(Acquisition(times, DT, nt), nsamples=given.shape[-1])
    heard = [
        blending
        @ (
            fading
            * _traces(
                places,
                np.full(count, 25.0 * at + 0j),
                nt,
                300.0,
                True,
                np.random.default_rng([seed, 7]),
            )
        )
        for at in range(given.size // given.shape[-1])
    ]
    theirs = np.reshape(heard, given.shape)
    return (theirs * 10 ** (level / 20) * _arrays.peak(given) / _arrays.peak(theirs)).astype(
        given.dtype
    ), times


def _traces(
    sources: np.ndarray,
    receivers: np.ndarray,
    nt: int,
    depth: float,
    on_sea_bed: bool,
    rng: np.random.Generator,
) -> np.ndarray:
    """Arrivals through the water, then gently dipping reflectors. Places are complex numbers."""
    traces = np.zeros((len(sources), _checks.count(nt, "nt")), np.float32)
    offsets, middles = np.abs(sources - receivers), (sources + receivers) / 2
    dive = _checks.positive(depth, "water_depth") / _WATER
    first = dive * (1 if on_sea_bed else 2)
    for bounces in range(6):
        times = np.hypot(first + 2 * bounces * dive, offsets / _WATER)
        _add(traces, times, (-0.32) ** bounces * (1 if on_sea_bed else 0.32) / times, 0.0)
    for vertical in np.arange(first + 0.2, nt * DT, 0.13):
        speed, dip = _WATER + _GRADIENT * vertical, rng.normal(0, 1.2e-5, 2) @ [1, 1j]
        folds = 0.025 * np.cos(
            (middles * (rng.normal(0, 7e-4, 2) @ [1, 1j])).real + rng.uniform(0, 7)
        )
        times = np.hypot(
            vertical + rng.uniform(0, 0.1) + (middles * dip).real + folds, offsets / speed
        )
        strength = rng.choice([-1, 1]) * rng.uniform(0.04, 0.18) * (_WATER / speed) ** 2
        _add(traces, times, strength / times, vertical / _QUALITY)
    traces *= rng.normal(1, 0.03, (len(traces), 1)).astype(np.float32) / _arrays.peak(traces)
    return traces


def _add_coda(
    traces: np.ndarray, sources: np.ndarray, depth: float, rng: np.random.Generator
) -> None:
    """From points that are scattered under a node at the origin, along straight rays."""
    coda, duration, offsets = np.zeros_like(traces), traces.shape[1] * DT, np.abs(sources)
    dive = depth / _WATER
    for time in np.arange(dive + 0.2, duration, 1 / _DIFFRACTIONS):
        speed = _WATER + _GRADIENT * time
        reach = speed * (time + dive) / 2
        point = reach * 0.95 * rng.uniform() ** 0.5 * np.exp(2j * np.pi * rng.uniform())
        path = np.hypot(np.abs(sources - point), (reach**2 - abs(point) ** 2) ** 0.5)
        times = time + (path - reach) / speed
        _add(coda, times, rng.normal() * (_WATER / speed) ** 2 / times.clip(dive), time / _QUALITY)
    coda *= np.arange(traces.shape[1]) * DT > np.hypot(dive, offsets / _WATER)[:, None]
    late = slice(traces.shape[1] // 2, None)
    traces += coda * (np.linalg.norm(traces[:, late]) / (np.linalg.norm(coda[:, late]) or 1))


def _add(traces: np.ndarray, times: np.ndarray, sizes: np.ndarray, loss: float) -> None:
    """Add one event, whose amplitude spectrum has fallen by ``exp(-pi f loss)``."""
    f = fft.rfftfreq(length := 8 * _REACH * _STEPS, DT / _STEPS)
    wavelet = fft.irfft((f / _PEAK) ** 2 * np.exp(-((f / _PEAK) ** 2) - np.pi * f * loss), length)
    lags = np.arange(-_REACH, _REACH + 1)
    table = wavelet[_STEPS * lags - np.arange(_STEPS + 1)[:, None]] * np.hanning(len(lags)) ** 0.25
    for part in _threads.blocks(len(traces), 4096):
        whole, step = np.divmod(times[part] / DT * _STEPS, _STEPS)
        before, ahead = step.astype(int), (step % 1)[:, None]
        values = sizes[part, None] * (table[before] * (1 - ahead) + table[before + 1] * ahead)
        samples = whole.astype(int)[:, None] + lags
        rows, columns = np.nonzero((samples >= 0) & (samples < traces.shape[1]))
        traces[part][rows, samples[rows, columns]] += values[rows, columns]
