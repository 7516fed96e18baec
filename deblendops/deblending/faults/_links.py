"""Shots that lie off their cells, or whose signatures differ, call for the chain's links."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

from ._covered import awaits_uncovering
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
    if awaits_uncovering(fit):
        return None
    if to_filter:
        return Revision(replace(problem, filtered=True), "Each shot gets its own filter.")
    if problem.missed(fit.shared, moved=True) < problem.missed(fit.shared, moved=False):
        return Revision(replace(problem, moved=True), "The shots are put at their true positions.")
    return None
