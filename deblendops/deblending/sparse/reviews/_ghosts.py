"""After correlation, what a shot's signature has beyond the common sweep lies on other shots."""

from __future__ import annotations

from dataclasses import replace

from ..._tuning import TUNING
from .._fit import Fit
from .._hypothesis import Hypothesis, with_field
from ._revision import Revision


def review_ghosts(hypothesis: Hypothesis, fit: Fit) -> Revision | None:
    """Model those ghosts from the shots as they now are, while that changes much and converges."""
    problem, records = fit.problem, fit.problem.records
    correlation, length = records.setup.correlation, records.data.shape[-1]
    if correlation is None:
        return None
    whole = correlation.coded.nsamples <= length and all(x is None for x in records.missing)
    if correlation.exact and whole:
        return None
    ghosts = correlation.ghosts(
        problem.shots(problem.true(fit.model.copy())), list(records.missing), length
    )
    step = ghosts if hypothesis.ghosts is None else ghosts - hypothesis.ghosts
    change, unknown = (float(problem.energies(x).sum()) ** 0.5 for x in (step, fit.residual))
    done, last = hypothesis.ghosts_change
    if change <= TUNING.ghosts_change * unknown or (done == fit.done and change > last / 2):
        return None
    return Revision(
        with_field(records, replace(hypothesis, ghosts=ghosts, ghosts_change=(fit.done, change))),
        "The ghosts of the harmonics, and of gaps in the sweeps, are modelled and subtracted.",
    )
