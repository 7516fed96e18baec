"""An allocator that takes large blocks from one stretch of memory, and small ones from the heap.

These are the four functions of a NumPy memory handler. They are compiled because NumPy calls them
while exceptions are in flight, when no Python may run. NumPy holds the GIL, so they need no lock.
Their context is a table of whole numbers: the fields below, and then the start and the end of each
block that is in use, in ascending order.
"""

from __future__ import annotations

from functools import cache
from typing import Any

import numba
from numba import types

START, END, SMALLEST, PAGE, COUNT, MISSED, BLOCKS = range(7)
MOST_BLOCKS = 4096


@cache
def handlers() -> tuple[Any, ...]:
    """malloc, calloc, realloc and free, with addresses as whole numbers."""
    whole, table = types.intp, types.CPointer(types.intp)
    malloc = types.ExternalFunction("malloc", whole(whole))
    calloc = types.ExternalFunction("calloc", whole(whole, whole))
    realloc = types.ExternalFunction("realloc", whole(whole, whole))
    free = types.ExternalFunction("free", types.void(whole))
    fill = types.ExternalFunction("memset", whole(whole, types.intc, whole))
    copy = types.ExternalFunction("memcpy", whole(whole, whole, whole))

    @numba.cfunc(whole(table, whole))
    def take(t: Any, size: int) -> int:
        """The smallest gap that is large enough, or 0."""
        if size < t[SMALLEST]:
            return 0
        size += -size % t[PAGE]  # the system gives the gaps back by whole pages
        found, smallest = -1, t[END]
        for i in range(t[COUNT] + 1 if t[COUNT] < MOST_BLOCKS else 0):
            low = t[BLOCKS + 2 * i - 1] if i else t[START]
            gap = (t[BLOCKS + 2 * i] if i < t[COUNT] else t[END]) - low
            if size <= gap < smallest:
                found, smallest = i, gap
        if found < 0:
            t[MISSED] += size * (t[END] > 0)
            return 0
        low, at = t[BLOCKS + 2 * found - 1] if found else t[START], BLOCKS + 2 * found
        for i in range(BLOCKS + 2 * t[COUNT] - 1, at - 1, -1):
            t[i + 2] = t[i]
        t[at], t[at + 1] = low, low + size
        t[COUNT] += 1
        return low

    @numba.cfunc(whole(table, whole))
    def place(t: Any, address: int) -> int:
        """Of a block in the table, or 0 if it lies on the heap."""
        for at in range(BLOCKS, BLOCKS + 2 * t[COUNT] * (t[START] <= address < t[END]), 2):
            if t[at] == address:
                return at
        return 0

    @numba.cfunc(whole(table, whole))
    def new(t: Any, size: int) -> int:
        return take(t, size) or malloc(max(size, 1))

    @numba.cfunc(whole(table, whole, whole))
    def zeros(t: Any, count: int, size: int) -> int:
        address = take(t, count * size)
        return fill(address, 0, count * size) if address else calloc(max(count, 1), max(size, 1))

    @numba.cfunc(types.void(table, whole, whole))
    def release(t: Any, address: int, size: int) -> None:
        at = place(t, address)
        if not at:
            return free(address)
        t[COUNT] -= 1
        for i in range(at, BLOCKS + 2 * t[COUNT]):
            t[i] = t[i + 2]
        return None

    @numba.cfunc(whole(table, whole, whole))
    def resized(t: Any, address: int, size: int) -> int:
        at = place(t, address)
        if not at:
            return realloc(address, max(size, 1))
        old, moved = t[at + 1] - address, new(t, size)
        if moved:
            copy(moved, address, min(old, size))
            release(t, address, 0)
        return moved

    return new, zeros, resized, release
