"""What kernels are written with, here and in deblendops. It is not public."""

from . import _fft as fft
from . import _matrix as matrix
from ._codelets import ITEM, QUAD, Complex, Memory, Scalar, Vector, codelet, traced
from ._flow import Variable, cases, span, vectors, when
from ._jit import LANES, aligned, helper, kernel
from ._simd import scale, splat
from ._stock import Stock
from ._sums import Follower, Sum, add_up, pull_on

__all__ = [
    "ITEM", "LANES", "QUAD", "Complex", "Follower", "Memory", "Scalar", "Stock", "Sum", "Variable",
    "Vector", "add_up", "aligned", "cases", "codelet", "fft", "helper", "kernel", "matrix",
    "pull_on", "scale", "span", "splat", "traced", "vectors", "when",
]  # fmt: skip
