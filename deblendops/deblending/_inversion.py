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

START, STOP = 0.3, 7e-4  # of the largest coefficient
WARM_START = 0.03  # a higher threshold would erase the starting model
_NOISE_FACTOR = 2.3  # times the noise's RMS coefficient
_SETTLING = 0.25  # share of the iterations spent, and averaged, at the noise floor


@dataclass(frozen=True)
class System:
    """What the inversions of one call share."""

    blending: Blending  # from the layout's cells to the records
    rows: np.ndarray
    weights: np.ndarray  # one over the fold, times the step that it allows
    frames: list[LinearOperator]
    options: dict[str, Any]  # for `solvers.iterate`

    @cached_property
    def noise_gain(self) -> float:
        """The RMS coefficient that a gradient step makes of white noise of unit RMS."""
        noise = np.random.default_rng(0).standard_normal(self.blending.dimsd, np.float32)
        model = self.blending.rmatvec((noise * self.weights).ravel())
        return float(np.sqrt(np.mean(np.abs(self.frames[0].matvec(model)) ** 2)))


class Inversion:
    """Steps through the solver's iterates. The data are scaled to a peak of one meanwhile."""

    def __init__(
        self, system: System, records: np.ndarray, live: np.ndarray | None,
        noise: np.ndarray | None, start: np.ndarray | None,
    ) -> None:  # fmt: skip
        self.system, blending = system, system.blending
        self.scale = _checks.peak(records) or 1.0
        weights = system.weights if live is None else system.weights * live
        self.weights = np.broadcast_to(weights, blending.dimsd).ravel()
        self.data = (records / self.scale).ravel()
        self.norm = self.scale * float(np.sqrt(np.dot(self.data, self.weights * self.data)))
        self.noise = 0.0 if noise is None else float(np.sqrt(np.mean((noise / self.scale) ** 2)))
        self.first, self.settled, self.count = START, system.options["niter"], 0
        model = None
        if start is not None:
            model, self.first = np.zeros(blending.dims, blending.dtype), WARM_START
            model[system.rows] = start / self.scale
        options = {"schedule": self._schedule, **system.options}
        self._iterates: Iterator[solvers.SparseSolution] = solvers.iterate(
            blending, self.data, transform=system.frames, weights=self.weights, x0=model, **options
        )

    def _schedule(self, niter: int, largest: float) -> np.ndarray:
        floor = _NOISE_FACTOR * self.noise * self.system.noise_gain if self.noise else 0.0
        if floor <= STOP * largest:
            return solvers.Exponential(self.first, STOP)(niter, largest)
        self.settled = niter - int(_SETTLING * niter)
        falling = np.geomspace(max(self.first * largest, floor), floor, self.settled)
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
        if self.noise and self.weights.any():
            power = float(np.mean(residual[self.weights > 0] ** 2))
            share = 1 - self.noise**2 / power if power > self.noise**2 else 0.0
        update = blending.rmatvec(share * self.weights * residual).reshape(blending.dims)
        left, total = (
            (self.weights * part**2).reshape(blending.dimsd).sum(axis=(0, -1), dtype=float)
            for part in (residual, self.data)
        )
        misfit = np.sqrt(left / np.where(total > 0, total, np.inf))
        return (self.model + update)[self.system.rows] * self.scale, misfit
