"""A vibrator's linear sweep."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from . import _checks


def sweep_phase(band: Sequence[float], duration: float, dt: float) -> np.ndarray:
    """In radians, from zero."""
    t = np.arange(round(_checks.positive(duration, "duration") / _checks.positive(dt, "dt"))) * dt
    return 2 * np.pi * (band[0] * t + (band[1] - band[0]) * t**2 / (2 * duration))


def sweep_taper(duration: float, tapers: Sequence[float], dt: float) -> np.ndarray:
    """A raised cosine at the start and at the end, of so many seconds each."""
    if len(tapers) != 2 or min(tapers) < 0 or not sum(tapers) <= duration:
        raise ValueError(
            f"a sweep's two tapers are in seconds, and must fit into its {duration:g} s, unlike "
            f"{tuple(tapers)}"
        )
    t, (start, end) = np.arange(round(duration / dt)) * dt, np.maximum(tapers, 1e-12)
    return np.sin(np.pi / 2 * np.minimum(np.minimum(t / start, (duration - t) / end), 1)) ** 2


def tapered_sweep(
    band: Sequence[float], duration: float, tapers: Sequence[float], dt: float
) -> np.ndarray:
    return np.sin(sweep_phase(band, duration, dt)) * sweep_taper(duration, tapers, dt)
