"""Priors for ``deblend(denoiser=...)`` that the literature compares with.

Each takes a gather of (traces, time) and a level in the gather's units, and returns a gather. A
carpet of (lines, points, time) is taken line by line. Set their options with `functools.partial`.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft, ndimage

from . import _checks

__all__ = ["median", "rank_reduction"]


def _gather(values: ArrayLike) -> np.ndarray:
    gather = _checks.real_array(values, "gather")
    if gather.ndim not in (2, 3):
        raise ValueError(f"gather must be ([lines,] traces, time), not {gather.shape}")
    return gather


def median(gather: ArrayLike, level: float = 0.0, *, traces: int = 5) -> np.ndarray:
    """Take the median over neighbouring `traces`, whatever the level. It suits flat events.

    Examples
    --------
    >>> from deblendops import denoisers
    >>> denoisers.median([[1.0], [9.0], [1.0]], traces=3).ravel()
    array([1., 1., 1.])
    """
    gather = _gather(gather)
    return ndimage.median_filter(gather, (1, _checks.count(traces, "traces"), 1)[-gather.ndim :])


def rank_reduction(
    gather: ArrayLike, level: float = 0.0, *, rank: int = 4, window: tuple[int, int] = (24, 64)
) -> np.ndarray:
    """Multichannel singular spectrum analysis in overlapping windows of (traces, samples).

    At each frequency, k straight events give a Hankel matrix of rank k. At most `rank` singular
    values are kept, and of those none that noise with an RMS of a tenth of `level` could reach.
    """
    gather = _gather(gather)
    if gather.ndim == 3:
        return np.array([rank_reduction(line, level, rank=rank, window=window) for line in gather])
    rank = _checks.count(rank, "rank")
    count, nt = gather.shape
    wide, long = min(_checks.count(window[0], "window", 2), count), window[1] // 2 * 2
    hop = _checks.count(long // 2, "half the window's samples")
    padded = np.pad(gather, ((0, 0), (hop, long - nt % hop)))
    taper = np.sin(np.pi * (np.arange(long) + 0.5) / long).astype(gather.dtype)
    spectra = fft.rfft(np.lib.stride_tricks.sliding_window_view(padded, long, 1)[:, ::hop] * taper)
    cells = np.add.outer(np.arange(wide // 2 + 1), np.arange(wide - wide // 2))
    spread = np.equal.outer(cells.ravel(), np.arange(wide)).astype(gather.dtype)
    across = np.sin(np.pi * (np.arange(wide) + 0.5) / wide) ** 2
    least = 0.1 * level * np.sqrt(hop) * np.sqrt(cells.shape).sum()
    total, weights = np.zeros_like(spectra), np.zeros(count)
    for first in np.unique(np.r_[0 : count - wide : max(wide // 2, 1), count - wide]):
        own = np.moveaxis(spectra[first : first + wide], 0, -1)
        loud = np.linalg.norm(own, axis=-1) * np.sqrt(cells.shape[1]) > least
        u, s, vh = np.linalg.svd(own[loud][:, cells], full_matrices=False)
        reduced = (u[..., :rank] * (s * (s > least))[:, None, :rank]) @ vh[:, :rank]
        means = reduced.reshape(-1, cells.size) @ spread * (across / spread.sum(axis=0))
        total[first : first + wide, loud] += means.T
        weights[first : first + wide] += across
    pieces = fft.irfft(total / weights[:, None, None], long) * taper
    joined = pieces[:, 1:, :hop] + pieces[:, :-1, hop:]
    return joined.reshape(count, -1)[:, :nt].astype(gather.dtype)
