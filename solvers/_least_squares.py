"""Damped least squares on stacks of matrices, such as one matrix per frequency."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from . import _cholesky_kernel as fast
from ._native import matrix
from ._stacks import checked_system, column_energy, dagger

# Normal equations lose about this factor of precision: single keeps three digits up to here.
_SINGLE_CONDITION = 1e4
# It keeps two at worst, and three for most systems, while the largest entry times the root of their
# size stays under this multiple of the damping.
_ROUGH_CONDITION = 1e5
# A and B in a precision that suits the damping, the absolute damping, and their own type.
System = tuple[np.ndarray, np.ndarray, np.ndarray, np.dtype]


@dataclass(frozen=True, eq=False)
class LeastSquaresSolution:
    """The answer of `damped_least_squares` or `damped_solve`.

    Attributes
    ----------
    x : ndarray
        The solutions, (..., n, k), in the precision of the input.
    damping : ndarray
        The absolute damping of each system.
    """

    x: np.ndarray
    damping: np.ndarray

    def __repr__(self) -> str:
        return f"<LeastSquaresSolution {self.x.shape}, damping up to {self.damping.max():.3g}>"


def damped_least_squares(
    matrices: ArrayLike,
    rhs: ArrayLike,
    *,
    damping: ArrayLike = 1e-4,
    relative_to: str | None = "all",
    form: str = "auto",
) -> LeastSquaresSolution:
    r"""Minimise :math:`\|A X - B\|^2 + \epsilon^2 \|X\|^2` for each matrix of a stack.

    Parameters
    ----------
    matrices, rhs
        :math:`A`, (..., m, n), and :math:`B`, (..., m, k).
    damping
        :math:`\epsilon^2`: one number, or one per matrix.
    relative_to
        ``"all"``: `damping` is a fraction of the largest entry of :math:`A^\dagger A` in the whole
        stack. ``"each"``: of the largest entry of each. None: it is absolute.
    form
        ``"overdetermined"`` is :math:`(A^\dagger A + \epsilon^2 I)^{-1} A^\dagger B`, and
        ``"underdetermined"`` is :math:`A^\dagger (A A^\dagger + \epsilon^2 I)^{-1} B`. They are
        equal; ``"auto"`` takes the smaller system.

    Notes
    -----
    Single-precision input moves to double by itself when the damping is too light for it.

    Examples
    --------
    >>> import numpy as np, solvers
    >>> a, b = np.array([[[2.0]], [[4.0]]]), np.ones((2, 1, 1))
    >>> solvers.damped_least_squares(a, b, damping=1, relative_to="each").x.ravel()
    array([0.25 , 0.125])
    """
    if form not in ("auto", "overdetermined", "underdetermined"):
        raise ValueError(f"form must be 'auto', 'overdetermined' or 'underdetermined': {form!r}")
    return _least_squares(damped_system(matrices, rhs, damping, relative_to, rough=False), form)


def rough_least_squares(
    a: np.ndarray, b: np.ndarray, damping: np.ndarray, largest: np.ndarray
) -> np.ndarray:
    """For a damping that itself costs more than the second digit. It is absolute.

    Nothing is checked: both stacks are of about unit size, and `largest` is each ``A.H A``'s entry.
    """
    kind = a.dtype if np.all(damping >= _rough_limit(a, largest)) else np.result_type(a, float)
    a, b, dtype = a.astype(kind, copy=False), b.astype(kind, copy=False), a.dtype
    return _least_squares((a, b, damping, dtype), "auto").x


def _rough_limit(a: np.ndarray, largest: np.ndarray) -> np.ndarray:
    return largest * a.shape[-1] ** 0.5 / _ROUGH_CONDITION


def _least_squares(system: System, form: str) -> LeastSquaresSolution:
    a, b, absolute, dtype = system
    if form == "overdetermined" or (form == "auto" and a.shape[-2] >= a.shape[-1]):
        x = _solve(a, b, absolute, normal=True)
    else:
        x = dagger(a) @ _solve(a @ dagger(a), b, absolute)
    return LeastSquaresSolution(x.astype(dtype, copy=False), absolute)


def damped_solve(
    matrices: ArrayLike,
    rhs: ArrayLike,
    *,
    damping: ArrayLike = 1e-4,
    relative_to: str | None = "all",
) -> LeastSquaresSolution:
    r"""Solve :math:`(G + \epsilon^2 I) X = B` for a stack of positive semi-definite matrices.

    This is `damped_least_squares` for normal equations that are already formed, and takes the same
    options; `damping` is relative to the largest entry of :math:`G`. The factorisation is always
    in double precision.
    """
    gram, b = checked_system(matrices, rhs)
    if gram.shape[-1] != gram.shape[-2]:
        raise ValueError(f"matrices must be square, not {gram.shape[-2:]}")
    largest = np.diagonal(gram, axis1=-2, axis2=-1).real.max(axis=-1).astype(float)
    absolute = _absolute_damping(damping, relative_to, largest)
    x = _solve(gram.astype(np.result_type(gram, float)), b, absolute)
    return LeastSquaresSolution(x.astype(gram.dtype, copy=False), absolute)


def damped_system(
    matrices: ArrayLike, rhs: ArrayLike, damping: ArrayLike, relative_to: str | None, rough: bool
) -> System:
    a, b = checked_system(matrices, rhs)
    dtype, columns = a.dtype, column_energy(a)
    largest = columns.max(axis=-1)
    absolute = _absolute_damping(damping, relative_to, largest)
    in_range = 1e-20 < largest.max() < 1e20 and np.vdot(b, b).real < 1e38
    least = _rough_limit(a, largest) if rough else columns.sum(axis=-1) / _SINGLE_CONDITION
    if not in_range or np.any(absolute < least):
        a, b = (part.astype(np.result_type(dtype, float), copy=False) for part in (a, b))
    return a, b, absolute, dtype


def _absolute_damping(
    damping: ArrayLike, relative_to: str | None, largest: np.ndarray
) -> np.ndarray:
    if relative_to not in ("all", "each", None):
        raise ValueError(f"relative_to must be 'all', 'each' or None, not {relative_to!r}")
    values = np.asarray(damping, float)
    if values.shape not in ((), np.shape(largest)):
        raise ValueError(f"damping has shape {values.shape} but the stack has {np.shape(largest)}")
    if not np.all(np.isfinite(values) & (values >= 0)):
        raise ValueError("damping must be finite and not negative")
    unit = {"all": largest.max(), "each": largest, None: 1.0}[relative_to]
    return np.broadcast_to(values * unit, np.shape(largest)).copy()


def _solve(a: np.ndarray, b: np.ndarray, damping: np.ndarray, normal: bool = False) -> np.ndarray:
    """Solve ``(A + damping) X = B``, which spoils A; or the `normal` equations of A and B.

    A matrix of zeros gives zeros.
    """
    if matrix.pays(a, b) and (x := fast.solve(a, b, damping, normal)) is not None:
        return x
    gram, rhs = (dagger(a) @ a, dagger(a) @ b) if normal else (a, b)
    diagonal = np.einsum("...ii->...i", gram)
    empty = ~diagonal.any(axis=-1)
    diagonal += np.where(empty, 1, damping)[..., None]
    try:
        x = np.linalg.solve(gram, rhs)
    except np.linalg.LinAlgError:
        raise ValueError("a system is singular: use a positive damping") from None
    x[empty & (damping == 0)] = 0
    x[empty & (damping > 0)] /= damping[empty & (damping > 0)][..., None, None]
    return x
