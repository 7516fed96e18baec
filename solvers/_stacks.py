"""Checks and products for stacks of matrices."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from . import _arrays
from ._arrays import Array
from ._checks import plain, require_finite
from ._native import COMPILED, Memory, span, traced, vectors

_FEWEST = 2**16  # numbers that are worth a kernel


@traced
def _add_squares(stack: Memory, sums: Memory) -> None:
    count, rows, columns = stack.shape
    for s in span(count):
        for i in span(rows):
            row, total = stack.at((s * rows + i) * columns), sums.at(s * columns)
            for j, lanes in vectors(columns):
                total.store(j, total.load(j, lanes) + row.load(j, lanes) * row.load(j, lanes))


def column_energy(a: Array) -> np.ndarray:
    """The diagonal of ``A.H A`` for each matrix, as doubles on the host."""
    if _arrays.foreign(a):
        xp = _arrays.namespace(a)
        scale = _arrays.peak(a) or 1.0
        scale = scale if np.isfinite(scale) else 1.0
        return _arrays.host(xp.sum(xp.abs(a / scale) ** 2, axis=-2)).astype(float) * scale**2
    parts = np.ascontiguousarray(a).view(a.real.dtype)
    if COMPILED and parts.size >= _FEWEST and parts.flags.writeable:
        squares = np.zeros((*parts.shape[:-2], parts.shape[-1]), parts.dtype)
        _add_squares(parts.reshape(-1, *parts.shape[-2:]), squares.reshape(-1))
    else:
        squares = np.einsum("...ij,...ij->...j", parts, parts)
    peaks = squares.max(axis=-1)
    if not 1e-30 < float(peaks.min()) <= float(peaks.max()) < 1e30:  # out of single's range
        squares = np.einsum("...ij,...ij->...j", parts, parts, dtype=float)
    squares = squares.astype(float)
    return squares[..., ::2] + squares[..., 1::2] if np.iscomplexobj(a) else squares


def checked_system(matrices: ArrayLike, rhs: ArrayLike) -> tuple[Array, Array]:
    """Return both stacks in one floating type, and in the kind of array of the first."""
    a = plain(matrices, "matrices")
    b = _arrays.like(plain(rhs, "rhs"), a)
    if a.ndim < 2 or _arrays.size(a) == 0 or b.shape[:-1] != a.shape[:-1]:
        raise ValueError(
            f"matrices must be (..., m, n) and rhs (..., m, k), not {a.shape} and {b.shape}"
        )
    require_finite(a, "matrices")
    require_finite(b, "rhs")
    dtype = np.result_type(_arrays.dtype_of(a), _arrays.dtype_of(b), np.float32)
    return _arrays.astype(a, dtype), _arrays.astype(b, dtype)
