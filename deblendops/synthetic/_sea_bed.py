"""What hydrophones and geophones record on the sea bed."""

from __future__ import annotations

import numpy as np

from .. import _checks
from ._layers import Layers
from ._wavelets import ricker

_DT, _SPACING = 0.004, 15.0


def seabed_survey(
    *, receivers: int = 96, nt: int = 400, depth: float = 220.0, seed: int = 0
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the pressure, the downward velocity, and the response that MDD should find.

    Each is (shots, receivers, nt) at 4 ms. Receivers lie 15 m apart and `depth` metres deep, 25 m
    above the sea bed, with a shot over each. `seed` draws the flat layers below. The response has
    no sea surface, and carries the shots' wavelet, ``ricker(18, dt=0.004)``.
    """
    rng, x = (
        np.random.default_rng([seed, 4]),
        _SPACING * np.arange(_checks.count(receivers, "receivers")),
    )
    earth = Layers(
        _checks.positive(depth, "depth") + 25 + np.r_[0, np.cumsum(rng.uniform(70, 170, 5))],
        velocities=np.r_[1500, 1600 + np.cumsum(rng.uniform(0, 200, 6))],
        densities=np.r_[1000, rng.uniform(1400, 2300, 6)],
        free_surface=True,
    )
    guns, nodes = (np.c_[x, np.full(len(x), z)] for z in (8.0, depth))
    wavelet = ricker(18, dt=_DT)
    pressure, velocity = (
        earth.record(guns, nodes, wavelet, dt=_DT, nt=nt, part=part)
        for part in ("total", "velocity")
    )
    below = earth.below(depth)
    return (
        pressure,
        velocity,
        below.record(nodes, nodes, wavelet, dt=_DT, nt=nt, source="down", part="up"),
    )
