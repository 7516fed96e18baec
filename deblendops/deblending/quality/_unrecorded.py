"""The error of samples that were clipped, masked or missing, which no residual can show."""

from __future__ import annotations

import numpy as np

from solvers import _arrays

from ... import _threads
from .._cells import cell_means, cell_powers
from ..faults import outliers, samples_of, unexplained
from ..sparse import Prediction

_WIDENINGS = 2
# Powers of the share of neighbours that lack a cell, and of the lost share of the peaks. Lower ones
# are too gloomy on short gaps. They were set on five gathers with clipping, gaps and masks.
_UNRECORDED = (6.0, 5.0)


def unrecorded_variance(
    prediction: Prediction, model: np.ndarray, member: int
) -> np.ndarray | float:
    """By shot and cell, for one receiver of the `model`.

    Neighbours make up for a sample that is lost by chance. They cannot if they lack the same cell,
    as in a long gap; or if it is the peaks that are lost, as in clipping. The error is then of the
    size of what was filled in.
    """
    problem = prediction.problem
    envelopes = problem.chain.envelopes
    plan = envelopes.plan
    if prediction.live is None or plan.codes is not None or prediction.live[:, member].all():
        return 0.0
    live = prediction.live[:, member]
    layout = envelopes.layout
    cell = envelopes.cell
    cells = np.empty((plan.nshots, 4, envelopes.shape[-1]), model.dtype)
    unknown = ~live if problem.limits is None else ~live & (problem.limits[:, member] == 0)
    notable = min(2 * unknown.mean() + 1 / cell, 0.9)  # a share of a cell not lost by chance

    def measure(shots: slice) -> None:
        samples = plan.starts[shots, None] + np.arange(plan.nt)
        at = plan.records[shots, None], samples.clip(0, live.shape[1] - 1)
        lost, gaps = ~live[at], cell_means(unknown[at], cell)
        own, share = model[layout.rows[shots], member], cell_means(lost, cell)
        parts = cell_powers(own * lost, cell), cell_powers(own, cell), share, gaps > notable
        cells[shots] = np.stack(parts, axis=1)

    _threads.by_rows(measure, (plan.nshots, plan.nt), problem.threads)
    filled, power, share, empty = envelopes.smoothed(cells, layout.neighbours).swapaxes(0, 1)
    peaks = ((filled / (power + 1e-30) - share) / (1.001 - share)).clip(0, 1)
    for_gaps, for_peaks = _UNRECORDED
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
    problem = prediction.problem
    receiver = problem.receivers[member]
    if not receiver.outliers.size or problem.setup.plan.codes is not None:
        return 0.0
    own = problem.records[:, member]
    left = _arrays.host(prediction.solver.residual[:, member, :])
    suspects = outliers(own, receiver.live, problem.setup.shot_times(problem.tail), left)
    samples = samples_of(unexplained(suspects, own, left))
    doubted = np.zeros((len(own), 1, own.shape[1]), own.dtype)
    doubted.flat[samples] = left.flat[samples]
    shares = _arrays.host(prediction.errors.shares[:, member, :])
    return problem.chain.envelopes.windows(doubted)[:, 0] * shares
