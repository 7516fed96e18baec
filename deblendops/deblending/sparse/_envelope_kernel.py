"""The compiled twins of the functions in `_envelope_plain`, which says what they do."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from solvers._native import LANES, Memory, Scalar, Variable, Vector, span, traced

from ._envelope_plain import FLOOR, TINY, Routes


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


def _crosstalk(variance: Memory, routes: Routes, own: Memory) -> Iterator[tuple[Scalar, Vector]]:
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


def _smoothed(values: Memory, smoothing: list[Memory], sums: Memory) -> Iterator[Any]:
    """Over each shot's neighbours, and then by 1, 2, 1 along its cells."""
    (neighbours, weights), width = smoothing, values.shape[1]
    for i, t, at in _cells(values):
        near, column = neighbours.at(i * neighbours.shape[1]), values.at(t)
        sums.store(at, _weighted(weights, i, lambda n, a=near, b=column: b.load(a[n] * width)))
    for _, _, at in _cells(values):
        yield at, sums.load(at - 1) + sums.load(at) + sums.load(at) + sums.load(at + 1)


@traced
def blend(variance: Memory, routes: Routes, spare: Memory, out: Memory) -> None:
    for at, others in _crosstalk(variance, routes, spare):
        out.store(at, others)


@traced
def smooth(values: Memory, smoothing: list[Memory], spare: Memory) -> None:
    for at, total in _smoothed(values, smoothing, spare):
        values.store(at, total)


@traced
def improve(
    arrays: list[Memory], routes: Routes, smoothing: list[Memory], rounds: Scalar, levels: Any
) -> None:
    variance, seen, trust, claims, counts, spare = arrays
    zero, tiny, noise, inertia = map(variance.full, (0, TINY, *levels))
    for _ in span(rounds):
        for at, heard in _crosstalk(variance, routes, spare):
            own = variance.load(at)
            share = own / (own + heard.maximum(zero) + noise).maximum(tiny)
            claim = (share * seen.load(at) + variance.full(FLOOR)).sqrt().sqrt()
            counts.store(at, trust.load(at) * (share + inertia))
            claims.store(at, trust.load(at) * (share * claim + inertia * own.sqrt().sqrt()))
        for at, total in _smoothed(counts, smoothing, spare):
            counts.store(at, total + tiny)
        for at, total in _smoothed(claims, smoothing, spare):
            root = trust.load(at).where_above(zero, total / counts.load(at), zero)
            variance.store(at, (root * root) * (root * root))
