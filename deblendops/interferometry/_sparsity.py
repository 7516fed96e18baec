"""What the sparse deconvolutions share: a coarser time axis, and windows that take turns."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from pyproximal import ProxOperator
from scipy import ndimage

import solvers
from solvers import _arrays
from solvers._arrays import Array

from .._toolkit import fit_window
from ..operators import WindowedFourier

ON_DEVICE = 7  # times the memory of a solve on the host, since the coefficients are stored there
_SMOOTH = 16  # samples, over which a response's level is measured
_TURNS = 6  # shifts of the windows


def coarse_length(nfft: int, bins: int) -> int:
    """The shortest fast FFT over the same time that holds so many `bins` under its Nyquist."""
    return min(nfft, *(factor << ((2 * bins - 1) // factor).bit_length() for factor in (1, 3)))


def windowed_priors(
    dims: tuple[int, ...],
    windows: Sequence[tuple[int, ...]],
    threshold: str | ProxOperator,
    dtype: np.dtype,
    workers: int,
) -> list[ProxOperator]:
    frames = (
        WindowedFourier(
            dims,
            window=fit_window(windows[turn % len(windows)], dims),
            shift=(5 * turn, 3 * turn, 7 * turn),
            workers=workers,
            dtype=dtype,
        )
        for turn in range(_TURNS)
    )
    return [solvers.Sparsity(frame, threshold=threshold) for frame in frames]


class ResponsePrior(ProxOperator):
    """A `prior` on a response of these `dims`, whose sources and receivers may be `symmetric`.

    If it is `balanced`, the threshold falls with the root of the response's level in time. That
    keeps deep events, and a faster fall would keep the noise.
    """

    def __init__(
        self,
        prior: ProxOperator,
        dims: tuple[int, ...],
        symmetric: bool = False,
        balanced: bool = False,
    ) -> None:
        super().__init__(None, False)
        self._prior = prior
        self._dims = dims
        self._symmetric = symmetric
        self._balanced = balanced

    def __call__(self, x: np.ndarray) -> float:
        return float(self._prior(x))

    def _prepared(self, x: Array) -> tuple[Array, Array]:
        """What the prior is given, and the levels by which that was divided."""
        x = _arrays.shaped(x, self._dims)
        if self._symmetric:
            x = (x + _arrays.namespace(x).permute_dims(x, (1, 0, 2))) / 2
        if not self._balanced:
            return _arrays.flat(x), None
        power = solvers._column_energy(_arrays.shaped(x, (1, -1, self._dims[-1])))[0]
        power = ndimage.gaussian_filter1d(power, _SMOOTH)
        levels = (power / (power.max() or 1) + 1e-8) ** 0.25
        levels = _arrays.like(levels.astype(_arrays.dtype_of(x)), x)
        return _arrays.flat(x / levels), levels

    def largest(self, x: Array) -> float:
        return solvers._largest(self._prior, self._prepared(x)[0])

    def prox(self, x: Array, tau: float) -> Array:
        given, levels = self._prepared(x)
        found = self._prior.prox(given, tau)
        return found if levels is None else _arrays.flat(_arrays.shaped(found, self._dims) * levels)
