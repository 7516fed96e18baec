"""Gaps in the records that were filled, told apart from the silence between muted shots."""

from __future__ import annotations

import numpy as np

from ..._acquisition import Acquisition
from ..._gaps import filled_gaps
from ._runs import samples_of

_NEIGHBOURS = 1, 2, 3  # shots later, at which the edge of a mute is sought again
_SLOPE = 4  # samples by which it may move for each
_ASIDE = 50  # samples; there it is found only by chance
_OFTEN = 1.5  # times as often as that
_CLEARLY = 3.0  # standard deviations


def dropouts(records: np.ndarray, live: np.ndarray | None, plan: Acquisition) -> np.ndarray | None:
    """True in the gaps that were filled, if there are any.

    Zeros are silence, and no gap, if they begin as a shot ends, recur at one time after firing, or
    follow a mute from shot to shot.
    """
    stride = records.shape[1] + plan.coded_nt  # the records are laid end to end, and apart
    firings = np.sort(plan.records * stride + plan.starts)
    filled, zeros = [], []
    for row in np.unique(plan.records).tolist():
        gaps = filled_gaps(records[row], None if live is None else live[row], plan.nt)
        zero = records[row, gaps.sum(axis=1) // 2] == 0
        first = plan.starts[plan.records == row].min()
        leading = gaps[:, 1] < first + plan.nt * (gaps[:, 0] <= first)
        filled.append(gaps[~zero] + row * stride)
        zeros.append(gaps[zero & ~leading] + row * stride)
    gaps = np.concatenate(zeros)
    ended = np.searchsorted(firings + plan.coded_nt, gaps[:, :1] + [-2, 5])  # a run starts early
    fired = np.searchsorted(firings, gaps[:, 0], "right")
    sounding = (ended[:, 0] == ended[:, 1]) & (fired > ended[:, 1])
    gaps, fired = gaps[sounding], fired[sounding]
    if not any(_follow(edges, firings, plan.coded_nt) for edges in gaps.T):
        lags = gaps[:, 0] - firings[fired - 1]
        _, same, repeats = np.unique(lags, return_inverse=True, return_counts=True)
        filled.append(gaps[repeats[same] < 3])
    if not (gaps := np.concatenate(filled)).size:
        return None
    found = np.zeros(records.shape, bool)
    found[np.divmod(samples_of(gaps), stride)] = True
    return found


def _follow(edges: np.ndarray, firings: np.ndarray, nt: int) -> bool:
    """Whether they follow the shots more often than by chance, as the edges of a mute do."""
    sounding = np.searchsorted(firings, edges[:, None] + [-nt, 3])
    shots, own = samples_of(sounding), edges.repeat(np.diff(sounding)[:, 0])
    counts = np.zeros(3)
    for apart in _NEIGHBOURS:
        later = firings[(shots + apart).clip(max=len(firings) - 1)] - firings[shots]
        places = (own + later)[later > 2 * _ASIDE, None] + [0, -_ASIDE, _ASIDE]
        first, end = (np.searchsorted(edges, places + x * _SLOPE * apart) for x in (-1, 1))
        counts += np.sum(end > first, axis=0)
    chance = counts[1:].mean()
    return bool(counts[0] > _OFTEN * chance + _CLEARLY * np.sqrt(chance + 1))
