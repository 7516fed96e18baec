"""The kind, the device and the precision of an array, and the ways between them."""

from __future__ import annotations

import sys
import weakref
from collections.abc import Callable
from typing import Any, TypeAlias

import array_api_compat as compat
import numpy as np
from numpy.typing import DTypeLike

Array: TypeAlias = Any
_PLAIN = (np.ndarray, np.generic, float, int, type(None))
_SINGLE = {"float64": "float32", "complex128": "complex64", "int64": "int32"}
_copies: dict[int, dict[object, Any]] = {}  # of each host array that `held` has been asked for


def foreign(x: object) -> bool:
    """Dask's arrays are not: they are computed, like any other sequence."""
    if isinstance(x, _PLAIN):
        return False
    return compat.is_array_api_obj(x) and not compat.is_dask_array(x)


def namespace(x: Array) -> Any:
    return compat.array_namespace(x) if foreign(x) else np


def traced(x: object) -> bool:
    """Whether JAX has put a placeholder for it, whose values cannot be read."""
    return compat.is_jax_array(x) and isinstance(x, sys.modules["jax"].core.Tracer)


def detached(x: Array) -> Array:
    """Without what PyTorch records for a gradient."""
    return x.detach() if compat.is_torch_array(x) else x


def dtype_of(x: Array) -> np.dtype:
    """NumPy's type of the same name, or of the same size."""
    if isinstance(x.dtype, np.dtype):
        return x.dtype
    return np.dtype(str(x.dtype).rpartition(".")[2].replace("bfloat", "float"))


def _own_dtype(x: Array, dtype: DTypeLike) -> Any:
    """JAX has no double precision unless it is told to."""
    xp = namespace(x)
    name = np.dtype(dtype).name
    if compat.is_jax_namespace(xp) and xp.result_type(float) == np.float32:
        name = _SINGLE.get(name, name)
    return getattr(xp, name)


def host(x: Any) -> Any:
    """A foreign array as NumPy's, which may share its memory. Anything else is returned."""
    if not foreign(x):
        return x
    if compat.is_torch_array(x):
        return (x.float() if x.dtype == namespace(x).bfloat16 else x).numpy(force=True)
    if compat.is_cupy_array(x):
        return x.get()
    if compat.is_jax_array(x):
        return np.array(x)
    default = namespace(x).__array_namespace_info__().default_device()
    return np.from_dlpack(compat.to_device(x, default))


def like(values: Any, x: Array) -> Array:
    """The `values` as an array of the kind of `x`, on its device. Their type is kept."""
    if foreign(values) and namespace(values) is namespace(x):
        return values
    values = host(values)
    if not foreign(x):
        return values
    # The libraries take neither read-only arrays nor negative strides.
    values = np.require(values, requirements=["C", "W", "E"])
    return namespace(x).asarray(values, dtype=_own_dtype(x, values.dtype), device=compat.device(x))


def held(values: Array, x: Array, derive: Callable[[Array], Any] | None = None) -> Any:
    """`like`, for a table that never changes. It goes to each device once, and is kept there.

    If `derive` is given, it is what that makes of the table which is kept. All is freed with it.
    """
    if foreign(values) or not (foreign(x) or derive):
        return derive(like(values, x)) if derive else like(values, x)
    if id(values) not in _copies:
        weakref.finalize(values, _copies.pop, id(values), None)
    copies = _copies.setdefault(id(values), {})
    # What PyTorch makes in its inference mode cannot take part in a later gradient.
    inferring = compat.is_torch_array(x) and namespace(x).is_inference_mode_enabled()
    key = namespace(x), str(compat.device(x)), inferring, getattr(derive, "__name__", None)
    if key in copies:
        return copies[key]
    found = like(values.copy(), x)
    found = derive(found) if derive else found
    if not traced(found):
        copies[key] = found
    return found


def zeros(shape: tuple[int, ...], x: Array) -> Array:
    """Of the kind, the type and the device of `x`."""
    return namespace(x).zeros(shape, dtype=x.dtype, device=compat.device(x))


def astype(x: Array, dtype: DTypeLike) -> Array:
    """Without a copy, if it has this type."""
    if not foreign(x):
        return x.astype(dtype, copy=False)
    return namespace(x).astype(x, _own_dtype(x, dtype), copy=False)


def cast(x: Array, dtype: DTypeLike) -> Array:
    """In this type, and real if that is. A host array is contiguous, as the kernels need it."""
    if not foreign(x):
        return np.ascontiguousarray(x if np.dtype(dtype).kind == "c" else x.real, dtype)
    if np.dtype(dtype).kind != "c" and dtype_of(x).kind == "c":
        x = namespace(x).real(x)
    return astype(x, dtype)
