"""A suspect stays out only if a prediction of each shot from the others proves it to be no shot."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from solvers import _arrays

from .._records import pseudo_deblend
from ._covered import is_covered
from ._outliers import outliers, unexplained
from ._proof import Shots, allowed_peaks, glitches, proven
from ._receiver import Repeat, Revision
from ._runs import merged, samples_of
from ._screening import centred
from ._swell import with_swell_and_noise

if TYPE_CHECKING:
    from ..sparse import Fit, Problem

_MATTERS = 0.02  # the share of the residual for which new suspects are worth a restart


def review_bursts(fit: Fit) -> Revision | None:
    """Take back the suspects that may be shots, and add the bursts that the prediction shows up.

    A receiver without a suspect is left alone, so sound records cost nothing here.
    """
    problem = fit.problem
    revised = [receiver.outliers for receiver in problem.receivers]
    suspected = [i for i, runs in enumerate(revised) if runs.size]
    if not suspected:
        return None
    shots = _arrays.host(problem.chain.shots(fit.shared()))
    setup = problem.setup
    # On a raw carpet new bursts are proven and put back in turn, so the last stage seeks them.
    sought_later = setup.layout.areal and setup.options.schedule is None and is_covered(fit)
    cleared = added = 0
    loudest = 0.0
    for i in suspected:
        standing, found = _tried(problem, i, shots[:, i], problem.predicted_shots(shots[:, i], i))
        cleared += len(revised[i]) - len(standing)
        put_back = np.setdiff1d(samples_of(revised[i]), samples_of(standing))
        loudest = np.abs(problem.corrected[:, i].flat[put_back]).max(initial=loudest)
        found = found[:0] if sought_later else found
        revised[i] = merged(standing, found) if found.size else standing
        added += bool(found.size)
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


def without_more_bursts(
    problem: Problem, predicted: np.ndarray, suspected: np.ndarray
) -> Problem | None:
    """Leave out those that the `predicted` shots show up on the `suspected` receivers, if any.

    Under loud crosstalk a first look predicts too poorly to prove a burst, but the last stage can.
    """
    revised = [receiver.outliers for receiver in problem.receivers]
    added = False
    for i in suspected.tolist():
        found = _tried(problem, i, predicted[:, i], predicted[:, i])[1]
        found = found[np.diff(found)[:, 0] < problem.setup.plan.nt]  # a drift is no burst
        if np.setdiff1d(samples_of(found), samples_of(revised[i])).size:
            revised[i] = merged(revised[i], found)
            added = True
    return problem.with_each(outliers=revised).with_field() if added else None


def _tried(
    problem: Problem, i: int, shots: np.ndarray, predicted: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """One receiver's suspects that are proven; and the new ones, if they matter."""
    setup = problem.setup
    own = problem.corrected[:, i]
    live = problem.receivers[i].live
    times = setup.shot_times(problem.tail)
    left = centred(own - setup.blending(problem.tail) @ predicted, live, 0.0)
    standing = unexplained(problem.receivers[i].outliers, own, left)
    rest = left.copy()  # a glitch must not lend its proof to the samples round it
    rest.flat[samples_of(standing[glitches(standing, own)])] = 0
    found = unexplained(outliers(own, live, times, rest), own, left)
    if not (standing.size or found.size):
        return standing, found
    heard = predicted + pseudo_deblend(left, setup.lengthened(problem.tail))
    strengths = problem.chain.of_shots(problem.strengths)
    gather = Shots(*(x[setup.layout.order] for x in (shots, predicted, heard, strengths)))
    allowed = allowed_peaks(merged(standing, found), own, live, times, gather)
    standing = proven(standing, own, allowed)
    found = proven(found, own, allowed)
    squares = np.square(left, dtype=float).ravel()
    squares[samples_of(standing)] = 0
    matter = squares[samples_of(found)].sum() > _MATTERS * squares.sum()
    return standing, found if matter else found[:0]
