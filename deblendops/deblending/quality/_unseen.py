"""The error that no residual can show, because the wrong shots predict each other as well.

A shot's event can then be given, in part, to a shot that overlaps it. So this error is a share of
all the power in the cells where shots overlap. It varies by 10 dB from one firing plan to the next,
and the shares are those of a bad plan. They were set on smooth synthetic and wave-equation gathers,
since on field gathers the error that can be seen is larger.
"""

from __future__ import annotations

import numpy as np
from scipy import fft

from .._cells import cell_powers
from ..geometry import Layout, undithered
from ..sparse import Prediction

# At a line's end events are continued from one side only. The error there over that which is seen;
# the most that it is of the power; and its fall from one shot to the next.
_AT_END, _INWARDS = (40.0, 1e-3), 0.4
_COHERENT = (0.025, 3.0), (0.25, 12.0)  # factors and powers of the crosstalk's coherence
_MEDIAN_BEND = 0.674 * 10**0.5  # `dither` over the standard deviation of the time between shots
_MEASURED = 64  # shots whose spectrum is taken


def unseen_variance(prediction: Prediction, model: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """By shot and cell, from one receiver's model and the variance that can be `seen`."""
    setup = prediction.problem.setup
    envelopes = prediction.problem.chain.envelopes
    rows = setup.layout.rows
    own = cell_powers(model, envelopes.cell)[rows, None]
    contested = (own * (envelopes.fold - 1).clip(0, 1) + envelopes.crosstalk(own))[:, 0]
    some = model[rows[:: len(rows) // _MEASURED + 1]]
    coherence = np.full((len(own), 1), _coherence(some, setup.dither() / _MEDIAN_BEND))
    if np.isfinite(setup.dither()):
        coherence[undithered(setup.plan, setup.layout)] = 1
    variance = contested * sum(factor * coherence**power for factor, power in _COHERENT)
    if prediction.solved is None:  # or else the two results' difference shows it
        nearness = _INWARDS ** _from_ends(setup.layout)[:, None]
        variance += nearness * np.minimum(_AT_END[0] * seen, _AT_END[1] * contested)
    return variance


def _coherence(shots: np.ndarray, deviation: float) -> float:
    """The share of the crosstalk that lines up, if it scatters by that many samples."""
    if not (np.isfinite(deviation) and shots.any()):
        return 0.0
    power = np.square(np.abs(fft.rfft(shots)), dtype=float).sum(axis=0)
    turns = 2 * np.pi * fft.rfftfreq(shots.shape[-1]) * deviation
    return float(power @ np.exp(-(turns**2)) / power.sum())


def _from_ends(layout: Layout) -> np.ndarray:
    """The cells from each shot to the nearer end of its line; infinite on a carpet."""
    distances = np.full(layout.size, np.inf)
    for grid, span in layout.spans():
        if len(grid) == 1:
            cells, held = np.arange(grid[0]), np.flatnonzero(layout.shots[span] >= 0)
            distances[span] = np.minimum(cells - held[0], held[-1] - cells)
    return distances[layout.cells]
