"""The default thresholds, which follow the solve.

A *search* falls to the knee, and finds the strong events. The residual there tells how low to go,
and whether it is *crowded*: so full that a slow descent would fit chance patterns. A crowded
residual is passed at a fixed pace. One that is several times as crowded is *dense*, as on
raw land records. Events then hold over few shots, so the windows span fewer, and the pace is
faster.

Where a step of 1 projects onto the records, it gives each shot only its share of the residual. The
threshold then takes the crosstalk out of that share, so a longer step gets as far in fewer
iterations. Such a *brisk* descent has a shorter search too, unless its first iterate explains most
of the records. Data that sparse are limited by the search's wrong picks, and not by roughness.

Iterations beyond the usual number go to further rounds, under other shifts of the frames, and the
rounds' results are averaged. Unless it is brisk, a further round descends slowly for as long as
the residual is not crowded. Iterations that are too few for another round are not run.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

# Thresholds are fractions of the largest coefficient.
COLD, _WARM = 0.25, 0.03  # the first; a starting model is not to be erased
KNEE = 0.015
# The last threshold over the quiet parts' RMS residual at the knee, by whether that is crowded.
_UNDER_QUIET = {False: 0.03, True: 0.25}
# By whether there are codes. A step then fits the records less fully, and the residual lags.
_LAST = {False: (4e-5, 1e-3), True: (1e-4, 2e-4)}  # the last threshold's limits
_PACE = {False: 0.78, True: 0.81}  # its fall in a step, through a crowd or towards the noise
_DENSE_PACE = 0.62
_USUAL = 40  # iterations
_SEARCH, _SETTLING = 0.5, 0.25  # shares of them
# Under a momentum of 0.5 a step of 1.5 diverges, and shots between samples raise the norm by 11%.
_LONGEST, BRISK_MOMENTUM = 1.3, 0.5
# A brisk search's first threshold, and its iterations per unit of fold, by whether there is noise:
# that must be read before the threshold comes near it.
_BRISK = {False: (0.15, 5), True: (COLD, 6)}
# The crowding that counts. Clean synthetic gathers reach 0.5, and field gathers start at 0.75. A
# brisk search blurs that, and its residual grows with the fold: these lie just under field gathers.
_CROWD, _BRISK_CROWD = 0.62, ((1.5, 2, 3), (0.5, 0.6, 0.7))
_SPARSE = 0.47  # of the records, left by the first iterate; most field gathers leave more
_WIPE = [1e3, 1e3]  # thresholds that clear the model, and then its momentum


def _falling(first: float, count: int) -> list[float]:
    return [first * (KNEE / first) ** (i / max(count - 1, 1)) for i in range(count)]


class Back(NamedTuple):
    """How a search is gone through again, with a model that has been through it."""

    first: float  # threshold
    share: float  # of the iterations


FAR, NEAR = Back(0.15, 0.5), Back(0.04, 0.2)  # after a first find, and after a revision of it


class Descent:
    """A schedule for `solvers.iterate`. With the mean `fold` it is brisk.

    `floor` may be set to a function that gives the threshold which the noise sets.
    """

    def __init__(
        self, niter: int, warm: bool, coded: bool, fold: float | None, noisy: bool
    ) -> None:
        self._left, self._slow, self.step, self._brisk = niter, False, 1.0, fold is not None
        self.floor: Callable[[], float] = float
        self._usual, self._wipe = min(niter, _USUAL), [] if warm else _WIPE
        first = COLD
        self._full = self.search = max(round(_SEARCH * self._usual), 1)
        if warm:
            first, self.search = _WARM, min(2, niter)
        elif fold is not None:
            first, pace = _BRISK[noisy]
            self.search = min(round(pace * max(fold, 2)), self.search)
            self.step += (_LONGEST - 1) * min(max(fold - 1, 0), 1)
        self._search = _falling(first, self.search)
        self._lowest, self._last = _LAST[coded]
        self._pace, self._largest = _PACE[coded], 1.0
        self.crowd = _CROWD if fold is None else float(np.interp(fold, *_BRISK_CROWD))
        self.crowded = False
        self.counts = False  # whether the latest iterate is one of those to be averaged
        self.finished = False  # and whether it is the last that is needed

    def begun(self, misfit: float) -> None:
        """Take note of what the first iterate leaves."""
        if self._brisk and misfit < _SPARSE:
            self.search = self._full
            self._search[:] = _falling(self._search[0], self.search)

    def hasten(self) -> None:
        """For a dense residual."""
        self._pace = _DENSE_PACE

    @property
    def _steps(self) -> int:
        return self._usual - self.search

    def watches(self, done: int) -> bool:
        """Whether to set `crowded` now: at the knee, and all through a slow descent."""
        return done == self.search or (self._slow and not self.crowded)

    def aim(self, quiet: float) -> None:
        """Choose the last threshold from the RMS residual of the quiet parts, at the knee."""
        wanted = _UNDER_QUIET[self.crowded] * self.step * quiet / self._largest
        self._last = min(max(wanted, self._lowest), self._last)

    def __call__(self, niter: int, largest: float) -> Iterator[float]:
        return self._levels(self._search, largest)

    def resumed(self, back: Back, largest: float, knee: int) -> tuple[int, Iterator[float]]:
        """The iterations that are passed over, and the thresholds of the others.

        It comes to the `knee` at the same iteration as the search that it repeats.
        """
        count, self.search = math.ceil(back.share * self.search), knee
        search = _falling(back.first, count) if count > 1 else [KNEE]
        return self.search - count, self._levels(search, largest)

    def _levels(self, search: list[float], largest: float) -> Iterator[float]:
        self._largest = largest or 1.0
        self._left -= self.search - len(search)
        for level in self._rounds(search):
            self._left -= 1
            yield level * largest

    def _rounds(self, search: list[float]) -> Iterator[float]:
        yield from search
        yield from self._descent(self._steps)
        while not self.finished:
            self.counts = False
            yield from self._wipe + self._search
            self._slow = not (self.crowded or self._brisk)
            yield from self._descent(self._left if self._slow else self._steps)

    def _descent(self, steps: int) -> Iterator[float]:
        level, ending = KNEE, max(int(_SETTLING * min(self._left + self.search, _USUAL)), 1)
        while steps:
            if (floor := self.floor() / self._largest) > self._last:
                # It is still being measured, so it is not to be leapt at.
                steps = min(steps, self._steps)
                level = max(floor, level * min(self._pace, (floor / level) ** (1 / steps)))
                self.counts = steps == 1 or (steps <= ending and level == floor)
            else:
                if self.crowded:
                    steps = min(
                        steps, max(math.ceil(math.log(self._last / level, self._pace) - 1e-6), 1)
                    )
                level *= (self._last / level) ** (1 / steps)
                # In a crowd the last two are as good, and differ by their windows.
                self.counts = steps <= 1 + (self.crowded and not self._slow)
            steps -= 1
            self.finished = not steps and self._left <= len(self._wipe) + self._usual
            yield level
