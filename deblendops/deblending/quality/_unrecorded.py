"""The error of samples that were clipped, masked or missing, which no residual can show."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from solvers import _arrays

from ... import _threads
from .._cells import cell_means, cell_powers
from ..faults import samples_of, stray_runs
from ..sparse import Prediction

_WIDENINGS = 2
_BEYOND = 6  # periods past either end of a crew's shots, at which another may have been missed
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


def unswept_variance(prediction: Prediction, member: int) -> np.ndarray | float:
    """The same for a gap in uncorrelated records, which takes some frequencies from each shot."""
    problem = prediction.problem
    missing = problem.receivers[member].missing
    if missing is None or problem.setup.correlation is None:
        return 0.0
    lost = problem.setup.correlation.lost(missing, missing.shape)
    assert lost is not None
    shares = problem.chain.envelopes.windows(np.sqrt(lost.clip(0))[:, None])[:, 0]
    return shares * _arrays.host(prediction.errors.powers[:, member, :])


def doubtful_variance(prediction: Prediction, member: int) -> np.ndarray | float:
    """The same for what may be noise, but stays in the result for want of proof.

    The arrivals of a shot that the log lacks stay so too. They count only on a receiver that has
    proven bursts, or errors that stand out.
    """
    problem = prediction.problem
    receiver = problem.receivers[member]
    doubted = receiver.outliers.size or member in prediction.errors.standing_out()
    if not doubted or problem.setup.plan.codes is not None:
        return 0.0
    own = problem.records[:, member]
    left = _arrays.host(prediction.solver.residual[:, member, :])
    suspects = stray_runs(own, receiver.live, problem.setup.shot_times(problem.tail), left)
    samples = samples_of(suspects)
    strays = np.zeros((len(own), 1, own.shape[1]), own.dtype)
    strays.flat[samples] = left.flat[samples]
    return _shared_out(prediction, member, strays)


def unplaced_variance(prediction: Prediction, member: int, ours: int) -> np.ndarray | float:
    """The same for the other crews, whose lines follow `ours` shots, where their times are unsure.

    A shot's time is known the better, the more it stands above the errors of what it overlaps.
    Beyond a spell's ends a shot may have been missed, or have fired before the records began. What
    the predictions leave in such places counts, up to the power of those shots.
    """
    plan, cell = prediction.problem.setup.plan, prediction.problem.chain.envelopes.cell
    if plan.nshots == ours:
        return 0.0
    errors, left = prediction.errors, _arrays.host(prediction.solver.residual[:, member, :])
    powers, shares, cells = (
        _arrays.host(x[:, member, :]) for x in (errors.powers, errors.shares, errors.cells)
    )
    most = np.zeros_like(left)
    for line in (x for x in plan.line_members() if x[0] >= ours):
        steps = np.diff(plan.starts[line])
        period = round(np.median(steps))
        stray = 2 * round(3 * np.median(np.abs(steps - period)) / cell) + 3
        unsure = 2 / (2 + np.sum(powers[line] * shares[line] / cells[line], axis=1))
        missed = period * np.arange(1, _BEYOND + 1)
        shots = np.r_[line, np.repeat(line[[0, -1]], _BEYOND)]
        starts = plan.starts[shots] + np.r_[0 * line, -missed, missed]
        sizes = ndimage.maximum_filter1d(powers[shots], stray)
        sizes[: len(line)] *= unsure[:, None]
        for record, start, size in zip(plan.records[shots], starts, sizes, strict=True):
            stretch = most[record, max(start, 0) : max(start + len(size) * cell, 0)]
            stretch += size.repeat(cell)[max(-start, 0) :][: len(stretch)]
    return _shared_out(prediction, member, np.minimum(np.abs(left), np.sqrt(most))[:, None])


def _shared_out(prediction: Prediction, member: int, records: np.ndarray) -> np.ndarray:
    """The power of one receiver's `records` that went into each cell of each shot."""
    shares = _arrays.host(prediction.errors.shares[:, member, :])
    return prediction.problem.chain.envelopes.windows(records)[:, 0] * shares
