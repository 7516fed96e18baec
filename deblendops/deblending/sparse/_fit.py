"""A model of one problem, and what it leaves of the records."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

import solvers

from .._tuning import TUNING
from ._hypothesis import masked
from ._problem import Problem


class Figures(NamedTuple):
    """What is reported of a fit. The first two have an entry for each receiver."""

    misfits: np.ndarray
    norms: np.ndarray  # of the records in their own units, that the misfits are relative to
    threshold: float
    form: str
    step: float


@dataclass(frozen=True)
class Fit:
    """Its arrays are shared, and are not to be changed."""

    problem: Problem
    model: np.ndarray  # balanced
    solution: solvers.SparseSolution  # the solver's last iterate
    iterations: int  # that its stage has run
    done: int  # the iterations of the schedule that lead up to it

    @property
    def misfit(self) -> float:
        return float(self.solution.misfit[-1])

    @property
    def figures(self) -> Figures:
        problem, recorded = self.problem, self.problem.energies_recorded
        left = problem.energies(self.residual) / np.where(recorded > 0, recorded, np.inf)
        norms, solution = problem.records.scales * np.sqrt(recorded), self.solution
        return Figures(np.sqrt(left), norms, self.threshold, solution.form, solution.step)

    @property
    def threshold(self) -> float:
        """The last one, as a fraction of the largest coefficient."""
        return float(self.solution.levels[-1]) / (self.problem.largest or 1)

    @cached_property
    def unweighted_residual(self) -> np.ndarray:
        """What the model leaves of the records, also where they have no weight."""
        modelled = self.problem.modelled(self.model)
        return np.subtract(self.problem.data, modelled, out=modelled)

    @cached_property
    def residual(self) -> np.ndarray:
        """What it leaves of the samples that have any weight. A limit that is met has none."""
        residual, masks = self.unweighted_residual, self.problem.masks
        if (limits := self.problem.records.limits) is not None:
            residual = residual * (residual * limits >= 0)
        return residual if all(mask is None for mask in masks) else masked(residual.copy(), masks)

    def forget_residual(self) -> None:
        """Free its memory. It is computed again if it is asked for."""
        for name in ("residual", "unweighted_residual"):
            vars(self).pop(name, None)

    @property
    def sparse(self) -> bool:
        """Whether the weighted residual's RMS lies well under the strong events' last threshold.

        If it does not, chance patterns pass a lower threshold as often as events do.
        """
        problem = self.problem
        rms = problem.step * problem.rms * self.solution.misfit[-1]
        if (correlation := problem.records.setup.correlation) is not None:
            rms /= correlation.bandwidth**0.5  # it is all in the coefficients of that band
        return bool(rms < TUNING.not_sparse * TUNING.strong_threshold * problem.largest)

    @property
    def shows_more(self) -> bool:
        """Whether it may show what the first stage's fit did not. Chance patterns show nothing."""
        return self.done == self.iterations or self.sparse

    def shared(self, residual: np.ndarray | None = None) -> np.ndarray:
        """The true model, with the residual shared among the shots that overlap there."""
        model = self.problem.update(self.residual if residual is None else residual)
        model += self.model
        return self.problem.true(model)
