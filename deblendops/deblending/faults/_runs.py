"""Runs of samples in (records, samples). Each is given by its first flat index and its end."""

from __future__ import annotations

import numpy as np

NO_RUNS = np.empty((0, 2), np.intp)


def samples_of(runs: np.ndarray) -> np.ndarray:
    """The flat indices that the runs cover."""
    return np.concatenate([np.arange(0), *(np.arange(*run) for run in runs)])


def share_of(records: np.ndarray, samples: np.ndarray) -> float:
    """Of the records' energy, that these flat indices hold."""
    if not samples.size:
        return 0.0
    part = np.square(records.flat[samples], dtype=float).sum()
    return float(part / (np.einsum("ij,ij->", records, records, dtype=float) or 1))


def runs_of(marked: np.ndarray) -> np.ndarray:
    """The runs of True. None goes on from one record into the next."""
    record, place = np.nonzero(np.diff(marked, axis=1, prepend=False, append=False))
    return (record * marked.shape[1] + place).reshape(-1, 2)


def runs_in(samples: np.ndarray) -> np.ndarray:
    """The runs that cover these flat indices, which are sorted."""
    firsts = np.flatnonzero(np.diff(samples, prepend=-2) > 1)
    return np.c_[samples[firsts], samples[np.roll(firsts, -1) - 1] + 1]


def merged(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return runs_in(np.union1d(samples_of(first), samples_of(second)))


def without(
    live: np.ndarray | None, shape: tuple[int, ...], samples: np.ndarray
) -> np.ndarray | None:
    """The mask `live` less some samples. None stands for a mask that is True everywhere."""
    if not samples.size:
        return live
    live = np.ones(shape, bool) if live is None else live.copy()
    live.flat[samples] = False
    return live
