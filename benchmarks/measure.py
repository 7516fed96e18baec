"""Timing, peak memory and the rows that are printed."""

import time
import tracemalloc
from collections.abc import Callable, Sequence
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

import deblendops as dbo


class Seconds(float):
    """The median of some `runs`."""

    runs: np.ndarray

    def __new__(cls, runs: ArrayLike) -> Self:
        self = super().__new__(cls, np.median(runs))
        self.runs = np.asarray(runs)
        return self

    @classmethod
    def pooled(cls, repeats: Sequence[Self]) -> Self:
        """For a short job that ran several times in each round: the rounds' medians."""
        return cls(np.median([each.runs for each in repeats], axis=0))


def race(*jobs: Callable[[], object], rounds: int = 5) -> list[Seconds]:
    """The time of each job. They take turns, so that a busy spell slows them all."""
    times: list[list[float]] = [[] for _ in jobs]
    for _ in range(rounds):
        for i, job in enumerate(jobs):
            start = time.perf_counter()
            job()
            times[i].append(time.perf_counter() - start)
    return [Seconds(each) for each in times]


def peak_bytes(job: Callable[[], object]) -> int:
    """The most that `job` allocates at once, its result included."""
    tracemalloc.start()
    job()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def row(name: str, value: float, detail: str = "") -> str:
    return f"{name:58} {value:8.2f}  {detail}".rstrip()


def ratio(name: str, slow: Seconds, fast: Seconds) -> str:
    """The median and the range of the rounds' ratios."""
    each = slow.runs / fast.runs
    detail = f"{each.min():.3g} to {each.max():.3g}; {slow:.3g} s / {fast:.3g} s"
    return row(name, float(np.median(each)), detail)


def scores(name: str, truth: np.ndarray, found: np.ndarray, detail: str = "") -> str:
    """The overall SNR, and the local one beside it."""
    return row(
        f"{name}: dB", dbo.snr(truth, found), f"local {dbo.local_snr(truth, found):.2f}  {detail}"
    )
