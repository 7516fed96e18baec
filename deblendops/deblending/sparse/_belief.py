"""What a finished `Prediction` says of the shots: the likeliest ones, and their error."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._cells import cell_powers
from .._tuning import TUNING
from ..faults import samples_of
from ._hypothesis import corrected
from ._prediction import Prediction


class Belief(NamedTuple):
    """In the units of the prediction's records."""

    model: np.ndarray  # (rows, receivers, time), in true amplitudes
    variance: np.ndarray  # of its error: (shots, receivers, cells)


class Sounding(NamedTuple):
    """The predictions of some receivers, which are along axis 1."""

    predicted: np.ndarray
    residual: np.ndarray  # what they leave of the records
    live: np.ndarray
    cell: int  # samples


def belief(prediction: Prediction) -> Belief:
    """The prediction's shots, averaged with the thresholded fit's if those are as good.

    The two err in different ways. A fit that needed no stage for covered events is as good as the
    prediction, and their difference shows how uncertain both are. Any other fit is left out.
    """
    model, left = prediction.settled(), TUNING.calibration * prediction.errors.left()
    if prediction.solved is None:
        if prediction.records.setup.layout.areal:
            left *= 1 + (TUNING.areal_calibration - 1) * prediction.errors.usual
        return Belief(model, left)
    envelopes, layout = prediction.parts.envelopes, prediction.records.setup.layout
    apart = cell_powers(step := prediction.solved - model[layout.rows], envelopes.cell)
    model[layout.rows] += step / 2
    return Belief(model, left + (TUNING.calibration - 0.25) * apart)


def polish(prediction: Prediction, receivers: range, shots: np.ndarray) -> None:
    """Move the fit's own `shots` of these receivers to the likeliest ones, in place."""
    assert prediction.solved is not None
    records = prediction.records
    kept, best = records.place_of(receivers), belief(prediction).model[records.setup.layout.rows]
    step = records.setup.result(best[:, kept] - prediction.solved[:, kept])
    shots += step * (records.scales * ~records.blank)[kept, None]


def sounding_of(prediction: Prediction, receivers: range) -> Sounding:
    """With the bursts put back, since a shot that fired at another time looks like one."""
    records, parts, predicted = prediction.records, prediction.parts, prediction.predicted()
    residual = prediction.residual[:, (kept := records.place_of(receivers))].copy()
    live: np.ndarray = np.ones(residual.shape, bool)
    live &= True if prediction.live is None else prediction.live[:, kept]
    suspects = prediction.hypothesis.outliers[kept]
    bursts = [runs[np.diff(runs)[:, 0] >= TUNING.cell] for runs in suspects]
    if any(map(len, bursts)):
        left = (corrected(records, prediction.hypothesis) - parts.from_cells @ predicted)[:, kept]
        for i, runs in enumerate(bursts):
            record, sample = np.divmod(samples_of(runs), live.shape[-1])
            residual[record, i, sample], live[record, i, sample] = left[record, i, sample], True
    shots = predicted[records.setup.layout.rows, kept]
    return Sounding(shots, residual, live, 2 * parts.envelopes.cell)
