"""Damped least squares for a symmetric unknown."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from ._eigen_kernel import diagonalise
from ._least_squares import LeastSquaresSolution, System, damped_system
from ._stacks import dagger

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


def scaled_symmetric(
    a: np.ndarray, b: np.ndarray, damping: np.ndarray, scaling: Scaling | None
) -> np.ndarray:
    """``L Z L^-1``, where `Z` is the symmetric answer for ``A L`` and ``B L``."""
    return _solve(damped_system(a, b, damping, None, rough=True), scaling)


def _real_times(factor: np.ndarray, matrices: np.ndarray) -> np.ndarray:
    """A real factor acts on both parts alike, at half the cost."""
    pairs = np.ascontiguousarray(matrices).view(matrices.real.dtype)
    return (factor @ pairs).view(matrices.dtype)


def _solve(system: System, scaling: Scaling | None) -> np.ndarray:
    """With V for the eigenvectors, ``V.H L`` comes at no cost, and takes L to both sides."""
    a, b, absolute, dtype = system
    if a.shape != b.shape:
        raise ValueError(f"a symmetric answer needs rhs shaped as matrices, {a.shape}: {b.shape}")
    n, real = a.shape[-1], a.real.dtype
    adjoint = np.conjugate(a.swapaxes(-1, -2), order="C")
    if scaling is None:
        factor = np.broadcast_to(np.eye(n, dtype=real), (*a.shape[:-2], n, n))
        gram = adjoint @ a
    else:
        scaled = _real_times(factor := scaling(1, real), adjoint)
        gram = scaled @ dagger(scaled)
    values, into = diagonalise(gram, factor)
    values = values.clip(0) + absolute[..., None].astype(real)
    sums = values[..., None] + values[..., None, :]
    sums[sums <= 2 * np.finfo(real).eps * values.max(axis=-1)[..., None, None]] = np.inf
    c = adjoint @ b
    c = into @ (c + c.swapaxes(-1, -2)) @ into.swapaxes(-1, -2)
    c *= 1 / sums
    left = np.conjugate(into.swapaxes(-1, -2), order="C")
    right = left if scaling is None else _real_times(scaling(-2, real), left)
    return (left @ c @ right.swapaxes(-1, -2)).astype(dtype, copy=False)
