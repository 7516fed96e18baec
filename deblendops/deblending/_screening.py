"""Find what the recording added to one receiver's records: spikes, clipping and an offset."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .. import _checks
from .._acquisition import Acquisition
from . import _screening_kernel as fast
from ._layout import Layout
from ._settings import Settings
from ._spectrogram import cell_means

_NONE = np.empty(0, np.intp)
_SPIKE, _SUSPECT = 12.0, 5.0  # times the RMS of the neighbouring samples
_TOWERING = 3.0  # a suspect is a spike if it is this many times louder than all sound samples
_MOVEOUT, _BEND = 40, 3  # samples by which an arrival may move from shot to shot, and curve
_ALIKE = 4.0  # the factor by which its size may change
_OFFSET_CELL = 128


@dataclass(frozen=True)
class Screened:
    """One receiver. `records` has no offset, and zeros where `live` is False."""

    records: np.ndarray
    live: np.ndarray | None
    spikes: np.ndarray  # flat indices, like the next; these are no longer live
    clipped: np.ndarray  # these are, but only as bounds
    offset: float


def screen(
    records: np.ndarray, live: np.ndarray | None, plan: Acquisition, layout: Layout, asked: Settings
) -> Screened:
    """Examine (records, samples), which is not changed."""
    live = None if live is None or live.all() else live
    records = np.array(records if live is None else np.where(live, records, 0), order="C")
    flat = records.reshape(-1)
    # A rail that is hit by single samples must not pass for spikes, nor spikes hide a rail.
    offset = _offset(records, live, plan) if asked.demean else 0.0
    spikes = _NONE
    if asked.despike:
        centred = records - offset * (True if live is None else live) if offset else records
        spikes = _spikes(centred.astype(records.dtype, copy=False), live, plan, layout)
    if spikes.size:
        live = np.ones(records.shape, bool) if live is None else live.copy()
        live.reshape(-1)[spikes], flat[spikes] = False, 0
        offset = _offset(records, live, plan) if asked.demean else 0.0
    clipped = _clipped(flat, offset) if asked.declip else _NONE
    if offset:
        np.subtract(records, offset, out=records, where=True if live is None else live)
    return Screened(records, live, spikes, clipped, offset)


def _spikes(
    records: np.ndarray, live: np.ndarray | None, plan: Acquisition, layout: Layout
) -> np.ndarray:
    if records.shape[1] < 4 * fast.SIDE:
        return _NONE
    ratios = np.zeros(records.shape, np.float32)
    fast.prominence(records, _SUSPECT, ratios)
    suspects = np.flatnonzero(ratios)
    if not suspects.size:
        return _NONE
    sizes = np.abs(records)
    own, sound = sizes.ravel()[suspects], float(sizes.max(where=ratios == 0, initial=0))
    ratio = ratios.ravel()[suspects]
    if live is not None:  # the zeros of a gap say nothing about a sample beside it
        near = np.clip(suspects[:, None] + np.arange(-fast.SIDE, fast.SIDE + 1), 0, live.size - 1)
        ratio = ratio * np.sqrt((live.ravel()[near].sum(axis=1) - 1).clip(0) / (2 * fast.SIDE))
    suspects = suspects[((ratio > _SPIKE) & (own > 1e-5 * sound)) | (own > _TOWERING * sound)]
    if not suspects.size:
        return _NONE
    return suspects[~_arrivals(sizes, suspects, plan, layout)]


def _arrivals(
    sizes: np.ndarray, suspects: np.ndarray, plan: Acquisition, layout: Layout
) -> np.ndarray:
    """Which suspects line up with peaks of their own size on two neighbouring shots."""
    starts, length = plan._starts, sizes.shape[1]
    if plan.codes is not None:
        nfft = 2 * plan._coded_nt
        peaks = np.abs(np.fft.irfft(plan.codes.spectrum(nfft, plan.dt))).argmax(axis=1)
        starts = starts + np.where(peaks < plan._coded_nt, peaks, peaks - nfft)
    shot_at = np.full(layout.size + 4, -1)
    shot_at[layout.rows + 2] = np.arange(plan.nshots)
    found, search = np.zeros(len(suspects), bool), np.arange(-2 * _MOVEOUT, 2 * _MOVEOUT + 1)
    for n, (record, time) in enumerate(zip(*np.divmod(suspects, length), strict=True)):
        lags, size = time - starts, float(sizes[record, time])
        for shot in np.flatnonzero((plan.records == record) & (lags >= 0) & (lags <= plan.nt)):
            shots = shot_at[layout.rows[shot] + np.array([0, 1, 3, 4])]
            times = np.clip((starts[shots] + lags[shot])[:, None] + search, 0, length - 1)
            near = sizes[plan.records[shots, None], times] * (shots >= 0)[:, None]
            near[1:3, np.abs(search) > _MOVEOUT] = 0
            a, b, c, d = np.where(near.max(axis=1) > size / _ALIKE, search[near.argmax(1)], np.nan)
            found[n] |= any(abs(bend) <= _BEND for bend in (a - 2 * b, b + c, d - 2 * c))
    return found


def _clipped(flat: np.ndarray, centre: float) -> np.ndarray:
    """The samples on a rail: an extreme value that is reached again and again, or held."""
    high, low = float(flat.max()), float(flat.min())
    rails = [
        np.flatnonzero(sign * flat >= sign * end - 2e-6 * abs(end))
        for sign, end in ((1, high), (-1, low))
        if sign * (end - centre) > 0.5 * max(high - centre, centre - low) and end != 0
    ]
    if len(rails) == 2 and abs(high + low) <= 1e-4 * high:
        rails = [np.union1d(*rails)]
    found = [_NONE]
    for rail in rails:
        if 3 <= len(rail) < 0.5 * flat.size:
            # The peaks of one repeated wavelet are equal too, but so are the samples before them.
            before = np.abs(flat[rail[np.diff(rail, prepend=-2) > 1] - 1] - centre)
            ways = len(np.unique(np.round(50 * before / (high - low))))
            if ways >= 3 or np.any(rail[2:] - rail[:-2] == 2):
                found.append(rail)
    return np.unique(np.concatenate(found))


def _offset(records: np.ndarray, live: np.ndarray | None, plan: Acquisition) -> float:
    """The constant that quiet stretches agree on, however many shots are sounding in them."""
    scale = _checks.peak(records)
    if records.size < 16 * _OFFSET_CELL or not scale:
        return 0.0
    scaled = records / scale
    usable = slice(None) if live is None else cell_means(live, _OFFSET_CELL).ravel() > 0.999
    means, powers = (
        cell_means(x, _OFFSET_CELL).ravel()[usable].astype(float) for x in (scaled, scaled**2)
    )
    if len(means) < 16:
        return 0.0
    centre = float(np.median(means))
    spread = 1.48 * float(np.median(np.abs(means - centre)))
    # It must be certain, and large enough to matter where the records are quiet.
    if abs(centre) <= max(8 * spread / len(means) ** 0.5, 0.03 * np.quantile(powers, 0.2) ** 0.5):
        return 0.0
    if abs(centre) < 1e-6:
        return 0.0
    fold = cell_means(plan.fold(records.shape[1]), _OFFSET_CELL).ravel()[usable]
    if np.ptp(fold) > 0.5:  # a mean that grows with the fold belongs to the shots
        few, many = (side(fold, fold.mean()) for side in (np.less, np.greater_equal))
        slope = (np.median(means[many]) - np.median(means[few])) / (
            np.median(fold[many]) - np.median(fold[few])
        )
        if slope * np.median(fold) / centre > 0.5 and abs(slope) > spread:
            return 0.0
    return centre * scale
