"""Learn the shots' variance on a coarse grid by expectation-maximisation.

A shot's cells reach the records through its `kernels` row, from cell `firsts[shot]` on.
"""

from __future__ import annotations

import numpy as np

from solvers._native import kernel

_FLOOR = 1e-14  # of the loudest cell


@kernel
def crosstalk(
    variance: np.ndarray, firsts: np.ndarray, kernels: np.ndarray, total: np.ndarray
) -> np.ndarray:
    """Fill `total` with the records' variance; return what each shot sees of the others in it."""
    shots, cells = variance.shape
    own, out = np.zeros((shots, cells + kernels.shape[1])), np.zeros((shots, cells))
    total[:] = 0
    for i in range(shots):
        for k in range(kernels.shape[1]):
            for t in range(cells):
                own[i, np.uintp(k + t)] += kernels[i, k] * variance[i, t]
        for t in range(own.shape[1]):
            total[np.uintp(firsts[i] + t)] += own[i, t]
    for i in range(shots):
        for k in range(kernels.shape[1]):
            for t in range(cells):
                others = total[np.uintp(firsts[i] + k + t)] - own[i, np.uintp(k + t)]
                out[i, t] += kernels[i, k] * others
    return out


@kernel
def update(
    variance: np.ndarray,
    others: np.ndarray,
    seen: np.ndarray,
    trust: np.ndarray,
    smoothing: tuple[np.ndarray, np.ndarray],
) -> None:
    """One round: each cell's expected power, given the power `seen` in it, is smoothed.

    `smoothing` holds each shot's neighbours and their weights. It works on fourth roots, because
    crosstalk is loud on one shot at a time.
    """
    (shots, cells), (neighbours, weights) = variance.shape, smoothing
    # Along the last axis: the trusted roots, and then their trust; each between two zeros.
    width = cells + 2
    roots, sums = np.zeros((shots, 2 * width)), np.empty(2 * width)
    for i in range(shots):
        for t in range(cells):
            share = variance[i, t] / (variance[i, t] + others[i, t])
            expected = share * (share * seen[i, t] + others[i, t]) + _FLOOR
            roots[i, 1 + t] = trust[i, t] * np.sqrt(np.sqrt(expected))
            roots[i, np.uintp(width + 1 + t)] = trust[i, t]
    for i in range(shots):
        sums[:] = 0
        for n in range(neighbours.shape[1]):
            row, weight = roots[neighbours[i, n]], weights[i, n]
            for t in range(2 * width):
                sums[t] += weight * row[t]
        top, bottom = sums[:width], sums[width:]
        for t in range(cells):
            root = (top[t] + 2 * top[t + 1] + top[t + 2]) / (
                bottom[t] + 2 * bottom[t + 1] + bottom[t + 2]
            )
            variance[i, t] = (root * root) * (root * root)
