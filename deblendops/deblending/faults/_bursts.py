"""A suspect stays out only if a prediction of each shot from the others proves it to be no shot."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from solvers import _arrays

from ._covered import awaits_uncovering
from ._outliers import outliers, unexplained
from ._proof import allowed_peaks, glitches, proven, shots_by_cell
from ._receiver import Repeat, Revision
from ._runs import NO_RUNS, merged, samples_of, share_of
from ._screening import centred
from ._swell import with_swell_and_noise

if TYPE_CHECKING:
    from ..sparse import Fit, Prediction, Problem

_MATTERS = 0.02  # the share of the residual for which new suspects are worth a restart
_EDGE = 4  # samples


def review_bursts(fit: Fit) -> Revision | None:
    """Take back the suspects that may be shots, and add the bursts that the prediction shows up.

    A receiver without a suspect is left alone, so sound records cost nothing here.
    """
    problem = fit.problem
    revised = [receiver.outliers for receiver in problem.receivers]
    suspected = [i for i, runs in enumerate(revised) if runs.size]
    if not suspected:
        return None
    # Under loud crosstalk this fit would prove new bursts and put them back in turn.
    seeks = not (problem.setup.layout.areal and awaits_uncovering(fit))
    shots = _arrays.host(problem.chain.shots(fit.shared()))
    cleared = added = 0
    loudest = 0.0
    for i in suspected:
        standing, found = _tried(problem, i, shots[:, i], seeks)
        cleared += len(revised[i]) - len(standing)
        put_back = np.setdiff1d(samples_of(revised[i]), samples_of(standing))
        loudest = np.abs(problem.corrected[:, i].flat[put_back]).max(initial=loudest)
        revised[i] = merged(standing, found) if found.size else standing
        added += bool(found.size)
    del shots  # their memory is freed
    notes = []
    if cleared:
        notes.append(f"{cleared} suspected spike(s) or burst(s) may be signal, and are put back.")
    if added:
        notes.append(f"The model shows up more spikes or bursts on {added} receiver(s).")
    if not notes:
        return None
    problem = problem.with_each(outliers=revised)
    note = " ".join(notes)
    if not added and loudest < fit.threshold:
        return Revision(problem, note, Repeat.NOTHING)
    if any(receiver.swell for receiver in problem.receivers):
        # It was tested without the samples that are put back.
        return Revision(with_swell_and_noise(problem, []), note, Repeat.ALL)
    return Revision(problem.with_field(), note, Repeat.ALL)


def without_more_bursts(prediction: Prediction) -> Problem | None:
    """Its problem without the spikes and bursts that stand out of its residual, if any do.

    Under loud crosstalk a first look predicts too poorly to prove a burst, but the last stage can.
    """
    problem = prediction.problem
    if not problem.setup.options.despike:
        return None
    revised = [receiver.outliers for receiver in problem.receivers]
    added = False
    for i in prediction.errors.standing_out().tolist():
        left = _arrays.host(prediction.solver.residual)[:, i]
        found = _new_suspects(problem, i, left)
        found = found[np.diff(found)[:, 0] < problem.setup.plan.nt]  # a drift is no burst
        found = found[~_within_arrivals(found, problem.corrected[:, i], left)]
        if not found.size:
            continue
        predicted = _arrays.host(problem.chain.shots(prediction.solver.predicted))[:, i]
        shots = shots_by_cell(problem, predicted, predicted, left)
        del predicted
        suspects = merged(revised[i], found)
        found = proven(found, problem.corrected[:, i], allowed_peaks(problem, i, suspects, shots))
        if _matter(found, left):
            revised[i] = merged(revised[i], found)
            added = True
    return problem.with_each(outliers=revised).with_field() if added else None


def _tried(
    problem: Problem, i: int, shots: np.ndarray, seeks: bool
) -> tuple[np.ndarray, np.ndarray]:
    """One receiver's suspects that are proven; and new ones, if it `seeks` them and they matter."""
    own = problem.corrected[:, i]
    predicted = problem.predicted_shots(shots, i)
    left = own - problem.setup.blending(problem.tail) @ predicted
    left = centred(left, problem.receivers[i].live, 0.0)
    gather = shots_by_cell(problem, shots, predicted, left)
    del predicted  # its memory is freed
    standing = unexplained(problem.receivers[i].outliers, own, left)
    # A glitch must not lend its proof to the samples round it.
    left.flat[samples_of(standing[glitches(standing, own)])] = 0
    found = _new_suspects(problem, i, left) if seeks else NO_RUNS
    if not (standing.size or found.size):
        return standing, found
    allowed = allowed_peaks(problem, i, merged(standing, found), gather)
    standing = proven(standing, own, allowed)
    found = proven(found, own, allowed)
    left.flat[samples_of(standing)] = 0
    return standing, found if _matter(found, left) else NO_RUNS


def _new_suspects(problem: Problem, i: int, left: np.ndarray) -> np.ndarray:
    """In what a prediction has `left` of one receiver's records."""
    times = problem.setup.shot_times(problem.tail)
    return outliers(problem.corrected[:, i], problem.receivers[i].live, times, left)


def _within_arrivals(runs: np.ndarray, records: np.ndarray, left: np.ndarray) -> np.ndarray:
    """Whether each is a few samples, and of the size of the waves round it, like a mute's edge."""
    within = np.diff(runs)[:, 0] <= _EDGE
    for n in np.flatnonzero(within):
        near = slice(max(runs[n, 0] - _EDGE, 0), runs[n, 1] + _EDGE)
        waves = records.flat[near] - left.flat[near]
        within[n] = np.abs(left.flat[near]).max() < 2 * np.abs(waves).max()
    return within


def _matter(runs: np.ndarray, left: np.ndarray) -> bool:
    return share_of(left, samples_of(runs)) > _MATTERS
