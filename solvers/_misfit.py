"""How far a model is from the data, as a PyProximal operator."""

from __future__ import annotations

from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from pylops import LinearOperator, aslinearoperator
from pyproximal import ProxOperator
from scipy.sparse import linalg

from . import _arrays, _checks
from ._arrays import Array

Weights: TypeAlias = Array | LinearOperator | None
_PROX_ITERATIONS = 200  # of conjugate gradients; a well-weighted problem needs a few
_NEWTON_STEPS = 20


def weigh(weights: Weights, values: Array) -> Array:
    """Both are flat."""
    if isinstance(weights, LinearOperator):
        return _arrays.apply(weights, values)
    return values if weights is None else _arrays.held(weights, values) * values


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
        operator = aslinearoperator(operator)
        super().__init__(operator, True)
        _checks.require_axes(np.shape(data), operator.dimsd, "data")
        size = operator.shape[0]
        self.data = _checks.sized(data, "data", size, finite=False)
        self.weights: Weights = weights
        if weights is not None and not isinstance(weights, LinearOperator):
            self._take_diagonal(_checks.sized(_arrays.like(weights, data), "weights", size))
        _checks.require_finite(self.data, "data")
        self.limits = None
        if limits is not None:
            if _arrays.dtype_of(self.data).kind == "c":
                raise ValueError("limits need real data")
            limits = _checks.sized(_arrays.like(limits, data), "limits", size)
            self.limits = _arrays.cast(limits, _arrays.dtype_of(self.data))

    def _take_diagonal(self, weights: Array) -> None:
        xp = _arrays.namespace(weights)
        self.weights = _arrays.cast(weights, np.finfo(_arrays.dtype_of(self.data)).dtype)
        least = float(_arrays.host(xp.min(weights)))
        if least < 0:
            raise ValueError("weights must not be negative")
        if least == 0 and xp.any((weights == 0) & (self.data != 0)):
            self.data = xp.where(weights > 0, self.data, 0)

    def _binding(self, residual: Array) -> Array | None:
        """1 at each datum, apart from the limits that the model passes."""
        if self.limits is None:
            return None
        return _arrays.cast(residual * self.limits <= 0, _arrays.dtype_of(residual))

    def residual(self, x: Array) -> Array:
        """Return :math:`A x - d`."""
        return _arrays.apply(self.Op, x) - self.data

    def weighted(self, residual: Array, binding: Array | None = None) -> Array:
        r"""Return :math:`W r` for :math:`r = A x - d`. A limit that is met has no weight."""
        binding = self._binding(residual) if binding is None else binding
        if binding is None:
            return weigh(self.weights, residual)
        return weigh(self.weights, residual * binding) * binding

    def _weighted_for_step(self, residual: Array) -> Array:
        """What a solver's step goes by: a limit that is met counts as a datum that is fitted.

        Under weights on samples this is `weighted`. Weights that undo an operator's weak singular
        values would amplify the edges of the gaps that `weighted` leaves, and the steps diverge.
        """
        binding = self._binding(residual)
        return weigh(self.weights, residual if binding is None else residual * binding)

    def __call__(self, x: Array) -> float:
        residual = self.residual(x)
        return abs(_arrays.inner(residual, self.weighted(residual))) / 2

    def grad(self, x: Array) -> Array:
        r"""Return :math:`A^\dagger W (A x - d)`."""
        gradient = _arrays.apply_adjoint(self.Op, self.weighted(self.residual(x)))
        return _arrays.cast(gradient, _arrays.dtype_of(x))

    def prox(self, x: np.ndarray, tau: float) -> np.ndarray:
        r"""Solve :math:`z + \tau \nabla f(z) = x` for :math:`z`, by Newton's method."""
        if not tau > 0:
            raise ValueError("tau must be positive")
        if _arrays.foreign(x):
            raise TypeError("the misfit's proximal map takes only NumPy arrays, as SciPy's CG does")
        residual = self.residual(x)
        binding = self._binding(residual)
        for _ in range(_NEWTON_STEPS):  # one is exact unless it changes which limits are met
            change, failed = self._proximal_change(residual, binding, float(tau), x.dtype)
            before = binding
            binding = self._binding(residual + self.Op.matvec(change))
            settled = before is None or bool(np.all(binding == before))
            if settled:
                break
        if failed or not settled:
            _checks.warn("the misfit's proximal map has not converged: take a smaller tau")
        return x + change

    def _proximal_change(
        self, residual: np.ndarray, binding: np.ndarray | None, tau: float, dtype: np.dtype
    ) -> tuple[np.ndarray, int]:
        """Complex values go as real pairs, so that real-linear operators are symmetric too."""
        real = np.finfo(dtype).dtype

        def back(values: np.ndarray) -> np.ndarray:
            return tau * _arrays.cast(self.Op.rmatvec(self.weighted(values, binding)), dtype)

        def normal(pairs: np.ndarray) -> np.ndarray:
            change = np.ascontiguousarray(pairs, real).view(dtype)
            return (change + back(self.Op.matvec(change))).view(real)

        right = -back(residual).view(real)
        system = linalg.LinearOperator((right.size,) * 2, normal, dtype=real)
        change, failed = linalg.cg(
            system, right, rtol=np.finfo(real).eps ** (2 / 3), maxiter=_PROX_ITERATIONS
        )
        return change.astype(real).view(dtype), failed
