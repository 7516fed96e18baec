"""Truncated singular value decomposition on stacks of matrices."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from . import _arrays
from ._arrays import Array, dagger, product
from ._stacks import checked_system


@dataclass(frozen=True, eq=False)
class SVDSolution:
    """The answer of `truncated_svd`.

    Attributes
    ----------
    x : ndarray
        The minimum-norm solutions, (..., n, k).
    singular_values : ndarray
        All of them, (..., min(m, n)), largest first.
    rank : ndarray
        How many were kept for each matrix.
    """

    x: Array
    singular_values: np.ndarray
    rank: np.ndarray

    def __repr__(self) -> str:
        return f"<SVDSolution {self.x.shape}, rank {self.rank.min()} to {self.rank.max()}>"


def truncated_svd(
    matrices: ArrayLike, rhs: ArrayLike, *, cutoff: float = 0.05, relative_to: str | None = "all"
) -> SVDSolution:
    """Solve ``A X = B`` for each matrix of a stack, using only its large singular values.

    Parameters
    ----------
    matrices, rhs
        A, (..., m, n), and B, (..., m, k).
    cutoff
        Singular values up to this are dropped, and so are those lost in rounding.
    relative_to
        ``"all"``: `cutoff` is a fraction of the largest singular value in the whole stack.
        ``"each"``: of each matrix's largest. None: it is absolute.

    Examples
    --------
    >>> import numpy as np, solvers
    >>> solvers.truncated_svd([np.diag([1, 0.1]), np.diag([0.1, 0.01])], np.ones((2, 2, 1))).rank
    array([2, 1])
    """
    if relative_to not in ("all", "each", None):
        raise ValueError(f"relative_to must be 'all', 'each' or None, not {relative_to!r}")
    if not 0 <= cutoff < (np.inf if relative_to is None else 1):
        raise ValueError(f"cutoff must be at least 0, and below 1 if it is relative, not {cutoff}")
    a, b = checked_system(matrices, rhs)
    left, values, right = _arrays.namespace(a).linalg.svd(a, full_matrices=False)
    values = _arrays.host(values)
    unit = {"all": values.max(), "each": values[..., :1], None: 1.0}[relative_to]
    rounding = values[..., :1] * (np.finfo(values.dtype).eps * max(a.shape[-2:]))
    kept = values > np.maximum(cutoff * unit, rounding)
    inverse = np.divide(1, values, out=np.zeros_like(values), where=kept)
    x = product(dagger(right), _arrays.like(inverse[..., None], a) * product(dagger(left), b))
    return SVDSolution(x, values, kept.sum(axis=-1))
