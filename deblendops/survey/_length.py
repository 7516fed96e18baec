"""How long the shots of long records last, where the user has not said."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .. import _checks
from .._acquisition import Acquisition
from ..deblending import deblend
from ..deblending.geometry import too_few
from ._sampling import spread_of
from .formats import Dataset
from .geometry import Survey, survey_of
from .runs import Run

_RECEIVERS, _COPIES = 3, 60
_CELL = 32  # samples
_AUDIBLE = 4.0  # times the power at the records' end
_SILENT = 1e-10  # of the last shot's peak power
_MARGIN = 1.25  # other shots may ring longer than the last


def with_true_length(survey: Survey, data: Dataset, run: Run) -> Survey:
    """In place of a `survey` whose length is a guess. Its output never gets shorter than that."""
    guess, length = survey.acquisition.nt, _sounding_length(survey, run)
    note = f"the file holds long records; each shot gets {max(guess, length)} samples"
    if length != guess:
        given = replace(survey.given, nt=max(guess, length), solved=length)
        survey = survey_of(data, given, run.within_limit)
        note += f". The signal lasts for about {length}"
        note += ", and the rest are zeros" * (length < guess)
        survey.notes.append(f"{survey.data.name}: {note} (set with --nt)")
    return survey


def _sounding_length(survey: Survey, run: Run) -> int:
    """The samples to solve for. The `survey` has the guess: as many as follow its last shot.

    Too many leave the shots more freedom than the records can settle, and too few cut them short.
    So the length starts where the last shot fades, and grows for as long as events line up.
    """
    plan = survey.acquisition
    if too_few(plan) or not survey.live.any():
        return plan.nt
    spread = spread_of(survey, run)
    with _checks.collected_warnings(), spread.taking(_COPIES):
        few = spread.sample(_RECEIVERS)
        nt = min(_until_quiet(few.records, plan), plan.nt)
        nt = max(nt, int(np.median(np.diff(np.sort(plan.starts)))))
        found = deblend(
            few.records, plan.replace(nt=nt), live=few.live, niter=24, uncover=False, harmonics=1,
            repair_times=False, force=True, workers=run.workers,
        ).found  # fmt: skip
    assert found is not None
    tail = int(np.median(found.tail))
    length = nt + tail if tail else min(nt, plan.nt)
    return length if length > plan.nt or 2 * length < plan.nt else plan.nt  # a little more is safe


def _powers(traces: np.ndarray) -> np.ndarray:
    """By cell, of the slopes, which are blind to swell."""
    slopes = np.diff(traces.astype(float))
    slopes = slopes[:, : slopes.shape[1] // _CELL * _CELL].reshape(len(slopes), -1, _CELL)
    return np.asarray(np.mean(slopes**2, axis=2))


def _until_quiet(records: np.ndarray, plan: Acquisition) -> int:
    """The samples of the last shot that stand above the noise at the end; or all, if none do."""
    last = plan.starts.argmax()
    after = records[plan.records[last], :, plan.starts[last] :][:, : plan.coded_nt]
    if after.shape[1] <= 8 * _CELL:
        return plan.nt
    powers = _powers(after)
    earlier, noise = (np.median(x, axis=1) for x in np.array_split(powers, 4, axis=1)[2:])
    least = np.maximum(_AUDIBLE * noise, _SILENT * powers.max(axis=1))
    loud = np.flatnonzero(np.median(powers > least[:, None], axis=0) >= 0.5)
    # It is noise only if it has stopped falling, and fills half of the time.
    if not loud.size or 2 * loud[-1] > powers.shape[1] or np.any(earlier > least / 2):
        return plan.nt
    # Nor can the records be much quieter than their noise before a shot's first arrival.
    whole = _powers(records[plan.records[last]])
    if np.any(_AUDIBLE**2 * np.maximum(whole.min(axis=1), _SILENT * whole.max(axis=1)) < noise):
        return plan.nt
    return round(_MARGIN * _CELL * (loud[-1] + 1)) - (plan.coded_nt - plan.nt)
