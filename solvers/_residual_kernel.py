"""All the work on a real residual in one pass.

As separate NumPy calls it would hand the GIL over six times, and threads would wait on each other.
"""

from __future__ import annotations

import numpy as np

from ._native import LANES, Memory, Scalar, pull_on, traced


def supports(*arrays: object) -> bool:
    """Whether these are plain, writable vectors of one real type."""
    kinds = {a.dtype if isinstance(a, np.ndarray) and a.flags.carray else None for a in arrays}
    return kinds in ({np.dtype(np.float32)}, {np.dtype(np.float64)})


def advance(predicted: np.ndarray, *arrays: np.ndarray, momentum: float) -> float:
    """`pull_on` for the data, weights, pull and ahead. Returns the residual's weighted energy."""
    _advance((predicted, *arrays), momentum, energies := np.zeros(LANES))
    return float(energies.sum())


@traced
def _advance(arrays: list[Memory], momentum: Scalar, energies: Memory) -> None:
    pull_on(arrays, arrays[0].shape[0], momentum, energies)
