"""In-place FFTs for codelets: every lane holds a transform of its own.

A buffer is a run of complex *items*. The forward transform leaves its output in bit-reversed order
and the inverse expects that order, so shrinking in between needs no permutation. Neither is
normalised. A transform is a list of *passes* over the buffer: of radix 4 with twiddles, until a
*leaf* of 2, 4 or 8 points is left. A caller may do the first or last pass itself, along with
reading or using the items. Sizes are powers of two, but one transform of three times such a size
may begin with a pass of radix 3.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ._codelets import ITEM, Complex, Index, Memory, Scalar
from ._flow import cases, span

TURNED, THIRDS = 0, 3  # the kinds of pass with twiddles; that of a leaf is its points
_LEAF = 8
_REVERSED = (2, 1, 3)


class Passes(NamedTuple):
    """Arrays, which a codelet sees as `Memory`."""

    rows: Any  # each pass's kind, the distance between a butterfly's items, and its first twiddles
    twiddles: Any  # (butterflies, 3, 2): real pairs

    def kind(self, row: Index) -> Scalar:
        return self.rows[3 * row]

    @property
    def length(self) -> Scalar:
        return self.rows.shape[0]


def passes(sizes: Sequence[int], dtype: np.dtype) -> Passes:
    """For a transform along all axes of an array of these sizes."""
    rows, turns, stride = [], np.empty((0, 3)), math.prod(sizes)
    for n in sizes:
        stride //= n
        if n % 3 == 0:
            rows.append((THIRDS, n // 3, 0))
            turns, n = np.outer(np.arange(n // 3) / n, (1, 2, 0)), n // 3
        while n > _LEAF:
            rows.append((TURNED, n // 4 * stride, len(turns)))
            turns = np.r_[turns, np.outer(np.arange(n // 4).repeat(stride) / n, _REVERSED)]
            n //= 4
        rows += [(n, stride, 0)] * (n > 1)
    twiddles = np.exp(-2j * np.pi * turns)
    return Passes(np.array(rows, np.intp).reshape(-1, 3), pairs(twiddles, dtype))


def pairs(values: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """A complex table, as `Memory.factor` reads it."""
    return np.stack([values.real, values.imag], axis=-1).astype(dtype, order="C")


def bit_reversed(n: int) -> np.ndarray:
    """The frequency that the forward transform leaves at each position."""
    if n % 3 == 0:
        return np.add.outer(np.arange(3), 3 * bit_reversed(n // 3)).ravel()
    return np.arange(n).reshape((2,) * (n.bit_length() - 1)).T.ravel()


def _roots(n: int, sign: int) -> list[complex]:
    return np.exp(sign * 2j * np.pi * np.arange(n // 2) / n).round(15).tolist()


def _three(a: Complex, b: Complex, c: Complex) -> list[Complex]:
    middle, side = a - (b + c) * a.re.full(0.5), (b - c) * a.re.full(0.75**0.5) * -1j
    return [a + (b + c), middle + side, middle - side]


def dft(values: Sequence[Complex]) -> list[Complex]:
    """The forward transform of a few vectors."""
    if len(values) == 3:
        return _three(*values)
    if not (half := len(values) // 2):
        return list(values)
    pairs = list(zip(values[:half], values[half:], _roots(len(values), -1), strict=True))
    return dft([a + b for a, b, _ in pairs]) + dft([(a - b) * w for a, b, w in pairs])


def undo(values: Sequence[Complex]) -> list[Complex]:
    """The adjoint of `dft`."""
    if len(values) == 3:
        return _three(values[0], values[2], values[1])
    if not (half := len(values) // 2):
        return list(values)
    odd = (z * w for z, w in zip(undo(values[half:]), _roots(len(values), 1), strict=True))
    pairs = list(zip(undo(values[:half]), odd, strict=True))
    return [a + b for a, b in pairs] + [a - b for a, b in pairs]


def turned(values: Sequence[Complex], table: Passes, j: Scalar, inverse: bool) -> list[Complex]:
    """A butterfly of radix 3 or 4 with row `j` of the twiddles, or its adjoint."""
    first, *rest = values if inverse else dft(values)
    twiddles = table.twiddles.at(6 * j)
    for i in range(len(rest)):
        rest[i] *= twiddles.factor(i).conj() if inverse else twiddles.factor(i)
    return undo([first, *rest]) if inverse else [first, *rest]


def run(
    buffer: Memory,
    items: Scalar,
    table: Passes,
    rows: tuple[Index, Scalar],
    inverse: bool,
    kinds: Sequence[int] = (2, 4, _LEAF),
) -> None:
    """Run the passes in the range of `rows`, or undo them. Each is `TURNED` or among `kinds`."""
    for turn in span(rows[1], rows[0]):
        row = rows[1] - 1 + rows[0] - turn if inverse else turn
        step, first = table.rows[3 * row + 1], table.rows[3 * row + 2]
        for kind in cases(table.kind(row), *kinds, TURNED):
            radix = kind or 4
            for b in span(items // radix):
                here = buffer.at((b + (radix - 1) * (b & step * -1)) * ITEM)
                values = [here.get(k * step) for k in range(radix)]
                if kind in (TURNED, THIRDS):
                    values = turned(values, table, first + (b & step - 1), inverse)
                else:
                    values = undo(values) if inverse else dft(values)
                for k, z in enumerate(values):
                    here.put(k * step, z)
