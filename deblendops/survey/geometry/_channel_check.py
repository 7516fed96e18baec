"""Where overlapping traces disagree, the fault may lie with the channels and not with the times."""

from __future__ import annotations

import numpy as np

from ..formats import Dataset
from . import _matching
from ._index import Index
from ._keys import name
from ._time_check import Overlaps, TimeCheck

_TRIED = 6  # pairs of shots
_NEAR = 256  # channels on either side, by which a spread may have rolled


def require_fixed(
    data: Dataset, index: Index, cells: np.ndarray, check: TimeCheck, found: Overlaps
) -> None:
    """Raise if a trace repeats another receiver's. `cells` are the plan's live traces, or -1."""
    plan, doubt = check.plan, (1 - found.match) * found.audible
    for pair in np.argsort(-doubt)[: min(_TRIED, np.sum(doubt > 1e-6))]:
        i, j = found.pairs[pair]
        both = np.flatnonzero((cells[[i, j]] >= 0).all(axis=0))
        own = both[len(both) // 2]
        first = max(own - _NEAR, 0)
        early, late = data.cube(cells[i, first : own + _NEAR]), data.cube(cells[j, [own]])
        lag = (plan.times[j] + check.delays[j] - plan.times[i] - check.delays[i]) / data.dt
        a, b = _matching.overlap(early.astype(float), late.astype(float), round(lag))
        other = int(np.sum((a - b) ** 2, axis=1).argmin())
        mine, theirs = (
            _matching.best(early[[k]], late, (lag - 2, lag + 2)).mismatch
            for k in (own - first, other)
        )
        if lag > data.samples / 20 and theirs < min(1e-3 * mine, 1e-4):
            raise ValueError(
                f"{data.name}: receiver {name(index.receivers[own])} of shot {name(plan.shots[j])} "
                f"holds the same samples as receiver {name(index.receivers[first + other])} of "
                f"shot {name(plan.shots[i])}, so the spread rolls, and its coordinates do not tell "
                "the stations. Name the header field that does with --receiver-key."
            )


def strangers(check: TimeCheck, times: np.ndarray) -> np.ndarray:
    """Whether each probed receiver disagrees with times that most of the others bear out."""
    count = check.traces.shape[1]
    alone = (TimeCheck(check.plan, check.traces[:, [k]], check.delays) for k in range(count))
    typical = np.array([one.overlaps(times, 50).typical for one in alone])
    return (typical < 0.5) & (2 * np.sum(typical > 0.9) > count)
