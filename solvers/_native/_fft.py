"""In-place power-of-two FFTs on vectors: every lane holds a transform of its own.

A buffer is a run of complex *items*. The forward transform leaves its output in bit-reversed order
and the inverse expects that order, so shrinking in between needs no permutation. Neither is
normalised. A transform is a list of *passes* over the buffer: of radix 4 with twiddles, until a
*leaf* of 2, 4 or 8 points is left.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np

from ._codelets import Complex, Index, Memory, Scalar, codelet
from ._jit import helper

_LEAF = 8
_REVERSED = (0, 2, 1, 3)


def twiddles(largest: int, dtype: np.dtype) -> np.ndarray:
    """Row ``n + j`` holds exp(-2 pi i j / n) as a real pair, for each power of two n."""
    table = np.ones(2 * largest, complex)
    for n in 2 ** np.arange(largest.bit_length()):
        table[n : 2 * n] = np.exp(-2j * np.pi * np.arange(n) / n)
    return np.stack([table.real, table.imag], axis=1).astype(dtype)


def bit_reversed(n: int) -> np.ndarray:
    """The frequency that the forward transform leaves at each position."""
    return np.arange(n).reshape((2,) * (n.bit_length() - 1)).T.ravel()


def passes(sizes: Sequence[int]) -> np.ndarray:
    """For a transform along all axes of an array of these sizes.

    A row holds the points that are still to be transformed together, the distance between those of
    one butterfly, and the binary logarithm of the axis's stride.
    """
    rows, stride = [], math.prod(sizes)
    for n in sizes:
        stride //= n
        while n > 1:
            left = n // 4 if n > _LEAF else 1
            rows.append((n, left * stride, stride.bit_length() - 1))
            n = left
    return np.array(rows, np.intp).reshape(-1, 3)


def _roots(n: int, sign: int) -> list[complex]:
    return np.exp(sign * 2j * np.pi * np.arange(n // 2) / n).round(15).tolist()


def dft(values: Sequence[Complex]) -> list[Complex]:
    """For codelets: the forward transform of a few vectors."""
    if not (half := len(values) // 2):
        return list(values)
    pairs = list(zip(values[:half], values[half:], _roots(len(values), -1), strict=True))
    return dft([a + b for a, b, _ in pairs]) + dft([(a - b) * w for a, b, w in pairs])


def undo(values: Sequence[Complex]) -> list[Complex]:
    """The adjoint of `dft`."""
    if not (half := len(values) // 2):
        return list(values)
    odd = (z * w for z, w in zip(undo(values[half:]), _roots(len(values), 1), strict=True))
    pairs = list(zip(undo(values[:half]), odd, strict=True))
    return [a + b for a, b in pairs] + [a - b for a, b in pairs]


def turned(
    values: Sequence[Complex], table: Memory, n: Index, j: Index, inverse: bool
) -> list[Complex]:
    """For codelets: butterfly `j` of a radix-4 pass on `n` points, or its adjoint."""
    first, *rest = values if inverse else dft(values)
    for i, k in enumerate(_REVERSED[1:]):
        w = table.factor(n + k * j)
        rest[i] *= w.conj() if inverse else w
    return undo([first, *rest]) if inverse else [first, *rest]


def _butterfly(
    inverse: bool, buffer: Memory, at: Scalar, step: Scalar, twiddle: tuple[Memory, Scalar, Scalar]
) -> None:
    values = [buffer.get(at + k * step) for k in range(4)]
    for k, z in enumerate(turned(values, *twiddle, inverse)):
        buffer.put(at + k * step, z)


def _leaf(inverse: bool, radix: int, buffer: Memory, at: Scalar, step: Scalar) -> None:
    values = [buffer.get(at + k * step) for k in range(radix)]
    for k, z in enumerate(undo(values) if inverse else dft(values)):
        buffer.put(at + k * step, z)


def _transform(inverse: bool) -> Callable[..., None]:
    butterfly = codelet(_butterfly, inverse)
    two, four, eight = (codelet(_leaf, inverse, radix) for radix in (2, 4, _LEAF))

    def transform(
        buffer: np.ndarray, first: int, items: int, passes: np.ndarray, table: np.ndarray
    ) -> None:
        """Run `passes` on so many items from `first` on."""
        for turn in range(len(passes)):
            row = len(passes) - 1 - turn if inverse else turn
            n, step, shift = passes[row, 0], passes[row, 1], passes[row, 2]
            if n > _LEAF:
                for b in range(items >> 2):
                    j = (b & (step - 1)) >> shift
                    butterfly(buffer, first + b + 3 * (b & -step), step, (table, n, j))
            elif n == _LEAF:
                for b in range(items >> 3):
                    eight(buffer, first + b + 7 * (b & -step), step)
            elif n == 4:
                for b in range(items >> 2):
                    four(buffer, first + b + 3 * (b & -step), step)
            else:
                for b in range(items >> 1):
                    two(buffer, first + b + (b & -step), step)

    transform.__qualname__ = "inverse" if inverse else "forward"
    return helper(transform)


forward, inverse = _transform(False), _transform(True)
