"""The expected error."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import deblendops as dbo
from deblendops import codes, synthetic

SHOTS, PLAN = synthetic.field_survey(shots=60, nt=500)
BLENDED = dbo.blend(SHOTS, PLAN)
FOUND = dbo.deblend(BLENDED, PLAN).data


@settings(max_examples=12)
@given(seed=st.integers(1000, 9000), fold=st.floats(1.5, 3.5), decay=st.floats(0, 2))
def test_the_expected_snr_is_near_the_true_one(seed, fold, decay, dtype):
    shots, plan = synthetic.field_survey(shots=50, nt=500, fold=fold, decay=decay, seed=seed)
    blended = dbo.blend(shots.astype(dtype), plan)
    found = dbo.deblend(blended, plan).data
    quality = dbo.assess(blended, plan, found)
    assert abs(quality.expected_snr - dbo.snr(shots, found)) < 3
    assert quality.error.shape == shots.shape and quality.error.dtype == dtype


@pytest.mark.parametrize("kind", ["pseudo", "zeros", "halved", "few iterations", "phases"])
def test_any_method_is_judged(kind, rng):
    plan = PLAN.replace(codes=codes.Phase(rng.uniform(0, 360, 60))) if kind == "phases" else PLAN
    blended = dbo.blend(SHOTS, plan)
    found = {"pseudo": dbo.pseudo_deblend(blended, plan), "zeros": 0 * SHOTS, "halved": FOUND / 2}
    found = found.get(kind, dbo.deblend(blended, plan, niter=40 if kind == "phases" else 3).data)
    assert abs(dbo.assess(blended, plan, found).expected_snr - dbo.snr(SHOTS, found)) < 2


def test_the_error_lies_where_it_is_expected():
    shots, plan = synthetic.field_survey(shots=40, receivers=3, nt=400)
    blended = dbo.blend(shots, plan)
    blended[:, 2] = 0
    found = dbo.deblend(blended, plan).data
    found[7, 0] *= -1
    quality = dbo.assess(blended, plan, found)
    assert quality.shot_snr.argmin() == 7 and "the worst shot is 7" in repr(quality)
    assert quality.receiver_snr[0] < quality.receiver_snr[1] - 5 and np.isnan(
        quality.receiver_snr[2]
    )
    true, expected = (
        np.log(np.mean(x[:, 1].reshape(10, 4, 10, 40) ** 2, axis=(1, 3))).ravel()
        for x in (shots - found, quality.error)
    )
    assert np.corrcoef(true, expected)[0, 1] > 0.8


@pytest.mark.parametrize("scale", [1e-20, 1e20])
def test_units_and_threads_do_not_matter(scale):
    scaled = dbo.assess(BLENDED * np.float32(scale), PLAN, FOUND * np.float32(scale), workers=1)
    assert scaled.expected_snr == pytest.approx(dbo.assess(BLENDED, PLAN, FOUND).expected_snr, 0.01)


def test_a_dither_of_the_wrong_sign():
    nominal = np.polyval(np.polyfit(np.arange(60), PLAN.times, 1), np.arange(60))
    wrong = PLAN.replace(times=(2 * nominal - PLAN.times).clip(0, PLAN.times.max()))
    assert dbo.assess(BLENDED, wrong, dbo.deblend(BLENDED, wrong).data).expected_snr < 5
    with pytest.warns(dbo.DeblendopsWarning, match="cannot be confirmed"):
        assert not dbo.repair_times(BLENDED, wrong).shifts.any()


def test_polishing_gains_at_a_high_fold():
    shots, plan = synthetic.field_survey(fold=3.5)
    plain, polished = (
        dbo.deblend(dbo.blend(shots, plan), plan, polish=p, uncover=False).data
        for p in (False, True)
    )
    assert dbo.snr(shots, polished) > dbo.snr(shots, plain) + 0.3
    assert dbo.local_snr(shots, polished) > dbo.local_snr(shots, plain)


def test_what_cannot_be_judged():
    few, plan = synthetic.field_survey(shots=8, nt=200)
    for cause, call in {
        "too few shots": lambda: dbo.assess(dbo.blend(few, plan), plan, few),
        "the longest has 8": lambda: dbo.repair_times(dbo.blend(few, plan), plan),
        "60 entries but shots has 59": lambda: dbo.assess(BLENDED, PLAN, FOUND[1:]),
        "same receivers": lambda: dbo.assess(BLENDED, PLAN, FOUND[:, None].repeat(2, 1)),
        "only zeros": lambda: dbo.assess(0 * BLENDED, PLAN, FOUND),
        "max_shift": lambda: dbo.repair_times(BLENDED, PLAN, max_shift=-1),
    }.items():
        with pytest.raises(ValueError, match=cause):
            call()


@pytest.mark.parametrize("pattern", [[0], [0, 0.1, 0.2]])
def test_a_stretch_without_dither_is_refused_and_rated_low(pattern):
    later = PLAN.times[39] + np.arange(1, 21) + np.resize(pattern, 20)
    plan = PLAN.replace(times=np.r_[PLAN.times[:40], later])
    blended = dbo.blend(SHOTS, plan)
    with pytest.raises(ValueError, match="of the 60 shots have no dither"):
        dbo.deblend(blended, plan)
    with pytest.warns(dbo.DeblendopsWarning, match="of the 60 shots have no dither"):
        found = dbo.deblend(blended, plan, force=True).data
    assert dbo.assess(blended, plan, found).expected_snr < dbo.snr(SHOTS, found) + 3


def test_zeros_that_fill_a_dropout_are_no_data():
    live = (np.arange(BLENDED.shape[1]) - 5000)[None] // 1200 != 0
    with pytest.warns(dbo.DeblendopsWarning, match="filled with zeros"):
        found = dbo.deblend(BLENDED * live, PLAN).data
    assert np.array_equal(found, dbo.deblend(BLENDED * live, PLAN, live=live).data)
