"""What every run asks of its log: is it exact enough, and does a shot fit another time better?"""

from __future__ import annotations

import numpy as np

from ... import _checks
from ..._acquisition import Acquisition
from .._records import Recorded, period_of
from ..geometry import Layout, overlap_at_all, too_few
from ..sparse import LARGE
from ._likeness import Likeness
from ._log_check import REACH

_LOOKED_AT = 4  # receivers
_LINED_UP = 0.12, 1.6  # the least likeness of an exact log: by itself, and over a rounded one's


def receivers_to_look_at(plan: Acquisition) -> int:
    return 1 if plan.nshots * plan.nt >= LARGE else _LOOKED_AT


def log_is_doubtful(
    recorded: Recorded, plan: Acquisition, layout: Layout, force: bool | None, threads: int
) -> bool:
    """Whether `repair_times` is worth its time, judging by the few receivers that are `recorded`.

    A log that is too coarse for that is refused; unless `force` is None, for one that is known to
    be exact. Shots that do not overlap come back as they were recorded, whatever their times.
    """
    records = recorded.records
    records = records if recorded.live is None else np.where(recorded.live, records, 0)
    if too_few(plan) or not overlap_at_all(plan) or not records.any():
        return False
    likeness = Likeness(records, plan, layout, threads)
    step = _step(plan)
    if force is not None and step and _is_rounded(likeness, records, plan, layout, step):
        _checks.refuse(
            f"the firing times are all multiples of {1e3 * step:g} ms, and the shots line up no "
            "better than if they had been rounded to that. Give the exact times",
            force,
        )
        return False
    return bool(likeness.fit_elsewhere(round(REACH / plan.dt)).size)


def _step(plan: Acquisition) -> float:
    """The seconds of which the times between shots are multiples, if that exceeds a sample."""
    fired = np.lexsort((plan.times, plan.records))
    gaps = np.diff(plan.times[fired])[np.diff(plan.records[fired]) == 0]
    # Pauses may have been cut out of the records, by whole samples.
    gaps = np.unique(np.rint(1e6 * gaps[gaps < plan.coded_nt * plan.dt]).astype(int))
    step = float(np.gcd.reduce(gaps)) / 1e6
    return step if len(gaps) > 1 and step > 1.01 * plan.dt else 0.0


def _is_rounded(
    likeness: Likeness, records: np.ndarray, plan: Acquisition, layout: Layout, step: float
) -> bool:
    """Shots may really have been fired on such a clock, so the records must show the rounding.

    Small errors show as shifts of their size. Large ones leave little that further errors spoil.
    """
    error = step / plan.dt / 12**0.5  # the RMS, in samples
    if error / 2 < likeness.scatter() < 2 * error:
        return True
    if error < period_of(records) / 8:
        return False
    errors = np.random.default_rng(0).uniform(-step / 2, step / 2, plan.nshots)
    times = (plan.times + errors).clip(0, (records.shape[-1] - 1) * plan.dt)
    spoilt = Likeness(records, plan.replace(times=times), layout, 1)
    return likeness.typical < max(_LINED_UP[0], _LINED_UP[1] * spoilt.typical)
