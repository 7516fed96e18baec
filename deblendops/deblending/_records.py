"""Blend, pseudo-deblend, and check records against their acquisition."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from solvers import _arrays
from solvers._arrays import Array

from .. import _checks
from .._acquisition import UNIT_HINT, Acquisition, require_acquisition
from ..operators import Blending


def checked_records(blended: ArrayLike, acquisition: Acquisition, finite: bool = True) -> Array:
    """Return `blended` as (records, [receivers,] samples), or say how it disagrees."""
    plan = require_acquisition(acquisition)
    records = _checks.real_of_its_kind(blended, "blended", finite=finite)
    if records.ndim == 1:
        records = records[None, :]
    if records.ndim not in (2, 3):
        raise ValueError(f"blended must be (records, [receivers,] samples), not {records.shape}")
    if records.shape[0] != plan.nrecords:
        raise ValueError(
            f"blended has {records.shape[0]} records along axis 0 but the acquisition has "
            f"{plan.nrecords}, numbered from 0; blended must be (records, [receivers,] samples)"
        )
    if plan.starts.max() >= records.shape[-1]:
        raise ValueError(
            f"shot {plan.times.argmax()} fires at {plan.times.max():g} s but the records end at "
            f"{records.shape[-1] * plan.dt:g} s. {UNIT_HINT}"
        )
    return records


def checked_shots(values: ArrayLike, acquisition: Acquisition, name: str) -> Array:
    """Return `values` as (shots, [receivers,] nt), or say how it disagrees."""
    plan = require_acquisition(acquisition)
    shots = _checks.real_of_its_kind(values, name)
    if shots.ndim not in (2, 3):
        raise ValueError(f"{name} must be (shots, [receivers,] nt), not {shots.shape}")
    if shots.shape[0] != plan.nshots:
        raise ValueError(
            f"times has {plan.nshots} entries but {name} has {shots.shape[0]} along axis 0"
        )
    if shots.shape[-1] != plan.nt:
        raise ValueError(f"nt is {plan.nt} but {name} has {shots.shape[-1]} along the last axis")
    return shots


def live_records(
    blended: ArrayLike, acquisition: Acquisition, live: ArrayLike | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
    """The checked records; and they and their live samples, both with an axis of receivers."""
    values, masked = _checks.unmasked(blended)
    records = checked_records(values, acquisition, finite=False)
    cube = records if records.ndim == 3 else records[:, None]
    if live is None and masked is None:
        _checks.require_finite(records, "blended", "; mark bad samples as False in live=")
        return records, cube, None
    mask = _checks.unmasked(True if live is None else live)[0]
    if mask.dtype != bool and not np.isin(mask, (0, 1)).all():
        raise ValueError("live must hold True and False, or 1 and 0")
    try:
        mask = np.broadcast_to(mask.astype(bool, copy=False), records.shape)
    except ValueError:
        raise ValueError(f"live has shape {mask.shape} but blended has {records.shape}") from None
    mask = mask if masked is None else mask & ~masked.reshape(records.shape)
    if not mask.any():
        raise ValueError("live is False everywhere: it must be True where a sample was recorded")
    if not np.all(np.isfinite(records), where=mask):
        _checks.require_finite(np.where(mask, records, 0), "blended", ", where live is True")
    return records, cube, mask if records.ndim == 3 else mask[:, None]


def receiver_count(array: np.ndarray) -> int | None:
    return array.shape[1] if array.ndim == 3 else None


def blend(shots: ArrayLike, acquisition: Acquisition) -> Array:
    """Sum shots into records, as `Blending` does.

    Parameters
    ----------
    shots
        (shots, [receivers,] nt).
    acquisition
        The firing plan.

    Returns
    -------
    ndarray
        (records, [receivers,] ``acquisition.nsamples``), in the precision of `shots`.

    Examples
    --------
    >>> import deblendops as dbo
    >>> plan = dbo.Acquisition([0.0, 0.1], dt=0.1, nt=2)
    >>> dbo.blend([[1.0, 2.0], [10.0, 20.0]], plan)
    array([[ 1., 12., 20.]])
    >>> dbo.pseudo_deblend(_, plan)
    array([[ 1., 12.],
           [12., 20.]])
    """
    data = checked_shots(shots, acquisition, "shots")
    blending = Blending(acquisition, receivers=receiver_count(data), dtype=_arrays.dtype_of(data))
    return _arrays.shaped(_arrays.apply(blending, data), blending.dimsd)


def pseudo_deblend(blended: ArrayLike, acquisition: Acquisition) -> Array:
    """Cut each shot's window out of the records and undo its code. The crosstalk stays.

    This is the adjoint of `Blending`, divided by the mean power of each shot's code within its
    band, so that the shots keep their amplitude.

    Parameters
    ----------
    blended
        (records, [receivers,] samples).
    acquisition
        The firing plan.

    Returns
    -------
    ndarray
        (shots, [receivers,] nt).
    """
    records = checked_records(blended, acquisition)
    blending = Blending(
        acquisition,
        receivers=receiver_count(records),
        nsamples=records.shape[-1],
        dtype=_arrays.dtype_of(records),
    )
    shots = _arrays.shaped(_arrays.apply_adjoint(blending, records), (acquisition.nshots, -1))
    if acquisition.codes is not None:
        power = np.abs(acquisition.codes.spectrum(2 * acquisition.coded_nt, acquisition.dt)) ** 2
        factors = power.sum(axis=1) / (power**2).sum(axis=1)
        shots *= _arrays.like(factors.astype(blending.dtype)[:, None], shots)
    return _arrays.shaped(shots, blending.dims)


def scaled_gather(
    cube: np.ndarray, live: np.ndarray | None, receiver: int, plan: Acquisition
) -> np.ndarray:
    """Pseudo-deblend one receiver's live samples, from records scaled to a peak of one."""
    records = cube[:, receiver]
    if live is not None:
        records = np.where(live[:, receiver], records, 0)
    return pseudo_deblend(records / (_arrays.peak(records) or 1), plan)


def period_of(traces: np.ndarray) -> float:
    """The dominant period in samples. Differences are blind to swell and to a DC offset."""
    slopes = np.diff(traces)
    bends = np.diff(slopes)
    change = float(np.vdot(bends, bends))
    return 2 * np.pi * (float(np.vdot(slopes, slopes)) / change) ** 0.5 if change else 0.0


@dataclass(frozen=True)
class Recorded:
    """Arrays with the receivers along axis 1, which are a survey's from number `first` on.

    They are on the host. The solve runs on the device of `kind`, if that is another library's.
    """

    records: np.ndarray
    live: np.ndarray | None
    start: np.ndarray | None = None
    first: int = 0
    kind: Array = None

    def chosen(self, receivers: Sequence[int]) -> Recorded:
        """These of its own, numbered from 0. A single one is not copied."""
        own = slice(receivers[0], receivers[0] + 1) if len(receivers) == 1 else list(receivers)
        live = None if self.live is None else self.live[:, own]
        return Recorded(self.records[:, own], live, kind=self.kind)

    def part(self, receivers: range) -> Recorded:
        """These of the survey's receivers, numbered from 0."""
        own = slice(receivers.start - self.first, receivers.stop - self.first)
        live = None if self.live is None else self.live[:, own]
        return Recorded(self.records[:, own], live, kind=self.kind)

    def first_gather(self, plan: Acquisition) -> np.ndarray:
        """Pseudo-deblended, of the first receiver that is not dead."""
        for at in range(self.records.shape[1]):
            gather = scaled_gather(self.records, self.live, at, plan)
            if gather.any():
                break
        return gather

    def is_heard(self, receiver: int) -> bool:
        heard = self.records[:, receiver] != 0
        return bool(np.any(heard if self.live is None else heard & self.live[:, receiver]))


def noise_levels(noise: str | ArrayLike | None, receivers: int) -> np.ndarray | None:
    """One RMS level for each receiver; NaN where it is to be measured."""
    if noise is None:
        return None
    if isinstance(noise, str):
        _checks.choice(noise, "noise, if not a number,", ("auto",))
        return np.full(receivers, np.nan)
    levels = _checks.real_array(noise, "noise").astype(float)
    if levels.shape not in ((), (receivers,)) or levels.min() < 0:
        raise ValueError(f"noise must be one RMS level, or {receivers}, and not negative")
    return np.broadcast_to(levels, receivers).copy()
