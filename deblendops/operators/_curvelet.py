"""A tight frame of curvelets for any shape."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import DTypeLike
from scipy import fft

from solvers import _arrays

from .. import _checks
from .._toolkit import Operator

_MARGIN = 4  # zeros added along each axis, in cells of the coarsest sampling


@lru_cache(maxsize=8)
def _uniform_plan(shape: tuple[int, ...], scales: int, wedges: int) -> Any:
    """Plans are slow to build and never change, so gathers and threads share them."""
    from curvelets.numpy import UDCT

    # With many wedges the library's own overlap, and its cut-off of the windows, spoil tightness.
    overlap = None if wedges == 3 else 0.05
    return UDCT(
        shape, num_scales=scales, wedges_per_direction=wedges, window_overlap=overlap,
        window_threshold=1e-12,
    )  # fmt: skip


def _curvelab_plan(shape: tuple[int, ...], scales: int, wedges: int) -> Any:
    try:
        import curvelops
    except ImportError as error:
        raise ImportError(
            "backend='curvelops' needs the curvelops package, which is not on PyPI: get a CurveLab "
            "licence, build CurveLab and FFTW 2, and follow https://github.com/PyLops/curvelops. "
            "The default backend needs none of this."
        ) from error
    transform = curvelops.FDCT2D if len(shape) == 2 else curvelops.FDCT3D
    # CurveLab counts the angles round the whole circle, in multiples of four.
    return transform(shape, nbscales=scales, nbangles_coarse=4 * wedges, dtype="complex128")


class Curvelet(Operator):
    """Curvelet coefficients of 2-D or 3-D data: a tight frame for any shape.

    Parameters
    ----------
    dims
        Shape of the real data.
    scales
        Number of scales, counting the low-pass one. By default it follows the shortest axis.
    wedges
        Wedges per direction at the coarsest directional scale, a multiple of 3. They double with
        each scale. The default is 3, or 6 for 2-D data of at least 512 samples along both axes.
    backend
        ``"curvelets"``: the uniform discrete transform of Nguyen and Chauris (2010), from the
        ``curvelets`` package. ``"curvelops"``: CurveLab's wrapping transform, if installed.
    dtype
        Precision of the data. The coefficients are a flat complex vector; see `by_scale`.

    Attributes
    ----------
    scales, wedges : int
        The values in use.
    tight : bool
        True: the adjoint undoes the forward exactly.

    Notes
    -----
    The forward pads the data with zeros, to a size that the transform can decimate and with a
    margin that keeps opposite edges apart, and then transforms. The adjoint is the real part of the
    inverse transform, cropped. Use ``complexflag=2`` in a dot test.

    Examples
    --------
    >>> import numpy as np, deblendops as dbo
    >>> frame = dbo.Curvelet((37, 101), scales=3)
    >>> [len(wedges) for wedges in frame.by_scale(frame @ np.ones(frame.dims))]
    [1, 6, 12]
    """

    tight = True

    def __init__(
        self,
        dims: Sequence[int],
        *,
        scales: int | None = None,
        wedges: int | None = None,
        backend: str = "curvelets",
        dtype: DTypeLike = "float64",
    ) -> None:
        dims = _checks.shape(dims)
        if len(dims) not in (2, 3):
            raise ValueError(f"curvelets need data with 2 or 3 axes, not shape {dims}")
        self._uniform = (
            _checks.choice(backend, "backend", ("curvelets", "curvelops")) == "curvelets"
        )
        if scales is None:
            scales = int(np.clip(min(dims).bit_length() - 2, 2, 4 if len(dims) == 2 else 3))
        if wedges is None:
            wedges = 6 if len(dims) == 2 and min(dims) >= 512 else 3
        self.scales, self.wedges = _checks.count(scales, "scales"), _checks.count(wedges, "wedges")
        if scales < 2 or wedges % 3:
            raise ValueError(f"need scales >= 2 and wedges a multiple of 3, not {scales}, {wedges}")
        cell = int(np.lcm(2 ** (scales - 1) * wedges // 3, 4))
        self._padded = tuple(cell * fft.next_fast_len(-(-n // cell) + _MARGIN) for n in dims)
        self._inside = tuple(slice(n) for n in dims)
        if self._uniform:
            self._plan = _uniform_plan(self._padded, scales, wedges)
            shapes = self._plan.coefficient_shapes()
            size = sum(np.prod(w) for scale in shapes for direction in scale for w in direction)
        else:
            self._plan = _curvelab_plan(self._padded, scales, wedges)
            size = self._plan.shape[0]
        super().__init__(dims, (int(size),), dtype, frame=True)

    def by_scale(self, coefficients: np.ndarray) -> list[list[np.ndarray]]:
        """Arrange flat coefficients as ``[scale][wedge]`` arrays, coarsest scale first.

        The arrays are views, so a change to one changes `coefficients`.
        """
        if coefficients.shape != self.dimsd:
            raise ValueError(f"expected {self.dimsd[0]} coefficients, got {coefficients.shape}")
        nested = self._plan.struct(coefficients)
        if not self._uniform:
            return nested
        return [[wedge for direction in scale for wedge in direction] for scale in nested]

    def _forward(self, x: np.ndarray) -> np.ndarray:
        _require_numpy(x)
        padded = np.zeros(self._padded, self._real if self._uniform else complex)
        padded[self._inside] = x
        if self._uniform:
            return self._plan.vect(self._plan.forward(padded)).astype(self.dtype, copy=False)
        return self._plan.matvec(padded.ravel()).astype(self.dtype)

    def _backward(self, y: np.ndarray) -> np.ndarray:
        _require_numpy(y)
        if self._uniform:
            padded = self._plan.backward(self._plan.struct(y))
        else:
            padded = self._plan.rmatvec(y.astype(complex)).reshape(self._padded)
        return padded[self._inside].real.astype(self._real)


def _require_numpy(x: np.ndarray) -> None:
    if _arrays.foreign(x):
        raise TypeError(
            f"Curvelet takes only NumPy arrays, as its libraries do, and not a {type(x).__name__}: "
            "use WindowedFourier, which runs on every device"
        )
