"""How every kernel is compiled, in both packages."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numba
import numpy as np

# Fused multiply-adds only: the other fast-math flags would let NaN slip past the solvers' guard.
_OPTIONS = {"nogil": True, "fastmath": {"contract"}, "error_model": "numpy"}


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile on first use, without the GIL, and keep the code on disk where that is possible."""
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # neither the installation nor the user's cache folder can be written
        return numba.njit(**_OPTIONS)(function)


def helper(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a part of a kernel. It may not allocate, so its arrays need no reference counts."""
    return numba.njit(_nrt=False, no_cpython_wrapper=True, **_OPTIONS)(function)


@kernel
def aligned_zeros(size: int, like: np.ndarray) -> np.ndarray:
    """Zeros that start on a cache line, so that no vector straddles two."""
    memory = np.zeros(size + 16, like.dtype)
    skip = -np.intp(memory.ctypes.data) % 64 // memory.itemsize
    return memory[skip : skip + size]
