"""Damped least squares on stacks of matrices, such as one matrix per frequency."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from . import _arrays
from . import _cholesky_kernel as fast
from ._arrays import Array, dagger, product
from ._native import matrix
from ._stacks import checked_system, column_energy

# Normal equations lose about this factor of precision: single keeps three digits up to here.
_SINGLE_CONDITION = 1e4
# It keeps two at worst, and three for most systems, while the largest entry times the root of their
# size stays under this multiple of the damping.
_ROUGH_CONDITION = 1e5
# A and B in a precision that suits the damping, the absolute damping, and their own type.
System = tuple[Array, Array, np.ndarray, np.dtype]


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

    x: Array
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


def rough_least_squares(a: Array, b: Array, damping: np.ndarray, largest: np.ndarray) -> Array:
    """For a damping that itself costs more than the second digit. It is absolute.

    Nothing is checked: both stacks are of about unit size, and `largest` is each ``A.H A``'s entry.
    """
    dtype = _arrays.dtype_of(a)
    kind = dtype if np.all(damping >= _rough_limit(a, largest)) else np.result_type(dtype, float)
    system = _arrays.astype(a, kind), _arrays.astype(b, kind), damping, dtype
    return _least_squares(system, "auto").x


def _rough_limit(a: np.ndarray, largest: np.ndarray) -> np.ndarray:
    return largest * a.shape[-1] ** 0.5 / _ROUGH_CONDITION


def _least_squares(system: System, form: str) -> LeastSquaresSolution:
    a, b, absolute, dtype = system
    if form == "overdetermined" or (form == "auto" and a.shape[-2] >= a.shape[-1]):
        x = _solve(a, b, absolute, normal=True)
    else:
        x = product(dagger(a), _solve(product(a, dagger(a)), b, absolute))
    return LeastSquaresSolution(_arrays.astype(x, dtype), absolute)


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
    diagonal = _arrays.host(_arrays.namespace(gram).linalg.diagonal(gram))
    absolute = _absolute_damping(damping, relative_to, diagonal.real.max(axis=-1).astype(float))
    dtype = _arrays.dtype_of(gram)
    x = _solve(_arrays.astype(gram, np.result_type(dtype, float)), b, absolute)
    return LeastSquaresSolution(_arrays.astype(x, dtype), absolute)


def damped_system(
    matrices: ArrayLike, rhs: ArrayLike, damping: ArrayLike, relative_to: str | None, rough: bool
) -> System:
    a, b = checked_system(matrices, rhs)
    dtype = _arrays.dtype_of(a)
    columns = column_energy(a)
    largest = columns.max(axis=-1)
    absolute = _absolute_damping(damping, relative_to, largest)
    in_range = 1e-20 < largest.max() < 1e20 and _arrays.inner(b, b) < 1e38
    least = _rough_limit(a, largest) if rough else columns.sum(axis=-1) / _SINGLE_CONDITION
    if not in_range or np.any(absolute < least):
        a, b = (_arrays.astype(part, np.result_type(dtype, float)) for part in (a, b))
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


def _solve(a: Array, b: Array, damping: np.ndarray, normal: bool = False) -> Array:
    """Solve ``(A + damping) X = B``, or the `normal` equations of A and B.

    A matrix of zeros gives zeros.
    """
    compiled = not _arrays.foreign(a) and matrix.pays(a, b)
    if compiled and (x := fast.solve(a, b, damping, normal)) is not None:
        return x
    xp = _arrays.namespace(a)
    dtype = _arrays.dtype_of(a)
    gram = product(dagger(a), a) if normal else a
    rhs = product(dagger(a), b) if normal else _arrays.astype(b, dtype)
    vacant = ~_arrays.host(xp.any(xp.linalg.diagonal(gram) != 0, axis=-1)) & (damping == 0)
    vacant = np.asarray(vacant)
    added = _arrays.like(np.where(vacant, 1, damping).astype(dtype)[..., None, None], a)
    identity = _arrays.like(np.eye(gram.shape[-1], dtype=dtype), a)
    try:
        x = xp.linalg.solve(gram + added * identity, rhs)
    except np.linalg.LinAlgError:
        raise ValueError("a system is singular: use a positive damping") from None
    return x * _arrays.like((~vacant).astype(dtype)[..., None, None], a) if vacant.any() else x
