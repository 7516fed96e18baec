"""One sparse inversion: a receiver gather, or all receivers together."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from pylops import LinearOperator

import solvers

from .. import _checks
from ..operators import Blending
from ._weights import Weights

COLD = 0.3, 7e-4  # the first and the last threshold, as fractions of the largest coefficient
WARM = 0.03, 2e-4  # a starting model is not to be erased, and may be very good already
_NOISE_FACTOR = 2.3  # times the noise's RMS coefficient
_SETTLING = 0.25  # share of the iterations spent, and averaged, at the noise floor


@dataclass(frozen=True)
class System:
    """What the inversions of one call share."""

    blending: Blending  # from the layout's cells to the records
    rows: np.ndarray
    weights: Weights
    frames: list[LinearOperator]
    options: dict[str, Any]  # for `solvers.iterate`

    @cached_property
    def noise_gain(self) -> float:
        """The RMS coefficient that a gradient step makes of white noise of unit RMS."""
        dims: tuple[int, ...] = self.blending.dimsd
        noise = np.random.default_rng(0).standard_normal(dims, np.float32)
        weights = self.weights.within(self.weights.masked(dims, None))
        model = self.blending.rmatvec(weights * noise.ravel())
        return float(np.sqrt(np.mean(np.abs(self.frames[0].matvec(model)) ** 2)))


class Inversion:
    """Steps through the solver's iterates. The data are scaled to a peak of one meanwhile."""

    def __init__(
        self, system: System, records: np.ndarray, live: np.ndarray | None,
        noise: np.ndarray | None, start: np.ndarray | None,
    ) -> None:  # fmt: skip
        self.system, blending = system, system.blending
        self.scale = _checks.peak(records) or 1.0
        self.diagonal = system.weights.masked(blending.dimsd, live)
        self.weights = system.weights.within(self.diagonal)
        self.data = (records / self.scale).ravel()
        self.energy = self._energy(self.data, self.weights * self.data)
        self.norm = self.scale * float(np.sqrt(self.energy.sum()))
        self.noise = 0.0 if noise is None else float(np.sqrt(np.mean((noise / self.scale) ** 2)))
        self.ends, self.settled, self.count = COLD, system.options["niter"], 0
        model = None
        if start is not None:
            # A free cell starts as the nearest shot, since zeros would make an edge.
            order = np.argsort(system.rows)
            nearest = np.interp(np.arange(blending.dims[0]), system.rows[order], range(len(order)))
            model, self.ends = start[order[nearest.round().astype(int)]] / self.scale, WARM
        options = {"schedule": self._schedule, **system.options}
        self._iterates: Iterator[solvers.SparseSolution] = solvers.iterate(
            blending, self.data, transform=system.frames, weights=self.weights, x0=model, **options
        )

    def _energy(self, values: np.ndarray, weighted: np.ndarray) -> np.ndarray:
        """For each receiver."""
        return np.abs((values * weighted).reshape(self.diagonal.shape).sum((0, -1), dtype=float))

    def _schedule(self, niter: int, largest: float) -> np.ndarray:
        floor = _NOISE_FACTOR * self.noise * self.system.noise_gain if self.noise else 0.0
        if floor <= self.ends[1] * largest:
            return solvers.Exponential(*self.ends)(niter, largest)
        self.settled = niter - int(_SETTLING * niter)
        falling = np.geomspace(max(self.ends[0] * largest, floor), floor, self.settled)
        return np.r_[falling, np.full(niter - self.settled, floor)]

    def advance(self) -> None:
        solution = next(self._iterates)
        self.misfit, self.count = solution.misfit, self.count + 1
        if self.count <= self.settled:
            self.model = solution.x
        else:
            self.model = self.model + (solution.x - self.model) / (self.count - self.settled + 1)

    def estimate(self) -> tuple[np.ndarray, np.ndarray]:
        """The shots and each receiver's misfit.

        The shots are the model, plus as much of its residual as noise does not account for.
        """
        blending = self.system.blending
        residual = self.data - blending.matvec(self.model.ravel())
        share = 1.0
        if self.noise and self.diagonal.any():
            power = float(np.mean(residual[self.diagonal.ravel() > 0] ** 2))
            share = 1 - self.noise**2 / power if power > self.noise**2 else 0.0
        pull = self.weights * residual
        update = blending.rmatvec(share * pull).reshape(blending.dims)
        misfit = self._energy(residual, pull) / np.where(self.energy > 0, self.energy, np.inf)
        return (self.model + update)[self.system.rows] * self.scale, np.sqrt(misfit)
