"""What the operators' kernels are built with."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numba
import numpy as np

from solvers._jit import OPTIONS, kernel

__all__ = ["aligned_zeros", "helper", "kernel"]


def helper(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a part of a kernel. It may not allocate, so its arrays need no reference counts."""
    return numba.njit(_nrt=False, no_cpython_wrapper=True, **OPTIONS)(function)


@kernel
def aligned_zeros(size: int, like: np.ndarray) -> np.ndarray:
    """Zeros that start on a cache line, so that no vector straddles two."""
    memory = np.zeros(size + 16, like.dtype)
    skip = -np.intp(memory.ctypes.data) % 64 // memory.itemsize
    return memory[skip : skip + size]
