"""What a model is believed to look like, as PyProximal operators.

Any PyProximal operator is a prior: ``prox(x, level)`` cleans a flat model. It may offer two more
methods. ``largest(x)`` is the level at which nothing of `x` would be left, and ``predict(x)`` gives
each trace as the other traces predict it.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
from pylops import LinearOperator
from pyproximal import ProxOperator

from . import _arrays, _checks, _thresholds
from ._arrays import Array

_FOLDS = 8  # one trace in so many is left out at a time: time against the traces that predict it
_FILLING = np.geomspace(0.3, 1e-3, 10)  # the levels at which it is filled in, over the largest


class Sparsity(ProxOperator):
    r"""A penalty on the model's coefficients, :math:`g(C x)`.

    Parameters
    ----------
    transform
        A tight frame, :math:`C^\dagger C = I`; None if the model itself is sparse.
    threshold
        :math:`g`: ``"soft"``, ``"hard"``, ``"firm"`` or any PyProximal operator. If it has a method
        ``for_transform(transform)``, then what that returns is used. So a threshold can learn the
        coefficients' shape, ``transform.dimsd``, and a Fourier window's ``transform.frequencies``.
    axes
        For a transform that has a method ``predict(x, axes)``: the leading axes of the model whose
        places are predicted from each other. That is 1 for a line, and 2 for a carpet.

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
        self,
        transform: LinearOperator | None = None,
        *,
        threshold: str | ProxOperator = "soft",
        axes: int = 1,
    ) -> None:
        super().__init__(transform, False)
        self.threshold = _thresholds.for_transform(threshold, transform)
        if predict := _checks.declared(transform, "predict"):
            self.predict = lambda x, **options: predict(x, axes, **options)

    def __call__(self, x: np.ndarray) -> float:
        return float(self.threshold(x if self.Op is None else self.Op.matvec(x)))

    def _coefficients(self, x: Array) -> Array:
        return x if self.Op is None else _arrays.apply(self.Op, x)

    def largest(self, x: Array) -> float:
        """Return the largest magnitude among the coefficients of `x`."""
        largest = _checks.declared(self.Op, "largest")
        return largest(x) if largest else _arrays.peak(self._coefficients(x))

    def prox(self, x: Array, tau: float) -> Array:
        """Threshold the coefficients of `x` at `tau`, and transform back."""
        if tau == 0:
            return x
        slope = _thresholds.slope_of(self.threshold)
        shrink = _checks.declared(self.Op, "shrink")
        if slope and shrink:
            found = shrink(x, tau * self.threshold.sigma, slope)
            return found if _checks.declared(self.Op, "exact") else _own_copy(found, x)
        if slope:
            found = _thresholds.shrunk(self._coefficients(x), tau * self.threshold.sigma, slope)
        else:
            found = self.threshold.prox(self._coefficients(x), tau)
        return _own_copy(found if self.Op is None else _arrays.apply_adjoint(self.Op, found), x)


class Denoiser(ProxOperator):
    """Any denoiser as a prior, which is called *plug and play*.

    Parameters
    ----------
    denoise
        ``denoise(model, level) -> model``. It may overwrite the model that it is given. If it has a
        method ``predict(model)``, that serves `predict`.
    dims
        The shape in which it takes the model.

    Examples
    --------
    >>> import numpy as np, solvers
    >>> mean = solvers.Denoiser(lambda model, level: 0 * model + model.mean(axis=0), (2, 2))
    >>> mean.prox(np.array([1.0, 2.0, 3.0, 6.0]), 0.1)
    array([2., 4., 2., 4.])
    """

    def __init__(self, denoise: Callable[[Array, float], Array], dims: Sequence[int]) -> None:
        super().__init__(None, False)
        self._denoise = denoise
        self._dims = tuple(dims)
        if predict := getattr(denoise, "predict", None):
            self.predict = lambda x: _arrays.shaped(_called(predict, x, tuple(dims)), x.shape)

    def __call__(self, x: np.ndarray) -> float:
        return 0.0

    def prox(self, x: Array, tau: float) -> Array:
        """Denoise the flat model `x` at the level `tau`."""
        return _called(lambda model: self._denoise(model, float(tau)), x, self._dims)


def _called(denoise: Callable[[Array], Array], x: Array, dims: tuple[int, ...]) -> Array:
    found = denoise(_arrays.shaped(x * 1, dims))
    found = _arrays.like(found if _arrays.foreign(found) else np.asarray(found), x)
    if tuple(found.shape) != dims:
        raise ValueError(f"denoiser got the shape {dims} but gave {tuple(found.shape)}")
    if _arrays.dtype_of(found).kind == "c" and _arrays.dtype_of(x).kind != "c":
        raise TypeError("denoiser got a real model but gave a complex one")
    _checks.require_finite(found, "what the denoiser gave")
    return _own_copy(found, x)


def _own_copy(found: Array, x: Array) -> Array:
    """Flat, and of the type of `x`. A user's code may keep one array for all its results."""
    return _arrays.flat(_arrays.cast(found, _arrays.dtype_of(x))) * 1


def cleaned(prior: ProxOperator, x: Array, level: float, out: np.ndarray | None = None) -> Array:
    """The ``prox`` of a flat `x`, which may be overwritten. A fused step writes to `out`."""
    if isinstance(prior, Sparsity) and level and not _arrays.foreign(x):
        shrink = _checks.declared(prior.Op, "fused_shrink")
        slope = _thresholds.slope_of(prior.threshold)
        if shrink and slope:
            out = np.empty_like(x) if out is None else out
            shrink(x, level * prior.threshold.sigma, slope, out)
            return out
    return prior.prox(x, level)


def largest(prior: ProxOperator, x: Array) -> float:
    """What relative levels refer to: by the prior's own word, or else the largest sample."""
    return prior.largest(_arrays.flat(x)) if hasattr(prior, "largest") else _arrays.peak(x)


def filled(priors: Sequence[ProxOperator], x: Array, missing: np.ndarray, top: float) -> Array:
    """Fill in the places of `x` that are `missing` from the rest, at levels that fall from `top`.

    The mask broadcasts to `x`.
    """
    xp = _arrays.namespace(x)
    missing = _arrays.like(missing, x)
    found = xp.where(missing, 0.0, x)
    for turn, level in enumerate(_FILLING):
        cleaned = priors[turn % len(priors)].prox(_arrays.flat(found), float(top * level))
        found = xp.where(missing, _arrays.shaped(cleaned, x.shape), x)
    return found


def predicted(priors: Sequence[ProxOperator], turn: int, x: Array) -> Array:
    """Each trace of `x` without its own samples: by the prior's own method, or else by `filled`."""
    first = turn % len(priors)
    if hasattr(priors[first], "predict"):
        return priors[first].predict(x)
    shape = (*x.shape[:-1], 1) if x.ndim > 1 else x.shape
    folds = np.random.default_rng(turn).permutation(np.prod(shape)).reshape(shape) % _FOLDS
    in_turn = [*priors[first:], *priors[:first]]
    top = largest(in_turn[0], x)
    found = x
    for fold in np.unique(folds):
        part = filled(in_turn, x, folds == fold, top)
        found = _arrays.namespace(x).where(_arrays.like(folds == fold, x), part, found)
    return found
