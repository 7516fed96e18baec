"""The error of samples that were clipped, masked or missing, which no residual can show."""

from __future__ import annotations

import numpy as np

from ... import _threads
from .._cells import cell_means, cell_powers
from .._tuning import TUNING
from ..faults import outliers, samples_of, unexplained
from ..sparse import Prediction

_WIDENINGS = 2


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
    # Far into a gap the model fades, so what is lost there is judged by the shots round the gap.
    around = np.stack([cells[:, 1], np.ones_like(power)], axis=1) * (1 - cells[:, 3:])
    for _ in range(_WIDENINGS):
        around = envelopes.smoothed(around, layout.wider_neighbours)
    lost = np.maximum(cells[:, 0], cells[:, 2] * around[:, 0] / (around[:, 1] + 1e-30))
    return lost * empty.clip(0) ** for_gaps + cells[:, 0] * peaks**for_peaks


def doubtful_variance(prediction: Prediction, member: int) -> np.ndarray | float:
    """The same for what may be noise, but stays in the result for want of proof.

    That counts only on a receiver that has proven spikes or bursts.
    """
    records, hypothesis = prediction.records, prediction.hypothesis
    if not hypothesis.outliers[member].size or prediction.parts.plan.codes is not None:
        return 0.0
    own, left = records.data[:, member], prediction.residual[:, member]
    times = records.setup.shot_times(hypothesis.tail)
    samples = samples_of(unexplained(outliers(own, records.live[member], times, left), own, left))
    doubted = np.zeros((len(own), 1, own.shape[1]), own.dtype)
    doubted.flat[samples] = left.flat[samples]
    return prediction.parts.envelopes.windows(doubted)[:, 0] * prediction.errors.shares[:, member]
