"""The sparsifying transforms of a layout."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

import numpy as np
from pylops import LinearOperator

import solvers

from ... import _heap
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

    It offers the solver whatever all its parts offer. Shots that share a cell with another have
    rows after the grids, and `hosts` are those cells. A transform sees the mean of a cell's shots,
    and each of them gets the result.
    """

    exact = True  # its parts are tested by themselves

    def __init__(
        self, parts: Sequence[LinearOperator], hosts: Sequence[int] | np.ndarray = (), row: int = 1
    ) -> None:
        self.parts, self._hosts, self._row = parts, np.asarray(hosts, np.intp), row
        ends = np.cumsum([(0, 0), *(part.shape for part in parts)], axis=0).T.tolist()
        self._coefficients, self._samples = ([slice(*x) for x in pairwise(end)] for end in ends)
        super().__init__(dtype=parts[0].dtype, shape=(ends[0][-1], ends[1][-1] + len(hosts) * row))
        for name in ("tight", "shrink", "fused_shrink", "largest"):
            if all(solvers._declared(part, name) for part in parts):
                setattr(self, name, name == "tight" or getattr(self, f"_{name}"))

    def _merged(self, x: np.ndarray, overwrite: bool = False) -> np.ndarray:
        """With the mean of its shots in each cell."""
        if not self._hosts.size:
            return x
        rows = (x if overwrite else x.copy()).reshape(-1, self._row)
        cells, guests = np.unique(self._hosts, return_counts=True)
        np.add.at(rows, self._hosts, rows[-len(self._hosts) :].copy())
        rows[cells] /= (1 + guests[:, None]).astype(x.dtype)
        return rows.ravel()

    def _to_guests(self, out: np.ndarray) -> np.ndarray:
        rows = out.reshape(-1, self._row)
        rows[len(rows) - len(self._hosts) :] = rows[self._hosts]
        return out

    def each(self, job: Callable[..., object], x: np.ndarray, out: np.ndarray) -> np.ndarray:
        """Call ``job(part, its x, its out)`` on each grid. `x` is flat, and may be overwritten."""
        x = self._merged(x, overwrite=True)
        for part, at in zip(self.parts, self._samples, strict=True):
            job(part, x[at], out[at])
        return self._to_guests(out)

    def _matvec(self, x: np.ndarray) -> np.ndarray:
        pieces, x = zip(self.parts, self._samples, strict=True), self._merged(x)
        return np.concatenate([part.matvec(x[at]) for part, at in pieces])

    def _rmatvec(self, y: np.ndarray) -> np.ndarray:
        pieces = zip(self.parts, self._coefficients, strict=True)
        parts = [part.rmatvec(y[at]) for part, at in pieces]
        guests = np.empty(len(self._hosts) * self._row, parts[0].dtype)
        return self._to_guests(np.concatenate([*parts, guests]))

    def _shrink(self, x: np.ndarray, level: float, slope: float) -> np.ndarray:
        def job(part: LinearOperator, own: np.ndarray, out: np.ndarray) -> None:
            out[:] = part.shrink(own, level, slope)

        return self.each(job, x.copy(), np.empty_like(x))

    def _fused_shrink(self, x: np.ndarray, level: float, slope: float, out: np.ndarray) -> None:
        self.each(lambda part, own, into: part.fused_shrink(own, level, slope, into), x, out)

    def _largest(self, x: np.ndarray) -> float:
        return max(part.largest(x[at]) for part, at in zip(self.parts, self._samples, strict=True))


def stacked(parts: Sequence[LinearOperator], layout: Layout) -> LinearOperator:
    if len(parts) == 1 and not layout.hosts.size:
        return parts[0]
    return PerGrid(parts, layout.hosts, parts[0].shape[1] // math.prod(layout.grids[0]))


def fourier(
    layout: Layout, tail: tuple[int, ...], windows: WindowSizes, workers: int, dtype: np.dtype
) -> list[LinearOperator]:
    """Frames that take turns, each shifted against the last; `tail` is ([receivers,] nt)."""
    turns = {grid: _turns(grid, tail, windows, workers, dtype) for grid in set(layout.grids)}
    return [stacked([turns[grid][turn] for grid in layout.grids], layout) for turn in range(_TURNS)]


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


def predict(frame: LinearOperator, x: np.ndarray) -> np.ndarray:
    """Each shot of (rows, receivers, time) as the others predict it, under a `fourier` frame.

    `x` may be overwritten.
    """
    later = 1 + (x.shape[1] > 1)

    def job(part: WindowedFourier, own: np.ndarray, out: np.ndarray) -> None:
        part.predict(own, len(part.dims) - later, out=out)

    stack = frame if isinstance(frame, PerGrid) else PerGrid([frame])
    _heap.release_before(x.nbytes)
    return stack.each(job, x.ravel(), np.empty(x.size, x.dtype)).reshape(x.shape)


def predicted_shots(model: np.ndarray, layout: Layout, stretch: int, threads: int) -> np.ndarray:
    """The same for one receiver's (rows, time), in our own windows. `model` is overwritten."""
    frame = fourier(layout, model.shape[1:], WindowSizes(None, 1, stretch), threads, model.dtype)[0]
    return predict(frame, model[:, None])[:, 0]


def curvelet(layout: Layout, tail: tuple[int, ...], dtype: np.dtype) -> list[LinearOperator]:
    return [stacked([Curvelet(grid + tail, dtype=dtype) for grid in layout.grids], layout)]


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
