"""One source for NumPy, PyTorch, JAX and CuPy arrays, here and in deblendops. It is not public.

A *host* array is NumPy's, and may go to the compiled kernels. Any other is *foreign*, and is only
handled through the array API standard. JAX's arrays cannot be assigned into, so shared code uses at
most ``x += y`` and its like, on arrays that it made itself.
"""

from array_api_compat import device

from ._kinds import (
    Array,
    astype,
    cast,
    detached,
    dtype_of,
    foreign,
    held,
    host,
    like,
    namespace,
    traced,
    zeros,
)
from ._linear import apply, apply_adjoint, dagger, fft, mixed, on_host, product
from ._pieces import (
    advanced,
    at_least,
    at_most,
    flat,
    inner,
    moved,
    padded,
    peak,
    reciprocal,
    replaced,
    shaped,
    size,
    take,
    take_or_zero,
)
