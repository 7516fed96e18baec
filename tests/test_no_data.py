"""Masks, filled gaps and clipping, and numbers that mean something other than they hold."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

import deblendops as dbo
import solvers
from deblendops import synthetic
from deblendops._gaps import filled_gaps
from deblendops.deblending.faults import dropouts

SHOTS, PLAN = synthetic.blended_survey(shots=48, nt=320)
BLENDED = dbo.blend(SHOTS, PLAN)
FILLS = {
    "zeros": lambda lost: 0 * lost,
    "line": lambda lost: np.linspace(lost[0], lost[-1], len(lost)),
    "last": lambda lost: np.full(len(lost), lost[0]),
}


def noise(size, seed):
    white = np.random.default_rng(seed).standard_normal(20000)
    return size * signal.lfilter([0.5, 0.5], [1, -0.5], white)


def filled(trace, how, first, end):
    trace = trace.copy()
    trace[..., first:end] = FILLS[how](trace[..., first - 1 : end + 1].ravel())[1:-1]
    return trace


@pytest.mark.parametrize("how", FILLS)
@pytest.mark.parametrize(("size", "length"), [(None, 3), (3000, 6), (20, 16), (8, 60)])
def test_short_fills_are_found_in_floats_and_in_counts(how, size, length):
    found = 0
    for seed in range(20):
        trace = filled(noise(size or 1, seed), how, 7000, 7000 + length)
        gaps = filled_gaps((0.37 * np.rint(trace) if size else trace).astype("f4"))
        assert np.all(np.abs(gaps - [7000, 7000 + length]) < 8)
        found += len(gaps) > 0
    assert found >= 17  # a short line can continue the record too smoothly to be told


@given(
    st.floats(0.1, 1e6), st.integers(0, 99), st.booleans(), st.floats(0, 1e4), st.floats(0.05, 1)
)
def test_sound_and_clipped_records_have_no_gaps(size, seed, whole, offset, clip):
    trace = noise(size, seed) * np.exp(3 * np.sin(np.arange(20000) / 200))
    trace = offset + trace.clip(*clip * np.array([trace.min(), trace.max()]))
    assert not len(filled_gaps((np.rint(trace) if whole else trace).astype("f4")))


@pytest.mark.parametrize("how", FILLS)
def test_a_filled_gap_is_as_good_as_an_open_one(how):
    records, live = synthetic.add_noise(BLENDED, 0.003), np.arange(BLENDED.shape[1]) // 150 != 20
    with pytest.warns(dbo.DeblendopsWarning, match="gaps that were filled"):
        found = dbo.deblend(filled(records, how, 3000, 3150), PLAN).data
    assert (
        dbo.snr(SHOTS, found) > dbo.snr(SHOTS, dbo.deblend(records, PLAN, live=live).data) - 1 > 30
    )


def test_masks_are_honoured_or_refused():
    lost = np.arange(BLENDED.size).reshape(BLENDED.shape) // 150 == 20
    masked = np.ma.masked_array(np.where(lost, 1e30, BLENDED), lost)
    expected = dbo.deblend(BLENDED, PLAN, live=~lost).data
    assert np.array_equal(dbo.deblend([masked[0]], PLAN).data, expected)
    assert dbo.assess(masked, PLAN, expected).expected_snr > 25
    blending = dbo.Blending(PLAN)
    for job in (
        lambda: dbo.pseudo_deblend(masked, PLAN),
        lambda: dbo.snr(BLENDED, masked),
        lambda: dbo.correlate([[masked[0]]], [[masked[0]]], dt=1),
        lambda: dbo.Acquisition(np.ma.masked_less([0, 1.0], 0.5), 0.004, 9),
        lambda: blending.H @ masked,
        lambda: solvers.fista(blending, masked),
        lambda: solvers.damped_least_squares(masked.T, masked.T, damping=1),
    ):
        with pytest.raises(ValueError, match="masked"):
            job()
    assert dbo.snr(BLENDED, np.ma.masked_array(0.9 * BLENDED)) == pytest.approx(20, abs=0.01)


@pytest.mark.parametrize("fault", ["clipped", "peaks masked", "long gap"])
def test_what_was_not_recorded_counts_in_the_expected_error(fault):
    level, samples = 0.15 * np.abs(BLENDED).max(), np.arange(BLENDED.shape[1])
    records = BLENDED.clip(-level, level) if fault == "clipped" else BLENDED
    live = {"peaks masked": np.abs(BLENDED) < level, "long gap": np.abs(samples - 4000) > 1200}.get(
        fault
    )
    found = dbo.deblend(records, PLAN, live=live).data
    assert (
        dbo.snr(SHOTS, found) < 17 and dbo.assess(records, PLAN, found, live=live).expected_snr < 20
    )


@pytest.mark.parametrize("dt", [0.004, 0.0005, 1 / 300, 1 / 1024])
def test_an_interval_in_single_precision_means_its_decimal_value(dt):
    counts, single = np.array([0, 10**7 + 1]), np.float32(dt)
    for given_dt in (single, float(single)):
        for times in (counts * dt, counts * float(single)):
            plan = dbo.Acquisition(times, given_dt, 9)
            assert (
                plan.dt == dt
                and plan.starts.tolist() == counts.tolist()
                and not plan.fractions.any()
            )


@pytest.mark.parametrize("number", [np.uint64(2**64 - 1), 1e30, 2**31])
def test_huge_record_numbers_are_refused(number):
    with pytest.raises(ValueError, match="a record is numbered"):
        dbo.Acquisition([0.0, 1.0], 0.004, 9, records=np.array([0, number], type(number)))


def test_subnormal_fields_are_refused():
    field = (1e-41 * np.random.default_rng(0).standard_normal((9, 3, 50))).astype("f4")
    with pytest.raises(ValueError, match="subnormal"):
        dbo.mdd(field, field, dt=0.004, dx=10)


@pytest.mark.parametrize("mute", ["top", "bottom", "both"])
def test_the_silence_between_muted_shots_is_no_gap(mute, rng):
    shots = synthetic.add_noise(synthetic.field_survey(shots=60, nt=600)[0], 0.02)
    after = np.arange(600) - np.arange(60)[:, None]
    kept = {"top": after > 200, "bottom": after < 220, "both": (after > 200) & (after < 420)}
    plan = dbo.Acquisition(0.004 * (300 * np.arange(60) + rng.integers(0, 200, 60)), 0.004, 600)
    records = dbo.blend(shots * kept[mute], plan)
    assert len(filled_gaps(records[0])) > 10
    assert dropouts(records, None, plan) is None


def test_a_record_of_zeros_is_missing():
    shots, plan = synthetic.grouped_survey(shots=96, group=2, receivers=2, nt=400)
    records = dbo.blend(shots, plan)
    records[20] = 0
    assert dbo.snr(shots, dbo.deblend(records, plan, live=records.any(2, keepdims=True)).data) > 45
    shots[plan.records == 20] = 0
    assert dbo.snr(shots, dbo.deblend(records, plan).data) > 45
