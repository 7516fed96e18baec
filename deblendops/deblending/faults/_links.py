"""Shots that lie off their cells, or whose signatures differ, call for the chain's links."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ._covered import is_covered
from ._receiver import Revision

if TYPE_CHECKING:
    from ..sparse import Fit


def review_links(fit: Fit) -> Revision | None:
    """The stage for covered events brings them in itself, and needs no earlier start."""
    problem = fit.problem
    filters, moves = problem.setup.filtering, problem.setup.moving
    sizes = problem.chain.dims, problem.threads
    to_filter = not problem.filtered and filters(*sizes) is not None
    to_move = not problem.moved and moves(*sizes) is not None
    if not ((to_filter or to_move) and problem.setup.tight):
        return None
    if problem.setup.options.schedule is None and is_covered(fit):
        return None
    if to_filter:
        return Revision(replace(problem, filtered=True), "Each shot gets its own filter.")
    moving = problem.predictor(True)
    moving(fit.shared())  # the links settle with the prediction
    old, new = (problem.errors_of(way, fit.shared) for way in (problem.predictor(False), moving))
    # Weak events may gain while an aliased first arrival, which is not flattened here, loses.
    if np.mean(np.log(new / old)) < 0 and new.sum() < old.sum():
        return Revision(replace(problem, moved=True), "The shots are put at their true positions.")
    return None
