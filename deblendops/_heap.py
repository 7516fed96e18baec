"""Return freed memory to the system."""

from __future__ import annotations

import ctypes
import sys

# The GNU C library keeps freed blocks of up to this many bytes for later use.
_KEPT = 2**25
_trim = getattr(ctypes.CDLL(None), "malloc_trim", None) if sys.platform == "linux" else None


def release_before(size: int) -> None:
    """An array of a larger `size` cannot reuse those blocks, so they would only add to the peak."""
    if size > _KEPT:
        release()


def release() -> None:
    if _trim is not None:
        _trim(ctypes.c_size_t(0))
