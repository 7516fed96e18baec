"""Find what the recording added to one receiver's records: spikes, clipping and an offset."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from .. import _checks
from .._acquisition import Acquisition
from .._order import median, quantile
from . import _screening_kernel as fast
from ._layout import Layout
from ._settings import Settings
from ._spectrogram import cell_means, cell_powers

_NONE = np.empty(0, np.intp)
_SPIKE, _SHARP = 13.0, 3.0  # times the RMS of the neighbouring samples
_GAP = 3.0  # the factor between the sizes of the loudest wave and of a spike that towers over it
_MOVEOUT = 40  # samples by which an arrival may move from shot to shot
_BENDS = (2, 3, 5)  # and by which it may leave a straight line, one to three shots on
_ALIKE = 12.0  # the factor by which its size may change
_OFFSET_CELL = 128


@dataclass(frozen=True)
class Screened:
    """One receiver. `records` has no offset, and zeros where `live` is False."""

    records: np.ndarray
    live: np.ndarray | None
    spikes: np.ndarray  # flat indices, like the next; these are no longer live
    clipped: np.ndarray  # these are, but only as bounds
    offset: float


def mended(
    records: np.ndarray,
    live: np.ndarray | None,
    spikes: np.ndarray,
    clipped: np.ndarray,
    offset: float,
) -> Screened:
    """What `screen` gives, from what it has found before."""
    live = None if live is None or live.all() else live
    if spikes.size:
        live = np.ones(records.shape, bool) if live is None else live.copy()
        live.reshape(-1)[spikes] = False
    records = np.subtract(records, offset, order="C")
    return Screened(
        records if live is None else np.where(live, records, 0), live, spikes, clipped, offset
    )


def screen(
    records: np.ndarray, live: np.ndarray | None, plan: Acquisition, layout: Layout, asked: Settings
) -> Screened:
    """Examine (records, samples), which is not changed."""
    own = mended(records, live, _NONE, _NONE, 0.0)
    # An offset hides spikes, and spikes hide an offset and a rail.
    offset = _offset(own.records, own.live, plan) if asked.demean else 0.0
    spikes = _NONE
    if asked.despike:
        centred = mended(records, live, _NONE, _NONE, offset) if offset else own
        spikes = _spikes(centred.records, own.live, plan, layout)
    if spikes.size:
        own = mended(records, live, spikes, _NONE, 0.0)
        offset = _offset(own.records, own.live, plan) if asked.demean else 0.0
    clipped = _clipped(own.records.reshape(-1), offset) if asked.declip else _NONE
    return mended(records, live, spikes, clipped, offset)


def _spikes(
    records: np.ndarray, live: np.ndarray | None, plan: Acquisition, layout: Layout
) -> np.ndarray:
    if records.shape[1] < 4 * fast.SIDE:
        return _NONE
    ratios = np.zeros(records.shape, np.float32)
    fast.prominence(records, _SHARP, ratios)
    sizes = np.abs(records)
    sound = _loudest_sound(sizes.ravel())
    isolated = np.flatnonzero((ratios > _SPIKE) & (sizes > 1e-5 * sound))
    if isolated.size:  # in the silence of whole numbers, a count or two is no spike
        isolated = isolated[sizes.flat[isolated] > 4 * sizes.min(where=sizes > 0, initial=np.inf)]
        # A shot's trace may begin with a step, or with the crossfeed of its trigger.
        firings = plan.records * records.shape[1] + plan.starts
        isolated = np.setdiff1d(isolated, firings[:, None] + np.arange(2))
    if live is not None:  # the zeros of a gap say nothing about a sample beside it
        near = np.clip(isolated[:, None] + np.arange(-fast.SIDE, fast.SIDE + 1), 0, live.size - 1)
        isolated = isolated[live.ravel()[near].all(axis=1)]
    if not (isolated.size or sizes.max() > sound):
        return _NONE
    suspects = np.union1d(isolated, np.flatnonzero(sizes > sound))
    arrivals = _arrivals(sizes, ratios > 0, sound, suspects, plan, layout)
    towering = sizes.flat[suspects] > sound
    # Among many spikes, some line up by chance.
    if 2 * np.sum(arrivals & towering) < towering.sum():
        arrivals &= ~towering
    return suspects[~arrivals]


def _loudest_sound(sizes: np.ndarray) -> float:
    """Waves pass through all sizes up to their peak. What lies above a gap in those is no wave."""
    count = max(len(sizes) // 100, 2)
    top = np.sort(np.partition(sizes, -count)[-count:])
    gaps = np.flatnonzero((top[1:] / _GAP > top[:-1]) & (top[:-1] > 0))
    return float(top[gaps[0] if gaps.size else -1])


def _arrivals(
    sizes: np.ndarray,
    sharp: np.ndarray,
    sound: float,
    suspects: np.ndarray,
    plan: Acquisition,
    layout: Layout,
) -> np.ndarray:
    """Which suspects line up with peaks on three neighbouring shots, as an arrival does.

    The peaks must be `sharp` too; or, beside the loudest suspects, no weaker than spreading allows.
    """
    starts, length, loud = plan.starts, sizes.shape[1], 0.3 * sound
    if plan.codes is not None:
        nfft = 2 * plan.coded_nt
        delays = np.abs(np.fft.irfft(plan.codes.spectrum(nfft, plan.dt))).argmax(axis=1)
        starts = starts + np.where(delays < plan.coded_nt, delays, delays - nfft)
    steps, slopes = np.array([-3, -2, -1, 1, 2, 3]), np.arange(-_MOVEOUT, _MOVEOUT + 1)
    # Further from the shot, an arrival may have curved further off a straight line.
    peaks = np.stack([sizes * sharp, sizes])
    widened = np.stack([ndimage.maximum_filter1d(peaks, 2 * bend + 1) for bend in _BENDS])
    apart = np.abs(steps)[:, None]
    shot_at = np.pad(layout.shots, 3, constant_values=-1)
    found = np.zeros(len(suspects), bool)
    for n, (record, time) in enumerate(zip(*np.divmod(suspects, length), strict=True)):
        lags, size = time - starts, float(sizes[record, time])
        for shot in np.flatnonzero((plan.records == record) & (lags >= 0) & (lags <= plan.nt)):
            shots = shot_at[layout.rows[shot] + 3 + steps, None]
            times = np.clip(starts[shots] + lags[shot] + steps[:, None] * slopes, 0, length - 1)
            near = widened[apart - 1, :, plan.records[shots], times]
            seen = near[..., 0] > size / _ALIKE
            seen |= (size > loud) & (near[..., 1] > size / (1 + 2 * apart))
            seen &= shots >= 0
            found[n] |= np.any(seen[:-2] & seen[1:-1] & seen[2:])
    return found


def _clipped(flat: np.ndarray, centre: float) -> np.ndarray:
    """The samples on a rail: an extreme value that is reached again and again, or held."""
    high, low = float(flat.max()), float(flat.min())
    rails = [
        np.flatnonzero(sign * flat >= sign * end - 2e-6 * abs(end))
        for sign, end in ((1, high), (-1, low))
        if sign * (end - centre) > 0.5 * max(high - centre, centre - low) and end != 0
    ]
    if sum(map(len, rails)) < 3:
        return _NONE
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
    if np.ptp(fold) > 0.5:  # a mean that grows with the fold belongs to the shots
        few, many = (side(fold, fold.mean()) for side in (np.less, np.greater_equal))
        slope = (np.median(means[many]) - np.median(means[few])) / (
            np.median(fold[many]) - np.median(fold[few])
        )
        if slope * np.median(fold) / centre > 0.5 and abs(slope) > spread:
            return 0.0
    return centre * scale


def dropouts(records: np.ndarray, live: np.ndarray | None, plan: Acquisition) -> np.ndarray | None:
    """The runs of zeros that begin and end abruptly and swallow a shot, if there are any."""
    zero = records == 0 if live is None else (records == 0) & live
    if np.count_nonzero(zero) < plan.nt:
        return None
    edges = np.nonzero(np.diff(zero, axis=1, prepend=False, append=False))
    record, first, last = edges[0][::2], edges[1][::2], edges[1][1::2]
    long = (last - first >= plan.nt) & (first > 0) & (last < records.shape[1])
    found = np.zeros_like(zero)
    least = 1e-4 * np.abs(records).max(where=live is None or live, initial=0)
    for row, a, b in zip(record[long], first[long], last[long], strict=True):
        inside = (plan.records == row) & (plan.starts >= a) & (plan.starts + plan.nt <= b)
        found[row, a:b] = inside.any() and np.abs(records[row, [a - 1, b]]).min() > least
    return found if found.any() else None
