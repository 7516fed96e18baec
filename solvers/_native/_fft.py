"""In-place power-of-two FFTs on vectors: every lane holds a transform of its own.

A buffer is a run of complex *items*. The forward transform leaves its output in bit-reversed order
and the inverse expects that order, so shrinking in between needs no permutation. Neither is
normalised.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ._jit import helper
from ._simd import get, put, splat


def twiddles(largest: int, dtype: np.dtype) -> np.ndarray:
    """Row ``n + j`` holds exp(-2 pi i j / n) as a real pair, for each power of two n."""
    table = np.ones(2 * largest, complex)
    for n in 2 ** np.arange(largest.bit_length()):
        table[n : 2 * n] = np.exp(-2j * np.pi * np.arange(n) / n)
    return np.stack([table.real, table.imag], axis=1).astype(dtype)


def bit_reversed(n: int) -> np.ndarray:
    """The frequency that the forward transform leaves at each position."""
    return np.arange(n).reshape((2,) * (n.bit_length() - 1)).T.ravel()


@helper
def factor(table: np.ndarray, row: int) -> Any:
    return splat(table, table[row, 0]), splat(table, table[row, 1])


@helper
def times(z: Any, w: Any) -> Any:
    return z[0] * w[0] - z[1] * w[1], z[0] * w[1] + z[1] * w[0]


@helper
def times_conjugate(z: Any, w: Any) -> Any:
    return z[0] * w[0] + z[1] * w[1], z[1] * w[0] - z[0] * w[1]


@helper
def _dft2(a: Any, b: Any) -> Any:
    return (a[0] + b[0], a[1] + b[1]), (a[0] - b[0], a[1] - b[1])


@helper
def _dft4(a: Any, b: Any, c: Any, d: Any) -> Any:
    even, u = _dft2(a, c)
    odd, v = _dft2(b, d)
    f0, f2 = _dft2(even, odd)
    return f0, (u[0] + v[1], u[1] - v[0]), f2, (u[0] - v[1], u[1] + v[0])


@helper
def _radix2(buffer: np.ndarray, items: int, stride: int) -> None:
    for block in range(0, items, 2 * stride):
        for i in range(block, block + stride):
            low, high = _dft2(get(buffer, i), get(buffer, i + stride))
            put(buffer, i, low)
            put(buffer, i + stride, high)


@helper
def forward(buffer: np.ndarray, items: int, n: int, stride: int, table: np.ndarray) -> None:
    """Transform the middle axis of `items` items viewed as ``(-1, n, stride)``."""
    while n >= 4:
        q = n // 4 * stride
        for j in range(n // 4):
            w1, w2, w3 = factor(table, n + j), factor(table, n + 2 * j), factor(table, n + 3 * j)
            for first in range(j * stride, (j + 1) * stride):
                i = first
                while i < items:
                    f0, f1, f2, f3 = _dft4(
                        get(buffer, i),
                        get(buffer, i + q),
                        get(buffer, i + 2 * q),
                        get(buffer, i + 3 * q),
                    )
                    if j:
                        f1, f2, f3 = times(f1, w1), times(f2, w2), times(f3, w3)
                    put(buffer, i, f0)
                    put(buffer, i + q, f2)
                    put(buffer, i + 2 * q, f1)
                    put(buffer, i + 3 * q, f3)
                    i += 4 * q
        n //= 4
    if n == 2:
        _radix2(buffer, items, stride)


@helper
def inverse(buffer: np.ndarray, items: int, size: int, stride: int, table: np.ndarray) -> None:
    """The adjoint of `forward`."""
    n = 4
    if size & 0x2AAAAAAA:  # an odd power of two
        _radix2(buffer, items, stride)
        n = 8
    while n <= size:
        q = n // 4 * stride
        for j in range(n // 4):
            w1, w2, w3 = factor(table, n + j), factor(table, n + 2 * j), factor(table, n + 3 * j)
            for first in range(j * stride, (j + 1) * stride):
                i = first
                while i < items:
                    f2, f1 = get(buffer, i + q), get(buffer, i + 2 * q)
                    f3 = get(buffer, i + 3 * q)
                    if j:
                        f1, f2 = times_conjugate(f1, w1), times_conjugate(f2, w2)
                        f3 = times_conjugate(f3, w3)
                    a, b, c, d = _dft4(get(buffer, i), f3, f2, f1)
                    put(buffer, i, a)
                    put(buffer, i + q, b)
                    put(buffer, i + 2 * q, c)
                    put(buffer, i + 3 * q, d)
                    i += 4 * q
        n *= 4
