"""Odd shots are no noise, and nothing is removed without evidence."""

import gc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import DT, assert_close, dithered, plain_blend

import deblendops as dbo
from deblendops import synthetic
from deblendops.deblending._records import Recorded
from deblendops.deblending.geometry import arrange_without_data
from deblendops.deblending.timing import log_is_doubtful

SHOTS, PLAN = synthetic.node_survey(shots=64, nt=700)
UNSCREENED = {"despike": False, "declip": False, "deswell": False, "demean": False}


def lost_to_screening(shots, plan):
    blended = dbo.blend(shots, plan)
    on, off = (dbo.deblend(blended, plan, **options).data for options in ({}, UNSCREENED))
    return dbo.snr(shots, off) - dbo.snr(shots, on)


@settings(max_examples=10)
@given(shot=st.integers(0, 63), factor=st.floats(3, 30))
def test_a_strong_shot_stays_whole(shot, factor):
    shots = SHOTS.copy()
    shots[shot] *= factor
    assert lost_to_screening(shots, PLAN) < 1


@pytest.mark.parametrize("shot", [3, 20, 58])
def test_a_misplaced_shot_stays_whole(shot):
    shots = SHOTS.copy()
    shots[shot] = SHOTS[np.abs(SHOTS).max(axis=1).argmax()]
    assert lost_to_screening(shots, PLAN) < 1


@pytest.mark.parametrize("pre_trigger", [0, 30, 70])
def test_a_hammer_beside_the_receiver_stays_whole(pre_trigger):
    shots, time = SHOTS.copy(), np.arange(700 - pre_trigger)
    shots[11, pre_trigger:] += 40 * np.sin(0.5 * time) * np.exp(-time / 15)
    assert lost_to_screening(shots, PLAN) < 1


@pytest.mark.filterwarnings("ignore::deblendops.DeblendopsWarning")
def test_soda_lakes_loses_nothing(field_data):
    line = np.load(field_data / "soda_lakes.npy")
    plan = dbo.Acquisition(DT * dithered(len(line), line.shape[-1] // 2), DT, line.shape[-1])
    assert max(lost_to_screening(shots, plan) for shots in line.swapaxes(0, 1)) < 1


def land_plan(seed):
    times = synthetic.dithered_times(104, interval=2.0, dither=1.0, seed=seed)
    return dbo.Acquisition(np.round(times / DT) * DT, DT, 1000)


@pytest.mark.parametrize("seed", [1, 3])
@pytest.mark.slow
def test_no_receiver_of_the_land_line_loses_by_the_shots_strengths(field_data, seed):
    plan = land_plan(seed)
    for shots in np.load(field_data / "land_line.npy").swapaxes(0, 1):
        blended = dbo.blend(shots, plan)
        on, off = (
            dbo.deblend(blended, plan, strengths=s, repair_times=False) for s in (True, False)
        )
        assert dbo.snr(shots, on.data) > dbo.snr(shots, off.data) - 0.5


@pytest.mark.parametrize(("receiver", "seed"), [(4, 1), (14, 1), (19, 2), (18, 3)])
def test_one_chance_match_among_many_shots_starts_no_repair(field_data, receiver, seed):
    plan = land_plan(seed)
    records = dbo.blend(np.load(field_data / "land_line.npy")[:, [receiver]], plan)
    assert not log_is_doubtful(Recorded(records, None), plan, arrange_without_data(plan), None, 1)


@given(seed=st.integers(0, 999))
def test_unblended_records_come_back_as_they_went_in(seed):
    rng = np.random.default_rng(seed)
    shots = rng.permutation(SHOTS[:24]) * rng.lognormal(0, 1.5, (24, 1)).astype(np.float32)
    shots[rng.integers(24), rng.integers(700)] = 50
    starts = np.cumsum(700 + rng.integers(0, 200, 24))
    result = dbo.deblend(plain_blend(shots, starts), dbo.Acquisition(starts * DT, DT, 700))
    assert_close(result.data, shots, 1e-6)
    assert not result.found.spikes.any()


def test_a_spike_on_a_first_arrival_is_removed_alone():
    blended = dbo.blend(SHOTS, PLAN)
    at = PLAN.starts[30] + np.argmax(np.abs(SHOTS[30]) > 0.2 * np.abs(SHOTS[30]).max())
    blended[0, at] = 300
    assert dbo.deblend(blended, PLAN).found.left_out.tolist() == [[0, 0, at]]


def test_what_is_removed_is_counted(rng):
    blended = dbo.blend(SHOTS, PLAN)
    blended[0, 9000:9200] += 3 * rng.standard_normal(200)
    found = dbo.deblend(blended, PLAN).found
    share = np.sum(blended[0, 9000:9200] ** 2) / np.sum(blended**2)
    assert found.removed[0] == pytest.approx(share, abs=0.02) and "%" in str(found)


@pytest.mark.parametrize(("gain", "trend"), [(1e-3, 0), (0.37, 0), (1, 1e-4), (2.5e-6, 3e-3)])
def test_scaled_or_detrended_counts_have_no_gaps(gain, trend, rng):
    blended = np.pad(dbo.blend(SHOTS, PLAN), ((0, 0), (0, 4000)))
    counts = np.rint(1e4 * blended + 1.5 * rng.standard_normal(blended.shape))
    scaled = (gain * (counts - trend * np.arange(counts.size))).astype(np.float32)
    assert not dbo.deblend(scaled, PLAN, niter=2).found.left_out.size  # a gap would warn


def test_a_solve_leaves_no_arrays_to_the_garbage_collector():
    blended = dbo.blend(SHOTS, PLAN)
    gc.collect()
    gc.set_debug(gc.DEBUG_SAVEALL)
    try:
        dbo.deblend(blended, PLAN, niter=2)
        gc.collect()
        assert "ReceiverSpread" not in {type(one).__name__ for one in gc.garbage}
    finally:
        gc.set_debug(0)
        gc.garbage.clear()


def test_the_edge_of_a_mute_in_the_loudest_arrival_is_no_spike():
    shots, plan = synthetic.node_survey()
    after = np.arange(plan.nt) - np.abs(shots).argmax(axis=1)[:, None]
    assert lost_to_screening(shots * (after > 0), plan) < 1
