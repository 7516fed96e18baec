"""Weak events under loud ones, such as deep reflections under the next shot's direct wave."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from solvers import _arrays

from .._cells import cell_powers
from ..geometry import FEWEST_SHOTS

if TYPE_CHECKING:
    from ..sparse import Fit

# These were set on the benchmarks' carpets and streamer, in several depths of water.
# A trace is raw if it soon falls for good under the first share of its peak power, and seldom
# exceeds the second; a water multiple may. Soon and seldom mean `_RAW_TIME` of the time after the
# peak. Raw gathers take up to 0.32 of that, with a long coda, and gained ones about 0.4 or more.
_RAW = (0.05, 0.01)
_RAW_TIME = 0.35
# A line is covered if cells have under this share of the records in this part of it. With a dither
# of half the interval at a blending fold of 2, 6% have, and their stage gains nothing.
_COVERED = (0.2, 0.075)


def can_uncover(fit: Fit) -> bool:
    """Whether the stage for such events is wanted, and has what it needs."""
    problem = fit.problem
    wanted = problem.setup.options.uncover and problem.projects
    return wanted and problem.field is not None and len(problem.setup.layout.rows) >= FEWEST_SHOTS


def is_covered(fit: Fit) -> bool:
    """Whether the gather is raw, and either a carpet or in part far weaker than its crosstalk."""
    problem = fit.problem
    layout = problem.setup.layout
    if problem.field is None or not can_uncover(fit):
        return False
    envelopes = problem.chain.envelopes
    middle = len(problem.receivers) // 2
    field = problem.field[:, middle : middle + 1]
    if problem.chain.links is None:
        powers = cell_powers(fit.model[:, middle, :], envelopes.cell)
        powers = _arrays.host(powers)[layout.rows] * field[:, 0] ** 2
    else:
        powers = _arrays.host(problem.chain.powers(problem.true(fit.model * 1)))[:, middle]
    cells = np.arange(powers.shape[1])
    loud, fair = (powers > share * powers.max(axis=1, keepdims=True) for share in _RAW)
    peak = powers.argmax(axis=1)
    last = np.where(loud, cells, 0).max(axis=1)
    lasting = np.maximum(last - peak, fair.sum(axis=1))
    if np.mean(lasting < _RAW_TIME * (len(cells) - peak)) < 0.5:
        return False
    if layout.areal:
        return True
    variance = field ** (1 / problem.power) + 1e-30
    usual = envelopes.smoothed(variance / (variance + envelopes.crosstalk(variance)))[:, 0]
    return bool(np.mean((cells > last[:, None]) & (usual < _COVERED[0])) > _COVERED[1])


def awaits_uncovering(fit: Fit) -> bool:
    """Whether that stage will follow. It learns some faults itself, so reviews leave those."""
    return fit.problem.setup.options.schedule is None and is_covered(fit)
