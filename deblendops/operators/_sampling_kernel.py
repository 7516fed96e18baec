"""Add weighted sums of traces to other traces, a few samples at a time."""

from __future__ import annotations

import numpy as np

from solvers._native import LANES, Memory, Scalar, Variable, aligned, span, traced, vectors

_VECTORS = 4  # sums that stay in registers
WIDTH = _VECTORS * LANES


@traced
def add_mixed(
    target: Memory, source: Memory, matrix: list[Memory], samples: list[Scalar], block: Memory
) -> None:
    """``target += matrix @ source`` on a range of `samples`. The two may be one array.

    `matrix` is the pointers, indices and values of a compressed sparse one. `block` is scratch of
    `WIDTH` numbers for each row of the `source`, and for one row more.
    """
    pointers, indices, values = matrix
    rows, pitch = source.shape
    change = block.at(rows * WIDTH)
    for first in span(samples[1], samples[0], WIDTH):
        count = (samples[1] - first).at_most(WIDTH)
        for row in span(rows):
            given = source.at(row * pitch + first)
            for ahead in range(0, WIDTH + 1, 16):
                given.prefetch(8 * pitch + ahead)
            for t, lanes in vectors(count):
                block.store(row * WIDTH + t, given.load(t, lanes))
        for row in span(target.shape[0]):
            into = target.at(row * pitch + first)
            for ahead in range(0, WIDTH + 1, 16):
                into.prefetch(4 * pitch + ahead)
            sums = [Variable(block.full(0)) for _ in range(_VECTORS)]
            for entry in span(pointers[row + 1], pointers[row]):
                trace = block.at(indices[entry] * WIDTH)
                for k, total in enumerate(sums):
                    total.set(total() + values.splat(entry) * trace.load(k * LANES))
            for k, total in enumerate(sums):
                change.store(k * LANES, total())
            for t, lanes in vectors(count):
                into.store(t, into.load(t, lanes) + change.load(t, lanes))


def scratch(rows: int, dtype: np.dtype) -> np.ndarray:
    block = aligned((rows + 1) * WIDTH, dtype)
    block[:] = 0
    return block
