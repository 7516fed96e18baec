"""The hour that a local clock repeats or skips when summer time ends or begins."""

from __future__ import annotations

import numpy as np

from ._column import Column

_NEXT = 600  # seconds, within which a shot follows the one before unless there is a pause
_HOUR = 3600


def second_passes(readings: np.ndarray, order: np.ndarray, column: Column) -> np.ndarray:
    """Which of its two `readings` each time has, if shots in this `order` follow each other."""
    column.require(readings[:, 1] >= readings[:, 0], "is skipped when summer time begins")
    times = readings[order]
    possible = np.c_[np.ones(len(times), bool), times[:, 0] != times[:, 1]]
    twice = np.flatnonzero(possible[:, 1])
    for step in (1, -1):
        for i in twice[::step].tolist():
            if 0 <= (other := i - step) < len(times):
                near = np.abs(times[i, :, None] - times[other]) < _NEXT
                possible[i] &= (near & possible[other]).any(axis=1) | ~near.any()
    possible = possible[np.argsort(order)]
    column.require(
        possible.sum(axis=1) == 1,
        "is ambiguous: it comes twice when summer time ends, and the shots beside it do not tell "
        "which. Give the times in UTC, or each with its offset",
    )
    return possible[:, 1]


def require_no_jump(times: np.ndarray, order: np.ndarray, column: Column) -> None:
    """Refuse a clock that goes an hour back or on between two shots, just at a full hour.

    Among many fleets some numbers do that by chance. A change of the clock befalls shots that
    follow each other, and leaves the whole crew an hour that is empty or twice as full.
    """
    steps = np.diff(times[order])
    if len(steps) < 4:
        return
    usual = min(2 * np.quantile(np.abs(steps), 0.75), _NEXT)

    def count(start: float, length: float) -> int:
        return int(np.sum((times >= start) & (times < start + length)))

    for i in np.flatnonzero(np.abs(np.abs(steps) - _HOUR) < usual).tolist():
        beside = np.r_[steps[max(i - 2, 0) : i], steps[i + 1 : i + 3]]
        way = 1 if beside[0] > 0 else -1  # lines are shot either way
        first, second = order[i : i + 2][::way]
        before, after = times[first], times[second]
        if np.any(np.abs(way * beside - _NEXT / 2) > _NEXT / 2):
            continue
        if before % _HOUR < _HOUR - usual or after % _HOUR > usual:
            continue
        hour = after - after % _HOUR
        skipped = after > before and not count(hour - _HOUR, _HOUR)
        repeated = after < before and count(hour, _NEXT) > 1.5 * count(hour - _NEXT, _NEXT)
        if skipped or repeated:
            raise column.fault(
                second,
                "is just an hour from the shot before, as when summer time ends or begins. Give "
                "the dates and the place, as in time (Europe/Oslo); or the times in UTC",
            )
