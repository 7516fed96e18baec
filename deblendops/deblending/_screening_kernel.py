"""Find samples that stand far above their neighbours."""

from __future__ import annotations

import numpy as np

from solvers._jit import kernel

SIDE = 8  # neighbours on either side
LONGEST = 3  # samples in one spike


@kernel
def prominence(records: np.ndarray, least: float, out: np.ndarray) -> None:
    """Raise `out` to each sample's size over the RMS of its neighbours, where that passes `least`.

    A run of up to `LONGEST` samples is judged by its smallest, against those round the run.
    """
    length = records.shape[1]
    for row in range(len(records)):
        x = records[row]
        for first in range(length):
            smallest = np.float64(x[first]) ** 2
            # Most samples fail against the few neighbours before them.
            before = 0.0
            if first >= 3:
                before += np.float64(x[first - 1]) ** 2 + np.float64(x[first - 2]) ** 2
                before += np.float64(x[first - 3]) ** 2
            if 2 * SIDE * smallest <= least * least * before:
                continue
            before = 0.0
            for i in range(max(first - SIDE, 0), first):
                before += np.float64(x[i]) ** 2
            for end in range(first + 1, min(first + LONGEST, length) + 1):
                smallest, energy = min(smallest, np.float64(x[end - 1]) ** 2), before
                if 2 * SIDE * smallest <= least * least * before:
                    break
                for i in range(end, min(end + SIDE, length)):
                    energy += np.float64(x[i]) ** 2
                ratio = smallest * (min(first, SIDE) + min(length - end, SIDE)) / energy
                if ratio > least * least:
                    for i in range(first, end):
                        out[row, i] = max(out[row, i], min(np.sqrt(ratio), 1e9))
