"""What kernels are written with, here and in deblendops. It is not public."""

from . import _fft as fft
from ._codelets import ITEM, QUAD, Complex, Memory, Scalar, Vector, codelet, repeated
from ._jit import LANES, aligned_zeros, helper, kernel
from ._simd import any_above, load, prefetch, splat, store, where_above

__all__ = [
    "ITEM", "LANES", "QUAD", "Complex", "Memory", "Scalar", "Vector", "aligned_zeros", "any_above",
    "codelet", "fft", "helper", "kernel", "load", "prefetch", "repeated", "splat", "store",
    "where_above",
]  # fmt: skip
