"""Learn the shots' variance on a coarse grid by expectation-maximisation.

Arrays of cells are as `padded` gives them, so no loop has a remainder or an edge.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from solvers._native import LANES, Memory, Scalar, Variable, Vector, span, traced, vectors

_FLOOR = 1e-14  # of the loudest cell
_TINY = 1e-30


class Spread(NamedTuple):
    """A shot's cells reach the records through its `kernels` row, from cell `firsts[shot]` on."""

    firsts: Any
    kernels: Any
    total: Any  # takes the records' variance, and has a padded row's length to spare


def padded(
    cells: Sequence[np.ndarray], spare: int, taps: int, dtype: np.dtype
) -> tuple[np.ndarray, ...]:
    """Copies and some `spare` arrays, with `taps` zeros after each row and a row on either side."""
    shots, count = cells[0].shape
    width = (count + taps + LANES - 1) // LANES * LANES
    out = np.zeros((len(cells) + spare, shots + 2, width), dtype)[:, 1:-1]
    for array, given in zip(out, cells, strict=False):
        array[:, :count] = given
    return tuple(out)


def _cells(like: Memory) -> Iterator[tuple[Scalar, Scalar, Scalar]]:
    """The shot, the first cell and the place of each vector."""
    for i in span(like.shape[0]):
        for t in span(like.shape[1], 0, LANES):
            yield i, t, i * like.shape[1] + t


def _weighted(weights: Memory, row: Scalar, value: Any) -> Vector:
    """The sum over k of ``weights[row, k] * value(k)``."""
    total, count = Variable(weights.full(0)), weights.shape[1]
    for k in span(count):
        total.set(total() + weights.splat(row * count + k) * value(k))
    return total()


def _crosstalk(variance: Memory, spread: Spread, own: Memory) -> Iterator[tuple[Scalar, Vector]]:
    """Each vector's place, and what it sees of the other shots."""
    firsts, kernels, total = spread
    for t in span(total.shape[0] - LANES + 1, 0, LANES):
        total.store(t, total.full(0))
    for i, t, at in _cells(variance):
        own.store(at, sent := _weighted(kernels, i, lambda k, at=at: variance.load(at - k)))
        total.store(firsts[i] + t, total.load(firsts[i] + t) + sent)
    for i, t, at in _cells(variance):
        heard = total.at(firsts[i] + t), own.at(at)
        yield at, _weighted(kernels, i, lambda k, x=heard: x[0].load(k) - x[1].load(k))


def _smoothed(values: Memory, smoothing: list[Memory], sums: Memory) -> Iterator[Any]:
    """Over each shot's neighbours, and then by 1, 2, 1 along its cells."""
    (neighbours, weights), width = smoothing, values.shape[1]
    for i, t, at in _cells(values):
        near, column = neighbours.at(i * neighbours.shape[1]), values.at(t)
        sums.store(at, _weighted(weights, i, lambda n, a=near, b=column: b.load(a[n] * width)))
    for _, _, at in _cells(values):
        yield at, sums.load(at - 1) + sums.load(at) + sums.load(at) + sums.load(at + 1)


@traced
def blend(variance: Memory, spread: Spread, spare: Memory, out: Memory) -> None:
    """Set `out` to the crosstalk that each cell of each shot sees."""
    for at, others in _crosstalk(variance, spread, spare):
        out.store(at, others)


@traced
def improve(
    arrays: list[Memory], spread: Spread, smoothing: list[Memory], rounds: Scalar, noise: Scalar
) -> None:
    """In each round, a cell's expected power, given the power seen in it, is smoothed.

    The `arrays` are the variance, that power, each cell's weight, and three to spare. `smoothing`
    holds each shot's neighbours and their weights. It works on fourth roots, because crosstalk is
    loud on one shot at a time.
    """
    variance, seen, trust, roots, scale, spare = arrays
    zero, one, tiny = map(variance.full, (0, 1, _TINY))
    for at, total in _smoothed(trust, smoothing, spare):
        scale.store(at, trust.load(at).where_above(zero, one / total, zero))
    for _ in span(rounds):
        for at, heard in _crosstalk(variance, spread, spare):
            own, others = variance.load(at), heard.maximum(zero) + variance.full(noise)
            share = own / (own + others).maximum(tiny)
            expected = share * (share * seen.load(at) + others) + variance.full(_FLOOR)
            roots.store(at, trust.load(at) * expected.sqrt().sqrt())
        for at, total in _smoothed(roots, smoothing, spare):
            root = total * scale.load(at)
            variance.store(at, (root * root) * (root * root))


@traced
def interpolate(cells: Memory, shares: Memory, out: Memory) -> None:
    """Fill each row of `out` from one of `cells`, which is not padded.

    Each sample in a cell has its `shares` of the cell before, its own and the next.
    """
    last, size, count = cells.shape[1] - 1, shares.shape[1], out.shape[-1]
    for i in span(cells.shape[0]):
        for c in span((count + size - 1) // size):
            near = [i * cells.shape[1] + (c + k).at_least(0).at_most(last) for k in (-1, 0, 1)]
            for t, lanes in vectors((count - c * size).at_most(size)):
                a, b, d = (
                    cells.splat(at, lanes) * shares.load(k * size + t, lanes)
                    for k, at in enumerate(near)
                )
                out.store(i * count + c * size + t, a + b + d)
