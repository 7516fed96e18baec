"""Spikes and bursts are what a prediction of each shot from the others cannot explain."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._tuning import TUNING
from ...faults import merged, outliers, samples_of, unexplained
from .. import _frames
from .._fit import Fit
from .._hypothesis import Hypothesis, masked, with_field
from ._revision import Revision


def review_outliers(hypothesis: Hypothesis, fit: Fit) -> Revision | None:
    """Take back the suspects that the prediction explains, and add those that it shows up.

    A receiver without a suspect is left alone, so sound records cost nothing here. So are suspects
    that are smaller than anything that the model can be trusted for.
    """
    records, data = fit.problem.records, fit.problem.data
    sizes = (
        np.abs(data[:, i].flat[samples_of(runs)]) for i, runs in enumerate(hypothesis.outliers)
    )
    least = fit.threshold if fit.sparse else TUNING.look_threshold
    if not any(np.any(size > least) for size in sizes):
        return None
    residual = masked(data - _predicted(fit), records.live)
    revised, cleared, added = list(hypothesis.outliers), 0, 0
    for i, runs in enumerate(hypothesis.outliers):
        if not runs.size:
            continue
        own, left = data[:, i], residual[:, i]
        revised[i] = unexplained(runs, own, left)
        cleared += len(runs) - len(revised[i])
        found = outliers(own, records.live[i], records.setup.shot_times(hypothesis.tail), left)
        found = unexplained(found, own, left)
        squares = np.square(left, dtype=float).ravel()
        squares[samples_of(revised[i])] = 0
        if squares[samples_of(found)].sum() > TUNING.matters * squares.sum():
            revised[i], added = merged(revised[i], found), added + 1
    if not (cleared or added):
        return None
    notes = [
        f"The model explains {cleared} suspected spike(s) or burst(s) as signal." * bool(cleared),
        f"The model shows up more spikes or bursts on {added} receiver(s)." * bool(added),
    ]
    hypothesis = with_field(records, replace(hypothesis, outliers=tuple(revised)))
    return Revision(hypothesis, " ".join(notes).strip(), afresh=True)


def _predicted(fit: Fit) -> np.ndarray:
    """The records, with each shot as the others predict it in our own Fourier windows."""
    problem, records, shots = fit.problem, fit.problem.records, fit.shared()
    setup, layout = records.setup, records.setup.layout
    ours = setup.chain is None and setup.model is layout
    shots = problem.balanced(shots) if ours else problem.shots(shots)[layout.nearest]
    window, stretch = records.extent.receiver_window, problem.hypothesis.stretch
    axes = shots.shape[1:] if shots.shape[1] > 1 else shots.shape[2:]
    sizes = _frames.WindowSizes(None, window, stretch)
    frame = _frames.fourier(layout, axes, sizes, records.extent.threads, shots.dtype)[0]
    shots = _frames.predict(frame, shots)
    return problem.parts.blending @ (problem.true(shots) if ours else shots)[layout.rows]
