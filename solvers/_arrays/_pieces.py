"""Small operations that the standard lacks, or for which NumPy has a faster way."""

from __future__ import annotations

import math

import array_api_compat as compat
import numpy as np

from ._kinds import Array, cast, dtype_of, foreign, held, host, like, namespace, zeros

_CACHED = 2**15  # numbers that stay in the processor's cache from one pass to the next


def size(x: Array) -> int:
    return math.prod(x.shape)


def shaped(x: Array, shape: tuple[int, ...]) -> Array:
    return namespace(x).reshape(x, tuple(shape)) if foreign(x) else x.reshape(shape)


def flat(x: Array) -> Array:
    return shaped(x, (-1,))


def moved(x: Array, axis: int, place: int) -> Array:
    """The standard's ``moveaxis``, which `torch.vmap` lacks."""
    order = [*range(x.ndim)]
    order.insert(place % x.ndim, order.pop(axis))
    return namespace(x).permute_dims(x, tuple(order))


def _bound(limit: Array | float, x: Array) -> Array:
    """PyTorch compares tensors only."""
    if foreign(limit) or not foreign(x):
        return limit
    return namespace(x).full((), float(limit), dtype=x.dtype, device=compat.device(x))


def at_least(x: Array, limit: Array | float) -> Array:
    return namespace(x).maximum(x, _bound(limit, x))


def at_most(x: Array, limit: Array | float) -> Array:
    return namespace(x).minimum(x, _bound(limit, x))


def reciprocal(values: Array) -> Array:
    """Zero where `values` is. A host array is overwritten."""
    if foreign(values):
        return 1 / namespace(values).where(values > 0, values, math.inf)
    values[values <= 0] = np.inf
    return np.reciprocal(values, out=values)


def advanced(x: Array, target: Array, steps: Array) -> Array:
    """Each row of `x`, moved by its step towards the `target`. Host arrays are both overwritten."""
    if foreign(x):
        return x + steps * (target - x)
    count = max(_CACHED * len(steps) // x.size, 1)
    rows = x.reshape(len(steps), -1)
    for first in range(0, len(steps), count):
        block = slice(first, first + count)
        change = target.reshape(rows.shape)[block]
        change -= rows[block]
        change *= steps[block].reshape(-1, 1)
        rows[block] += change
    return rows.reshape(x.shape)


def inner(a: Array, b: Array) -> float:
    """The real part of the inner product."""
    found = _inner(a, b)
    if not 1e-30 < abs(found) < 1e30:  # squares leave single precision long before the data do
        wide = np.result_type(dtype_of(a), dtype_of(b), float)
        found = _inner(cast(a, wide), cast(b, wide))
    return found


def _inner(a: Array, b: Array) -> float:
    if not foreign(a):
        return float(np.vdot(a, b).real)
    xp = namespace(a)
    return float(host(xp.sum(xp.conj(flat(a)) * flat(b))).real)


def peak(x: Array) -> float:
    """The largest magnitude. A real host array needs no temporary of its size."""
    if not foreign(x) and x.dtype.kind != "c":
        return max(float(x.max()), -float(x.min()))
    xp = namespace(x)
    return float(host(xp.max(xp.abs(x))))


def padded(x: Array, before: int, after: int, axis: int = -1) -> Array:
    """With so many zeros at either end of an axis."""
    axis %= x.ndim
    ends = [zeros((*x.shape[:axis], count, *x.shape[axis + 1 :]), x) for count in (before, after)]
    return namespace(x).concat([ends[0], x, ends[1]], axis=axis)


def take(x: Array, index: Array, axis: int = 0) -> Array:
    """As NumPy's, for an `index` from zero on. One on the host must be a table for `held`."""
    axis %= x.ndim
    if not foreign(x):  # its own method would first copy an array that is not contiguous
        return x.take(index, axis) if x.flags.c_contiguous else x[(*(slice(None),) * axis, index)]
    places = flat(held(index, x))
    if compat.is_torch_array(x):  # the standard's would first search the index for negative places
        taken = x.index_select(axis, places)
    else:
        taken = namespace(x).take(x, places, axis=axis)
    return shaped(taken, (*x.shape[:axis], *index.shape, *x.shape[axis + 1 :]))


def take_or_zero(x: Array, index: Array, axis: int = 0) -> Array:
    """`take`, with zeros where the index is one past the end. So a scatter need only read."""
    return take(padded(x, 0, 1, axis), index, axis)


def replaced(x: Array, rows: np.ndarray, values: Array) -> Array:
    """With `values` in these `rows`, which are a table for `held`. A host array is overwritten."""
    if not foreign(x):
        x[rows] = values
        return x

    def sources(kind: Array) -> Array:
        index = np.arange(x.shape[0])
        index[rows] = x.shape[0] + np.arange(len(rows))
        return like(index, kind)

    return take(namespace(x).concat([x, values]), held(rows, x, sources))
