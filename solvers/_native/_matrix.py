"""Row operations on ``[G | B]``, a complex matrix beside its right-hand sides.

A row is a run of complex items, and B starts on an item of its own.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ._codelets import ITEM, Complex, Memory, Scalar, codelet
from ._flow import Variable, span
from ._jit import COMPILED, LANES, aligned, helper

BLOCK = 4  # rows that are updated together, in registers
_AHEAD = 1024  # numbers of a stack that are fetched before they are copied
Target = tuple[Scalar, Scalar, Scalar]  # the items in a row, the first row, and the item


def pays(matrices: np.ndarray, rhs: np.ndarray) -> bool:
    """Small jobs are not worth compiling for, and large systems are better left to LAPACK."""
    (m, n), k = matrices.shape[-2:], rhs.shape[-1]
    return COMPILED and matrices.dtype.kind == "c" and n >= 32 and max(m, n) * (n + k) <= 2**17


def pairs(stack: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """Complex matrices as the kernels take them: (matrices, rows, real pairs)."""
    stack = (
        stack if stack.dtype == dtype and stack.flags.carray else np.array(stack, dtype, order="C")
    )
    return stack.view(stack.real.dtype).reshape(-1, stack.shape[-2], 2 * stack.shape[-1])


def scratch(n: int, k: int, spare: int, dtype: np.dtype) -> np.ndarray:
    """Whole blocks of rows, and `spare` ones. An odd width spreads them over the cache's sets."""
    width, height = (-(-n // LANES) - (-k // LANES) | 1) * ITEM, n + -n % BLOCK + spare
    rows = aligned(height * width, dtype).reshape(height, width)
    rows[:] = 0
    return rows


def _place(column: Any) -> Any:
    """Where a column's real part lies in a row; its imaginary part is `LANES` further on."""
    return column + (column & -LANES)


def _add(
    kind: tuple[int, bool, bool],
    rows: Memory,
    target: Target,
    sources: list[Scalar],
    at: list[Scalar],
) -> None:
    """The `kind` holds the options of `adder`."""
    (count, fresh, across), (width, i, item), (first, number) = kind, target, sources
    targets, zero = [rows.at(((i + r) * width + item) * ITEM) for r in range(count)], rows.full(0)
    sums = [[Variable(zero if fresh else row.load(n)) for n in (0, LANES)] for row in targets]
    # A lone row has two more sums, so that no product waits for the one before.
    others = sums if count > 1 else [[Variable(zero), Variable(zero)]]
    for turn in span(number):
        source = rows.get((first + turn) * width + item)
        factors = rows.at(at[0] + (_place(first + turn) if across else turn * at[1]))
        for r, ((a, b), (c, d)) in enumerate(zip(sums, others, strict=True)):
            factor = factors.at(r * at[1] if across else r)
            re, im = factor.splat(0), factor.splat(LANES)
            re, im = (re if fresh else -re), (im if fresh == across else -im)
            a.set(a() + re * source.re)
            b.set(b() + re * source.im)
            c.set(c() - im * source.im)
            d.set(d() + im * source.re)
    for row, (a, b), (c, d) in zip(targets, sums, others, strict=True):
        row.put(0, Complex(a(), b()) if count > 1 else Complex(a() + c(), b() + d()))


def adder(count: int, *, fresh: bool = False, across: bool = False) -> Any:
    """A codelet ``(rows, target, (first, number), (at, step))`` that combines those source rows.

    It takes the result from one item of `count` rows, or if `fresh`, puts it there. The factors are
    conjugates that lie side by side at ``at + step * turn``, one for each target. Or they lie
    `across` a row at ``at + step * target``, each in the column of its source.
    """
    return codelet(_add, (count, fresh, across))


place = helper(_place)


@codelet
def _take(pairs: Memory, index: Scalar, row: Memory, item: Scalar) -> None:
    row.put(item, pairs.pairs(index))
    pairs.prefetch(index + _AHEAD)


@codelet
def _give(pairs: Memory, index: Scalar, row: Memory, item: Scalar) -> None:
    pairs.set_pairs(index, row.get(item))


@helper
def copy(pairs: np.ndarray, rows: np.ndarray, first: int, back: bool) -> None:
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
            at = place(first * LANES + j // 2) + j % 2 * LANES
            if back:
                given[j] = row[at]
            else:
                row[at] = given[j]
