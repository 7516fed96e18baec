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
from solvers._native import Stock, Sum

from .._toolkit import fit_window
from ..operators import Curvelet, WindowedFourier
from ._layout import Layout

# (cells along each axis of shots, samples), for a line, an area, and an area with receivers. Long
# windows resolve dips and short ones follow curvature; taking turns gets most of the good of both.
_WINDOWS = {1: ((32, 64), (16, 32)), 2: ((16, 64), (16, 32)), 3: ((8, 64), (8, 32))}
_DENSE_LINE = (16, 64), (8, 64)
_NARROWEST = 4  # receivers; down to this, our own long windows span only half as many
_TURNS = 16
_STRIDES = (0.7549, 0.4142, 0.3028, 0.5698)  # irrational, so that the shifts spread evenly


@dataclass(frozen=True)
class Windows:
    given: tuple[int, ...] | None  # (shots, samples), if the user chose them
    receivers: int
    automatic: bool  # whether that number is our own choice
    stretch: int  # lengthens the default ones for finely sampled data
    dense: bool = False  # whether events hold over only a few shots


class PerGrid(LinearOperator):
    """One transform for each grid of a stack: a block-diagonal operator that keeps the dtype."""

    exact = True  # its parts are tested by themselves

    def __init__(self, parts: Sequence[LinearOperator]) -> None:
        self.parts = parts
        ends = np.cumsum([part.shape for part in parts], axis=0)
        self._coefficient_cuts, self._cuts = ends[:-1].T
        super().__init__(dtype=parts[0].dtype, shape=tuple(map(int, ends[-1])))
        if all(getattr(part, "tight", False) for part in parts):
            self.tight = True

    def _pairs(self, x: np.ndarray, cuts: np.ndarray) -> zip[tuple[LinearOperator, np.ndarray]]:
        return zip(self.parts, np.split(x, cuts), strict=True)

    def _matvec(self, x: np.ndarray) -> np.ndarray:
        return np.concatenate([op.matvec(part) for op, part in self._pairs(x, self._cuts)])

    def _rmatvec(self, y: np.ndarray) -> np.ndarray:
        pairs = self._pairs(y, self._coefficient_cuts)
        return np.concatenate([op.rmatvec(part) for op, part in pairs])


class _FusedPerGrid(PerGrid):
    def shrink(self, x: np.ndarray, level: float, slope: float) -> np.ndarray:
        return self._shrink_sum(Sum.of(x.ravel()), level, slope, None)

    def _shrink_sum(self, x: Sum, level: float, slope: float, stock: Stock | None) -> np.ndarray:
        pairs = zip(self.parts, pairwise([0, *self._cuts, None]), strict=True)
        return np.concatenate([solvers._shrunk(op, x[a:b], level, slope) for op, (a, b) in pairs])

    def largest(self, x: np.ndarray) -> float:
        return max(op.largest(part) for op, part in self._pairs(x, self._cuts))


def stacked(parts: Sequence[LinearOperator]) -> LinearOperator:
    if len(parts) == 1:
        return parts[0]
    return (_FusedPerGrid if all(hasattr(p, "shrink") for p in parts) else PerGrid)(parts)


def owned(frame: LinearOperator, copies: int) -> LinearOperator:
    """A user's frame, once for each line, that the solver need not test again."""
    return (_FusedPerGrid if hasattr(frame, "shrink") else PerGrid)([frame] * copies)


def fourier(
    layout: Layout, tail: tuple[int, ...], windows: Windows, workers: int, dtype: np.dtype
) -> list[LinearOperator]:
    """Frames that take turns, each shifted against the last; `tail` is ([receivers,] nt)."""
    turns = {grid: _turns(grid, tail, windows, workers, dtype) for grid in set(layout.grids)}
    return [stacked([turns[grid][turn] for grid in layout.grids]) for turn in range(_TURNS)]


@lru_cache(maxsize=32)  # they never change, so calls share them
def _turns(
    grid: tuple[int, ...], tail: tuple[int, ...], windows: Windows, workers: int, dtype: np.dtype
) -> list[WindowedFourier]:
    dims, frames = grid + tail, []
    kind = 1 if len(grid) == 1 else len(dims) - 1
    own = _DENSE_LINE if windows.dense and kind == 1 else _WINDOWS[kind]
    choices = own if windows.given is None else (windows.given,)
    strides = (*_STRIDES[: len(dims) - 1], _STRIDES[-1])
    for turn in range(_TURNS):
        cycle, which = divmod(turn, len(choices))
        (cells, samples), across = choices[which], windows.receivers
        if windows.automatic and which == 0 and len(choices) > 1:
            across = max(across // 2, _NARROWEST)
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
        return frame._predict(x, len(layout.grids[0]))
    parts = zip(frame._pairs(x.ravel(), frame._cuts), layout.grids, strict=True)
    return np.concatenate([op._predict(v, len(grid)) for (op, v), grid in parts]).reshape(x.shape)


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
