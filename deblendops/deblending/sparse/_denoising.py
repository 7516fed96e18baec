"""A user's denoiser in the place of the threshold."""

from __future__ import annotations

import math

import numpy as np
from pyproximal import ProxOperator

from ... import _checks
from .._options import Denoiser
from ..geometry import Layout


class Denoising(ProxOperator):
    """It sees each grid of the `layout` in the data's units, which are the model's times `size`."""

    def __init__(
        self, denoiser: Denoiser, layout: Layout, tail: tuple[int, ...], size: np.ndarray | float
    ) -> None:
        super().__init__(None, False)
        self._denoiser, self._layout, self._tail, self._size = denoiser, layout, tail, size

    def __call__(self, x: np.ndarray) -> float:
        return 0.0

    def prox(self, x: np.ndarray, tau: float) -> np.ndarray:
        traces, grids = x.reshape(-1, *self._tail) * self._size, self._layout.grids
        level = float(tau * np.sqrt(np.mean(np.square(self._size))))
        parts = np.split(traces, np.cumsum([math.prod(grid) for grid in grids])[:-1])
        for grid, part in zip(grids, parts, strict=True):
            gather = part.reshape(*grid, *self._tail)
            cleaned = self._denoiser(gather.copy(), level)
            if np.shape(cleaned) != gather.shape:
                raise ValueError(
                    f"denoiser got the shape {gather.shape} but gave {np.shape(cleaned)}"
                )
            gather[...] = _checks.real_array(cleaned, "what the denoiser gave")
        return (traces / self._size).ravel()
