"""Complex coefficients as real numbers, for solvers that assume those."""

from __future__ import annotations

import numpy as np
from pylops import LinearOperator

from . import _arrays
from ._arrays import Array


class RealCoefficients(LinearOperator):
    """A transform of real data, with the real and the imaginary parts of its coefficients apart.

    The result has the shape (2, ...) and a real dtype, so it suits any solver, and passes the
    ordinary dot test. A tight frame stays tight. ``pyproximal.L21(ndim=2)`` thresholds the two
    parts together, as `Soft` does on the complex coefficients.

    Parameters
    ----------
    transform
        From real data to complex coefficients.

    Examples
    --------
    >>> import pylops, solvers
    >>> real = solvers.RealCoefficients(pylops.signalprocessing.FFT(8, real=True))
    >>> real.dimsd, bool(pylops.utils.dottest(real))
    ((2, 5), True)
    """

    def __init__(self, transform: LinearOperator) -> None:
        self.transform, real = transform, np.finfo(transform.dtype).dtype
        super().__init__(dtype=real, dims=transform.dims, dimsd=(2, *map(int, transform.dimsd)))

    def _matvec(self, x: Array) -> Array:
        xp = _arrays.namespace(x)
        coefficients = _arrays.apply(self.transform, x)
        return xp.concat([xp.real(coefficients), xp.imag(coefficients)])

    def _rmatvec(self, y: Array) -> Array:
        parts = _arrays.cast(_arrays.shaped(y, (2, -1)), np.result_type(_arrays.dtype_of(y), 1j))
        x = _arrays.apply_adjoint(self.transform, parts[0, :] + 1j * parts[1, :])
        return _arrays.cast(x, np.finfo(_arrays.dtype_of(x)).dtype)
