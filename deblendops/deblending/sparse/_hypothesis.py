"""What is believed of one group's records, apart from the shots themselves."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...operators import Blending
from .._tuning import TUNING
from ..faults import Noise, low_band, samples_of, without
from ._envelope import gains_of, suited_power
from ._group import GroupRecords, bridged


@dataclass(frozen=True)
class Swell:
    """Of one receiver."""

    hertz: float  # the frequency at which it ends
    band: np.ndarray  # the records under that frequency


@dataclass(frozen=True)
class Hypothesis:
    """The tuples have an entry for each receiver."""

    outliers: tuple[np.ndarray, ...]  # runs of samples that are left out as spikes or bursts
    swell: tuple[Swell | None, ...]
    noise: tuple[Noise | None, ...]
    tail: int  # samples by which the shots outlast their traces
    strengths: np.ndarray  # of each shot, over its neighbours'
    strengths_change: float = np.inf  # the RMS of their logarithms' last revision
    stretch: int = 1  # the factor by which windows and cells are longer than usual
    field: np.ndarray | None = None  # the amplitude field: (shots, receivers, cells)
    power: float = 0.0  # of the variance, that the field is
    ghosts: np.ndarray | None = None  # in correlated records: see `Correlation.ghosts`
    ghosts_change: tuple[int, float] = (0, 0.0)  # the iteration and size of their last revision


def first_hypothesis(records: GroupRecords) -> Hypothesis:
    """Take every suspected spike and burst for real, and the shots to be even, without a tail."""
    plan, options = records.setup.plan, records.setup.options
    nothing = (None,) * len(records.faults)
    return Hypothesis(
        outliers=tuple(faults.outliers for faults in records.faults),
        swell=nothing,
        noise=nothing,
        tail=options.first_tail,
        strengths=np.ones(plan.nshots),
    )


def gains_by_cell(hypothesis: Hypothesis, receivers: int, cells: int) -> np.ndarray | None:
    """The amplitude field times the shots' strengths; None if both are even."""
    if not np.ptp(hypothesis.strengths):
        return hypothesis.field
    field = np.ones((1, receivers, cells)) if hypothesis.field is None else hypothesis.field
    return field * hypothesis.strengths.astype(field.dtype)[:, None, None]


def trusted(records: GroupRecords, hypothesis: Hypothesis) -> list[np.ndarray | None]:
    """By receiver, the samples that have any weight: those that are recorded, and no outliers."""
    pairs = zip(records.live, hypothesis.outliers, strict=True)
    return [without(live, records.data[:, 0].shape, samples_of(runs)) for live, runs in pairs]


def corrected(records: GroupRecords, hypothesis: Hypothesis) -> np.ndarray:
    """The records without swell and ghosts."""
    if hypothesis.ghosts is not None:  # correlation has removed any swell
        return records.data - hypothesis.ghosts
    data = records.data.copy() if any(hypothesis.swell) else records.data
    for i, swell in enumerate(hypothesis.swell):
        if swell is not None:
            data[:, i] -= swell.band
    return data


def above_swell(records: GroupRecords, hypothesis: Hypothesis, residual: np.ndarray) -> np.ndarray:
    """In place, the residual without the band that has no weight."""
    if not any(hypothesis.swell):
        return residual
    masks, dt = trusted(records, hypothesis), records.setup.plan.dt
    for i, swell in enumerate(hypothesis.swell):
        if swell is not None:
            residual[:, i] -= low_band(residual[:, i], masks[i], swell.hertz, dt)
    return masked(residual, masks)


def signal_in(hypothesis: Hypothesis, residual: np.ndarray) -> np.ndarray:
    """The part of a residual that noise does not account for."""
    residual = residual.copy() if any(hypothesis.noise) else residual
    for i, noise in enumerate(hypothesis.noise):
        if noise is not None:
            residual[:, i] = noise.signal_in(residual[:, i])
    return residual


def masked(values: np.ndarray, masks: Sequence[np.ndarray | None]) -> np.ndarray:
    """Zero (records, receivers, samples) in place, where each receiver's mask is False."""
    for i, mask in enumerate(masks):
        if mask is not None:
            values[:, i] *= mask
    return values


def with_noise(records: GroupRecords, hypothesis: Hypothesis) -> Hypothesis:
    """Add the noise that the user gave, or else all that the records hold at quiet times."""
    data, dt = corrected(records, hypothesis).swapaxes(0, 1), records.setup.plan.dt
    noise = (
        Noise.of(own, mask, rms, dt) if rms != 0 and own.any() else None
        for own, mask, rms in zip(data, trusted(records, hypothesis), records.noise, strict=True)
    )
    return replace(hypothesis, noise=tuple(noise))


def with_field(records: GroupRecords, hypothesis: Hypothesis) -> Hypothesis:
    """Learn the amplitude field, and the windows' length, from what the hypothesis leaves."""
    setup, shape = records.setup, records.data[:, 0].shape
    masks = trusted(records, hypothesis)
    data = corrected(records, hypothesis)
    data = data if all(mask is None for mask in masks) else masked(data.copy(), masks)
    hypothesis = replace(hypothesis, stretch=_stretch(data))
    if setup.power == 0:
        return hypothesis
    parts = records.operators(hypothesis.tail, hypothesis.stretch)
    alone = Blending(parts.plan, nsamples=shape[1], dtype=data.dtype)
    variance = np.zeros((parts.plan.nshots, len(masks), parts.envelopes.shape[1]), data.dtype)
    for i, mask in enumerate(masks):
        if data[:, i].any():
            variance[:, i] = parts.envelopes.learn(
                alone.rmatvec(data[:, i].ravel()).reshape(alone.dims), mask
            )
    if not (sounding := np.flatnonzero(variance.any(axis=(0, 2)))).size:
        return hypothesis
    variance = bridged(variance / variance.max(), sounding)
    power = suited_power(variance) if setup.power is None else setup.power
    return replace(hypothesis, field=gains_of(variance, power), power=power)


def _stretch(records: np.ndarray) -> int:
    """By how much to lengthen windows and cells, from the RMS frequency of (..., samples)."""
    steps = np.diff(records)
    energy, change = float(np.vdot(records, records)), float(np.vdot(steps, steps))
    if not change:
        return 1
    period = 2 * np.pi * (energy / change) ** 0.5
    longest = max(records.shape[-1] // 1024, 1)
    return 2 ** int(np.clip(np.log2(min(period / TUNING.period, longest)), 0, 3))
