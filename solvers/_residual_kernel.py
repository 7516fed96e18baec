"""All the work on a real residual in one pass.

As separate NumPy calls it would hand the GIL over six times, and threads would wait on each other.
"""

from __future__ import annotations

import numpy as np

from ._native import kernel

_BLOCK = 256  # partial sums; independent ones let the loop be vectorised


def supports(*arrays: object) -> bool:
    """Whether these are plain, writable vectors of one real type."""
    kinds = {a.dtype if isinstance(a, np.ndarray) and a.flags.carray else None for a in arrays}
    return kinds in ({np.dtype(np.float32)}, {np.dtype(np.float64)})


@kernel
def advance(
    predicted: np.ndarray,
    data: np.ndarray,
    weights: np.ndarray,
    momentum: float,
    pulls: tuple[np.ndarray, np.ndarray],
) -> float:
    """Set `pulls` to the weighted residual, and to that carried on by `momentum`.

    Returns the residual's weighted energy, summed in double precision.
    """
    pull, ahead = pulls
    sums = np.zeros(_BLOCK)
    for start in range(0, len(data), _BLOCK):
        for lane in range(min(_BLOCK, len(data) - start)):
            i = np.uintp(start + lane)
            residual = predicted[i] - data[i]
            weighted = weights[i] * residual
            ahead[i] = weighted + momentum * (weighted - pull[i])
            pull[i] = weighted
            sums[lane] += np.float64(residual) * weighted
    return sums.sum()
