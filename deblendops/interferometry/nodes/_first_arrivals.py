"""A first guess of each node's place, depth and clock, from the times of its direct wave."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage, optimize, signal

_FIRST = 0.5  # of a trace's peak, from which an arrival is taken for its first
_NEAR = 0.4  # of the strongest direct wave, from which a shot is used
_FEWEST = 7  # shots
_PICK = 5e-4  # seconds; the error of a pick
_PLACE, _DEPTH = 30.0, 5.0  # metres; the errors of a position and a depth that were given


class Arrival(NamedTuple):
    position: float
    depth: float
    delay: float  # of the wavelet's peak, with the node's clock


def _picks(gather: np.ndarray, dt: float) -> tuple[np.ndarray, np.ndarray]:
    """The time and the size of the first strong peak of each trace's envelope."""
    nt = gather.shape[-1]
    envelope = np.abs(signal.hilbert(gather, fft.next_fast_len(2 * nt))[:, :nt])
    peaks = envelope == ndimage.maximum_filter1d(envelope, 5)
    at = np.argmax(peaks & (envelope >= _FIRST * envelope.max(axis=1, keepdims=True)), axis=1)
    before, top, after = (
        envelope[np.arange(len(at)), (at + k).clip(0, nt - 1)] for k in (-1, 0, 1)
    )
    return (at + 0.5 * (after - before) / (2 * top - before - after + 1e-30)) * dt, top


def first_arrival(
    gather: np.ndarray, dt: float, dx: float, speed: float, position: float, depth: float
) -> Arrival:
    """Fit a hyperbola to (shots, time). The `depth` is NaN if there is no guess of it."""
    times, sizes = _picks(gather, dt)
    sizes = ndimage.median_filter(sizes, 5)
    count = max(np.count_nonzero(sizes > _NEAR * sizes.max()), _FEWEST)
    x = dx * np.arange(len(gather))
    near = np.argsort(np.abs(x - x[np.argmax(sizes)]))[:count]
    apex = near[np.argmin(times[near])]

    def left(guess: np.ndarray) -> np.ndarray:
        misses = (np.hypot(x[near] - guess[0], guess[1]) / speed + guess[2] - times[near]) / _PICK
        return np.r_[
            misses, (guess[0] - position) / _PLACE, np.nan_to_num(guess[1] - depth) / _DEPTH
        ]

    deep = np.nan_to_num(depth, nan=0.8 * speed * times[apex] + dx)
    start = x[apex], deep, times[apex] - deep / speed
    found = optimize.least_squares(left, start, loss="soft_l1", x_scale=(dx, dx, dt)).x
    return Arrival(found[0], abs(found[1]), found[2])
