"""Diagonalise many small Hermitian matrices, in their own precision and without the GIL.

NumPy takes single precision to double, and at these sizes LAPACK spends most of its time between
calls. Householder reflections make G tridiagonal, and implicitly shifted QL rotations make that
diagonal (Golub and Van Loan, *Matrix Computations*, 8.3). Both act on the rows of ``[G | B]``.
"""

from __future__ import annotations

import numpy as np

from . import _arrays
from ._arrays import Array
from ._native import (
    ITEM,
    LANES,
    Complex,
    Memory,
    Scalar,
    Vector,
    codelet,
    helper,
    kernel,
    matrix,
    splat,
)

_ROWS = 2  # that are reflected together; more would not fit the registers in double precision
_project, _reflect = matrix.adder(1, fresh=True, across=True), matrix.adder(_ROWS)
_SWEEPS = 60  # for one eigenvalue; two or three are usual


def diagonalise(gram: Array, rhs: Array) -> tuple[Array, Array]:
    """For stacks ``G = V diag(values) V.H``: the values in no order, and ``V.H @ rhs``."""
    if not _arrays.foreign(gram) and matrix.pays(gram, rhs):
        (n, k), real = rhs.shape[-2:], gram.real.dtype
        values, out = np.empty(gram.shape[:-1]), np.empty(rhs.shape, gram.dtype)
        stacks = (matrix.pairs(stack, gram.dtype) for stack in (gram, rhs, out))
        work = matrix.scratch(n, k, 2, real), np.empty(n), float(np.finfo(real).eps)
        if _diagonalise(*stacks, values.reshape(-1, n), work):
            return values.astype(real), out
    values, vectors = _arrays.namespace(gram).linalg.eigh(gram)
    rhs = _arrays.astype(rhs, _arrays.dtype_of(gram))
    return values, _arrays.product(_arrays.dagger(vectors), rhs)


@codelet
def _turn(rows: Memory, item: Scalar, factor: list[Vector]) -> None:
    rows.put(item, rows.get(item) * Complex(*factor))


@codelet
def _rotate(rows: Memory, item: Scalar, width: Scalar, cosine: Vector, sine: Vector) -> None:
    a, b = rows.get(item), rows.get(item + width)
    rows.put(item, a * cosine - b * sine)
    rows.put(item + width, a * sine + b * cosine)


@helper
def _tridiagonalise(rows: np.ndarray, d: np.ndarray, e: np.ndarray, end: int) -> None:
    """Fill the diagonal `d`, and `e` beside it. A phase on each row of B makes `e` real."""
    n, pitch, spare, phase = len(d), rows.shape[1], len(rows) - 2, 1 + 0j
    width, right, v, w = pitch // ITEM, -(-n // LANES), rows[spare], rows[spare + 1]
    for k in range(n):
        row, size = rows[k], 0.0
        for j in range(right, end):
            _turn(row, j, (splat(row, phase.real), splat(row, phase.imag)))
        for j in range(k + 1, n):
            at = np.uintp(matrix.place(j))
            size += np.float64(row[at]) ** 2 + np.float64(row[at + np.uintp(LANES)]) ** 2
        d[k], e[k], first = row[matrix.place(k)], np.sqrt(size), (k + 1) // LANES
        if not size > 1e-280:
            continue
        # The reflection is I - v.H v, and G becomes G - v.H w - w.H v.
        at = matrix.place(k + 1)
        lead = complex(np.float64(row[at]), np.float64(row[at + LANES]))
        sign, gain = lead / abs(lead) if lead else 1 + 0j, 1 / np.sqrt(e[k] * (e[k] + abs(lead)))
        for j in range(first * ITEM, right * ITEM):
            v[np.uintp(j)] = gain * row[np.uintp(j)]
        for j in range(first * ITEM, at):
            if j < first * ITEM + LANES:
                v[j] = v[j + LANES] = 0
        lead, phase, overlap = gain * (lead + sign * e[k]), -sign * phase, 0.0
        v[at], v[at + LANES] = lead.real, lead.imag
        for j in range(first, end):
            _project(rows, (width, spare + 1, j), (k + 1, n - k - 1), (spare * pitch, 0))
        for j in range(first * ITEM, right * ITEM):
            overlap += v[np.uintp(j)] * w[np.uintp(j)]
        for j in range(first * ITEM, right * ITEM):
            w[np.uintp(j)] -= overlap / 2 * v[np.uintp(j)]
        for top in range((k + 1) & -_ROWS, n, _ROWS):
            at = spare * pitch + matrix.place(top)
            for j in range(first, right):
                _reflect(rows, (width, top, j), (spare, 2), (at + pitch, -pitch))
            for j in range(right, end):
                _reflect(rows, (width, top, j), (spare + 1, 1), (at, 0))


@helper
def _sweep(rows: np.ndarray, d: np.ndarray, e: np.ndarray, span: tuple[int, int], end: int) -> None:
    """One QL step on an unreduced block, shifted by the eigenvalue of its first 2 by 2."""
    (low, high), width, right = span, rows.shape[1] // ITEM, -(-len(d) // LANES)
    half = (d[low + 1] - d[low]) / (2 * e[low])
    lead = d[high] - d[low] + e[low] / (half + np.copysign(np.sqrt(half * half + 1), half))
    sine, cosine, moved = 1.0, 1.0, 0.0
    for i in range(high - 1, low - 1, -1):
        bulge, beside = sine * e[i], cosine * e[i]
        e[i + 1] = size = np.sqrt(bulge * bulge + lead * lead)
        sine, cosine, lower = bulge / size, lead / size, d[i + 1] - moved
        mixed = (d[i] - lower) * sine + 2 * cosine * beside
        moved, lead = sine * mixed, cosine * mixed - beside
        d[i + 1] = lower + moved
        for j in range(i * width + right, i * width + end):
            _rotate(rows, j, width, splat(rows, cosine), splat(rows, sine))
    d[low], e[low], e[high] = d[low] - moved, lead, 0.0


@kernel
def _diagonalise(
    gram: np.ndarray,
    rhs: np.ndarray,
    out: np.ndarray,
    values: np.ndarray,
    work: tuple[np.ndarray, np.ndarray, float],
) -> bool:
    """Returns False where squares left the range of doubles, or the rotations did not settle."""
    (rows, e, precision), n = work, values.shape[1]
    right = -(-n // LANES)
    end = right - (-rhs.shape[2] // ITEM)
    for s in range(len(gram)):
        d, norm = values[s], 0.0
        matrix.copy(gram[s], rows, np.intp(0), np.bool_(False))
        matrix.copy(rhs[s], rows, right, np.bool_(False))
        _tridiagonalise(rows, d, e, end)
        for i in range(n):
            norm = max(norm, abs(d[i]), e[i])
        if norm and not 1e-100 < norm < 1e100:
            return False
        for low in range(n):
            for turn in range(_SWEEPS + 1):
                high = low
                while high < n - 1 and not abs(e[high]) <= 0.1 * precision * norm:
                    high += 1
                if high == low:
                    break
                if turn == _SWEEPS:
                    return False
                _sweep(rows, d, e, (low, high), end)
        matrix.copy(out[s], rows, right, np.bool_(True))
    return True
