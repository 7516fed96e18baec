"""Solve many small Hermitian positive definite systems, without the GIL.

NumPy offers only LU for stacks, and SciPy's Cholesky solver holds the GIL. Here ``G = U.H U`` is
found by elimination on the rows of ``[G | B]``. Only the upper half of G is formed or read.
"""

from __future__ import annotations

import numpy as np

from ._native import ITEM, LANES, kernel, matrix, scale, splat

_BLOCK = matrix.BLOCK
_form = matrix.adder(_BLOCK, fresh=True)
_eliminate, _eliminate_one = (matrix.adder(count) for count in (_BLOCK, 1))
_substitute, _substitute_one = (matrix.adder(count, across=True) for count in (_BLOCK, 1))


def solve(a: np.ndarray, b: np.ndarray, damping: np.ndarray, normal: bool) -> np.ndarray | None:
    """Solve ``(A + damping) X = B``, or with `normal`, ``(A.H A + damping) X = A.H B``.

    Returns None if a system proves not positive definite.
    """
    (m, n), k, real = a.shape[-2:], b.shape[-1], a.real.dtype
    x, rows = np.empty((*a.shape[:-2], n, k), a.dtype), matrix.scratch(n, k, m * normal, real)
    stacks = (matrix.pairs(stack, a.dtype) for stack in (a, b, x))
    return x if _solve(*stacks, damping.astype(real).reshape(-1), rows) else None


@kernel
def _solve(
    a: np.ndarray, b: np.ndarray, out: np.ndarray, damping: np.ndarray, rows: np.ndarray
) -> bool:
    """Any spare `rows` are for A and B, from which the system is then formed."""
    m, n, pitch = a.shape[1], out.shape[1], rows.shape[1]
    width, right, height = pitch // ITEM, -(-n // LANES), n + -n % _BLOCK
    end, given = right - (-out.shape[2] // ITEM), height if len(rows) > height else 0
    for s in range(len(a)):
        matrix.copy(a[s], rows[given:], np.intp(0), np.bool_(False))
        matrix.copy(b[s], rows[given:], right, np.bool_(False))
        for j in range(end if given else 0):
            for top in range(0, min((j + 1) * LANES, n), _BLOCK):
                _form(rows, (width, top, j), (given, m), (given * pitch + matrix.place(top), pitch))
        for top in range(0, n, _BLOCK):
            for j in range(top // LANES, end):
                _eliminate(rows, (width, top, j), (0, top), (matrix.place(top), pitch))
            for i in range(top, min(top + _BLOCK, n)):
                at = matrix.place(i)
                for j in range(top // LANES, end):
                    _eliminate_one(rows, (width, i, j), (top, i - top), (top * pitch + at, pitch))
                rows[i, at] += damping[s]
                if not rows[i, at] > 0:
                    return False
                gain = splat(rows, 1 / np.sqrt(rows[i, at]))
                for j in range(top // LANES, end):
                    scale(rows, i * width + j, gain)
        for top in range(height - _BLOCK, -1, -_BLOCK):
            below = min(top + _BLOCK, n)
            for j in range(right, end):
                _substitute(rows, (width, top, j), (below, n - below), (top * pitch, pitch))
            for i in range(below - 1, top - 1, -1):
                gain = splat(rows, 1 / rows[i, matrix.place(i)])
                for j in range(right, end):
                    _substitute_one(rows, (width, i, j), (i + 1, below - i - 1), (i * pitch, pitch))
                    scale(rows, i * width + j, gain)
        matrix.copy(out[s], rows, right, np.bool_(True))
    return True
