"""Operators and Fourier transforms on any kind of array."""

from __future__ import annotations

from typing import Any

import array_api_compat as compat
import numpy as np
import scipy.fft
from pylops import LinearOperator

from ._kinds import Array, astype, dtype_of, foreign, held, host, like, namespace
from ._pieces import flat, shaped, take


def fft(x: Array) -> Any:
    """The module of transforms for this array. Give their arguments by name."""
    return namespace(x).fft if foreign(x) else scipy.fft


def product(a: Array, b: Array) -> Array:
    """Of matrices. On a GPU, JAX would otherwise round the factors to three digits."""
    if compat.is_jax_array(a):
        return namespace(a).matmul(a, b, precision="highest")
    return a @ b


def mixed(x: Array, index: np.ndarray, weights: np.ndarray) -> Array:
    """For each row of both tables, the sum of those rows of `x` under those weights."""
    rows = take(shaped(x, (x.shape[0], -1)), index)
    sums = product(astype(held(weights, x), dtype_of(x))[:, None, :], rows)
    return shaped(sums, (len(index), *x.shape[1:]))


def dagger(matrices: Array) -> Array:
    if not foreign(matrices):
        return np.conjugate(matrices.mT, order="C")
    return namespace(matrices).conj(matrices).mT


def apply(operator: LinearOperator, x: Array) -> Array:
    """Flat. PyLops's own ``matvec`` calls methods that the standard's arrays need not have."""
    return flat(operator._matvec(flat(x))) if foreign(x) else operator.matvec(x.ravel())


def apply_adjoint(operator: LinearOperator, y: Array) -> Array:
    return flat(operator._rmatvec(flat(y))) if foreign(y) else operator.rmatvec(y.ravel())


class _OnHost(LinearOperator):
    def __init__(self, operator: LinearOperator, kind: Array) -> None:
        super().__init__(dtype=operator.dtype, dims=operator.dims, dimsd=operator.dimsd)
        self._operator = operator
        self._kind = kind

    def _matvec(self, x: np.ndarray) -> np.ndarray:
        return host(apply(self._operator, like(x, self._kind)))

    def _rmatvec(self, y: np.ndarray) -> np.ndarray:
        return host(apply_adjoint(self._operator, like(y, self._kind)))


def on_host(operator: LinearOperator, kind: Array) -> LinearOperator:
    """For tests that are made once: it takes NumPy's arrays, and applies itself to this kind."""
    return _OnHost(operator, kind) if foreign(kind) else operator
