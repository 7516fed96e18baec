"""Shots that are stronger or weaker than their neighbours are evened out in the model."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from solvers import _arrays

from ..._order import median, medians
from .._cells import cell_powers
from ..geometry import FEWEST_SHOTS, Layout
from ..sweeps import sweep_length
from ._covered import awaits_uncovering
from ._receiver import Repeat, Revision

if TYPE_CHECKING:
    from ..sparse import Fit

MISFIRED = 1.4  # a shot that is off by this factor counts even among even shots
WEAKEST = 0.05  # wider limits let one shot's gain upset the step
STRONGEST = 10.0
# The scatter that counts as uneven: on sparse data, and on others, whose roughness blurs it.
_UNEVEN = (0.025, 0.09)
_LEAST_CHANGE = 0.1  # of that scatter; a smaller revision is not worth a repeated stage
_SETTLING = 0.7  # each revision over the last; false strengths feed on themselves
_BURST_LIKE = 2.0  # a lesser strength is not doubted, as rough land shots have those by chance
_RECORDED = 0.25  # of a shot's samples
_THROUGHOUT = 0.3  # how much of a strength must show at the loudest arrival, and away from it


def review_strengths(fit: Fit) -> Revision | None:
    """Measure them once; and on sparse data again, for as long as the revisions shrink.

    Under sweeps that are not correlated first, a fit lags too much to show them.
    """
    problem = fit.problem
    setup = problem.setup
    chain = problem.chain
    first = not np.ptp(problem.strengths)
    if sweep_length(setup.plan) or not (setup.options.strengths and setup.takes_gain):
        return None
    if len(problem.strengths) < FEWEST_SHOTS or not (fit.shows_more if first else fit.sparse):
        return None
    # The stage for covered events refines the strengths itself, for less than a repeated stage.
    finely = fit.sparse and not (chain.traces_are_shots and awaits_uncovering(fit))
    if not (first or finely):
        return None
    model = fit.shared()
    energies = _arrays.host(_arrays.namespace(model).vecdot(model, model))
    seen = chain.seen
    if problem.mask is not None and chain.traces_are_shots:  # what is filled in shows no strength
        seen = seen & (chain.envelopes.recorded(problem.mask).mean(axis=2).max(axis=1) > _RECORDED)
    if not seen.any():
        return None
    logs = _log_strengths(energies[chain.grid.rows].astype(float), chain.grid, seen)
    logs[~seen] = 0
    least = _UNEVEN[not finely]
    if 1.48 * median(np.abs(logs[seen])) < least:  # even, but for a few that misfired
        logs[np.abs(logs) <= np.log(MISFIRED)] = 0
    change = np.sqrt(np.mean((logs - np.log(problem.strengths)) ** 2))
    if not _LEAST_CHANGE * least < change < _SETTLING * problem.strengths_change:
        return None
    cells = _arrays.host(cell_powers(model, 2 * chain.envelopes.cell)).sum(axis=1)
    loudest, others = _by_time(cells[chain.grid.rows], chain.grid)
    if first and others @ logs <= _THROUGHOUT * logs @ logs:
        return None
    # A burst adds energy to a shot, but seldom at its loudest arrival.
    shown = loudest.clip(0)
    doubted = (logs > np.log(_BURST_LIKE)) & (shown < _THROUGHOUT * logs)
    logs[doubted] = shown[doubted] / _THROUGHOUT
    strengths = np.exp(logs)
    return Revision(
        replace(problem, strengths=strengths, strengths_change=change),
        f"Shots are {strengths.min():.2f} to {strengths.max():.2f} times as strong as their "
        "neighbours.",
        # On sparse data, crosstalk that was picked early is the largest error left.
        Repeat.ALL if finely else Repeat.END,
    )


def _log_strengths(energies: np.ndarray, layout: Layout, seen: np.ndarray) -> np.ndarray:
    """Of each shot's RMS over its neighbours', from (shots, receivers). Most receivers decide."""
    energies = energies[:, energies.any(axis=0)]
    if not energies.size:
        return np.zeros(len(energies))
    logs = np.log(np.maximum(energies, 1e-12 * energies.max())) / 2
    counts = seen[:, None] + 1e-9

    def smooth(values: np.ndarray) -> np.ndarray:
        return layout.smoothed(counts * values) / layout.smoothed(counts)

    trend = smooth(logs)
    trend = smooth(trend + np.clip(logs - trend, -1, 1))  # a misfire drags no neighbour down
    return medians(logs - trend).clip(np.log(WEAKEST), np.log(STRONGEST))


def _by_time(cells: np.ndarray, layout: Layout) -> tuple[np.ndarray, np.ndarray]:
    """The logarithms of the shots' RMS over their neighbours': where loudest, and elsewhere."""
    own = np.log(np.maximum(cells, 1e-12 * cells.max(), dtype=float)) / 2
    trend = layout.smoothed(own)
    away = np.abs(np.arange(own.shape[1]) - trend.argmax(axis=1)[:, None]) > 1
    shares = np.exp(trend) * away + 1e-300
    others = np.sum(shares * (own - trend), axis=1) / shares.sum(axis=1)
    peaks = np.where(away, -np.inf, own).max(axis=1, keepdims=True)
    return (peaks - layout.smoothed(peaks))[:, 0], others
