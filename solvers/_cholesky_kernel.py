"""Solve many small Hermitian positive definite systems, in double precision and without the GIL.

NumPy offers only LU for stacks, and SciPy's Cholesky solver holds the GIL. Here ``G = U.H D U``
is found by elimination on the rows of ``[G | B]``, which are held as runs of complex vectors.
"""

from __future__ import annotations

import numpy as np

from ._native import ITEM, LANES, aligned_zeros, get, helper, kernel, put, splat

_PAIR = 2 * LANES  # columns that are updated together


def pays(gram: np.ndarray, rhs: np.ndarray) -> bool:
    """Small jobs are not worth compiling for, and large systems are better left to LAPACK."""
    n, k = rhs.shape[-2:]
    return gram.dtype.kind == "c" and n >= 32 and n * (n + k) <= 2**16


def solve(gram: np.ndarray, rhs: np.ndarray) -> np.ndarray:
    """As `numpy.linalg.solve`, to which a stack goes if it proves not positive definite."""
    a, b = (np.require(p, gram.dtype, ("C", "W")).reshape(-1, *p.shape[-2:]) for p in (gram, rhs))
    x = np.empty_like(b)
    return x.reshape(rhs.shape) if _solve(a, b, x) else np.linalg.solve(gram, rhs)


@helper
def _place(column: int) -> int:
    """Where a column's real part lies in a row; its imaginary part is `LANES` further on."""
    return column // LANES * ITEM + column % LANES


@helper
def _fill(row: np.ndarray, start: int, values: np.ndarray) -> None:
    for j in range(len(values)):
        at = np.uintp(_place(start + j))
        row[at], row[at + np.uintp(LANES)] = values[j].real, values[j].imag


@helper
def _subtract(rows: np.ndarray, i: int, low: int, high: int, start: int, f: np.ndarray) -> None:
    """From column `start` on, take ``f[p]`` times row p from row i, for p from `low` to `high`."""
    width, zero = rows.shape[1] // ITEM, splat(rows, 0)
    for j in range(start // _PAIR * 2, width - 1, 2):
        a, b = get(rows, i * width + j), get(rows, i * width + j + 1)
        c = d = zero, zero  # sums of their own, so that the multiply-adds overlap
        for p in range(low, high):
            x, y = splat(rows, f[np.uintp(p), 0]), splat(rows, f[np.uintp(p), 1])
            u, v = get(rows, p * width + j), get(rows, p * width + j + 1)
            a, b = (a[0] - x * u[0], a[1] - x * u[1]), (b[0] - x * v[0], b[1] - x * v[1])
            c, d = (c[0] + y * u[1], c[1] - y * u[0]), (d[0] + y * v[1], d[1] - y * v[0])
        put(rows, i * width + j, (a[0] + c[0], a[1] + c[1]))
        put(rows, i * width + j + 1, (b[0] + d[0], b[1] + d[1]))


@kernel
def _solve(gram: np.ndarray, rhs: np.ndarray, out: np.ndarray) -> bool:
    n, k = rhs.shape[1:]
    right = -(-n // _PAIR) * _PAIR  # the column at which B starts
    width = right // LANES + -(-k // _PAIR) * 2 + 1  # odd, so that rows fall in all cache sets
    factors, pivots = np.empty((n, 2)), np.empty(n)
    rows = aligned_zeros(n * width * ITEM, pivots).reshape(n, -1)
    for s in range(len(gram)):
        for i in range(n):
            first, at = i // _PAIR * _PAIR, _place(i)
            _fill(rows[i], first, gram[s, i, first:])
            _fill(rows[i], right, rhs[s, i])
            for p in range(i):
                factors[p, 0] = rows[p, at] / pivots[p]
                factors[p, 1] = -rows[p, at + LANES] / pivots[p]
            _subtract(rows, i, 0, i, first, factors)
            pivots[i] = rows[i, at]
            if not pivots[i] > 0:
                return False
        for i in range(n - 1, -1, -1):
            row, gain = rows[i], splat(rows, 1 / pivots[i])
            for p in range(i + 1, n):
                factors[p, 0], factors[p, 1] = row[_place(p)], row[_place(p) + LANES]
            _subtract(rows, i, i + 1, n, right, factors)
            for j in range(right // LANES, width - 1):
                z = get(row, j)
                put(row, j, (z[0] * gain, z[1] * gain))
            for j in range(k):
                at = _place(right + j)
                out[s, i, j] = complex(row[np.uintp(at)], row[np.uintp(at + LANES)])
    return True
