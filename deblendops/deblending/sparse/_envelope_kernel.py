"""The compiled twins of the functions in `_envelope_plain`, which says what they do."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from itertools import product
from typing import Any

import numpy as np

from solvers._native import LANES, Memory, Scalar, Variable, Vector, span, traced

from ._envelope_plain import FLOOR, INERTIA, TINY, Neighbours, Routes

_TOGETHER = 4  # vectors of cells


def _by_receiver(
    run: Callable[[tuple[np.ndarray, ...], int], None],
    cells: Sequence[np.ndarray],
    spare: int,
    taps: int,
) -> np.ndarray:
    """`run` gets copies of one receiver's cells and some `spare` arrays, and fills the first.

    They have `taps` zeros after each row and a row on either side, so that no loop has a remainder
    or an edge.
    """
    shots, receivers, count = cells[0].shape
    width = (count + taps + LANES - 1) // LANES * LANES
    found = np.empty(cells[0].shape, cells[0].dtype)
    for i in range(receivers):
        arrays = tuple(np.zeros((len(cells) + spare, shots + 2, width), found.dtype)[:, 1:-1])
        for array, given in zip(arrays, cells, strict=False):
            array[:, :count] = given[:, i % given.shape[1]]
        run(arrays, i)
        found[:, i] = arrays[0][:, :count]
    return found


def _routes(routes: Routes, like: np.ndarray) -> tuple[np.ndarray, ...]:
    total = np.empty(routes.length + 2 * like.shape[1], like.dtype)
    return routes.firsts, routes.taps.astype(like.dtype), total


def crosstalk(variance: np.ndarray, routes: Routes) -> np.ndarray:
    def run(arrays: tuple[np.ndarray, ...], _: int) -> None:
        _crosstalk_kernel(arrays[0], _routes(routes, arrays[0]), arrays[1])

    return _by_receiver(run, [variance], 1, routes.taps.shape[1])


def smooth(values: np.ndarray, neighbours: Neighbours) -> np.ndarray:
    smoothing = neighbours[0], neighbours[1].astype(values.dtype, copy=False)
    return _by_receiver(lambda x, _: _smooth_kernel(x[0], smoothing, x[1]), [values], 1, 1)


def improve(
    cells: Sequence[np.ndarray], noise: np.ndarray, routes: Routes, near: Neighbours, rounds: int
) -> np.ndarray:
    smoothing = near[0], near[1].astype(cells[0].dtype, copy=False)

    def run(arrays: tuple[np.ndarray, ...], receiver: int) -> None:
        levels = float(noise[0, receiver, 0]), INERTIA
        _improve_kernel(arrays, _routes(routes, arrays[0]), smoothing, rounds, levels)

    return _by_receiver(run, cells, 4, routes.taps.shape[1])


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


def _crosstalk(variance: Memory, routes: Any, own: Memory) -> Iterator[tuple[Scalar, Vector]]:
    """Each vector's place, and what it sees of the other shots."""
    firsts, kernels, total = routes
    for t in span(total.shape[0] - LANES + 1, 0, LANES):
        total.store(t, total.full(0))
    for i, t, at in _cells(variance):
        own.store(at, sent := _weighted(kernels, i, lambda k, at=at: variance.load(at - k)))
        total.store(firsts[i] + t, total.load(firsts[i] + t) + sent)
    for i, t, at in _cells(variance):
        heard = total.at(firsts[i] + t), own.at(at)
        yield at, _weighted(kernels, i, lambda k, x=heard: x[0].load(k) - x[1].load(k))


def _smoothed(fields: list[Memory], smoothing: list[Memory], spares: list[Memory]) -> Iterator[Any]:
    """Over each shot's neighbours, and then by 1, 2, 1 along its cells.

    Several vectors of each field share a loop, since a single sum would wait for each of its terms.
    """
    neighbours, weights = smoothing
    count = weights.shape[1]
    shots, width = fields[0].shape
    whole = width & -_TOGETHER * LANES
    for i in span(shots):
        for first, end, size in ((0, whole, _TOGETHER * LANES), (whole, width, LANES)):
            places = [*product(range(len(fields)), range(0, size, LANES))]
            for t in span(end, first, size):
                totals = [Variable(weights.full(0)) for _ in places]
                for k in span((i + 1) * count, i * count):
                    rows = [field.at(t).at(neighbours[k] * width) for field in fields]
                    for (field, n), total in zip(places, totals, strict=True):
                        total.set(total() + weights.splat(k) * rows[field].load(n))
                for (field, n), total in zip(places, totals, strict=True):
                    spares[field].store(i * width + t + n, total())
    for _, _, at in _cells(fields[0]):
        yield at, [x.load(at - 1) + x.load(at) + x.load(at) + x.load(at + 1) for x in spares]


@traced
def _crosstalk_kernel(variance: Memory, routes: Any, spare: Memory) -> None:
    for at, others in _crosstalk(variance, routes, spare):
        variance.store(at, others)


@traced
def _smooth_kernel(values: Memory, smoothing: list[Memory], spare: Memory) -> None:
    for at, (total,) in _smoothed([values], smoothing, [spare]):
        values.store(at, total)


@traced
def _improve_kernel(
    arrays: list[Memory], routes: Any, smoothing: list[Memory], rounds: Scalar, levels: Any
) -> None:
    variance, seen, trust, portions, counts, *spares = arrays
    zero, tiny, noise, inertia = map(variance.full, (0, TINY, *levels))
    for _ in span(rounds):
        for at, heard in _crosstalk(variance, routes, spares[0]):
            own = variance.load(at)
            share = own / (own + heard.maximum(zero) + noise).maximum(tiny)
            portion = (share * seen.load(at) + variance.full(FLOOR)).sqrt().sqrt()
            counts.store(at, trust.load(at) * (share + inertia))
            portions.store(at, trust.load(at) * (share * portion + inertia * own.sqrt().sqrt()))
        for at, (total, count) in _smoothed([portions, counts], smoothing, spares):
            root = trust.load(at).where_above(zero, total / (count + tiny), zero)
            variance.store(at, (root * root) * (root * root))
