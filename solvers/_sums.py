"""Arithmetic on iterates that is put off, and then done in one pass.

PyProximal's step copies, scales and adds its arrays six times. Each of those would go through
memory and take the GIL, so the step is handed `Sum` objects instead, which only note the factors.
"""

from __future__ import annotations

import numpy as np

from ._native import LANES, kernel, load, splat, store

Term = tuple[float, np.ndarray]


class Sum:
    """A linear combination of flat arrays of one type.

    None of them is written to but the `spent` one, whose memory takes the result.
    """

    __slots__ = ("_spent", "_terms")
    __array_ufunc__ = None  # NumPy's scalars then leave a product to this class

    def __init__(self, terms: list[Term], spent: np.ndarray | None = None) -> None:
        self._terms, self._spent = terms, spent

    @classmethod
    def of(cls, array: np.ndarray) -> Sum:
        return cls([(1.0, array)])

    def copy(self) -> Sum:
        return self

    def __add__(self, other: Sum) -> Sum:
        return Sum(self._terms + other._terms, other._spent if self._spent is None else self._spent)

    def __sub__(self, other: Sum) -> Sum:
        return self + -1.0 * other

    def __rmul__(self, number: float) -> Sum:
        return Sum([(float(number) * f, array) for f, array in self._terms], self._spent)

    __mul__ = __rmul__

    @property
    def dtype(self) -> np.dtype:
        return self._terms[0][1].dtype

    def __array__(self, dtype: np.dtype | None = None, copy: bool | None = None) -> np.ndarray:
        merged: dict[int, Term] = {}
        for factor, array in self._terms:
            merged[id(array)] = merged.get(id(array), (0.0,))[0] + float(factor), array
        terms = [term for term in merged.values() if term[0]] or merged.values()
        factors, arrays = zip(*terms, strict=True)
        if factors == (1.0,):
            return np.array(arrays[0], dtype, copy=copy)
        if len(arrays) > 3:
            return np.asarray(sum(f * a for f, a in terms), dtype)
        out = np.empty_like(arrays[0]) if self._spent is None else self._spent
        real, spare, self._terms = out.real.dtype, 3 - len(arrays), [(1.0, out)]
        parts = [(a if a.flags.carray else a.copy()).view(real) for a in arrays]
        _combine(np.array(factors + (0,) * spare, real), *parts, *parts[:1] * spare, out.view(real))
        return np.asarray(out, dtype)


@kernel
def _combine(
    factors: np.ndarray, a: np.ndarray, b: np.ndarray, c: np.ndarray, out: np.ndarray
) -> None:
    p, q, r, whole = factors[0], factors[1], factors[2], len(out) - len(out) % LANES
    for i in range(0, whole, LANES):
        store(
            out, i, splat(a, p) * load(a, i) + splat(a, q) * load(b, i) + splat(a, r) * load(c, i)
        )
    for i in range(whole, len(out)):
        out[i] = p * a[i] + q * b[i] + r * c[i]
