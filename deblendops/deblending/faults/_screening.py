"""What the recording added to one receiver's records, as far as can be seen without a model."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from solvers import _arrays

from ..._acquisition import Acquisition
from ..._clipping import clipped_samples
from ..._order import median, quantile
from .._cells import CELL, cell_means, cell_powers
from .._options import Options
from ._expected import ShotTimes
from ._outliers import outliers
from ._runs import NO_RUNS, runs_in, samples_of, without
from ._swell import low_band, swell_band

_NONE = np.empty(0, np.intp)
_OFFSET_CELL = 128


@dataclass(frozen=True)
class Faults:
    """Of one receiver. Samples are given by their flat indices in (records, samples)."""

    outliers: np.ndarray  # runs of suspected spikes and bursts
    clipped: np.ndarray
    offset: float
    swell: float  # the frequency in hertz at which suspected swell ends, or 0
    removed: float = 0.0  # the outliers' share of the energy, if they are out for good


NO_FAULTS = Faults(NO_RUNS, _NONE, 0.0, 0.0)


def centred(records: np.ndarray, live: np.ndarray | None, offset: float) -> np.ndarray:
    """The records without their DC offset, and with zeros where they are not live."""
    records = np.subtract(records, offset, order="C")
    return records if live is None else np.where(live, records, 0)


def screen(
    records: np.ndarray,
    live: np.ndarray | None,
    plan: Acquisition,
    times: ShotTimes,
    options: Options,
) -> Faults:
    """Examine (records, samples), which is not changed."""
    # An offset hides spikes, and spikes hide an offset, clipping and swell.
    own, runs = centred(records, live, 0.0), NO_RUNS
    offset, known = _offset(own, live, plan) if options.demean else 0.0, live
    if options.despike:
        runs = outliers(centred(own, live, offset) if offset else own, live, times)
    if runs.size:
        own = centred(records, known := without(live, records.shape, samples_of(runs)), 0.0)
        offset = _offset(own, known, plan) if options.demean else 0.0
    clipped = clipped_samples(own.reshape(-1), offset) if options.declip else _NONE
    if not options.deswell:
        return Faults(runs, clipped, offset, 0.0)
    # Swell that comes and goes looks like long bursts, so those are put back to look for it.
    if runs.size:
        known = without(live, records.shape, samples_of(runs[np.diff(runs)[:, 0] < CELL]))
    own = centred(records, known, offset) if offset or runs.size else own
    peak = _arrays.peak(own)
    swell = swell_band(own / peak, plan.dt) if peak else 0.0
    if swell and runs.size:
        low = peak * low_band(own / peak, known, swell, plan.dt)
        above = outliers(centred(records - low, live, offset), live, times)
        runs = runs_in(np.intersect1d(samples_of(runs), samples_of(above)))
    return Faults(runs, clipped, offset, swell)


def _offset(records: np.ndarray, live: np.ndarray | None, plan: Acquisition) -> float:
    """The constant that quiet stretches agree on, however many shots are sounding in them."""
    scale = _arrays.peak(records)
    if records.size < 16 * _OFFSET_CELL or not scale:
        return 0.0
    scaled = records / scale
    usable = slice(None) if live is None else cell_means(live, _OFFSET_CELL).ravel() > 0.999
    means, powers = (
        mean(scaled, _OFFSET_CELL).ravel()[usable].astype(float)
        for mean in (cell_means, cell_powers)
    )
    if len(means) < 16:
        return 0.0
    centre = median(means)
    spread = 1.48 * median(np.abs(means - centre))
    # It must be certain, and large enough to matter where the records are quiet.
    if abs(centre) <= max(8 * spread / len(means) ** 0.5, 0.03 * quantile(powers, 0.2) ** 0.5):
        return 0.0
    if abs(centre) < 1e-6:
        return 0.0
    fold = cell_means(plan.fold(records.shape[1]), _OFFSET_CELL).ravel()[usable]
    if np.ptp(fold) > 0.5:  # a mean that grows with the blending fold belongs to the shots
        few, many = (side(fold, fold.mean()) for side in (np.less, np.greater_equal))
        slope = (median(means[many]) - median(means[few])) / (
            np.median(fold[many]) - np.median(fold[few])
        )
        if slope * np.median(fold) / centre > 0.5 and abs(slope) > spread:
            return 0.0
    return centre * scale
