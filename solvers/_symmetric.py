"""Damped least squares for a symmetric unknown."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from ._eigen_kernel import diagonalise
from ._least_squares import LeastSquaresSolution, damped_system
from ._stacks import dagger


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
    a, b, absolute, dtype = damped_system(matrices, rhs, damping, relative_to, rough=True)
    if a.shape != b.shape:
        raise ValueError(f"a symmetric answer needs rhs shaped as matrices, {a.shape}: {b.shape}")
    identity = np.broadcast_to(
        np.eye(a.shape[-1], dtype=a.dtype), (*a.shape[:-2], *a.shape[-1:] * 2)
    )
    adjoint = dagger(a)
    values, into = diagonalise(adjoint @ a, identity)
    values = values.clip(0) + absolute[..., None].astype(values.dtype)
    sums = values[..., None] + values[..., None, :]
    sums[sums <= 2 * np.finfo(a.dtype).eps * values.max(axis=-1)[..., None, None]] = np.inf
    c, back = adjoint @ b, into.conj()
    c = into @ (c + c.swapaxes(-1, -2)) @ into.swapaxes(-1, -2)
    c *= 1 / sums
    x = back.swapaxes(-1, -2) @ c @ back
    return LeastSquaresSolution(x.astype(dtype, copy=False), absolute)
