"""Mistakes in a problem that would otherwise give a wrong answer in silence."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pylops import LinearOperator
from pyproximal import ProxOperator

from . import _arrays
from ._arrays import Array

_ADJOINT = 1e-2  # the dot test's mismatch, over what unrelated operators would give


class SolverWarning(UserWarning):
    """The solve went on, but its operators or options suggest a mistake."""


def warn(message: str) -> None:
    warnings.warn(message, SolverWarning, stacklevel=4)


def is_finite(array: Array) -> bool:
    if _arrays.foreign(array):
        xp = _arrays.namespace(array)
        return bool(xp.all(xp.isfinite(array)))
    return bool(np.isfinite(np.vdot(array, array)) or np.isfinite(array).all())  # the first is fast


def require_finite(array: Array, name: str) -> None:
    if not is_finite(array):
        raise ValueError(f"{name} holds NaN or infinite values")


def whole(count: int, name: str) -> int:
    if not isinstance(count, int | np.integer) or count < 1:
        raise ValueError(f"{name} must be a whole number of at least 1, not {count!r}")
    return int(count)


def priors(given: ProxOperator | Sequence[ProxOperator]) -> list[ProxOperator]:
    found = list(given) if isinstance(given, Sequence) else [given]
    if not found or not all(hasattr(one, "prox") for one in found):
        raise TypeError(
            "prior must be a PyProximal operator or a list of them: put a transform into "
            "solvers.Sparsity, and a function into solvers.Denoiser"
        )
    return found


def plain(values: ArrayLike, name: str) -> Array:
    if _arrays.foreign(values):
        return values
    if np.ma.is_masked(values):
        raise ValueError(f"{name} has masked values: fill them, and give them a weight of zero")
    return np.asarray(values)


def sized(values: ArrayLike, name: str, size: int, finite: bool = True) -> Array:
    """Return `values` as a flat array of floating type."""
    array = _arrays.flat(plain(values, name))
    if array.shape[0] != size:
        raise ValueError(f"{name} has {array.shape[0]} values but the operator needs {size}")
    array = _arrays.cast(array, np.result_type(_arrays.dtype_of(array), np.float32))
    if finite:
        require_finite(array, name)
    return array


def declared(operator: object, name: str) -> Any:
    """The attribute, if the operator or its own class sets it; otherwise None.

    What a class says of its adjoint, its tightness or its fused steps need not hold for a subclass.
    """
    own = name in vars(type(operator)) or name in getattr(operator, "__dict__", ())
    return getattr(operator, name) if own else None


def require_axes(shape: tuple[int, ...], dims: tuple[int, ...], name: str) -> None:
    """A flat array fits any shape of its size, but the same axes in another order do not."""
    if tuple(shape) == dims:
        return
    given, wanted = ([n for n in sizes if n > 1] for sizes in (shape, dims))
    if given != wanted and sorted(given) == sorted(wanted):
        raise ValueError(
            f"{name} has the shape {tuple(shape)} for {tuple(dims)}: its axes are swapped"
        )


def require_adjoint(operator: LinearOperator, name: str, model: Array) -> None:
    """A dot test on a model of this kind. An operator that declares ``exact`` is spared it."""
    if declared(operator, "exact"):
        return
    if _adjoint_fails(_arrays.on_host(operator, model), _arrays.dtype_of(model)):
        raise ValueError(
            f"the {name} fails a dot test: its adjoint is wrong, and so would the result be. "
            "To go on regardless, set exact = True in its class"
        )


def _adjoint_fails(operator: LinearOperator, dtype: np.dtype) -> bool:
    rng = np.random.default_rng(0)
    x = rng.standard_normal(operator.shape[1]).astype(dtype)
    forward = operator.matvec(x)
    for _ in range(2):  # one may pass by chance
        y = rng.standard_normal(forward.size).astype(np.result_type(forward, np.float32))
        if np.iscomplexobj(y):
            y.imag = rng.standard_normal(y.size)
        left, right = (
            np.vdot(a.astype(complex), b).real for a, b in ((forward, y), (x, operator.rmatvec(y)))
        )
        if abs(left - right) > _ADJOINT * np.linalg.norm(forward.astype(complex)):
            return True
    return False


def is_complex(values: Array) -> bool:
    if _arrays.dtype_of(values).kind != "c":
        return False
    return _arrays.peak(_arrays.namespace(values).imag(values)) > 1e-3 * _arrays.peak(values)


def require_complex(frame: LinearOperator, model: Array) -> None:
    """For a `model` that is truly complex."""
    with warnings.catch_warnings(action="ignore"):
        kept = _arrays.host(_arrays.apply_adjoint(frame, _arrays.apply(frame, model)))
    if np.abs(np.imag(kept)).max() <= 1e-6 * np.abs(kept).max():
        raise ValueError(
            "the model is complex, but the transform takes real data and would drop its imaginary "
            "part: use a complex transform, or make the model real with pylops.Real"
        )
