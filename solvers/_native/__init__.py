"""What kernels are written with, here and in deblendops. It is not public."""

from . import _fft as fft
from . import _matrix as matrix
from ._codelets import ITEM, QUAD, Complex, Memory, Scalar, Vector, codelet, traced
from ._flow import Variable, cases, span, vectors, when
from ._jit import COMPILED, LANES, aligned, helper, kernel
from ._simd import scale, splat
