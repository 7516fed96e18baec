"""The alternating direction method of multipliers, for operators that can be inverted directly."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike
from pylops import LinearOperator
from pyproximal import ProxOperator

from . import _arrays, _checks, _priors
from ._arrays import Array
from ._misfit import Misfit
from ._proximal_gradient import SparseSolution
from ._schedules import Schedule, levels_of


def admm(
    operator: LinearOperator,
    data: ArrayLike,
    *,
    inverse: LinearOperator,
    prior: ProxOperator | Sequence[ProxOperator],
    schedule: Schedule | None = None,
    recorded: ArrayLike | None = None,
    niter: int = 20,
    memory: float = 1.0,
    callback: Callable[[Array], object] | None = None,
) -> SparseSolution:
    r"""Alternate a damped inverse with a prior. It suits operators with weak singular values.

    Parameters
    ----------
    operator, data, prior, schedule, niter, callback
        As for `fista`.
    inverse
        :math:`(A^\dagger A + \mu)^{-1} A^\dagger`, from the data to the model. The damping
        :math:`\mu` is the pull towards the prior.
    recorded
        False where a datum is missing; anything that broadcasts to the operator's ``dimsd``. The
        model stands in for those data, so the inverse need not know of them.
    memory
        The share of the multipliers that is kept from one iteration to the next. 1 is the textbook
        method. About 0.6 suits priors that take turns, and thresholds that fall.

    Notes
    -----
    With the prior's map :math:`T`, the mask :math:`M` and the multipliers :math:`u`, an iteration
    is :math:`v = x + A^+ (M (d - A x) + A u)`, then :math:`x = T_\tau v` and :math:`u = m (v - x)`.
    Under a constant :math:`\tau` and :math:`m = 1`, it minimises
    :math:`\|M (A x - d)\|^2 / 2 + \mu \tau g(x)`.

    Examples
    --------
    >>> import numpy as np, pylops, solvers
    >>> sizes = np.array([1.0, 0.01])
    >>> found = solvers.admm(
    ...     pylops.Diagonal(sizes), [3.0, 0.02], prior=solvers.Soft(), schedule=1.0, niter=60,
    ...     inverse=pylops.Diagonal(sizes / (sizes**2 + 1e-4)),
    ... )
    >>> found.x.round(2)
    array([3., 1.])
    """
    if not 0 <= memory <= 1:
        raise ValueError(f"memory must lie between 0 and 1, not {memory}")
    misfit = Misfit(operator, data)
    priors = _checks.priors(prior)
    if inverse.shape != misfit.Op.shape[::-1]:
        raise ValueError(f"inverse has the shape {inverse.shape}, not {misfit.Op.shape[::-1]}")
    mask = np.asarray(True if recorded is None else _arrays.host(recorded), bool)
    mask = _arrays.like(mask.astype(_arrays.dtype_of(misfit.data)), misfit.data)

    def masked(values: Array) -> Array:
        return _arrays.flat(_arrays.shaped(values, misfit.Op.dimsd) * mask)

    whole = _arrays.inner(masked(misfit.data), misfit.data) or 1.0
    moved = _arrays.apply(inverse, masked(misfit.data))
    niter = _checks.whole(niter, "niter")
    levels = levels_of(schedule, niter, lambda: _priors.largest(priors[0], moved))
    history, used = np.empty((2, niter))
    for i, used[i] in enumerate(levels):
        x = priors[i % len(priors)].prox(moved, float(used[i]))
        left = masked(misfit.residual(x))
        history[i] = math.sqrt(_arrays.inner(left, left) / whole)
        if not math.isfinite(history[i]):
            raise FloatingPointError(f"iterate {i + 1} is not finite: check the inverse")
        if callback is not None:
            callback(_arrays.shaped(x, misfit.Op.dims))
        if i < niter - 1:
            left -= _arrays.apply(misfit.Op, memory * (moved - x))
            moved = x - _arrays.apply(inverse, left)
    return SparseSolution(_arrays.shaped(x, misfit.Op.dims), history, used, 1.0, None)
