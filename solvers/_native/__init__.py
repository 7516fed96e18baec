"""What kernels are written with, here and in deblendops. It is not public."""

from . import _fft as fft
from . import _matrix as matrix
from ._codelets import ITEM, QUAD, Complex, Memory, Scalar, Vector, codelet
from ._jit import LANES, aligned, helper, kernel
from ._simd import any_above, load, prefetch, scale, splat, store, where_above

__all__ = [
    "ITEM", "LANES", "QUAD", "Complex", "Memory", "Scalar", "Vector", "aligned", "any_above",
    "codelet", "fft", "helper", "kernel", "load", "matrix", "prefetch", "scale", "splat", "store",
    "where_above",
]  # fmt: skip
