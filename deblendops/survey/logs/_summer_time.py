"""The hour that a local clock repeats or skips when summer time ends or begins."""

from __future__ import annotations

import numpy as np

from ._values import BadCell, Cell

_NEXT = 600  # seconds, within which a shot follows the one before unless there is a pause
_HOUR = 3600


def second_passes(readings: np.ndarray, order: np.ndarray, cells: list[Cell]) -> np.ndarray:
    """Which of its two `readings` each time has, if shots in this `order` follow each other."""
    if (skipped := readings[:, 1] < readings[:, 0]).any():
        raise BadCell(cells[skipped.argmax()], "time", "is skipped when summer time begins")
    times = readings[order]
    possible = np.c_[np.ones(len(times), bool), times[:, 0] != times[:, 1]]
    twice = np.flatnonzero(possible[:, 1])
    for step in (1, -1):
        for i in twice[::step].tolist():
            if 0 <= (other := i - step) < len(times):
                near = np.abs(times[i, :, None] - times[other]) < _NEXT
                possible[i] &= (near & possible[other]).any(axis=1) | ~near.any()
    if (unsettled := possible.sum(axis=1) != 1).any():
        raise BadCell(
            cells[order[unsettled.argmax()]],
            "time",
            "is ambiguous: it comes twice when summer time ends, and the shots beside it do not "
            "tell which. Give the times in UTC, or each with its offset",
        )
    return possible[np.argsort(order), 1]


def require_no_jump(times: np.ndarray, order: np.ndarray, cells: list[Cell]) -> None:
    """Refuse a clock that goes an hour back or on between two shots, just at a full hour."""
    steps = np.diff(ordered := times[order])
    if len(steps) < 4:
        return
    usual = min(2 * np.quantile(np.abs(steps), 0.75), _NEXT)
    jumps = (np.abs(np.abs(steps) - _HOUR) < usual) & (ordered[1:] % _HOUR < usual)
    jumps &= ordered[:-1] % _HOUR > _HOUR - usual
    if jumps.any():
        raise BadCell(
            cells[order[jumps.argmax() + 1]],
            "time",
            "is just an hour from the shot before, as when summer time ends or begins. Give the "
            "dates and the place, as in time (Europe/Oslo); or the times in UTC",
        )
