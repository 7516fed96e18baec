"""Learn a survey's harmonics: deblend, fit the ghosts of the shots that were found, and repeat."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy import ndimage

from solvers import _arrays

from .. import _checks, _threads
from .._acquisition import Acquisition
from ..operators import Blending
from ._cells import CELL
from ._options import Options
from ._records import Recorded
from ._spread import evenly_apart
from .sparse import JUDGING_ROUNDS, Assessor, Prediction, Setup, solve_receivers
from .sweeps import HarmonicsFit, NoSweep, correlated_shot

USUAL_ORDER = 3  # to which harmonics are looked for, if the user gave none
_TRIED = 9  # shots that show whether there are any
_HARMONIC_ROUNDS = 4  # of deblending and fitting; more gain under a decibel
_AUDIBLE_HARMONICS = 0.02  # of the fundamental, from which a run learns them


class _Estimates(Assessor):
    """Keeps each solve's shots and predictions, from `lead` samples before the firing times."""

    rounds = JUDGING_ROUNDS // 2

    def __init__(self, setup: Setup) -> None:
        self.lead = setup.lead
        shape = (setup.plan.nshots, setup.recorded.records.shape[1], setup.plan.nt)
        self.shots, self.predicted = np.zeros((2, *shape), setup.dtype)

    def assess(self, prediction: Prediction, receivers: range, shots: np.ndarray) -> None:
        problem = prediction.problem
        kept = problem.place_of(receivers)
        scales = problem.result_scales
        models = prediction.estimate()[0], _arrays.host(prediction.solver.predicted)
        for found, model in zip((self.shots, self.predicted), models, strict=True):
            found[:, receivers] = model[problem.setup.layout.rows, kept, : found.shape[-1]]
            found[:, receivers] *= scales[kept, None]


def _scaled(recorded: Recorded) -> tuple[np.ndarray, np.ndarray]:
    """A copy of the records with a peak of one and zeros where they are not live; and that mask."""
    live = np.broadcast_to(True if recorded.live is None else recorded.live, recorded.records.shape)
    records = np.where(live, recorded.records, 0)
    records /= _arrays.peak(records) or 1
    return records, live


@_threads.single_threaded_blas()
def learn_harmonics(
    recorded: Recorded, plan: Acquisition, order: int, workers: int | None
) -> HarmonicsFit:
    """From all the receivers that are `recorded`."""
    records, live = _scaled(recorded)
    fit = _required_fit(plan, order, records)
    forces = plan
    for turn in range(_HARMONIC_ROUNDS):
        with _checks.collected_warnings():  # the last solve gives them
            # A tail would take up the ghosts of a downsweep.
            setup = Setup(replace(recorded, records=records), forces, Options(tail=0))
            found = _Estimates(setup)
            solve_receivers(setup, workers=workers, assessors=[found])
        padding, longer = ((0, 0), (0, 0), (found.lead, 0)), plan.replace(nt=found.shots.shape[-1])
        residual, known = np.pad(records, padding), np.pad(live, padding, constant_values=True)
        # The first predictions would hide ghosts that are alike from shot to shot.
        residual += _blended(found.shots - found.predicted * (turn > 0), longer, residual)
        residual -= _blended(found.shots, longer.replace(codes=forces.codes), residual)
        residual *= known
        before, fired = residual.copy(), np.lexsort((plan.times, plan.records))
        for shot in fired[:: -1 if fit.rises else 1].tolist():  # those whose ghosts lie on it first
            own = found.shots[shot]
            if not turn:
                own = _less_ghosts(
                    own, *(correlated_shot(x, longer, shot) for x in (before, residual))
                )
            fit.refit(shot, residual, known, own)
        if (forces := fit.forces()) is plan:  # there are none
            break
    return fit


def _less_ghosts(shot: np.ndarray, before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """Give a shot its share of the change in its window, or the ghosts there would get ghosts."""
    own, others = ndimage.gaussian_filter1d(np.square([shot, before - shot]), CELL)
    return shot + (after - before) * own / (own + others + 1e-30)


def _blended(shots: np.ndarray, plan: Acquisition, like: np.ndarray) -> np.ndarray:
    _, receivers, length = like.shape
    return Blending(plan, receivers=receivers, nsamples=length, dtype=like.dtype) @ shots


def _required_fit(plan: Acquisition, order: int, records: np.ndarray) -> HarmonicsFit:
    try:
        return HarmonicsFit(plan, order, records)
    except NoSweep as cause:
        raise ValueError(
            f"harmonics cannot be derived from the shots' signature, since {cause}. They need "
            "uncorrelated records, with the pilot sweep as the signature"
        ) from None


@_threads.single_threaded_blas()
def heard_harmonics(recorded: Recorded, plan: Acquisition) -> float:
    """Their typical level, from a quick look at a few shots; 0 if there are none to speak of."""
    records, live = _scaled(recorded)
    try:
        fit = HarmonicsFit(plan, USUAL_ORDER, records)
    except NoSweep:
        return 0.0
    for shot in evenly_apart(np.arange(plan.nshots), _TRIED):
        with suppress(NoSweep):
            fit.refit(shot, records, live, correlated_shot(records, plan, shot))
    levels = np.linalg.norm(np.nan_to_num(each := fit.levels(trusted=True)), axis=1)[
        ~np.isnan(each[:, 0])
    ]
    level = float(np.quantile(levels, 0.75)) if levels.size else 0.0
    return level * (level > _AUDIBLE_HARMONICS)
