"""The prior on a balanced model: Fourier windows, curvelets, a user's transform, or a denoiser.

Each becomes a list of PyProximal operators that take turns, as `solvers.iterate` and
`solvers.predict` take them.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np
from pylops import LinearOperator
from pyproximal import ProxOperator

import solvers
from solvers import _arrays
from solvers._arrays import Array

from ..._toolkit import fit_window
from ...operators import Curvelet, WindowedFourier
from ..geometry import AREA_WINDOWS, LINE_WINDOWS, Layout
from ._pieces import Each, Pieces

TURNS = 16
_CUBE_WINDOWS = ((8, 64), (8, 32))  # for a carpet of several receivers
_STRIDES = (0.7549, 0.4142, 0.3028, 0.5698)  # irrational, so that the shifts spread evenly

Shape = tuple[int, ...]
Frames = Callable[[Shape], Sequence[LinearOperator]]  # gives those that take turns on one grid
# Takes a prior, a flat part of the model, and an array that it may write its result to, or None.
Job = Callable[[ProxOperator, Array, Any], Array]


class Prior(NamedTuple):
    turns: list[ProxOperator]
    frame: LinearOperator  # whose coefficients the thresholds are on
    # A transform that is not tight has no turns, and is given to the solver in their place.
    transform: LinearOperator | None = None


@lru_cache(maxsize=32)  # they never change, so calls share them
def shifted_windows(
    grid: Shape,
    axes: Shape,
    window: Shape | None,
    across: int,
    stretch: int,
    workers: int,
    dtype: np.dtype,
    band: float = 1.0,
    overhang: bool = False,
) -> list[WindowedFourier]:
    """Frames that take turns, each shifted against the last, on a `grid` with further `axes`.

    The last of those is time, and the windows span `across` places of the others. `window` is the
    user's (shots, samples). Otherwise two sizes alternate, lengthened by `stretch`.
    """
    dims = grid + axes
    usual = LINE_WINDOWS if len(grid) == 1 else AREA_WINDOWS if len(axes) == 1 else _CUBE_WINDOWS
    choices = [window] if window else [(cells, samples * stretch) for cells, samples in usual]
    strides = (*_STRIDES[: len(dims) - 1], _STRIDES[-1])
    frame = partial(
        WindowedFourier, dims, overhang=overhang, band=band, workers=workers, dtype=dtype
    )
    frames = []
    for turn in range(TURNS):
        cycle, which = divmod(turn, len(choices))
        cells, samples = choices[which]
        sizes = fit_window((cells,) * len(grid) + (across,) * (len(axes) - 1) + (samples,), dims)
        shares = ((cycle * stride + 0.3 * which) % 1 for stride in strides)
        shift = [int(share * (size // 2)) for share, size in zip(shares, sizes, strict=True)]
        frames.append(frame(window=sizes, shift=shift))
    return frames


class _InParts(ProxOperator):
    """A prior for each part of a model. It can predict if they all can."""

    def __init__(self, priors: Sequence[ProxOperator]) -> None:
        super().__init__(None, False)
        self._priors = priors

    def _split(self, x: Array) -> list[Array]:
        raise NotImplementedError

    def _each(self, job: Job, x: Array) -> Array:
        raise NotImplementedError

    def __call__(self, x: np.ndarray) -> float:
        return 0.0

    def prox(self, x: Array, tau: float) -> Array:
        return self._each(lambda prior, part, out: solvers._cleaned(prior, part, tau, out), x)

    def largest(self, x: Array) -> float:
        return max(map(solvers._largest, self._priors, self._split(x)))

    @property
    def predict(self) -> Callable[[Array], Array]:
        if not all(hasattr(prior, "predict") for prior in self._priors):
            raise AttributeError("predict")
        return partial(self._each, _predicted)


def _predicted(prior: ProxOperator, x: Array, out: np.ndarray | None) -> Array:
    return prior.predict(x, out=out) if type(prior.Op) is WindowedFourier else prior.predict(x)


class _OnGrids(_InParts):
    """Shots that share a cell are seen as their mean, and each of them gets the result.

    A host array is overwritten, which saves a copy of the model.
    """

    def __init__(self, priors: Sequence[ProxOperator], layout: Layout) -> None:
        super().__init__(priors)
        self._layout = layout

    def _split(self, x: Array) -> list[Array]:
        rows = _arrays.shaped(x, (self._layout.size, -1))
        if self._layout.hosts.size:
            cells, members, shares = self._layout.shared_cells
            weighted = _arrays.take(rows, members) * _arrays.held(shares, rows)
            rows = _arrays.replaced(rows, cells, _arrays.namespace(x).sum(weighted, axis=1))
        return [_arrays.flat(rows[span, :]) for _, span in self._layout.spans()]

    def _each(self, job: Job, x: Array) -> Array:
        layout = self._layout
        pairs = zip(self._priors, self._split(x), strict=True)
        if _arrays.foreign(x):
            cells = _arrays.namespace(x).concat([job(*pair, None) for pair in pairs])
            cells = _arrays.shaped(cells, (layout.cell_count, -1))
            return _arrays.shaped(_arrays.take(cells, layout.homes), x.shape)
        rows = np.empty((layout.size, x.size // layout.size), x.dtype)
        for pair, (_, span) in zip(pairs, layout.spans(), strict=True):
            out = rows[span].ravel()
            out[:] = job(*pair, out)  # NumPy copies nothing if the job has written there
        rows[layout.cell_count :] = rows[layout.hosts]
        return rows.reshape(x.shape)

    def largest(self, x: Array) -> float:
        rows = _arrays.shaped(x, (self._layout.size, -1))
        grids = (rows[span, :] for _, span in self._layout.spans())
        return max(map(solvers._largest, self._priors, grids))


class _OnPieces(_InParts):
    """A user's prior, which takes one shape only."""

    def __init__(self, prior: ProxOperator, pieces: Pieces) -> None:
        super().__init__([prior] * pieces.dimsd[0])
        self._pieces = pieces

    def _split(self, x: Array) -> list[Array]:
        parts = _arrays.shaped(_arrays.apply(self._pieces, x), (len(self._priors), -1))
        return [parts[i, :] for i in range(len(self._priors))]

    def _each(self, job: Job, x: Array) -> Array:
        parts = [job(*pair, None) for pair in zip(self._priors, self._split(x), strict=True)]
        joined = _arrays.apply_adjoint(self._pieces, _arrays.namespace(x).concat(parts))
        return _arrays.shaped(joined, x.shape)


def _on_grids(layout: Layout, turns: dict[Shape, list[ProxOperator]]) -> list[ProxOperator]:
    if len(layout.grids) == 1 and not layout.hosts.size:
        return turns[layout.grids[0]]
    each = zip(*(turns[grid] for grid in layout.grids), strict=True)
    return [_OnGrids(priors, layout) for priors in each]


def in_frames(layout: Layout, frames: Frames, threshold: Any) -> Prior:
    turns = {
        grid: [solvers.Sparsity(x, threshold=threshold, axes=len(grid)) for x in frames(grid)]
        for grid in set(layout.grids)
    }
    return Prior(_on_grids(layout, turns), turns[layout.grids[0]][0].Op)


def curvelets(axes: Shape, dtype: np.dtype, grid: Shape) -> list[LinearOperator]:
    return [Curvelet(grid + axes, dtype=dtype)]


def by_denoiser(layout: Layout, frames: Frames, denoise: Any, axes: Shape) -> Prior:
    """Its levels are the thresholds that the `frames` would get."""
    turns = {grid: [solvers.Denoiser(denoise, grid + axes)] for grid in set(layout.grids)}
    for grid, (denoiser,) in turns.items():
        denoiser.largest = frames(grid)[0].largest
    return Prior(_on_grids(layout, turns), frames(layout.grids[0])[0])


def in_own_transforms(
    frames: Sequence[LinearOperator], pieces: Pieces, threshold: Any, tight: bool
) -> Prior:
    if not tight:
        return Prior([], frames[0], Each(frames[0], pieces.dimsd[0]) @ pieces)
    turns = [_OnPieces(solvers.Sparsity(frame, threshold=threshold), pieces) for frame in frames]
    return Prior(turns, frames[0])


def predicted_shots(model: np.ndarray, layout: Layout, stretch: int, threads: int) -> np.ndarray:
    """Each of one receiver's (rows, time) as the others predict it, in our own windows."""

    def first(grid: Shape) -> list[WindowedFourier]:
        return shifted_windows(grid, model.shape[1:], None, 1, stretch, threads, model.dtype)[:1]

    return in_frames(layout, first, "firm").turns[0].predict(model)


def noise_coefficient(frame: LinearOperator, kind: Array) -> float:
    """The RMS coefficient of white noise of unit RMS."""
    if isinstance(frame, WindowedFourier):
        # Padding is left out, as it would weigh on a small array.
        shares = (max(axis.length / (axis.windows * axis.size), 0.5) for axis in frame._axes[:-1])
        return math.sqrt(math.prod(shares))
    frame = _arrays.on_host(frame, kind)
    noise = np.random.default_rng(0).standard_normal(frame.shape[1], np.float32)
    return math.sqrt(np.mean(np.abs(frame.matvec(noise)) ** 2))
