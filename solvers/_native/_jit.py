"""How every kernel is compiled, in both packages."""

from __future__ import annotations

import os
import pickle
import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core import caching, codegen, serialize

# Fused multiply-adds only: the other fast-math flags would let NaN slip past the solvers' guard.
_OPTIONS = {"nogil": True, "fastmath": {"contract"}, "error_model": "numpy"}
_OPTIONS["no_cfunc_wrapper"] = True


def _lanes() -> int:
    """The single-precision numbers in a register of the processor that Numba compiles for."""
    if given := os.environ.get("DEBLENDOPS_LANES"):
        if given not in ("4", "8", "16"):
            raise ValueError(f"DEBLENDOPS_LANES must be 4, 8 or 16, not {given!r}")
        return int(given)
    features = numba.config.CPU_FEATURES
    names = (codegen.get_host_cpu_features() if features is None else features).split(",")
    return 16 if "+avx512f" in names else 8 if "+avx" in names else 4


LANES = _lanes()
# Python cannot run vector instructions, so without the compiler each kernel's NumPy twin is called.
COMPILED = not numba.config.DISABLE_JIT


def _checksum(beside: str, pattern: str) -> int:
    return zlib.crc32(b"".join(map(Path.read_bytes, sorted(Path(beside).parent.glob(pattern)))))


_STAMP = LANES, _checksum(__file__, "*.py")


class _CheckedCode(caching.CompileResultCacheImpl):
    """Machine code with a checksum, since damaged code would crash the process or miscalculate."""

    def reduce(self, compiled: Any) -> tuple[int, bytes]:
        code = serialize.dumps(super().reduce(compiled))
        return zlib.crc32(code), code

    def rebuild(self, context: Any, stored: tuple[int, bytes]) -> Any:
        checksum, code = stored
        if zlib.crc32(code) != checksum:
            raise ValueError("the cached code is damaged")
        return super().rebuild(context, pickle.loads(code))


class _Cache(caching.FunctionCache):
    """What cannot be read is compiled again, and what cannot be written is not kept."""

    _impl_class = _CheckedCode

    def _index_key(self, signature: Any, codegen: Any) -> Any:
        # Numba notices a change only in `_x_kernel.py` itself, and not in its parts, `_x_*.py`.
        own = self._py_func.__code__.co_filename
        parts = _checksum(own, Path(own).name.replace("kernel", "*"))
        return super()._index_key(signature, codegen), _STAMP, parts

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # unpickling a damaged file may raise anything
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(Exception):
            super().save_overload(signature, compiled)


def kernel(function: Callable[..., Any], **options: bool) -> Callable[..., Any]:
    """Compile on first use, without the GIL, and keep the code on disk where that is possible."""
    if not COMPILED:
        return function
    compiled = numba.njit(**_OPTIONS, **options)(function)
    # It raises if neither the installation nor the user's cache folder can be written.
    with suppress(RuntimeError):
        compiled._cache = _Cache(function)  # as cache=True does
    return compiled


def helper(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a part of a kernel. It counts no references, so it may not make or return arrays."""
    return numba.njit(_nrt=False, no_cpython_wrapper=True, **_OPTIONS)(function)


def aligned(size: int, dtype: np.dtype) -> np.ndarray:
    """Empty scratch. It starts on a cache line, so that no vector straddles two."""
    memory = np.empty(size + 16, dtype)
    skip = -memory.__array_interface__["data"][0] % 64 // memory.itemsize
    return memory[skip : skip + size]
