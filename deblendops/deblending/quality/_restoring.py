"""The gain by time that gives a conservative result its true amplitudes, on average."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ... import _checks
from ..._acquisition import Acquisition
from .._options import Options
from .._records import Recorded
from ..geometry import Layout, overlap_at_all, too_few
from ..sparse import Groups, Setup, solve_receivers
from ..sweeps import Filters
from ._by_time import smoothed
from ._judge import Judge
from ._kept import Trials, part_of

_LEAST = 0.2  # share that is restored; a smaller one is too uncertain to divide by


class Restoring(NamedTuple):
    gain: np.ndarray | None = None
    until: float = np.inf  # seconds, from which the gain falls short

    def warnings(self) -> list[str]:
        return [
            f"from {self.until:.2g} s on, under {_LEAST:.0%} of the signal can be told from the "
            "crosstalk, so the conservative result does not have its true amplitudes there"
        ] * bool(self.until < np.inf)


def restoring(
    recorded: Recorded,
    plan: Acquisition,
    layout: Layout,
    options: Options,
    filters: Filters | None,
    total: int,
    workers: int | None,
) -> Restoring:
    """From the `recorded` receivers, which are neighbours among a `total`."""
    count = recorded.records.shape[1]
    heard = np.flatnonzero([*map(recorded.is_heard, range(count))])
    if options.own_parts or too_few(plan) or not overlap_at_all(plan) or not heard.size:
        return Restoring()
    with _checks.collected_warnings():  # the solve itself gives them
        noise = options.noise if np.ndim(options.noise) == 0 else "auto"
        whole = Setup(recorded, plan, replace(options, noise=noise), layout, filters=filters)
        middle = heard[len(heard) // 2]
        groups = Groups(whole).holding(range(count), 1)
        own = next(group.kept for group in groups if middle in group.kept)
        setup = part_of(whole, own, Trials.among(plan, heard, len(own), total).shots)
        own, shots = range(len(own)), np.arange(setup.plan.nshots)
        judge = Judge((len(shots), plan.nt), own, np.ones(len(own), bool), tried=Trials([0], shots))
        solve_receivers(setup, workers=workers, assessors=[judge])
        judge.try_again(setup, workers)
    share = np.nan_to_num(judge.curves(plan.dt).time_kept, nan=1)
    share = smoothed(share, plan.dt) / smoothed(np.ones(len(share)), plan.dt)
    lost = share < _LEAST
    gain = 1 / share.clip(_LEAST, 1)
    return Restoring(gain.astype(setup.dtype), lost.argmax() * plan.dt if lost.any() else np.inf)
