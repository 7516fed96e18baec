"""Mistakes in a problem that would otherwise give a wrong answer in silence."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pylops import LinearOperator

_ADJOINT = 1e-2  # the dot test's mismatch, over what unrelated operators would give


class SolverWarning(UserWarning):
    """The solve went on, but its operators or options suggest a mistake."""


def warn(message: str) -> None:
    warnings.warn(message, SolverWarning, stacklevel=4)


def require_finite(array: np.ndarray, name: str) -> None:
    if not (np.isfinite(np.vdot(array, array)) or np.isfinite(array).all()):  # the first is fast
        raise ValueError(f"{name} holds NaN or infinite values")


def plain(values: ArrayLike, name: str) -> np.ndarray:
    if np.ma.is_masked(values):
        raise ValueError(f"{name} has masked values: fill them, and give them a weight of zero")
    return np.asarray(values)


def sized(values: ArrayLike, name: str, size: int, finite: bool = True) -> np.ndarray:
    """Return `values` as a flat array of floating type."""
    array = np.ravel(plain(values, name))
    if array.size != size:
        raise ValueError(f"{name} has {array.size} values but the operator needs {size}")
    if finite:
        require_finite(array, name)
    return array.astype(np.result_type(array, np.float32), copy=False)


def declared(operator: object, name: str) -> Any:
    """The attribute, if the operator or its own class sets it; otherwise None.

    What a class says of its adjoint, its tightness or its fused steps need not hold for a subclass.
    """
    own = name in vars(type(operator)) or name in getattr(operator, "__dict__", ())
    return getattr(operator, name) if own else None


def require_axes(shape: tuple[int, ...], dims: tuple[int, ...], name: str) -> None:
    """A flat array fits any shape of its size, but the same axes in another order do not."""
    if shape == dims:
        return
    given, wanted = ([n for n in sizes if n > 1] for sizes in (shape, dims))
    if given != wanted and sorted(given) == sorted(wanted):
        raise ValueError(
            f"{name} has the shape {tuple(shape)} for {tuple(dims)}: its axes are swapped"
        )


def adjoint_fails(operator: LinearOperator, dtype: np.dtype) -> bool:
    """A dot test on a model of this type. An operator that declares ``exact`` is spared it."""
    if declared(operator, "exact"):
        return False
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


def is_complex(values: np.ndarray) -> bool:
    return np.iscomplexobj(values) and np.abs(values.imag).max() > 1e-3 * np.abs(values).max()


def require_complex(frame: LinearOperator, model: np.ndarray) -> None:
    """For a `model` that is truly complex."""
    with warnings.catch_warnings(action="ignore"):
        kept = frame.rmatvec(frame.matvec(model))
    if np.abs(np.imag(kept)).max() <= 1e-6 * np.abs(kept).max():
        raise ValueError(
            "the model is complex, but the transform takes real data and would drop its imaginary "
            "part: use a complex transform, or make the model real with pylops.Real"
        )
