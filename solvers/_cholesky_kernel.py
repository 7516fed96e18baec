"""Solve many small Hermitian positive definite systems, without the GIL.

NumPy offers only LU for stacks, and SciPy's Cholesky solver holds the GIL. Here ``G = U.H U`` is
found by elimination on the rows of ``[G | B]``, which are held as runs of complex items. Forming
the upper half of normal equations, eliminating and substituting back are all one operation: adding
multiples of some rows to a few others.
"""

from __future__ import annotations

import numpy as np

from ._native import (
    ITEM,
    LANES,
    Complex,
    Memory,
    Scalar,
    Vector,
    aligned_zeros,
    codelet,
    helper,
    kernel,
    repeated,
    splat,
)

_ROWS = 4  # that are updated together, in registers
_FORM, _ELIMINATE, _SUBSTITUTE = range(3)


def pays(matrices: np.ndarray, rhs: np.ndarray) -> bool:
    """Small jobs are not worth compiling for, and large systems are better left to LAPACK."""
    (m, n), k = matrices.shape[-2:], rhs.shape[-1]
    return matrices.dtype.kind == "c" and n >= 32 and max(m, n) * (n + k) <= 2**17


def solve(
    matrices: np.ndarray, rhs: np.ndarray, damping: np.ndarray, normal: bool
) -> np.ndarray | None:
    """Solve ``(G + damping) X = B``, or with `normal`, ``(A.H A + damping) X = A.H B``.

    Returns None if a system proves not positive definite.
    """
    (m, n), k, real = matrices.shape[-2:], rhs.shape[-1], matrices.real.dtype
    x = np.empty((*matrices.shape[:-2], n, k), matrices.dtype)
    a, b, out = (
        np.require(part, matrices.dtype, ("C", "W")).view(real).reshape(-1, *shape)
        for part, shape in ((matrices, (m, 2 * n)), (rhs, (m, 2 * k)), (x, (n, 2 * k)))
    )
    # An odd number of items, so that the rows fall in all cache sets.
    width, height = (-(-n // LANES) - (-k // LANES) | 1) * ITEM, n + -n % _ROWS + m * normal
    rows = aligned_zeros(height * width, real).reshape(height, width)
    return x if _solve(a, b, damping.astype(real).reshape(-1), out, rows) else None


def _add_rows(
    task: int, count: int, rows: Memory, place: tuple[Scalar, ...], sources: tuple[Scalar, ...]
) -> None:
    """Add to one item of `count` rows from row `i` on, whose own column is at `column`."""
    (width, i, column, item), (first, number) = place, sources

    def add(turn: Scalar, sums: list[Complex]) -> list[Complex]:
        p = first + turn
        source, found = rows.get(p * width + item), []
        for r, z in enumerate(sums):
            # The factor lies in the source's row, or on the way back in the target's.
            at = (
                (i + r) * width * ITEM + _place(p)
                if task == _SUBSTITUTE
                else p * width * ITEM + column + r
            )
            re, im = rows.splat(at), rows.splat(at + LANES)
            re, im = (re if task == _FORM else -re), (im if task == _ELIMINATE else -im)
            found.append(
                Complex(
                    z.re + re * source.re - im * source.im, z.im + re * source.im + im * source.re
                )
            )
        return found

    targets = [(i + r) * width + item for r in range(count)]
    zero = rows.load(0).full(0)
    start = [Complex(zero, zero) if task == _FORM else rows.get(at) for at in targets]
    for at, z in zip(targets, repeated(number, start, add), strict=True):
        rows.put(at, z)


def _place(column: Scalar) -> Scalar:
    """Where a column's real part lies in a row; its imaginary part is `LANES` further on."""
    return column + (column & -LANES)


_form, _eliminate, _substitute = (codelet(_add_rows, task, _ROWS) for task in range(3))
_eliminate_one, _substitute_one = (codelet(_add_rows, task, 1) for task in range(1, 3))
_at = helper(_place)


@codelet
def _scale(rows: Memory, item: Scalar, gain: Vector) -> None:
    rows.put(item, rows.get(item) * gain)


@codelet
def _take(pairs: Memory, index: Scalar, row: Memory, item: Scalar) -> None:
    row.put(item, pairs.pairs(index))


@codelet
def _give(pairs: Memory, index: Scalar, row: Memory, item: Scalar) -> None:
    pairs.set_pairs(index, row.get(item))


@helper
def _copy(pairs: np.ndarray, rows: np.ndarray, first: int, back: bool) -> None:
    """Copy a matrix of real pairs into the rows, from their item `first` on; or back."""
    whole = pairs.shape[1] // ITEM
    for i in range(len(pairs)):
        given, row = pairs[i], rows[i]
        for j in range(whole):
            if back:
                _give(given, j * ITEM, row, first + j)
            else:
                _take(given, j * ITEM, row, first + j)
        for j in range(whole * ITEM, len(given)):
            at = _at(first * LANES + j // 2) + j % 2 * LANES
            if back:
                given[j] = row[at]
            else:
                row[at] = given[j]


@kernel
def _solve(
    a: np.ndarray, b: np.ndarray, damping: np.ndarray, out: np.ndarray, rows: np.ndarray
) -> bool:
    """Any `rows` beyond those of the system are for A and B, from which it is then formed."""
    m, n, width = a.shape[1], out.shape[1], rows.shape[1] // ITEM
    right, height = -(-n // LANES), n + -n % _ROWS
    end, given = right - (-out.shape[2] // ITEM), height if len(rows) > height else 0
    for s in range(len(a)):
        _copy(a[s], rows[given:], 0, np.bool_(False))
        _copy(b[s], rows[given:], right, np.bool_(False))
        for j in range(end if given else 0):
            for top in range(0, min((j + 1) * LANES, n), _ROWS):
                _form(rows, (width, top, _at(top), j), (given, m))
        for top in range(0, n, _ROWS):
            for j in range(top // LANES, end):
                _eliminate(rows, (width, top, _at(top), j), (0, top))
            for i in range(top, min(top + _ROWS, n)):
                for j in range(top // LANES, end):
                    _eliminate_one(rows, (width, i, _at(i), j), (top, i - top))
                rows[i, _at(i)] += damping[s]
                if not rows[i, _at(i)] > 0:
                    return False
                gain = splat(rows, 1 / np.sqrt(rows[i, _at(i)]))
                for j in range(top // LANES, end):
                    _scale(rows, i * width + j, gain)
        for top in range(height - _ROWS, -1, -_ROWS):
            below = min(top + _ROWS, n)
            for j in range(right, end):
                _substitute(rows, (width, top, 0, j), (below, n - below))
            for i in range(below - 1, top - 1, -1):
                gain = splat(rows, 1 / rows[i, _at(i)])
                for j in range(right, end):
                    _substitute_one(rows, (width, i, 0, j), (i + 1, below - i - 1))
                    _scale(rows, i * width + j, gain)
        _copy(out[s], rows, right, np.bool_(True))
    return True
