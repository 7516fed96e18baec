"""The state of a solve: a model of one problem, and what it leaves of the records."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

import solvers
from solvers import _arrays
from solvers._arrays import Array

from ..._cached import cached
from ._problem import Problem

if TYPE_CHECKING:
    from ._prediction import Prediction

# Of the largest coefficient. Field gathers gain nothing under it, nor from a slower descent to it.
STRONG_THRESHOLD = 1e-3
# The residual's RMS over that threshold at which it is not sparse. Gathers that gain from the weak
# events' stage lie under 0.4, and marine and land field gathers mostly over 0.55.
_NOT_SPARSE = 0.5


@dataclass(frozen=True, eq=False)
class Fit:
    """Its arrays are shared, and are not to be changed."""

    problem: Problem
    model: Array  # balanced; None once a prediction has taken its place
    misfit: float
    level: float  # the last threshold
    threshold: float  # and that as a fraction of the largest coefficient
    iterations: int  # that its stage has run
    done: int  # the iterations of the schedule that lead up to it
    solution: solvers.SparseSolution | None = None  # the solver's last iterate, to go on from
    prediction: Prediction | None = None

    @cached
    def unweighted_residual(self) -> Array:
        """What the model leaves of the records, also where they have no weight."""
        residual = self.problem.modelled(self.model)
        residual -= self.problem.data
        residual *= -1
        return residual

    @cached
    def residual(self) -> Array:
        """What it leaves of the samples that have any weight. A limit that is met has none."""
        if self.problem.limits is None:
            return self.problem.masked(self.unweighted_residual)
        return self.problem.masked(self.unweighted_residual + self._beyond_limits())

    def _beyond_limits(self) -> Array:
        """By how much the model exceeds the clipped samples."""
        signs = _arrays.astype(self.problem.placed(self.problem.limits), self.problem.chain.dtype)
        residual = self.unweighted_residual
        return _arrays.namespace(residual).where(residual * signs < 0, -residual, 0)

    def declipped(self) -> Array:
        """The records, with the peaks that the model has rebuilt."""
        if self.problem.limits is None:
            return self.problem.data
        return self.problem.data + self._beyond_limits()

    def misfits(self) -> tuple[np.ndarray, np.ndarray]:
        """Each receiver's, and the norm of its records that it is relative to."""
        recorded = self.problem.energies_recorded
        left = self.problem.energies(self.residual) / np.where(recorded > 0, recorded, np.inf)
        return np.sqrt(left), self.problem.scales * np.sqrt(recorded)

    @property
    def sparse(self) -> bool:
        """Whether the weighted residual's RMS lies well under the strong events' last threshold.

        If it does not, chance patterns pass a lower threshold as often as events do.
        """
        problem = self.problem
        rms = problem.step * problem.rms * self.misfit
        if problem.setup.correlation is not None:
            rms /= problem.setup.correlation.bandwidth**0.5  # it is all in that band's coefficients
        return bool(rms < _NOT_SPARSE * STRONG_THRESHOLD * problem.largest)

    @property
    def shows_more(self) -> bool:
        """Whether it may show what the first stage's fit did not. Chance patterns show nothing."""
        return self.done == self.iterations or self.sparse

    def shared(self, residual: Array | None = None) -> Array:
        """The true model, with the residual shared among the shots that overlap there."""
        model = self.problem.update(self.residual if residual is None else residual)
        model += self.model
        return self.problem.true(model)
