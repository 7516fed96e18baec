"""Checks and products for stacks of matrices."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike


def dagger(matrices: np.ndarray) -> np.ndarray:
    return matrices.conj().swapaxes(-1, -2)


def column_energy(a: np.ndarray) -> np.ndarray:
    """The diagonal of ``A.H A`` for each matrix, as doubles."""
    parts = np.ascontiguousarray(a).view(a.real.dtype)
    squares = np.einsum("...ij,...ij->...j", parts, parts).astype(float)
    if not 1e-30 < squares.max(axis=-1).min() <= squares.max() < 1e30:  # out of single's range
        squares = np.einsum("...ij,...ij->...j", parts, parts, dtype=float)
    return squares.reshape(*a.shape[:-2], a.shape[-1], -1).sum(axis=-1)


def checked_system(matrices: ArrayLike, rhs: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """Return both stacks in one floating type."""
    a, b = np.asarray(matrices), np.asarray(rhs)
    if a.ndim < 2 or a.size == 0 or b.shape[:-1] != a.shape[:-1]:
        raise ValueError(
            f"matrices must be (..., m, n) and rhs (..., m, k), not {a.shape} and {b.shape}"
        )
    for name, array in (("matrices", a), ("rhs", b)):
        if not (
            np.isfinite(np.vdot(array, array)) or np.isfinite(array).all()
        ):  # the first is fast
            raise ValueError(f"{name} holds NaN or infinite values")
    dtype = np.result_type(a, b, np.float32)
    return a.astype(dtype, copy=False), b.astype(dtype, copy=False)
