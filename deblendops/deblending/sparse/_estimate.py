"""From the last fit to the shots: the model, plus as much of its residual as is signal."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from ... import _heap, _threads
from ..._order import quantile
from ...operators import Blending
from .._records import pseudo_deblend
from .._tuning import TUNING
from ..faults import as_recorded, low_band
from ._belief import belief
from ._buried import Uncovered
from ._fit import Fit
from ._hypothesis import Swell, above_swell, corrected, masked, signal_in, trusted
from ._prediction import Prediction
from ._problem import Problem
from ._swell_test import fit_band

State = Fit | Uncovered


@dataclass(frozen=True)
class Estimate:
    """What goes with the shots, in the data's units. `swell` has each receiver's RMS."""

    model: np.ndarray | None  # behind a user's operator
    swell: np.ndarray


def context_of(state: State) -> Problem | Prediction:
    """Either has the `records`, the `hypothesis` and the `parts`."""
    return state.problem if isinstance(state, Fit) else state.prediction


def estimate(state: State, kept: slice, out: np.ndarray) -> Estimate:
    """Write the shots of the `kept` receivers to `out`."""
    context = context_of(state)
    records, hypothesis, setup = context.records, context.hypothesis, context.records.setup
    if setup.options.conservative:
        shots = state.problem.true(state.model.copy()) if isinstance(state, Fit) else _model(state)
    elif isinstance(state, Fit):
        shots = state.shared(signal_in(hypothesis, state.residual))
    else:
        shots = belief(state.prediction).model
    rows, model, swell = setup.rows, None, np.zeros(len(records.scales))
    if setup.chain is not None:
        shots = setup.chain.shots(model := shots[setup.chain.layout.rows]).copy()
        rows, model = np.arange(len(shots)), model * records.scales[0]
    if setup.options.conservative:
        shots, rows = _with_all_the_residual(context, shots[rows]), np.arange(len(rows))
    for i, found in enumerate(hypothesis.swell):
        if found is not None:
            swell[i] = _give_back(found, context, i, own := shots[rows, i])
            shots[rows, i] = own
    scales = (records.scales * ~records.blank)[kept, None]

    def write(part: slice) -> None:
        np.multiply(setup.result(shots[rows[part], kept]), scales, out=out[part])

    _heap.release_before(out.nbytes)
    _threads.by_rows(write, out.shape, records.extent.threads)
    return Estimate(model, records.scales * swell)


def _model(state: Uncovered) -> np.ndarray:
    """The predictions, and as much of their errors as passes the fit's last threshold."""
    prediction = state.prediction
    records, envelopes = prediction.records, prediction.parts.envelopes
    assert prediction.hypothesis.field is not None
    field = prediction.hypothesis.field[records.setup.nearest]
    gain, errors = envelopes.gain(field, records.data.dtype), prediction.shared()
    gain.apply(errors, out=errors, inverse=True)
    errors = (
        prediction.parts.frames[0].shrink(errors.ravel(), state.level, 2.0).reshape(errors.shape)
    )
    return gain.apply(errors, out=errors) + prediction.predicted()


def _with_all_the_residual(context: Problem | Prediction, shots: np.ndarray) -> np.ndarray:
    """Each shot's window of the records, less the other `shots`. Faults stay out."""
    records, hypothesis = context.records, context.hypothesis
    residual = corrected(records, hypothesis) - context.parts.blending @ shots
    if records.limits is not None:
        residual *= residual * records.limits >= 0
    residual = above_swell(records, hypothesis, masked(residual, trusted(records, hypothesis)))
    shots += pseudo_deblend(residual, context.parts.plan)
    return shots


def _give_back(
    swell: Swell, context: Problem | Prediction, receiver: int, shots: np.ndarray
) -> float:
    """Add the swell's band to one receiver's shots, and return the RMS of the swell.

    The signal that stands out in that band is added. Weaker signal would be lost with the swell,
    so unless noise is to be removed, the shots get the rest of the band as it was recorded.
    """
    records, hypothesis = context.records, context.hypothesis
    plan, mask = records.setup.plan, trusted(records, hypothesis)[receiver]
    blending = Blending(context.parts.plan, nsamples=swell.band.shape[1], dtype=shots.dtype)
    left = low_band(records.data[:, receiver] - blending @ shots, mask, swell.hertz, plan.dt)
    # Swell comes and goes, so its quiet times count most.
    loudness = ndimage.uniform_filter1d(np.square(left), plan.nt)
    trust = 1 / np.maximum(loudness / (quantile(loudness, TUNING.quiet) or np.inf), 1)
    trust *= True if mask is None else mask
    found = fit_band(records, replace(swell, band=left), trust, hypothesis.tail)
    shots += (signal := found.x[records.setup.layout.rows])
    left = left - blending @ signal
    if records.noise[receiver] == 0:
        shots[:, : plan.nt] += as_recorded(left, plan)
    return float(left.std(where=True if mask is None else mask))
