"""Damped least squares for a symmetric unknown."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from . import _arrays
from ._arrays import Array, dagger, product
from ._eigen_kernel import diagonalise
from ._least_squares import LeastSquaresSolution, System, damped_system

Scaling = Callable[[int, np.dtype], np.ndarray]  # gives a power of L: a real, symmetric stack


def symmetric_least_squares(
    matrices: ArrayLike,
    rhs: ArrayLike,
    *,
    damping: ArrayLike = 1e-4,
    relative_to: str | None = "all",
) -> LeastSquaresSolution:
    r"""Minimise :math:`\|A X - B\|^2 + \epsilon^2 \|X\|^2` over :math:`X = X^T`, for a stack.

    :math:`A` and :math:`B` are both (..., m, n). The options are those of `damped_least_squares`.
    A complex :math:`X` equals its transpose, and not its adjoint.

    Notes
    -----
    With :math:`N = A^\dagger A + \epsilon^2 I` and :math:`C = A^\dagger B`, the answer solves
    :math:`N X + X N^T = C + C^T`, which the eigenvectors of :math:`N` make diagonal. An entry that
    the data and the damping leave open is zero.

    Examples
    --------
    >>> import solvers
    >>> solvers.symmetric_least_squares([[1.0, 0.0]], [[2.0, 3.0]], damping=0).x
    array([[2., 3.],
           [3., 0.]])
    """
    system = damped_system(matrices, rhs, damping, relative_to, rough=True)
    return LeastSquaresSolution(_solve(system, None), system[2])


def scaled_symmetric(a: Array, b: Array, damping: np.ndarray, scaling: Scaling | None) -> Array:
    """``L Z L^-1``, where `Z` is the symmetric answer for ``A L`` and ``B L``."""
    return _solve(damped_system(a, b, damping, None, rough=True), scaling)


def _real_times(factor: np.ndarray, matrices: Array) -> Array:
    """On the host, a real factor acts on both parts alike, at half the cost."""
    if _arrays.foreign(matrices):
        return product(_arrays.like(factor.astype(_arrays.dtype_of(matrices)), matrices), matrices)
    pairs = np.ascontiguousarray(matrices).view(matrices.real.dtype)
    return (factor @ pairs).view(matrices.dtype)


def _solve(system: System, scaling: Scaling | None) -> Array:
    """With V for the eigenvectors, ``V.H L`` takes L to both sides."""
    a, b, absolute, dtype = system
    if a.shape != b.shape:
        raise ValueError(f"a symmetric answer needs rhs shaped as matrices, {a.shape}: {b.shape}")
    xp = _arrays.namespace(a)
    real = np.finfo(_arrays.dtype_of(a)).dtype
    factor = np.eye(a.shape[-1], dtype=real) if scaling is None else scaling(1, real)
    factor = np.broadcast_to(factor, (*a.shape[:-2], *factor.shape[-2:]))
    adjoint = dagger(a)
    scaled = adjoint if scaling is None else _real_times(factor, adjoint)
    values, into = diagonalise(product(scaled, dagger(scaled)), _arrays.like(factor, a))
    values = _arrays.at_least(values, 0) + _arrays.like(absolute[..., None].astype(real), a)
    sums = values[..., None] + values[..., None, :]
    rounding = 2 * float(np.finfo(real).eps) * xp.max(values, axis=-1)[..., None, None]
    c = product(adjoint, b)
    c = product(product(into, c + c.mT), into.mT)
    c *= 1 / xp.where(sums > rounding, sums, np.inf)
    left = dagger(into)
    right = left if scaling is None else _real_times(scaling(-2, real), left)
    return _arrays.astype(product(product(left, c), right.mT), dtype)
