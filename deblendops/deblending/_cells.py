"""Statistics of traces over cells, which are runs of samples of one length."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from solvers import _arrays
from solvers._arrays import Array

from . import _cells_kernel as fast

CELL = 16  # samples in the usual cell; shorter ones follow arrivals better, and are noisier
QUIET = 0.2  # the quantile of the cells that stands for the background


def _by_cell(total: Callable[..., np.ndarray], cell: int, *traces: np.ndarray) -> np.ndarray:
    whole, rest = divmod(traces[0].shape[-1], cell)
    sums = total(*(x[..., : whole * cell].reshape(*x.shape[:-1], whole, cell) for x in traces))
    if not rest:
        return sums
    return np.concatenate([sums, total(*(x[..., None, -rest:] for x in traces))], axis=-1)


def _means(sums: Array, length: int, cell: int) -> Array:
    xp = _arrays.namespace(sums)
    return xp.concat([sums[..., :-1] / cell, sums[..., -1:] / (length % cell or cell)], axis=-1)


def cell_sums(traces: Array, cell: int) -> Array:
    """The sum of each run of `cell` samples; the last run may be shorter."""
    if _arrays.foreign(traces):
        whole = _arrays.padded(traces, 0, -traces.shape[-1] % cell)
        runs = _arrays.shaped(whole, (*traces.shape[:-1], -1, cell))
        return _arrays.namespace(runs).sum(runs, axis=-1)
    dtype = np.result_type(traces, np.float32)
    return _by_cell(lambda runs: np.einsum("...i->...", runs, dtype=dtype), cell, traces)


def cell_means(traces: Array, cell: int) -> Array:
    return _means(cell_sums(traces, cell), traces.shape[-1], cell)


def cell_products(a: Array, b: Array, cell: int) -> Array:
    """The mean of ``a * b`` in each cell."""
    if _arrays.foreign(a):
        return cell_means(a * b, cell)
    if fast.takes(cell, a, b):
        return fast.run(fast.mean_products, cell, *([a] if a is b else [a, b]))
    sums = _by_cell(lambda *runs: np.einsum("...i,...i->...", *runs), cell, a, b)
    return _means(sums, a.shape[-1], cell)


def cell_powers(traces: Array, cell: int) -> Array:
    return cell_products(traces, traces, cell)


def cell_peaks(sizes: np.ndarray, cell: int) -> np.ndarray:
    """The largest of each run. NumPy is slow along a short last axis, so that axis goes first."""
    if fast.takes(cell, sizes):
        return fast.run(fast.peaks, cell, sizes)
    return _by_cell(lambda runs: np.moveaxis(runs, -1, 0).copy().max(axis=0), cell, sizes)


def by_sample(cells: np.ndarray, cell: int, length: int) -> np.ndarray:
    """Give each of `length` samples the value of its cell."""
    return cells.repeat(cell, axis=-1)[..., :length]


def bridged(values: Array, heard: np.ndarray) -> Array:
    """Positive `values` with receivers along axis 1, interpolated from those that are `heard`."""
    if len(heard) == values.shape[1]:
        return values
    places = np.interp(range(values.shape[1]), heard, range(len(heard)))
    below = _arrays.take(values, heard[np.floor(places).astype(int)], 1)
    above = _arrays.take(values, heard[np.ceil(places).astype(int)], 1)
    shares = (places % 1).astype(_arrays.dtype_of(values)).reshape(-1, *(1,) * (values.ndim - 2))
    return below * (above / below) ** _arrays.like(shares, values)
