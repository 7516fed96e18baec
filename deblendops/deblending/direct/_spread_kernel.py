"""The products with the blending matrix, which has one entry per shot."""

from __future__ import annotations

import numpy as np

from solvers._native import kernel


def blend_twice_plain(
    gamma: np.ndarray,
    index: np.ndarray,
    codes: np.ndarray,
    groups: np.ndarray,
    out: tuple[np.ndarray, np.ndarray],
) -> None:
    """`blend_twice` in NumPy."""
    spread, gram = out
    blending = codes[:, None] * (groups == np.arange(gram.shape[1])[:, None])
    spread[:] = product = gamma[:, index] @ blending.conj().swapaxes(1, 2)
    gram[:] = blending @ product


@kernel
def blend_twice(
    gamma: np.ndarray,
    index: np.ndarray,
    codes: np.ndarray,
    groups: np.ndarray,
    out: tuple[np.ndarray, np.ndarray],
) -> None:
    """At each frequency, set `out` to ``G @ A.H`` and ``A @ G @ A.H``.

    ``G = gamma[f][index]`` is symmetric, and ``A[groups[j], j] = codes[f, j]``.
    """
    spread, gram = out
    shots, records = spread.shape[1:]
    row = np.empty(records, np.complex128)
    for f in range(len(gamma)):
        gram[f] = 0
        values, code = gamma[f], codes[f]
        for i in range(shots):
            row[:] = 0
            real = imag = 0.0
            for j in range(shots):  # `groups` is sorted, so each sum stays in registers
                value = values[index[i, j]]
                real += value * code[j].real
                imag -= value * code[j].imag
                if j + 1 == shots or groups[j + 1] != groups[j]:
                    row[groups[j]] = complex(real, imag)
                    real = imag = 0.0
            for r in range(records):
                spread[f, i, r] = row[r]
                gram[f, groups[i], r] += code[i] * row[r]
