"""Return freed memory to the system."""

from __future__ import annotations

import ctypes
import sys

import numpy as np

# The GNU C library keeps freed blocks of up to this many bytes for later use.
_KEPT = 2**25
_trim = getattr(ctypes.CDLL(None), "malloc_trim", None) if sys.platform == "linux" else None


def release_before(kind: object) -> None:
    """Before such an array is made. If large, it cannot reuse those blocks, and adds to them."""
    if isinstance(kind, np.ndarray) and kind.nbytes > _KEPT:
        release()


def release() -> None:
    if _trim is not None:
        _trim(ctypes.c_size_t(0))
