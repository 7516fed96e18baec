"""A suspect stays out only if a prediction of each shot from the others proves it to be no shot."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ....operators import Blending
from ..._records import pseudo_deblend
from ..._tuning import TUNING
from ...faults import (
    Shots,
    allowed_peaks,
    centred,
    glitches,
    merged,
    outliers,
    proven,
    samples_of,
    unexplained,
)
from .._fit import Fit
from .._frames import predicted_shots
from .._hypothesis import Hypothesis, gains_by_cell, with_field
from .._swell_test import try_swell
from ._revision import Repeat, Revision


def review_outliers(hypothesis: Hypothesis, fit: Fit) -> Revision | None:
    """Take back the suspects that may be shots, and add the bursts that the prediction shows up.

    A receiver without a suspect is left alone, so sound records cost nothing here.
    """
    if not any(runs.size for runs in hypothesis.outliers):
        return None
    records, data = fit.problem.records, fit.problem.data
    order, times = records.setup.layout.order, records.setup.shot_times(hypothesis.tail)
    shots, plan = fit.problem.shots(fit.shared()), fit.problem.parts.plan
    blending = Blending(plan, nsamples=data.shape[-1], dtype=data.dtype)
    revised, cleared, added, loudest = list(hypothesis.outliers), 0, 0, 0.0
    for i, runs in enumerate(hypothesis.outliers):
        if not runs.size:
            continue
        own, live = data[:, i], records.live[i]
        predicted = _predicted(fit, shots[:, i], i)
        left = centred(own - blending @ predicted, live, 0.0)
        standing = unexplained(runs, own, left)
        rest = left.copy()  # a glitch must not lend its proof to the samples round it
        rest.flat[samples_of(standing[glitches(standing, own)])] = 0
        found = unexplained(outliers(own, live, times, rest), own, left)
        heard = predicted + pseudo_deblend(left, plan)
        gather = Shots(shots[order, i], predicted[order], heard[order], hypothesis.strengths[order])
        allowed = allowed_peaks(merged(standing, found), own, live, times, gather)
        revised[i] = proven(standing, own, allowed)
        cleared += len(runs) - len(revised[i])
        put_back = np.setdiff1d(samples_of(runs), samples_of(revised[i]))
        loudest = np.abs(own.flat[put_back]).max(initial=loudest)
        found = proven(found, own, allowed)
        squares = np.square(left, dtype=float).ravel()
        squares[samples_of(revised[i])] = 0
        if squares[samples_of(found)].sum() > TUNING.matters * squares.sum():
            revised[i] = merged(revised[i], found)
            added += 1
    notes = []
    if cleared:
        notes.append(f"{cleared} suspected spike(s) or burst(s) may be signal, and are put back.")
    if added:
        notes.append(f"The model shows up more spikes or bursts on {added} receiver(s).")
    if not notes:
        return None
    hypothesis = replace(hypothesis, outliers=tuple(revised))
    if not added and loudest < fit.threshold:
        return Revision(hypothesis, " ".join(notes), Repeat.NOTHING)
    if any(hypothesis.swell):  # it was tested without the samples that are put back
        return Revision(try_swell(records, hypothesis, []), " ".join(notes), Repeat.ALL)
    return Revision(with_field(records, hypothesis), " ".join(notes), Repeat.ALL)


def _predicted(fit: Fit, shots: np.ndarray, receiver: int) -> np.ndarray:
    """Each of one receiver's shots as the others predict it, in our own Fourier windows."""
    problem, layout = fit.problem, fit.problem.records.setup.layout
    envelopes, threads = problem.parts.envelopes, problem.records.extent.threads
    cells = gains_by_cell(problem.hypothesis, problem.data.shape[1], envelopes.shape[1])
    cells = np.ones(envelopes.shape) if cells is None else cells[:, receiver]
    gain = envelopes.gain(cells[layout.nearest], shots.dtype, threads)
    model = shots[layout.nearest]
    gain.apply(model, out=model, inverse=True)
    model = predicted_shots(model, layout, problem.hypothesis.stretch, threads)
    return gain.apply(model, out=model)[layout.rows]
