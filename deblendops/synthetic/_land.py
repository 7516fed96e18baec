"""A land line that is shot with vibrators."""

from __future__ import annotations

import numpy as np

from .. import _checks
from .._acquisition import Acquisition
from .._sweep import sweep_phase, sweep_taper
from ..codes import Signature
from ._surveys import DT, reflections
from ._wavelets import ricker_at

_TAPERS = 0.4, 0.4  # seconds
_ROLL = 450.0, 13.0  # the ground roll's speed in m/s, and its peak frequency


def vibroseis_survey(
    *,
    shots: int = 64,
    receivers: int | None = None,
    nt: int = 600,
    band: tuple[float, float] = (6.0, 60.0),
    duration: float = 8.0,
    slip: float = 2.5,
    dither: float = 0.5,
    distortion: float = 0.25,
    seed: int = 0,
) -> tuple[np.ndarray, Acquisition, Acquisition]:
    """Return the earth's impulse responses, the plan that the crew knows, and the true plan.

    The first plan has the pilot sweep as its signature. The second has the ground forces, which add
    a second and a third harmonic: blend with that one to get the uncorrelated records. The
    responses hold loud ground roll and weak reflections, and lie within the default `band`.

    Parameters
    ----------
    shots, receivers, nt
        Vibrator points 10 m apart, geophones 70 m apart, and samples of listening time at 4 ms.
        Without `receivers` there is no such axis.
    band, duration
        The first and last frequency of the linear sweep in hertz, and its length in seconds.
    slip, dither
        A sweep starts every `slip` seconds, and later by a random time of up to `dither`.
    distortion
        The typical amplitude of the second harmonic over the fundamental's. It differs from point
        to point, and falls along the sweep.
    seed
        Draws the times and the harmonics.

    Examples
    --------
    >>> import deblendops as dbo
    >>> shots, plan, true_plan = dbo.synthetic.vibroseis_survey(shots=8, receivers=2)
    >>> shots.shape, plan.coded_nt
    ((8, 2, 600), 2599)
    """
    rng, x = np.random.default_rng([seed, 6]), 10.0 * np.arange(_checks.count(shots, "shots"))
    stations = x.mean() + 70.0 * (np.arange(receivers or 1) - (receivers or 1) // 2)
    offsets, t = np.hypot(x[:, None] - stations, 80.0)[..., None], np.arange(nt) * DT
    shallow = reflections(x, stations, nt=nt)
    traces = 0.1 * shallow + 0.01 * np.pad(shallow, ((0, 0), (0, 0), (nt // 3, 0)))[..., :nt]
    traces += 10 / np.sqrt(offsets) * ricker_at(t - 0.1 - offsets / _ROLL[0], _ROLL[1])
    size = 4 * nt
    f = np.fft.rfftfreq(size, DT)
    inside = np.sin(np.pi / 2 * np.clip(np.minimum(f - 7, 58 - f) / 8, 0, 1)) ** 2
    traces = np.fft.irfft(np.fft.rfft(traces, size) * inside)[..., :nt].astype(np.float32)

    phase, taper = sweep_phase(band, duration, DT), sweep_taper(duration, _TAPERS, DT)
    hertz, forces = np.gradient(phase) / (2 * np.pi * DT), np.tile(np.sin(phase), (len(x), 1))
    for order in (2, 3):
        sizes = distortion * 2 / order * rng.uniform(0.6, 1.4, (len(x), 1)) * np.exp(-hertz / 80)
        recorded = np.clip((0.45 / DT - order * hertz) / 10, 0, 1)  # the anti-alias filter
        forces += sizes * recorded * np.sin(order * phase + rng.uniform(0, 2 * np.pi, (len(x), 1)))
    times = _checks.positive(slip, "slip") * np.arange(len(x)) + rng.uniform(0, dither, len(x))
    pilots = Signature(np.tile(taper * np.sin(phase), (len(x), 1)))
    plan = Acquisition(np.round(times / DT) * DT, DT, nt, positions=x, codes=pilots)
    return (
        traces if receivers else traces[:, 0],
        plan,
        plan.replace(codes=Signature(taper * forces)),
    )
