"""The first arrival of a receiver gather, as a hyperbola in the shots' coordinates."""

from __future__ import annotations

import numpy as np
from scipy import fft

from .._cells import CELL
from ._layout import FEWEST_SHOTS, Layout

_PICKED = 2000  # shots of a grid; the loudest fix the hyperbola well enough
_CLEAR_ARRIVAL = 2.0  # samples: the picks' median distance from their hyperbola


def first_arrivals(layout: Layout, traces: np.ndarray, stretch: int) -> np.ndarray:
    """In samples, for each row of one receiver's (rows, time). NaN on a grid that has no clear one.

    The loudest event of each trace is taken for the first arrival. The hyperbola gives its time at
    each shot's own position to a small part of a sample, which single picks do not.
    """
    times, peaks = np.full(layout.size, np.nan), np.maximum(traces.max(axis=1), -traces.min(axis=1))
    for _, span in layout.spans():
        rows = np.flatnonzero((layout.homes >= span.start) & (layout.homes < span.stop))
        shots = rows[(layout.shots[rows] >= 0) & (peaks[rows] > 0)]
        if len(shots) >= FEWEST_SHOTS:
            shots = shots[np.argsort(-peaks[shots], kind="stable")[:_PICKED]]
            picks = _picks(traces[shots], CELL * stretch) / stretch
            times[rows] = stretch * _hyperbola(layout.coordinates, shots, picks, rows)
    return times


def _picks(traces: np.ndarray, reach: int) -> np.ndarray:
    """The peak of the envelope within `reach` of each trace's largest sample."""
    largest, rows = np.abs(traces).argmax(axis=1), np.arange(len(traces))
    places = largest[:, None] + np.arange(2 * reach)
    near = np.pad(traces, ((0, 0), (reach, reach)))[rows[:, None], places]
    envelope = np.abs(fft.ifft(fft.rfft(near.astype(float)), 2 * reach))
    top = envelope.argmax(axis=1).clip(1, 2 * reach - 2)
    before, at, after = (envelope[rows, top + k] for k in (-1, 0, 1))
    between = 0.5 * (after - before) / np.maximum(2 * at - before - after, 1e-300)
    return largest - reach + top + between.clip(-1, 1)


def _hyperbola(
    coordinates: np.ndarray, shots: np.ndarray, picks: np.ndarray, rows: np.ndarray
) -> np.ndarray | float:
    """Fit the `picks` of some rows, and return the times at `rows`; or NaN if they fit badly."""
    from scipy import optimize

    apex = np.median(coordinates[shots[np.argsort(picks)[:5]]], axis=0)
    places = coordinates[shots] - apex
    scale = np.median(np.hypot(*places.T)) or 1.0
    # The unknowns: a constant delay, the vertical time, the slowness, and the apex's two offsets.
    earliest = np.sort(picks)[2]
    found = np.array([0, earliest + 1, np.sqrt(max(np.median(picks) ** 2 - earliest**2, 1)), 0, 0])

    def times(values: np.ndarray, at: np.ndarray) -> np.ndarray:
        return values[0] + np.hypot(values[1], values[2] * np.hypot(*(at / scale - values[3:]).T))

    for tolerance in (10 * _CLEAR_ARRIVAL, _CLEAR_ARRIVAL):  # wild picks count less
        found = optimize.least_squares(
            lambda values: times(values, places) - picks,
            found,
            loss="cauchy",
            f_scale=tolerance,
            max_nfev=30,
        ).x
    if np.median(np.abs(times(found, places) - picks)) > _CLEAR_ARRIVAL:
        return np.nan
    return times(found, coordinates[rows] - apex)
