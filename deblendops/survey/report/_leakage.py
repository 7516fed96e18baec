"""How much signal went out with the crosstalk. Gathers are (shots, time)."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import ndimage

_REACH = (5, 24)  # shots and samples, as deviations of a Gaussian


class Leakage(NamedTuple):
    """Crosstalk is unrelated to a shot's own signal, so what resembles that was taken from it."""

    similarity: np.ndarray  # the local correlation of what was kept and what was removed
    share: float  # of the signal's amplitude that is in the removed part
    chance: float  # the size that this reaches by chance: twice its standard error


def leakage(kept: np.ndarray, removed: np.ndarray) -> Leakage:
    peak = np.abs(kept).max() or 1
    kept, removed = kept / peak, removed / peak
    both, own, other = (
        ndimage.gaussian_filter(x, _REACH) for x in (kept * removed, kept**2, removed**2)
    )
    weights = 1 / (own + other + 1e-12)  # so that weak events count as much as loud ones
    parts, sizes = (np.sum(weights * kept * x, axis=1) for x in (removed, kept))
    total = sizes.sum() or 1
    share = parts.sum() / total
    chance = 2 * np.linalg.norm(parts - share * sizes) / total
    return Leakage(both / np.sqrt(own * other + 1e-24), float(share), float(chance))
