"""Shots that are stronger or weaker than their neighbours are evened out in the model."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...._order import median, medians
from ..._cells import cell_powers
from ..._tuning import TUNING
from ...geometry import FEWEST_SHOTS, Layout
from ...sweeps import sweep_length
from .._covered import needs_uncovering
from .._fit import Fit
from .._hypothesis import Hypothesis
from ._revision import Repeat, Revision


def review_strengths(hypothesis: Hypothesis, fit: Fit) -> Revision | None:
    """Measure them once; and on sparse data again, for as long as the revisions shrink.

    Under sweeps that are not correlated first, a fit lags too much to show them.
    """
    setup, first = fit.problem.records.setup, not np.ptp(hypothesis.strengths)
    own = setup.chain is not None or setup.options.denoiser is not None
    if own or sweep_length(setup.plan) or not (setup.options.strengths and setup.takes_gain):
        return None
    if setup.plan.nshots < FEWEST_SHOTS or not (fit.shows_more if first else fit.sparse):
        return None
    # The stage for covered events refines the strengths itself, for less than a repeated stage.
    finely = fit.sparse and not needs_uncovering(fit)
    if not (first or finely):
        return None
    shots = fit.shared()
    logs = _log_strengths(np.vecdot(shots, shots)[setup.rows].astype(float), setup.layout)
    least = TUNING.uneven[not finely]
    if 1.48 * median(np.abs(logs)) < least:  # even shots, but for a few that misfired
        logs *= np.abs(logs) > np.log(TUNING.misfired)
    change = np.sqrt(np.mean((logs - np.log(hypothesis.strengths)) ** 2))
    if not TUNING.least_change * least < change < TUNING.settling * hypothesis.strengths_change:
        return None
    cells = cell_powers(shots, 2 * fit.problem.parts.envelopes.cell).sum(axis=1)[setup.rows]
    if first and not _throughout(logs, cells, setup.layout):
        return None
    strengths = np.exp(logs)
    return Revision(
        replace(hypothesis, strengths=strengths, strengths_change=change),
        f"Shots are {strengths.min():.2f} to {strengths.max():.2f} times as strong as their "
        "neighbours.",
        # On sparse data, crosstalk that was picked early is the largest error left.
        Repeat.ALL if finely else Repeat.STAGE,
    )


def _log_strengths(energies: np.ndarray, layout: Layout) -> np.ndarray:
    """Of each shot's RMS over its neighbours', from (shots, receivers). Most receivers decide."""
    energies = energies[:, energies.any(axis=0)]
    if not energies.size:
        return np.zeros(len(energies))
    logs = np.log(np.maximum(energies, 1e-12 * energies.max())) / 2
    smooth = layout.smoothed
    trend = smooth(logs)
    trend = smooth(trend + np.clip(logs - trend, -1, 1))  # a misfire drags no neighbour down
    lowest, highest = np.log(TUNING.weakest_shot), np.log(TUNING.strongest_shot)
    return medians(logs - trend).clip(lowest, highest)


def _throughout(logs: np.ndarray, cells: np.ndarray, layout: Layout) -> bool:
    """Whether the power by cell is as `logs` says away from each shot's loudest arrival too."""
    own = np.log(np.maximum(cells, 1e-12 * cells.max(), dtype=float)) / 2
    trend = layout.smoothed(own)
    away = np.abs(np.arange(own.shape[1]) - trend.argmax(axis=1)[:, None]) > 1
    shares = np.exp(trend) * away + 1e-300
    others = np.sum(shares * (own - trend), axis=1) / shares.sum(axis=1)
    return bool(others @ logs > TUNING.throughout * logs @ logs)
