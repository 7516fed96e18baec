"""A recorder's clock, from the time stamps of records or slices that follow each other."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

ON_TIME = 0.01  # samples
FOLLOWS = 0.5  # samples; a record that starts this near to the end of another goes on from it
_DRIFT = 1e-4  # the most that a clock runs fast or slow without saying so


def steady_parts(
    begins: np.ndarray, sizes: np.ndarray, tick: float, notes: list[str]
) -> Iterator[tuple[slice, float, float]]:
    """Cut records where their clock jumps or changes pace. Yield each part, its start and its pace.

    All is in samples, like the `tick` to which the stamps are rounded. Neither their jitter nor a
    single wrong one bends the clock.
    """
    firsts = np.cumsum(sizes) - sizes
    late, usual, jitter = begins - firsts, 0.0, 0.0
    if len(late) > 2:
        usual = float(np.median(np.diff(late) / sizes[:-1]))
        step = usual * np.median(sizes)
        repeats = abs(step) >= FOLLOWS and abs(step - round(step)) < ON_TIME  # whole samples do
        if repeats or abs(step) > FOLLOWS + _DRIFT * np.median(sizes):
            usual = 0.0
    off = late - usual * firsts
    if len(late) > 8:  # a clock that drifts or steps has no second differences to speak of
        jitter = float(np.median(np.abs(np.diff(off, 2))))
        jitter = jitter if 1.01 * tick + 1e-4 < jitter < 2 * FOLLOWS else 0.0
    slack = ON_TIME + tick + 6 * jitter
    joined = max(FOLLOWS, min(slack, 2 * FOLLOWS))
    stray = off[1:-1] - (off[:-2] + off[2:]) / 2
    alone = (np.abs(off[2:] - off[:-2]) < np.minimum(np.abs(stray), joined)) & (abs(stray) > slack)
    if alone.any() and np.median(np.abs(np.diff(off))) < joined:
        late[1:-1] -= stray * alone
        notes.append(f"{alone.sum()} time stamp(s) lie off a steady clock, and are put back on it")
    jumps = np.flatnonzero(np.abs(np.diff(late - usual * firsts)) >= joined) + 1
    pending = [*pairwise([0, *jumps.tolist(), len(late)])][::-1] if len(late) else []
    while pending:
        low, high = pending.pop()
        x, y = firsts[low:high] - firsts[low], late[low:high]
        pace, offset = np.polyfit(x, y, 1) if np.ptp(y) > ON_TIME + tick else (0.0, y[0])
        if abs(pace) * np.std(x) * len(x) ** 0.5 < 3 * jitter:  # no more than chance gives
            pace, offset = 0.0, y.mean()
        if np.ptp(y - pace * x) > slack or (len(x) == 2 and pace):
            cut = low + max(int(np.abs(y - np.interp(x, x[[0, -1]], y[[0, -1]])).argmax()), 1)
            pending += [(cut, high), (low, cut)]
        else:
            yield slice(low, high), float(firsts[low] + offset), float(1 + pace)
