"""The sparsifying transforms of a layout."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

import numpy as np
from pylops import LinearOperator

import solvers

from ..._toolkit import fit_window
from ...operators import Curvelet, WindowedFourier
from .._tuning import TUNING
from ..geometry import Layout

_TURNS = 16
_STRIDES = (0.7549, 0.4142, 0.3028, 0.5698)  # irrational, so that the shifts spread evenly


@dataclass(frozen=True)
class WindowSizes:
    given: tuple[int, ...] | None  # (shots, samples), if the user chose them
    receivers: int
    stretch: int  # lengthens the default ones for finely sampled data


class PerGrid(LinearOperator):
    """One transform for each grid of a stack: a block-diagonal operator that keeps the dtype.

    It offers the solver whatever all its parts offer.
    """

    exact = True  # its parts are tested by themselves

    def __init__(self, parts: Sequence[LinearOperator]) -> None:
        self.parts = parts
        ends = np.cumsum([(0, 0), *(part.shape for part in parts)], axis=0).T.tolist()
        self._coefficients, self._samples = ([slice(*x) for x in pairwise(row)] for row in ends)
        super().__init__(dtype=parts[0].dtype, shape=(ends[0][-1], ends[1][-1]))
        for name in ("tight", "shrink", "fused_shrink", "largest"):
            if all(solvers._declared(part, name) for part in parts):
                setattr(self, name, name == "tight" or getattr(self, f"_{name}"))

    def pieces(self) -> zip[tuple[LinearOperator, slice]]:
        return zip(self.parts, self._samples, strict=True)

    def _matvec(self, x: np.ndarray) -> np.ndarray:
        return np.concatenate([part.matvec(x[at]) for part, at in self.pieces()])

    def _rmatvec(self, y: np.ndarray) -> np.ndarray:
        pieces = zip(self.parts, self._coefficients, strict=True)
        return np.concatenate([part.rmatvec(y[at]) for part, at in pieces])

    def _shrink(self, x: np.ndarray, level: float, slope: float) -> np.ndarray:
        return np.concatenate([part.shrink(x[at], level, slope) for part, at in self.pieces()])

    def _fused_shrink(
        self, terms: solvers._Terms, level: float, slope: float, out: np.ndarray
    ) -> None:
        for part, at in self.pieces():
            part.fused_shrink([(factor, x[at]) for factor, x in terms], level, slope, out[at])

    def _largest(self, x: np.ndarray) -> float:
        return max(part.largest(x[at]) for part, at in self.pieces())


def stacked(parts: Sequence[LinearOperator]) -> LinearOperator:
    return parts[0] if len(parts) == 1 else PerGrid(parts)


def fourier(
    layout: Layout, tail: tuple[int, ...], windows: WindowSizes, workers: int, dtype: np.dtype
) -> list[LinearOperator]:
    """Frames that take turns, each shifted against the last; `tail` is ([receivers,] nt)."""
    turns = {grid: _turns(grid, tail, windows, workers, dtype) for grid in set(layout.grids)}
    return [stacked([turns[grid][turn] for grid in layout.grids]) for turn in range(_TURNS)]


@lru_cache(maxsize=32)  # they never change, so calls share them
def _turns(
    grid: tuple[int, ...],
    tail: tuple[int, ...],
    windows: WindowSizes,
    workers: int,
    dtype: np.dtype,
) -> list[WindowedFourier]:
    dims, frames = grid + tail, []
    own = TUNING.area_windows if len(tail) == 1 else TUNING.cube_windows
    own = TUNING.line_windows if len(grid) == 1 else own
    choices = own if windows.given is None else (windows.given,)
    strides = (*_STRIDES[: len(dims) - 1], _STRIDES[-1])
    for turn in range(_TURNS):
        cycle, which = divmod(turn, len(choices))
        (cells, samples), across = choices[which], windows.receivers
        samples *= windows.stretch if windows.given is None else 1
        sizes = fit_window((cells,) * len(grid) + (across,) * (len(tail) - 1) + (samples,), dims)
        shift = [
            int((cycle * stride + 0.3 * which) % 1 * (size // 2))
            for stride, size in zip(strides, sizes, strict=True)
        ]
        frames.append(
            WindowedFourier(dims, window=sizes, shift=shift, workers=workers, dtype=dtype)
        )
    return frames


def predict(frame: LinearOperator, layout: Layout, x: np.ndarray) -> np.ndarray:
    """Each shot of `x` as the others predict it, under one of the `fourier` frames."""
    if not isinstance(frame, PerGrid):
        return frame.predict(x, len(layout.grids[0]))
    flat, pieces = x.ravel(), zip(frame.pieces(), layout.grids, strict=True)
    parts = [part.predict(flat[at], len(grid)) for (part, at), grid in pieces]
    return np.concatenate(parts).reshape(x.shape)


def curvelet(layout: Layout, tail: tuple[int, ...], dtype: np.dtype) -> list[LinearOperator]:
    return [stacked([Curvelet(grid + tail, dtype=dtype) for grid in layout.grids])]


def match(
    transform: LinearOperator, spans: dict[tuple[int, ...], str]
) -> tuple[LinearOperator, str]:
    """Turn a user's transform to map data to coefficients; say which of the `spans` it has."""
    for key in (tuple, math.prod):  # a matching shape is surer than a matching size
        for candidate in (transform, transform.H):
            for dims, span in spans.items():
                if key(candidate.dims) == key(dims):
                    solvers._require_axes(candidate.dims, dims, "transform")
                    return candidate, span
    raise ValueError(
        f"transform maps {transform.dims} to {transform.dimsd}, but one side must be "
        + " or ".join(map(str, spans))
    )
