"""The error of samples that were clipped, masked or missing, which no residual can show."""

from __future__ import annotations

import numpy as np

from ... import _threads
from .._cells import cell_means, cell_powers
from .._tuning import TUNING
from ..sparse import Prediction


def unrecorded_variance(
    prediction: Prediction, model: np.ndarray, member: int
) -> np.ndarray | float:
    """By shot and cell, for one receiver of the `model`.

    Neighbours make up for a sample that is lost by chance. They cannot if they lack the same cell,
    as in a long gap; or if it is the peaks that are lost, as in clipping. The error is then of the
    size of what was filled in.
    """
    plan, envelopes = prediction.parts.plan, prediction.parts.envelopes
    if (
        prediction.live is None
        or plan.codes is not None
        or (live := prediction.live[:, member]).all()
    ):
        return 0.0
    layout, cell = prediction.records.setup.layout, envelopes.cell
    cells = np.empty((plan.nshots, 4, envelopes.shape[1]), model.dtype)

    limits = prediction.records.limits
    unknown = ~live if limits is None else ~live & (limits[:, member] == 0)
    notable = min(
        2 * unknown.mean() + 1 / cell, 0.9
    )  # a share of a cell that is not lost by chance

    def measure(shots: slice) -> None:
        samples = plan.starts[shots, None] + np.arange(plan.nt)
        at = plan.records[shots, None], samples.clip(0, live.shape[1] - 1)
        lost, gaps = ~live[at], cell_means(unknown[at], cell)
        own, share = model[layout.rows[shots], member], cell_means(lost, cell)
        parts = cell_powers(own * lost, cell), cell_powers(own, cell), share, gaps > notable
        cells[shots] = np.stack(parts, axis=1)

    _threads.by_rows(measure, (plan.nshots, plan.nt), prediction.records.extent.threads)
    filled, power, share, empty = envelopes.smoothed(cells, layout.neighbours).swapaxes(0, 1)
    peaks = ((filled / (power + 1e-30) - share) / (1.001 - share)).clip(0, 1)
    for_gaps, for_peaks = TUNING.unrecorded
    return cells[:, 0] * (empty.clip(0) ** for_gaps + peaks**for_peaks)
