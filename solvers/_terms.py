"""The two terms of a sparse problem, as PyProximal operators."""

from __future__ import annotations

from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from pylops import LinearOperator, aslinearoperator
from pyproximal import ProxOperator
from scipy.sparse import linalg

from . import _checks, _thresholds

Weights: TypeAlias = np.ndarray | LinearOperator | None
_PROX_ITERATIONS = 200  # of conjugate gradients; a well-weighted problem needs a few
_NEWTON_STEPS = 20


def cast(values: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """Keep an iterate's precision, and keep a real one real. Kernels need it contiguous."""
    return np.ascontiguousarray(values if dtype.kind == "c" else values.real, dtype)


def weigh(weights: Weights, values: np.ndarray) -> np.ndarray:
    if isinstance(weights, LinearOperator):
        return weights.matvec(values)
    return values if weights is None else weights * values


def energy(residual: np.ndarray, weighted: np.ndarray) -> float:
    found = float(np.vdot(residual, weighted).real)
    if not 1e-30 < found < 1e30:  # squares leave single precision long before the data do
        found = float(np.vdot(residual.astype(np.result_type(residual, float)), weighted).real)
    return abs(found)


class Misfit(ProxOperator):
    r"""Half the weighted squared residual, :math:`\|A x - d\|_W^2 / 2`.

    It has a value, a gradient and a proximal map, so any PyProximal solver can take it.

    Parameters
    ----------
    operator, data, weights, limits
        :math:`A`, :math:`d` and :math:`W`, and the data that are only limits, as for `iterate`.

    Examples
    --------
    >>> import numpy as np, pylops, solvers
    >>> misfit = solvers.Misfit(pylops.Identity(2), [1.0, 2.0], weights=[2.0, 0.0])
    >>> misfit(np.zeros(2)), misfit.grad(np.zeros(2)).tolist()
    (1.0, [-2.0, 0.0])
    """

    def __init__(
        self,
        operator: LinearOperator,
        data: ArrayLike,
        *,
        weights: ArrayLike | LinearOperator | None = None,
        limits: ArrayLike | None = None,
    ) -> None:
        super().__init__(operator := aslinearoperator(operator), True)
        _checks.require_axes(np.shape(data), operator.dimsd, "data")
        size = operator.shape[0]
        if weights is not None and not isinstance(weights, LinearOperator):
            data = _checks.sized(data, "data", size, finite=False)
            weights = _checks.sized(weights, "weights", size).astype(data.real.dtype, copy=False)
            if (least := weights.min()) < 0:
                raise ValueError("weights must not be negative")
            if least == 0 and np.any((weights == 0) & (data != 0)):
                data = np.where(weights > 0, data, 0)
        self.data: np.ndarray = _checks.sized(data, "data", size)
        self.weights: Weights = weights
        self.limits = None if limits is None else _checks.sized(limits, "limits", size)
        self._limited = np.flatnonzero([] if self.limits is None else self.limits)
        if self._limited.size and self.data.dtype.kind == "c":
            raise ValueError("limits need real data")

    def _met(self, residual: np.ndarray) -> np.ndarray:
        """The indices of the limits that the model passes."""
        at = self._limited
        return at if self.limits is None else at[residual[at] * self.limits[at] > 0]

    def weighted(self, residual: np.ndarray, met: np.ndarray | None = None) -> np.ndarray:
        r"""Return :math:`W r` for :math:`r = A x - d`. A limit that is met has no weight."""
        if not (met := self._met(residual) if met is None else met).size:
            return weigh(self.weights, residual)
        residual = residual.copy()
        residual[met] = 0
        weighted = weigh(self.weights, residual)
        weighted[met] = 0
        return weighted

    def __call__(self, x: np.ndarray) -> float:
        residual = self.Op.matvec(x) - self.data
        return energy(residual, self.weighted(residual)) / 2

    def grad(self, x: np.ndarray) -> np.ndarray:
        r"""Return :math:`A^\dagger W (A x - d)`."""
        return cast(self.Op.rmatvec(self.weighted(self.Op.matvec(x) - self.data)), x.dtype)

    def prox(self, x: np.ndarray, tau: float) -> np.ndarray:
        r"""Solve :math:`z + \tau \nabla f(z) = x` for :math:`z`, by Newton's method."""
        if not tau > 0:
            raise ValueError("tau must be positive")
        residual = self.Op.matvec(x) - self.data
        met = self._met(residual)
        for _ in range(_NEWTON_STEPS):  # one is exact unless it changes which limits are met
            change, failed = self._proximal_change(residual, met, float(tau), x.dtype)
            met, before = self._met(residual + self.Op.matvec(change)), met
            if np.array_equal(met, before):
                break
        if failed or not np.array_equal(met, before):
            _checks.warn("the misfit's proximal map has not converged: take a smaller tau")
        return x + change

    def _proximal_change(
        self, residual: np.ndarray, met: np.ndarray, tau: float, dtype: np.dtype
    ) -> tuple[np.ndarray, int]:
        """Complex values go as real pairs, so that real-linear operators are symmetric too."""
        real = np.finfo(dtype).dtype

        def back(values: np.ndarray) -> np.ndarray:
            return tau * cast(self.Op.rmatvec(self.weighted(values, met)), dtype)

        def normal(pairs: np.ndarray) -> np.ndarray:
            change = np.ascontiguousarray(pairs, real).view(dtype)
            return (change + back(self.Op.matvec(change))).view(real)

        right = -back(residual).view(real)
        system = linalg.LinearOperator((right.size,) * 2, normal, dtype=real)
        change, failed = linalg.cg(
            system, right, rtol=np.finfo(real).eps ** (2 / 3), maxiter=_PROX_ITERATIONS
        )
        return change.astype(real).view(dtype), failed


class Sparsity(ProxOperator):
    r"""A penalty on the model's coefficients, :math:`g(C x)`.

    Parameters
    ----------
    transform
        A tight frame, :math:`C^\dagger C = I`; None if the model itself is sparse.
    threshold
        :math:`g`: ``"soft"``, ``"hard"``, ``"firm"`` or any PyProximal operator.

    Notes
    -----
    ``prox(x, tau)`` is :math:`C^\dagger \operatorname{prox}_{\tau g}(C x)`. For a basis that is the
    proximal map of this penalty. For a redundant frame and a convex :math:`g` it is the proximal
    map of a convex penalty that is no larger, which is the usual shortcut of the analysis form.

    Examples
    --------
    >>> import numpy as np, solvers
    >>> solvers.Sparsity(threshold="hard").prox(np.array([0.5, -3.0]), 1.0)
    array([ 0., -3.])
    """

    def __init__(
        self, transform: LinearOperator | None = None, *, threshold: str | ProxOperator = "soft"
    ) -> None:
        super().__init__(transform, False)
        self.threshold = _thresholds.resolve(threshold)

    def __call__(self, x: np.ndarray) -> float:
        return float(self.threshold(x if self.Op is None else self.Op.matvec(x)))

    def prox(self, x: np.ndarray, tau: float) -> np.ndarray:
        """Threshold the coefficients of `x` at `tau`, and transform back."""
        frame, slope = self.Op, _thresholds.slope_of(self.threshold)
        if tau == 0:
            return x
        if frame is None:
            found = self.threshold.prox(x, tau)
        elif slope and (shrink := _checks.declared(frame, "shrink")):
            found = shrink(x, tau * self.threshold.sigma, slope)
        else:
            found = frame.rmatvec(self.threshold.prox(frame.matvec(x), tau))
        return cast(found, x.dtype).copy()  # a user's code may keep one array for its results


def largest_coefficient(frame: LinearOperator | None, x: np.ndarray) -> float:
    if largest := _checks.declared(frame, "largest"):
        return largest(x)
    return float(np.abs(x if frame is None else frame.matvec(x)).max())
