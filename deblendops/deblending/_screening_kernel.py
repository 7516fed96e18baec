"""Find samples that stand far above their neighbours."""

from __future__ import annotations

import numpy as np

from solvers._native import helper, kernel

SIDE = 8  # neighbours on either side
LONGEST = 3  # samples in one spike
_LOBE = 2  # the nearest neighbours, where a sharp wavelet has its side lobes


@helper
def _ratio(squares: np.ndarray, first: int, end: int, neighbours: int) -> float:
    """A run's smallest square over its neighbours' mean one, or 0 if it is shaped as a wavelet."""
    smallest, largest, lobes, outer, loudest = np.inf, 0.0, 0.0, 0.0, 0.0
    for i in range(first, end):
        smallest, largest = min(smallest, squares[i]), max(largest, squares[i])
    for n in range(SIDE):
        for value in (squares[first - 1 - n], squares[end + n]):
            if n < _LOBE:
                lobes += value
            else:  # the loudest may be another spike
                outer, loudest = outer + min(value, loudest), max(value, loudest)
    if smallest <= max(squares[first - 1], squares[end], largest / 5):
        return 0.0
    if lobes > 10 * (outer + loudest) and lobes > largest / 200:
        return 0.0
    return smallest * (neighbours - 1) / (lobes + outer)


@kernel
def prominence(records: np.ndarray, least: float, out: np.ndarray) -> None:
    """Raise `out` to each sample's size over the RMS of its neighbours, where that passes `least`.

    Runs of up to `LONGEST` samples of like size are judged together.
    """
    length = records.shape[1]
    squares, bar = np.zeros(length + 2 * SIDE), least * least / (2 * SIDE)
    hopeful = np.empty(length, np.bool_)
    for row in range(len(records)):
        for i in range(length):
            squares[SIDE + i] = np.float64(records[row, i]) ** 2
        for i in range(length):  # most samples fail against the neighbours that all their runs have
            energy, loudest = squares[i + SIDE - 1] + squares[i + SIDE - 2], 0.0
            for n in range(SIDE - _LOBE):
                for value in (squares[i + n], squares[i + n + SIDE + LONGEST]):
                    energy, loudest = energy + min(value, loudest), max(value, loudest)
            hopeful[i] = squares[SIDE + i] > max(bar * energy, squares[SIDE + i - 1])
        for first in range(length):
            if not hopeful[first]:
                continue
            for end in range(first + 1, min(first + LONGEST, length) + 1):
                neighbours = min(first, SIDE) + min(length - end, SIDE)
                ratio = _ratio(squares, SIDE + first, SIDE + end, neighbours)
                if ratio > least * least:
                    for i in range(first, end):
                        out[row, i] = max(out[row, i], min(np.sqrt(ratio), 1e9))
