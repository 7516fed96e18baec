"""Input checks that the whole package shares."""

from __future__ import annotations

import operator
import sys
import warnings
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any

import numpy as np
import psutil
from numpy.typing import ArrayLike, DTypeLike

from solvers import _arrays

from ._warning import DeblendopsWarning

_MOST = 2**40  # of anything that is counted
_collector: ContextVar[list[Warning] | None] = ContextVar("collector", default=None)


def warn(message: str | Warning, category: type[Warning] = DeblendopsWarning) -> None:
    """Warn at the first caller outside the package."""
    if (notes := _collector.get()) is not None:
        notes.append(message if isinstance(message, Warning) else category(message))
        return
    frame, level = sys._getframe(), 1
    ours = ("deblendops.", "contextlib")
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(ours):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def wording(note: str) -> str:
    """A warning without its figures."""
    return "".join(c for c in note if c.isalpha())


def refuse(cause: str, force: bool, kind: type[ValueError] = ValueError) -> None:
    """For input whose result would be wrong. `cause` ends with the remedy."""
    if not force:
        raise kind(f"{cause}; or go on regardless with force=True, or --force.")
    warn(cause)


def idle(options: object, names: Collection[str], why: str) -> None:
    """Warn of those of a dataclass's options that are not at their defaults."""
    values = {name: (getattr(options, name), getattr(type(options), name)) for name in names}
    given = [name for name, (a, b) in values.items() if not (a is b or np.isscalar(a) and a == b)]
    if given:
        warn(f"{' and '.join(given)} {'has' if len(given) == 1 else 'have'} no effect {why}")


def degrees(largest: float, turn: float, name: str) -> None:
    """Warn if an angle's `largest` value could be up to `turn` radians."""
    if 0 < largest <= turn + 0.01:
        warn(f"{name} is in degrees, and {largest:.3g} is very small: is it in radians?")


@contextmanager
def collected_warnings() -> Iterator[list[Warning]]:
    """Gather this thread's warnings instead; ``warnings.catch_warnings`` is not safe in threads."""
    notes: list[Warning] = []
    token = _collector.set(notes)
    try:
        yield notes
    finally:
        _collector.reset(token)


def unmasked(values: Any) -> tuple[np.ndarray, np.ndarray | None]:
    """The array, with zeros under any NumPy mask; and that mask, if anything is masked."""
    values = _arrays.host(values)
    if isinstance(values, list | tuple) and values and np.ndim(values[0]):
        parts = [unmasked(part) for part in values]
        if any(mask is not None for _, mask in parts):
            masks = [np.zeros(x.shape, bool) if mask is None else mask for x, mask in parts]
            return np.array([x for x, _ in parts]), np.array(masks)
    if np.ma.is_masked(values):
        return np.ma.filled(values, 0), np.ma.getmaskarray(values)
    return np.asarray(values), None


def real_array(values: ArrayLike, name: str, *, finite: bool = True) -> np.ndarray:
    """Return `values` in native single or double precision, without a copy where possible."""
    array, masked = unmasked(values)
    if masked is not None:
        raise ValueError(
            f"{name} has {masked.sum()} masked value(s), and what lies under a mask is no data: "
            "fill them, or leave them out"
        )
    if array.dtype.kind not in "fiu":
        raise TypeError(f"{name} must hold real numbers, not {array.dtype}")
    if array.size == 0:
        raise ValueError(f"{name} is empty: its shape is {array.shape}")
    single = np.result_type(array.dtype, np.float32) == np.float32
    array = array.astype(np.float32 if single else np.float64, copy=False)
    if finite:
        require_finite(array, name)
    return array


def real_of_its_kind(values: Any, name: str, *, finite: bool = True) -> _arrays.Array:
    """`real_array`, but an array of another library stays one, on its device."""
    if not _arrays.foreign(values):
        return real_array(values, name, finite=finite)
    if _arrays.dtype_of(values).kind != "f" or not _arrays.size(values):
        return _arrays.like(real_array(values, name), values)
    if finite and not (_arrays.traced(values) or np.isfinite(_arrays.peak(values))):
        require_finite(_arrays.host(values), name)
    return _arrays.astype(values, np.result_type(_arrays.dtype_of(values), np.float32))


def require_constant(**arrays: Any) -> None:
    """For those that an operator copies to the host, where their gradient would be lost."""
    for name, values in arrays.items():
        if getattr(values, "requires_grad", False) or _arrays.traced(values):
            raise TypeError(f"no gradient reaches an operator's {name}: give a constant array")


def require_finite(array: np.ndarray, name: str, remedy: str = "") -> None:
    if array.flags.c_contiguous and np.isfinite(np.einsum("i->", array.reshape(-1))):
        return  # after one pass only
    if not (np.isfinite(array.min()) and np.isfinite(array.max())):
        bad = ~np.isfinite(array)
        first = tuple(int(i) for i in np.unravel_index(bad.argmax(), bad.shape))
        raise ValueError(
            f"{name} has {bad.sum()} NaN or infinite value(s), the first at index {first}{remedy}"
        )


def positive(value: Any, name: str, *, or_zero: bool = False) -> float:
    try:
        number = float(value)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be a number, not {value!r}") from None
    if not (np.isfinite(number) and (number > 0 or (or_zero and number == 0))):
        kind = "zero or positive" if or_zero else "positive"
        raise ValueError(f"{name} must be finite and {kind}, not {value}")
    return number


def interval(value: Any, name: str = "dt") -> float:
    """Seconds. One in single precision stands for its decimal value, or for a whole rate."""
    number = positive(value, name)
    if not 1e-30 < number < 1e30 or float(np.float32(number)) != number:
        return number
    meant = (1 / max(round(1 / number), 1), float(f"{number:.7g}"))
    return next((x for x in meant if np.float32(x) == np.float32(number)), number)


def count(value: Any, name: str, least: int = 1) -> int:
    try:
        number = operator.index(value)
    except TypeError:
        raise TypeError(f"{name} must be a whole number, not {value!r}") from None
    if number < least:
        raise ValueError(f"{name} must be at least {least}, not {number}")
    if number > _MOST:
        raise ValueError(f"{name} is past the limit of {_MOST}")
    return number


def shape(dims: Any, name: str = "dims") -> tuple[int, ...]:
    sizes = (dims,) if np.ndim(dims) == 0 else tuple(dims)
    if not sizes:
        raise ValueError(f"{name} needs at least one axis")
    return tuple(count(size, f"each size in {name}") for size in sizes)


def choice(value: Any, name: str, options: Collection[str]) -> str:
    if not isinstance(value, str) or value not in options:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, options))}, not {value!r}")
    return value


def real_dtype(dtype: DTypeLike) -> np.dtype:
    if np.dtype(dtype) not in (np.float32, np.float64):
        raise TypeError(f"dtype must be float32 or float64, not {np.dtype(dtype)}")
    return np.dtype(dtype)


@cache
def physical_memory() -> int:
    """Bytes of memory in this machine."""
    return int(psutil.virtual_memory().total)
