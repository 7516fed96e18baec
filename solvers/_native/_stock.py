"""Memory that a loop uses again.

A large array that is freed goes back to the system, which has to clear and map it for the next
iteration. On threads that took a tenth of a solve's time.
"""

from __future__ import annotations

import weakref
from collections import deque

import numpy as np

_LARGE = 2**20  # bytes; the allocator keeps smaller blocks by itself
_KEPT = 3  # an iterate, and the two that it is made from


class Stock:
    """Flat arrays of one size and type. Memory is lent again once no array or view refers to it."""

    def __init__(self, size: int, dtype: np.dtype) -> None:
        self._size, self._dtype = size, dtype
        self._lent: deque[tuple[weakref.ref[np.ndarray], np.ndarray]] = deque(maxlen=_KEPT)

    def empty(self) -> np.ndarray:
        if self._size * self._dtype.itemsize < _LARGE:
            return np.empty(self._size, self._dtype)
        for i, (array, _) in enumerate(self._lent):
            if array() is None:
                memory = self._lent[i][1]
                del self._lent[i]
                break
        else:
            memory = np.empty(self._size, self._dtype)
        found = np.asarray(memory.data)  # views keep this one alive, as its base is no array
        self._lent.append((weakref.ref(found), memory))
        return found
