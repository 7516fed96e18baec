"""After correlation, what a shot's signature has beyond the common sweep lies on other shots."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

from solvers import _arrays

from ._receiver import Revision

if TYPE_CHECKING:
    from ..sparse import Fit

_LEAST_CHANGE = 0.5  # over the residual; a smaller one is not worth a repeated stage


def review_ghosts(fit: Fit) -> Revision | None:
    """Model those ghosts from the shots as they now are, while that changes much and converges."""
    problem = fit.problem
    correlation = problem.setup.correlation
    if correlation is None:
        return None
    length = problem.setup.length
    missing = [receiver.missing for receiver in problem.receivers]
    whole = correlation.coded.nsamples <= length and all(x is None for x in missing)
    if correlation.exact and whole:
        return None
    shots = _arrays.host(problem.chain.shots(problem.true(fit.model * 1)))
    ghosts = correlation.ghosts(shots, missing, length)
    step = ghosts if problem.ghosts is None else ghosts - problem.ghosts
    change = float(problem.energies(step).sum()) ** 0.5
    unknown = float(problem.energies(fit.residual).sum()) ** 0.5
    done, last = problem.ghosts_change
    if change <= _LEAST_CHANGE * unknown or (done == fit.done and change > last / 2):
        return None
    return Revision(
        replace(problem, ghosts=ghosts, ghosts_change=(fit.done, change)).with_field(),
        "The ghosts of the harmonics, and of gaps in the sweeps, are modelled and subtracted.",
    )
