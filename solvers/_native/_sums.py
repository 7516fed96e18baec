"""Arithmetic on iterates that is put off, and then done in one pass.

PyProximal's step copies, scales and adds its arrays six times. Each of those would go through
memory and take the GIL, so the step is handed `Sum` objects instead, which only note the factors.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import reduce
from operator import add

import numpy as np

from ._codelets import Memory, Scalar, traced
from ._flow import Variable, vectors
from ._jit import LANES

Term = tuple[float, np.ndarray]
# From an iterate and its momentum to the next gradient and the iterate's weighted energy.
Follower = Callable[[np.ndarray, float], tuple[np.ndarray, float]]
_OPERANDS = 3  # two iterates and a gradient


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
        terms = self._terms + [(-factor, array) for factor, array in other._terms]
        return Sum(terms, other._spent if self._spent is None else self._spent)

    def __rmul__(self, number: float) -> Sum:
        if (number := float(number)) == 1:
            return self
        return Sum([(number * f, array) for f, array in self._terms], self._spent)

    __mul__ = __rmul__

    @property
    def dtype(self) -> np.dtype:
        return self._terms[0][1].dtype

    def __getitem__(self, part: slice) -> Sum:
        return Sum([(factor, array[part]) for factor, array in self._merged()])

    def _merged(self) -> list[Term]:
        if len(self._terms) == 1:
            return self._terms
        merged: dict[int, Term] = {}
        for factor, array in self._terms:
            merged[id(array)] = merged.get(id(array), (0.0,))[0] + factor, array
        terms = [term for term in merged.values() if term[0]] or [*merged.values()]
        if len(terms) > _OPERANDS:
            terms = [(1.0, np.sum([factor * array for factor, array in terms], axis=0))]
        return terms

    def operands(self) -> tuple[np.ndarray, tuple[np.ndarray, ...]]:
        """For a kernel: always three factors, and as many real arrays."""
        factors, arrays = [], []
        for factor, array in self._merged():
            array = array if array.flags.carray else array.copy()
            factors.append(factor)
            arrays.append(array.view(array.real.dtype) if array.dtype.kind == "c" else array)
        spare = _OPERANDS - len(arrays)
        return np.array(factors + [0.0] * spare, arrays[0].dtype), (*arrays, *arrays[:1] * spare)

    def __array__(self, dtype: np.dtype | None = None, copy: bool | None = None) -> np.ndarray:
        (factor, first), *others = self._terms = self._merged()
        if factor == 1 and not others:
            return np.array(first, dtype, copy=copy)
        out = np.empty_like(first) if self._spent is None else self._spent
        factors, arrays = self.operands()
        _combine(factors, arrays, values := out.view(factors.dtype), len(values))
        self._terms = [(1.0, out)]
        return np.asarray(out, dtype)


def add_up(factors: Memory, arrays: Sequence[Memory], out: Memory, count: Scalar) -> None:
    """For codelets: put so many elements of a sum of `Sum.operands` into `out`."""
    gains = {n: [factors.splat(k, n) for k in range(len(arrays))] for n in (1, LANES)}
    for i, lanes in vectors(count):
        terms = zip(gains[lanes], arrays, strict=True)
        out.store(i, reduce(add, (gain * array.load(i, lanes) for gain, array in terms)))


_combine = traced(add_up)


def pull_on(arrays: Sequence[Memory], count: Scalar, momentum: Scalar, energies: Memory) -> None:
    """For codelets: from a prediction, its data and their weights, set the last two `arrays`.

    The first, the pull, becomes the weighted residual; the second is that carried on by `momentum`
    from its last value. The weighted energy is added to `energies`, a vector of doubles.
    """
    predicted, data, weights, pull, ahead = arrays
    sums = {lanes: Variable(energies.full(0, lanes)) for lanes in (1, LANES)}
    for i, lanes in vectors(count):
        residual = predicted.load(i, lanes) - data.load(i, lanes)
        weighted = weights.load(i, lanes) * residual
        ahead.store(i, weighted + pull.full(momentum, lanes) * (weighted - pull.load(i, lanes)))
        pull.store(i, weighted)
        sums[lanes].set(sums[lanes]() + residual.double() * weighted.double())
    for lanes, total in sums.items():
        energies.store(0, energies.load(0, lanes) + total())
