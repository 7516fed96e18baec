"""Keep NumPy's large arrays in a scratch file, for work that is larger than the memory allowed.

The file is mapped into memory, and NumPy is told to allocate from it (see NumPy's NEP 49). So the
same code solves the same problem, to the same bits. The system holds those pages in its file cache
while it has room, and otherwise writes them out and reads them back. The solver goes through the
shots in patches and through the records in order, which keeps that traffic sequential.

The file has no name, so nothing of it stays behind however the process ends.
"""

from __future__ import annotations

import ctypes
import errno
import gc
import mmap
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any

from solvers._native import COMPILED

from ... import _checks
from ._arena_kernel import BLOCKS, COUNT, END, MISSED, MOST_BLOCKS, PAGE, SMALLEST, START, handlers
from ._memory import readable

_SMALLEST = 2**18  # bytes; smaller arrays stay in memory
_SET_HANDLER = 304  # its place in NumPy's table of C functions, which never changes
_NAME = b"mem_handler"


class _Handler(ctypes.Structure):
    _fields_ = (
        ("name", ctypes.c_char * 127),
        ("version", ctypes.c_uint8),
        ("context", ctypes.c_void_p),
        ("functions", ctypes.c_void_p * 4),
    )


@cache
def _numpy_calls() -> tuple[Any, Any]:
    """One that wraps a handler for NumPy, and one that installs that and returns the one before."""
    api, anything, address = ctypes.pythonapi, ctypes.py_object, ctypes.c_void_p
    wrap = ctypes.PYFUNCTYPE(anything, address, ctypes.c_char_p, address)(("PyCapsule_New", api))
    unwrap = ctypes.PYFUNCTYPE(address, anything, address)(("PyCapsule_GetPointer", api))
    functions = import_module("numpy._core._multiarray_umath")._ARRAY_API
    table = ctypes.cast(unwrap(functions, None), ctypes.POINTER(address))
    return wrap, ctypes.PYFUNCTYPE(anything, anything)(table[_SET_HANDLER])


class _Arena:
    """Arrays refer to their handler for as long as they live, so an arena is never dropped."""

    def __init__(self, memory: mmap.mmap) -> None:
        self.memory, self.table = memory, (ctypes.c_ssize_t * (BLOCKS + 2 * MOST_BLOCKS))()
        start = ctypes.addressof(ctypes.c_char.from_buffer(memory))
        self.table[START], self.table[END] = start, start + len(memory)
        self.table[SMALLEST], self.table[PAGE] = _SMALLEST, mmap.PAGESIZE
        self._held = handlers(), _NAME
        functions = (ctypes.c_void_p * 4)(*(function.address for function in handlers()))
        self.handler = _Handler(b"deblendops", 1, ctypes.addressof(self.table), functions)
        ctypes.pythonapi.Py_IncRef(ctypes.py_object(self))  # not even while Python shuts down

    def retire(self) -> None:
        """Give the disk back: all of it, or what lies between the arrays that are still in use."""
        table, self.table[SMALLEST] = self.table, 2**62
        if self.memory.closed:
            return
        if not table[COUNT]:
            table[START] = table[END] = 0
            return self.memory.close()
        edges = [table[START], *table[BLOCKS : BLOCKS + 2 * table[COUNT]], table[END]]
        for low, high in zip(edges[::2], edges[1::2], strict=True):
            with suppress(AttributeError, OSError, ValueError):  # only Linux can
                self.memory.madvise(mmap.MADV_REMOVE, low - table[START], high - low)


_retired: list[_Arena] = []


def require_space(folder: Path, size: int) -> None:
    """Refuse, before the work, a folder that cannot hold so many bytes."""
    if not folder.is_dir():
        raise FileNotFoundError(f"the scratch folder {folder} does not exist: create it first")
    if (free := shutil.disk_usage(folder).free) < size:
        raise ValueError(
            f"the work does not fit in --max-memory, and needs {readable(size)} of scratch space, "
            f"but {folder} has {readable(free)}: name another folder with --scratch, or raise "
            "--max-memory"
        )


@contextmanager
def on_scratch(folder: Path, size: int) -> Iterator[None]:
    """Within this, and in the threads that it starts, large arrays lie in `size` bytes of disk.

    A size of 0 changes nothing.
    """
    if not size:
        yield
        return
    if not COMPILED:
        raise ValueError(
            "scratch files need compiled code: unset NUMBA_DISABLE_JIT, or raise --max-memory"
        )
    size += -size % max(mmap.ALLOCATIONGRANULARITY, mmap.PAGESIZE)
    require_space(folder, size)
    with tempfile.TemporaryFile(dir=folder, prefix="deblendops-", suffix=".scratch") as file:
        file.truncate(size)
        try:  # a disk that fills up under a mapping would kill the process
            getattr(os, "posix_fallocate", lambda *_: None)(file.fileno(), 0, size)
        except OSError as error:
            if error.errno not in (errno.EOPNOTSUPP, errno.EINVAL):
                raise OSError(error.errno, error.strerror, str(folder)) from None
        arena, (wrap, install) = _Arena(mmap.mmap(file.fileno(), size)), _numpy_calls()
    before = install(wrap(ctypes.addressof(arena.handler), _NAME, None))
    try:
        yield
        if arena.table[MISSED]:
            _checks.warn("the scratch file was too small, so --max-memory may have been exceeded")
    finally:
        install(before)
        if arena.table[COUNT]:
            gc.collect()
        _retired.append(arena)
        tidy()


def tidy() -> None:
    """Give back the disk of arrays that outlived their work, and have been dropped since."""
    for arena in _retired:
        arena.retire()
