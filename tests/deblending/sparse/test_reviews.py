"""Each review by itself, on the fit of a first look."""

from dataclasses import FrozenInstanceError, replace

import numpy as np
import pytest
from support import DT

import deblendops as dbo
from deblendops import synthetic
from deblendops.deblending._options import Options
from deblendops.deblending.faults import samples_of
from deblendops.deblending.sparse import ReceiverSpread, Recorded, reviews
from deblendops.deblending.sparse._hypothesis import first_hypothesis, with_field
from deblendops.deblending.sparse._problem import pose
from deblendops.deblending.sparse._stages import STAGES
from deblendops.deblending.sparse._swell_test import try_swell

SHOTS, PLAN = synthetic.node_survey(shots=64, nt=700)
BLENDED = dbo.blend(SHOTS, PLAN)


def looked(blended, plan=PLAN, suspects=None, **options):
    """The first hypothesis, with these `suspects` in place of its own, and its first look."""
    spread = ReceiverSpread(Recorded(blended[:, None], None), plan, Options(**options))
    records = spread.records_of(spread.groups(range(1), 1)[0], 1)
    hypothesis = try_swell(records, first_hypothesis(records), [])
    if suspects is not None:
        hypothesis = with_field(records, replace(hypothesis, outliers=(np.array(suspects),)))
    *_, fit = STAGES[0].solve(pose(records, hypothesis), None)
    return hypothesis, fit


@pytest.mark.parametrize("review", reviews.REVIEWS)
def test_sound_records_call_for_no_revision(review):
    hypothesis, fit = looked(BLENDED)
    assert review(hypothesis, fit) is None
    with pytest.raises(FrozenInstanceError):
        hypothesis.tail = 1


def test_a_tail_lengthens_the_model_and_its_amplitude_field():
    hypothesis, fit = looked(BLENDED, dbo.Acquisition(PLAN.times, DT, 300))
    revised, note, repeat = reviews.review_tail(hypothesis, fit)
    assert (hypothesis.tail, revised.tail, repeat) == (
        0,
        100,
        reviews.Repeat.ALL,
    ) and "100 samples" in note
    assert revised.field.shape[-1] > hypothesis.field.shape[-1]


def test_an_arrival_is_taken_back_and_a_burst_that_was_missed_is_added(rng):
    crest, blended = int(np.abs(BLENDED).argmax()), BLENDED.copy()
    blended[0, 3000:3060] += 0.3 * rng.standard_normal(60)
    hypothesis, fit = looked(blended, suspects=[[crest - 20, crest + 20]])
    revised, note, repeat = reviews.review_outliers(hypothesis, fit)
    left_out = samples_of(revised.outliers[0])
    assert crest not in left_out and np.isin(np.arange(3000, 3060), left_out).all()
    assert repeat is reviews.Repeat.ALL and "1 suspected" in note and "more spikes" in note


def test_strengths_are_measured_against_the_neighbours(rng):
    strengths = rng.uniform(0.5, 1.5, 64).astype(np.float32)
    blended = dbo.blend(SHOTS * strengths[:, None], PLAN)
    revised = reviews.review_strengths(*looked(blended)).hypothesis
    assert np.corrcoef(revised.strengths, strengths)[0, 1] > 0.85
    assert reviews.review_strengths(*looked(blended, strengths=False)) is None


def test_noise_is_measured_again_unless_it_was_given():
    shots, plan = synthetic.field_survey(fold=3)
    blended = dbo.blend(shots, plan)
    noisy, level = synthetic.add_noise(blended, 0.1), 0.1 * blended.std()
    hypothesis, fit = looked(noisy, plan, noise="auto")
    revised, scale = reviews.review_noise(hypothesis, fit).hypothesis, np.abs(noisy).max()
    assert 0.8 * level < scale * revised.noise[0].rms < 0.7 * scale * hypothesis.noise[0].rms
    assert reviews.review_noise(*looked(noisy, plan, noise=3 * level)) is None
