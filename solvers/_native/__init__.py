"""What kernels are written with, here and in deblendops. It is not public."""

from . import _fft as fft
from ._fft import factor, times, times_conjugate
from ._jit import aligned_zeros, helper, kernel
from ._simd import (
    ITEM,
    LANES,
    any_above,
    get,
    load,
    prefetch,
    put,
    splat,
    sqrt,
    store,
    transpose,
    where_above,
)

__all__ = [
    "ITEM", "LANES", "aligned_zeros", "any_above", "factor", "fft", "get", "helper", "kernel",
    "load", "prefetch", "put", "splat", "sqrt", "store", "times", "times_conjugate", "transpose",
    "where_above",
]  # fmt: skip
