"""From a regular grid to the places where the shots really were."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike, DTypeLike
from scipy import sparse, special

from solvers import _arrays
from solvers._arrays import Array
from solvers._native import COMPILED

from .. import _checks, _threads
from .._cached import remembered
from .._toolkit import Operator, writable
from . import _sampling_kernel as fast

_KAISER = 0.75  # for each tap: accuracy at low wavenumbers against that near the Nyquist one
_NEGLIGIBLE = 1e-3  # a weight that is not worth its time


class Mixing(Operator):
    """Each trace that it gives is a weighted sum of a few others, by a sparse `matrix`."""

    def __init__(
        self,
        matrix: sparse.sparray,
        dims: tuple[int, ...],
        axes: int,
        workers: int,
        dtype: DTypeLike,
    ) -> None:
        super().__init__(dims, (matrix.shape[0], *dims[axes:]), dtype)
        self.matrix = sparse.csr_array(matrix, dtype=self._real)
        self.matrix.indices, self.matrix.indptr = sparse.safely_cast_index_arrays(self.matrix)
        self._workers = workers

    @remembered
    def _matrix(self, adjoint: bool) -> sparse.csr_array:
        return sparse.csr_array(self.matrix.T) if adjoint else self.matrix

    def added_to(
        self, target: Array, x: Array, adjoint: bool = False, strengths: Array = None
    ) -> Array:
        """The `target` plus the mixed `x`. It may be `x`, and a NumPy array is overwritten.

        Traces that have `strengths` are mixed without them, and each sum gets that of its own row.
        """
        matrix = self._matrix(adjoint)
        rows, columns = matrix.shape
        x = _arrays.shaped(x, (columns, -1))
        if _arrays.foreign(x) or not COMPILED:
            own = 1.0 if strengths is None else strengths[:, None]
            sums = _arrays.mixed(x / own, *self._terms(adjoint))
            return target + _arrays.shaped(own * sums, target.shape)
        weights = matrix.data
        if strengths is not None:
            weights = weights * strengths.repeat(np.diff(matrix.indptr)) / strengths[matrix.indices]
        out = writable(_arrays.cast(target, self._real).reshape(rows, -1))
        given = writable(_arrays.cast(x, self._real))
        arrays = out, given, (matrix.indptr, matrix.indices, weights)

        def add(samples: slice) -> None:
            block = fast.scratch(columns, self._real)
            fast.add_mixed(*arrays, (samples.start, samples.stop), block)

        _threads.by_parts(add, x.shape[1], x.size, self._workers)
        return out.reshape(target.shape)

    def _mixed(self, x: Array, adjoint: bool) -> Array:
        return self.added_to(_arrays.zeros(self.dims if adjoint else self.dimsd, x), x, adjoint)

    @remembered
    def _terms(self, adjoint: bool) -> tuple[np.ndarray, np.ndarray]:
        """The traces that each sum takes and their weights, which are zero beyond its last."""
        matrix = self._matrix(adjoint)
        counts = np.diff(matrix.indptr)[:, None]
        ranks = np.arange(max(counts.max(), 1))
        at = (matrix.indptr[:-1, None] + ranks).clip(max=matrix.nnz - 1)
        return matrix.indices[at].astype(np.intp), matrix.data[at] * (ranks < counts)

    def _forward(self, x: Array) -> Array:
        return self._mixed(x, False)

    def _backward(self, y: Array) -> Array:
        return self._mixed(y, True)


class Sampling(Mixing):
    r"""Interpolate the traces of a regular line or grid to any places on it.

    Put it between `Blending` and a model, and the model lies on the grid although the shots do not.
    `deblend` does this by itself, with the acquisition's `positions`.

    Parameters
    ----------
    dims
        Of the model: (points, ..., time) on a line, or (lines, points, ..., time) on a carpet.
    places
        (count,) on a line, or (count, 2) on a carpet, in cells from the grid's first: the place
        (2, 3.5) is on the third line, half way between its fourth point and its fifth.
    taps
        The traces along each axis that a place takes from. Fewer suit aliased data.
    workers
        Threads; all cores by default.
    dtype
        ``float32`` or ``float64``.

    Notes
    -----
    Along each axis the weights are :math:`\mathrm{sinc}(n - p)` under a Kaiser window, scaled to a
    sum of one. Beyond its edges the grid goes on as its last trace. With 8 taps the error is under
    1% up to half of the Nyquist wavenumber.

    Examples
    --------
    >>> import numpy as np, deblendops as dbo
    >>> wave = np.sin(0.5 * np.arange(20))[:, None]
    >>> (dbo.Sampling(wave.shape, [9.5]) @ wave).round(2), np.sin(0.5 * 9.5).round(2)
    (array([[-1.]]), np.float64(-1.0))
    """

    def __init__(
        self,
        dims: tuple[int, ...],
        places: ArrayLike,
        *,
        taps: int = 8,
        workers: int | None = None,
        dtype: DTypeLike = "float64",
    ) -> None:
        _checks.require_constant(places=places)
        dims, points = _checks.shape(dims), _checks.real_array(places, "places").astype(float)
        points = points[:, None] if points.ndim == 1 else points
        if points.ndim != 2 or points.shape[1] not in range(1, min(3, len(dims))):
            raise ValueError(
                f"places must be (count,) for dims of (points, ..., time), or (count, 2) for "
                f"(lines, points, ..., time), not {np.shape(places)} for {dims}"
            )
        grid = dims[: points.shape[1]]
        if (outside := np.any((points < -0.5) | (points > np.subtract(grid, 0.5)), axis=1)).any():
            raise ValueError(
                f"place {outside.argmax()} is {points[outside.argmax()]}, outside the grid of "
                f"{grid}: places are in cells, and not in metres"
            )
        matrix = sinc_weights(grid, points, _checks.count(taps, "taps", 2))
        super().__init__(matrix, dims, len(grid), _threads.worker_count(workers), dtype)


def sinc_weights(grid: tuple[int, ...], points: np.ndarray, taps: int) -> sparse.csr_array:
    """From the cells of a `grid` to (count, axes) `points`."""
    cells, weights = np.zeros((len(points), 1), np.intp), np.ones((len(points), 1))
    for size, place in zip(grid, points.T, strict=True):
        near = np.ceil(place - taps / 2)[:, None] + np.arange(taps)
        gaps = near - place[:, None]
        own = np.sinc(gaps) * special.i0(
            _KAISER * taps * np.sqrt((1 - (2 * gaps / taps) ** 2).clip(0))
        )
        near, count = near.clip(0, size - 1).astype(np.intp), cells.shape[1]
        cells = (size * cells[:, :, None] + near[:, None]).reshape(len(points), taps * count)
        weights = (weights[:, :, None] * own[:, None]).reshape(len(points), taps * count)
    weights[np.abs(weights) < _NEGLIGIBLE * weights.max(axis=1, keepdims=True)] = 0
    weights /= weights.sum(axis=1, keepdims=True)
    rows, taken = np.nonzero(weights)
    entries = weights[rows, taken], (rows, cells[rows, taken])
    return sparse.csr_array(entries, shape=(len(points), math.prod(grid)))
