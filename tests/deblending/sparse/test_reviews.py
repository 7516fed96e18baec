"""Each review by itself, on the fit of a first look."""

from dataclasses import FrozenInstanceError

import numpy as np
import pytest
from support import DT

import deblendops as dbo
from deblendops import synthetic
from deblendops.deblending import faults
from deblendops.deblending._options import Options
from deblendops.deblending._records import Recorded
from deblendops.deblending.sparse import Setup
from deblendops.deblending.sparse._groups import Groups
from deblendops.deblending.sparse._stages import STAGES

SHOTS, PLAN = synthetic.node_survey(shots=64, nt=700)
BLENDED = dbo.blend(SHOTS, PLAN)


def looked(blended, plan=PLAN, suspects=None, **options):
    """The first look at the first problem, with these `suspects` in place of its own."""
    groups = Groups(Setup(Recorded(blended[:, None], None), plan, Options(**options)))
    problem = faults.with_swell_and_noise(groups.problem(groups.holding(range(1), 1)[0], 1), [])
    if suspects is not None:
        problem = problem.with_each(outliers=[np.array(suspects)]).with_field()
    *_, fit = STAGES[0].solve(problem, None)
    return fit


@pytest.mark.parametrize("review", faults.REVIEWS)
def test_sound_records_call_for_no_revision(review):
    fit = looked(BLENDED)
    assert review(fit) is None
    with pytest.raises(FrozenInstanceError):
        fit.problem.tail = 1


def test_a_tail_lengthens_the_model_and_its_amplitude_field():
    fit = looked(BLENDED, dbo.Acquisition(PLAN.times, DT, 300))
    revised, note, repeat = faults.review_tail(fit)
    assert (fit.problem.tail, revised.tail, repeat) == (0, 100, faults.Repeat.ALL)
    assert "100 samples" in note and revised.field.shape[-1] > fit.problem.field.shape[-1]


def test_an_arrival_is_taken_back_and_a_burst_that_was_missed_is_added(rng):
    crest, blended = int(np.abs(BLENDED).argmax()), BLENDED.copy()
    blended[0, 3000:3060] += 0.3 * rng.standard_normal(60)
    revised, note, repeat = faults.review_bursts(
        looked(blended, suspects=[[crest - 20, crest + 20]])
    )
    left_out = faults.samples_of(revised.receivers[0].outliers)
    assert crest not in left_out and np.isin(np.arange(3000, 3060), left_out).all()
    assert repeat is faults.Repeat.ALL and "1 suspected" in note and "more spikes" in note


def test_strengths_are_measured_against_the_neighbours(rng):
    strengths = rng.uniform(0.5, 1.5, 64).astype(np.float32)
    blended = dbo.blend(SHOTS * strengths[:, None], PLAN)
    revised = faults.review_strengths(looked(blended)).problem
    assert np.corrcoef(revised.strengths, strengths)[0, 1] > 0.85
    assert faults.review_strengths(looked(blended, strengths=False)) is None


def test_noise_is_measured_again_unless_it_was_given():
    shots, plan = synthetic.field_survey(fold=3)
    blended = dbo.blend(shots, plan)
    noisy, level = synthetic.add_noise(blended, 0.1), 0.1 * blended.std()
    fit = looked(noisy, plan, noise="auto")
    first, again = (x.problem.receivers[0].noise.rms for x in (fit, faults.review_noise(fit)))
    assert 0.8 * level < np.abs(noisy).max() * again < 0.7 * np.abs(noisy).max() * first
    assert faults.review_noise(looked(noisy, plan, noise=3 * level)) is None
