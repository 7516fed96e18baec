"""Statistics of traces over cells, which are runs of samples of one length."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np


def _by_cell(
    traces: np.ndarray, cell: int, total: Callable[[np.ndarray], np.ndarray]
) -> np.ndarray:
    whole, rest = divmod(traces.shape[-1], cell)
    sums = total(traces[..., : whole * cell].reshape(*traces.shape[:-1], whole, cell))
    return np.concatenate([sums, total(traces[..., None, -rest:])], axis=-1) if rest else sums


def _means(sums: np.ndarray, length: int, cell: int) -> np.ndarray:
    sums[..., :-1] /= cell
    sums[..., -1] /= length % cell or cell
    return sums


def cell_sums(traces: np.ndarray, cell: int) -> np.ndarray:
    """The sum of each run of `cell` samples; the last run may be shorter."""
    dtype = np.result_type(traces, np.float32)
    return _by_cell(traces, cell, lambda runs: np.einsum("...i->...", runs, dtype=dtype))


def cell_means(traces: np.ndarray, cell: int) -> np.ndarray:
    return _means(cell_sums(traces, cell), traces.shape[-1], cell)


def cell_powers(traces: np.ndarray, cell: int) -> np.ndarray:
    sums = _by_cell(traces, cell, lambda runs: np.einsum("...i,...i->...", runs, runs))
    return _means(sums, traces.shape[-1], cell)


def cell_products(a: np.ndarray, b: np.ndarray, cell: int) -> np.ndarray:
    """The sum of ``a * b`` over each whole run, and a zero for a shorter last one."""
    whole, out = a.shape[-1] // cell, np.zeros((*a.shape[:-1], -(-a.shape[-1] // cell)), a.dtype)
    runs = (x[..., : whole * cell].reshape(*x.shape[:-1], whole, cell) for x in (a, b))
    np.einsum("...i,...i->...", *runs, out=out[..., :whole])
    return out


def cell_peaks(sizes: np.ndarray, cell: int) -> np.ndarray:
    """The largest of each run. NumPy is slow along a short last axis, so that axis goes first."""
    return _by_cell(sizes, cell, lambda runs: np.moveaxis(runs, -1, 0).copy().max(axis=0))


def by_sample(cells: np.ndarray, cell: int, length: int) -> np.ndarray:
    """Give each of `length` samples the value of its cell."""
    return cells.repeat(cell, axis=-1)[..., :length]
