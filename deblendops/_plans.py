"""Try firing plans on a modelled or older gather, before the survey is shot."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _checks
from ._acquisition import Acquisition
from ._compare import markdown
from ._metrics import local_snr, snr
from .deblending import blend, deblend


@dataclass(frozen=True, eq=False)
class PlanComparison:
    """What `compare_plans` measured. ``print`` it for a table in Markdown.

    Attributes
    ----------
    plans : tuple of str
        Their names.
    duration, snr, local_snr : ndarray
        For each plan: the seconds that its records last, and decibels.
    edges : ndarray
        Of the windows of time, in seconds.
    time_snr, time_kept : ndarray
        (plans, windows): decibels, and the share of the signal's amplitude that is kept. They are
        NaN in a window without signal.
    """

    plans: tuple[str, ...]
    duration: np.ndarray
    snr: np.ndarray
    local_snr: np.ndarray
    edges: np.ndarray
    time_snr: np.ndarray
    time_kept: np.ndarray

    def __str__(self) -> str:
        windows = map("{:.3g} to {:.3g} s".format, self.edges, self.edges[1:])
        rows = [["Plan", "Minutes", "SNR / local SNR (dB)", *windows]]
        for i, name in enumerate(self.plans):
            cells = map("{:.1f} dB, {:.0%}".format, self.time_snr[i], self.time_kept[i])
            overall = f"{self.snr[i]:.1f} / {self.local_snr[i]:.1f}"
            rows.append([name, f"{self.duration[i] / 60:.1f}", overall, *cells])
        return markdown(rows)

    def __repr__(self) -> str:
        return f"<PlanComparison of {len(self.plans)} plans>"


def compare_plans(
    shots: ArrayLike,
    plans: Mapping[str, Acquisition],
    *,
    every: float = 1.0,
    added_noise: float = 0.0,
    **options: Any,
) -> PlanComparison:
    """Blend and deblend a gather under each plan, and give the SNR and the share kept by time.

    Parameters
    ----------
    shots
        (shots, [receivers,] nt). Smooth events flatter every plan, so take a gather with the coda
        and the decay of the real earth.
    plans
        Names, and firing plans for these shots.
    every
        Seconds in a window of time.
    added_noise
        The RMS of white noise that is added to the records.
    options
        For `deblend`.

    Examples
    --------
    >>> import deblendops as dbo
    >>> shots, plan = dbo.synthetic.field_survey()
    >>> tried = dbo.compare_plans(shots, {"slow": plan, "fast": plan.replace(times=plan.times / 2)})
    >>> bool(tried.snr[0] > tried.snr[1]), tried.time_kept.shape
    (True, (2, 3))
    """
    truth = np.asarray(_checks.real_array(shots, "shots"))
    if len(intervals := {plan.dt for plan in plans.values()}) != 1:
        raise ValueError("plans must hold at least one plan, and all with one sample interval")
    dt, nt = intervals.pop(), truth.shape[-1]
    starts = np.arange(0, nt, max(round(_checks.positive(every, "every") / dt), 1))
    rms = _checks.positive(added_noise, "added_noise", or_zero=True)

    def by_window(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        products = np.einsum("it,it->t", a.reshape(-1, nt), b.reshape(-1, nt), dtype=float)
        return np.add.reduceat(products, starts)

    signal = by_window(truth, truth)
    signal[signal == 0] = np.nan
    rows = []
    for plan in plans.values():
        records = blend(truth, plan)
        records += rms * np.random.default_rng(0).standard_normal(records.shape, records.dtype)
        found = deblend(records, plan, **options).data
        with np.errstate(divide="ignore"):
            decibels = 10 * np.log10(signal / by_window(found - truth, found - truth))
        overall = plan.nrecords * plan.nsamples * dt, snr(truth, found), local_snr(truth, found)
        rows.append((*overall, decibels, by_window(found, truth) / signal))
    duration, whole, local, by_time, kept = map(np.array, zip(*rows, strict=True))
    return PlanComparison(
        tuple(plans), duration, whole, local, dt * np.r_[starts, nt], by_time, kept
    )
