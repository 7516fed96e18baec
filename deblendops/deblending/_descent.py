"""The default thresholds, which follow the solve.

A *search* falls to the knee, and finds the strong events. The residual there tells how low to go,
and whether it is *crowded*: so dense that a slow descent would fit chance patterns. The descent
then keeps its pace whatever the number of iterations. If there are enough for it, it is repeated
from the knee and its ends are averaged; iterations that are left over are not run.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator

import numpy as np

KNEE = 0.015  # this and the next two lines are fractions of the largest coefficient
COLD, WARM = 0.25, 0.03  # a starting model is not to be erased
_LOWEST, _HIGHEST = 4e-5, 1e-3
# The last threshold over the quiet parts' RMS residual at the knee, by whether that is crowded.
_UNDER_QUIET = {False: 0.03, True: 0.25}
_PACE = 0.78  # the fall in one iteration, through a crowded residual or towards the noise
_USUAL = 40  # iterations
_SEARCH, _SETTLING = 0.5, 0.25  # shares of them
_AGAIN = 0.08  # the threshold from which a descent is repeated


class Descent:
    """A schedule for `solvers.iterate`. `floor` gives the threshold that the noise sets."""

    def __init__(self, niter: int, warm: bool, floor: Callable[[], float]) -> None:
        self._niter, self._first, self._floor = niter, WARM if warm else COLD, floor
        self.search = min(2, niter) if warm else max(round(_SEARCH * min(niter, _USUAL)), 1)
        self._last, self._largest = _HIGHEST, 1.0
        self.crowded = False
        self.counts = False  # whether the latest iterate is one of those to be averaged
        self.finished = False  # and whether it is the last that is needed

    def learn(self, quiet: float, crowded: bool) -> None:
        """Take note of the residual at the knee."""
        self._last = min(max(_UNDER_QUIET[crowded] * quiet / self._largest, _LOWEST), _HIGHEST)
        self.crowded = crowded

    def __call__(self, niter: int, largest: float) -> Iterator[float]:
        self._largest = largest or 1.0
        return (level * largest for level in self._levels())

    def _levels(self) -> Iterator[float]:
        level, niter = self._first, self._niter
        yield from np.geomspace(level, KNEE, self.search).tolist()
        level = KNEE
        ahead: list[float] = []
        for left in range(niter - self.search, 0, -1):
            if (floor := self._floor() / self._largest) > self._last:
                # It is still being measured, so it is not to be leapt at.
                level = max(floor, level * min(_PACE, (floor / level) ** (1 / left)))
                self.counts = left == 1 or (left <= _SETTLING * niter and level == floor)
            elif not self.crowded:
                level *= (self._last / level) ** (1 / left)
                self.counts = left == 1
            else:
                steps = math.ceil(math.log(self._last / KNEE, _PACE))
                descent = np.geomspace(KNEE, self._last, min(steps, left) + 1)[1:].tolist()
                again = np.geomspace(_AGAIN, KNEE, self.search).tolist()
                if not ahead:
                    ahead = again + descent if level <= self._last * 1.001 else descent
                level, self.counts = ahead.pop(0), len(ahead) == 0 or left == 1
                self.finished = not ahead and left <= steps + self.search
            yield level
