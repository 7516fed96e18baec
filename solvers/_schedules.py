"""How the threshold falls from one iteration to the next.

A schedule is any callable ``schedule(niter, largest)`` that returns one threshold per iteration,
where `largest` is the largest coefficient that the first iteration meets. It may also return an
iterator. That is asked just before each iteration, and so can follow the solve.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import KW_ONLY, dataclass

import numpy as np
from numpy.typing import ArrayLike

Schedule = Callable[[int, float], ArrayLike | Iterator[float]] | ArrayLike


@dataclass(frozen=True)
class Exponential:
    """A threshold that falls by the same factor each iteration.

    Parameters
    ----------
    start, stop
        The first and the last threshold.
    relative
        Whether they are fractions of the largest coefficient, or absolute.

    Examples
    --------
    >>> import solvers
    >>> solvers.Exponential(0.5, 0.005)(3, 100.0)
    array([50. ,  5. ,  0.5])
    """

    start: float = 0.5
    stop: float = 5e-4
    _: KW_ONLY
    relative: bool = True

    def __post_init__(self) -> None:
        if not (0 < self.start < np.inf and 0 < self.stop < np.inf):
            raise ValueError(f"start and stop must be positive, not {self.start} and {self.stop}")

    def __call__(self, niter: int, largest: float) -> np.ndarray:
        return np.geomspace(self.start, self.stop, niter) * (largest if self.relative else 1)


@dataclass(frozen=True)
class Linear:
    """A threshold that falls by the same amount each iteration. See `Exponential`."""

    start: float = 0.5
    stop: float = 5e-4
    _: KW_ONLY
    relative: bool = True

    def __call__(self, niter: int, largest: float) -> np.ndarray:
        return np.linspace(self.start, self.stop, niter) * (largest if self.relative else 1)


@dataclass(frozen=True)
class Constant:
    """One threshold throughout: a fraction of the largest coefficient, or absolute."""

    level: float = 0.01
    _: KW_ONLY
    relative: bool = True

    def __call__(self, niter: int, largest: float) -> np.ndarray:
        return np.full(niter, self.level * (largest if self.relative else 1.0))


def levels_of(
    schedule: Schedule | None, niter: int, largest: Callable[[], float]
) -> Iterator[float]:
    """Give one threshold per iteration; `largest` is called only if the schedule needs it."""
    schedule = Exponential() if schedule is None else schedule
    given = schedule(niter, largest()) if callable(schedule) else schedule
    if isinstance(given, Iterator):
        return _asked(given, niter)
    levels = np.array(given, float)
    if levels.shape not in ((), (niter,)):
        raise ValueError(f"the schedule has shape {levels.shape} but niter is {niter}")
    return iter([_checked(level) for level in np.broadcast_to(levels, niter).tolist()])


def _asked(levels: Iterator[float], niter: int) -> Iterator[float]:
    for count in range(niter):
        if (level := next(levels, None)) is None:
            raise ValueError(f"the schedule ended after {count} thresholds but niter is {niter}")
        yield _checked(float(level))


def _checked(level: float) -> float:
    if not 0 <= level < np.inf:
        raise ValueError("the schedule's thresholds must be finite and not negative")
    return level
