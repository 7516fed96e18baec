"""Bursts of noise are left out, and records without a fault lose nothing to screening."""

import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import DT, dithered

import deblendops as dbo
from deblendops import synthetic
from deblendops.deblending.faults import _expected, _runs

SHOTS, PLAN = synthetic.field_survey(shots=60, nt=500)
OFF = dict.fromkeys(("despike", "declip", "deswell", "demean"), False)


def with_bursts(blended, count, length, rng):
    hurt, live = blended.copy(), np.ones(blended.shape, bool)
    for start in rng.choice(blended.size // length - 1, count, replace=False) * length:
        noise = np.convolve(rng.standard_normal(length), np.hanning(5), "same")
        hurt[0, start : start + length] += 20 * blended.std() * noise * np.hanning(length)
        live[0, start : start + length] = False
    return hurt, live


def cost_of_screening(shots, plan):
    blended = dbo.blend(shots, plan)
    on, off = (dbo.deblend(blended, plan, **options).data for options in ({}, OFF))
    return max(score(shots, off) - score(shots, on) for score in (dbo.snr, dbo.local_snr))


def test_the_last_stage_shows_up_bursts_that_are_weaker_than_a_carpets_direct_waves(rng):
    shots, plan = synthetic.carpet_survey(lines=12, points=32, nt=600, interval=1.6, dither=0.5)
    hurt = dbo.blend(shots, plan)
    live = np.ones(hurt.shape, bool)
    places = rng.integers(0, hurt.size - 40, (12, 1)) + np.arange(40)
    live[0, places[np.abs(hurt[0, places]).max(axis=1) < 0.03 * np.abs(hurt).max()]] = False
    hurt[~live] += 0.1 * np.abs(hurt).max() * rng.standard_normal(np.sum(~live))
    found, told = (dbo.deblend(hurt, plan, live=mask) for mask in (None, live))
    assert dbo.snr(shots, found.data) > dbo.snr(shots, told.data) - 3
    assert dbo.snr(shots, found.data) > dbo.snr(shots, dbo.deblend(hurt, plan, **OFF).data) + 8


@pytest.mark.slow
def test_the_searches_for_bursts_take_little_more_memory_than_the_solve(rng):
    shots, plan = synthetic.carpet_survey(lines=36, points=64, nt=1000, interval=3.0)
    sound = dbo.blend(shots, plan)
    hurt = with_bursts(sound, 12, 100, rng)[0]
    dbo.deblend(hurt, plan)  # it may compile
    peaks = []
    for records in (sound, hurt):
        tracemalloc.start()
        removed = dbo.deblend(records, plan).found.removed
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert removed > 0
    assert peaks[1] < 1.4 * peaks[0]


def test_a_burst_that_stays_makes_no_shot_stronger(rng):
    shots, plan = synthetic.node_survey(shots=60, nt=600)
    shots[7, 400:500] += np.abs(shots[7]).max() * rng.standard_normal(100)
    shots[30] *= 3
    strengths = dbo.deblend(dbo.blend(shots, plan), plan, despike=False).found.strengths
    assert strengths[7] < 1.5 and strengths[30] > 2


@pytest.mark.parametrize(("count", "length"), [(10, 40), (10, 120), (3, 400)])
def test_bursts_cost_little_more_than_if_their_places_were_given(count, length, rng):
    hurt, live = with_bursts(dbo.blend(SHOTS, PLAN), count, length, rng)
    found, told = (dbo.deblend(hurt, PLAN, live=mask) for mask in (None, live))
    assert dbo.snr(SHOTS, found.data) > dbo.snr(SHOTS, told.data) - 2
    assert dbo.snr(SHOTS, dbo.deblend(hurt, PLAN, despike=False).data) < 0
    assert abs(dbo.assess(hurt, PLAN, found.data).expected_snr - dbo.snr(SHOTS, found.data)) < 5


@pytest.mark.parametrize("length", [1500, 4000])
def test_a_burst_that_swallows_whole_shots_is_left_out_with_a_warning(length, rng):
    hurt, live = with_bursts(dbo.blend(SHOTS, PLAN), 1, length, rng)
    with pytest.warns(dbo.DeblendopsWarning, match="longer than a shot"):
        found = dbo.deblend(hurt, PLAN).data
    assert dbo.snr(SHOTS, found) > dbo.snr(SHOTS, dbo.deblend(hurt, PLAN, live=live).data) - 2


def test_a_result_with_the_bursts_in_it_is_judged_poor(rng):
    hurt, _ = with_bursts(dbo.blend(SHOTS, PLAN), 10, 120, rng)
    assert dbo.assess(hurt, PLAN, dbo.deblend(hurt, PLAN, despike=False).data).expected_snr < 0


@pytest.mark.parametrize("hertz", [2, 3, 5, 8])
def test_a_low_frequency_source_is_no_swell(hertz):
    shots = synthetic.gather(shots=60, nt=500, frequency=hertz)
    assert cost_of_screening(shots, PLAN) < 0.1
    excess = []  # two shots at the line's end hold most of the error, so one plan says little
    for plan in (PLAN.replace(times=dithered(60, 250, seed) * DT) for seed in range(4)):
        found = dbo.deblend(blended := dbo.blend(shots, plan), plan).data
        excess.append(dbo.assess(blended, plan, found).expected_snr - dbo.snr(shots, found))
    assert np.mean(excess) < 3


def test_ground_roll_is_no_fault():
    offsets = 4.0 * np.abs(np.arange(60) - 30.3)[:, None]
    lags = np.arange(500) * DT - offsets / 120
    roll = np.sin(2 * np.pi * 4 * lags) * np.exp(-(((lags - 0.3) / 0.15) ** 2)) / np.sqrt(offsets)
    assert cost_of_screening(SHOTS + 60 * SHOTS.std() * roll.astype(np.float32), PLAN) < 0.1


@pytest.mark.parametrize("bounce", [0, 0.3])
def test_a_hammer_blow_beside_the_receiver_is_no_spike(bounce):
    shots, blow = SHOTS.copy(), 30 * np.abs(SHOTS).max() * np.array([1, -0.4])
    shots[23, 2:4] += blow
    shots[23, 220:222] += bounce * blow
    assert cost_of_screening(shots, PLAN) < 0.1


def test_a_shot_that_is_out_of_place_is_no_burst():
    shots, plan = synthetic.node_survey(shots=120, nt=600, fold=1.3)
    shots[5] = shots[50]
    assert not dbo.deblend(dbo.blend(shots, plan), plan).found.spikes.any()


@pytest.mark.parametrize("nt", [700, 1000])
def test_land_records_lose_nothing(field_data, nt):
    shots = np.load(field_data / "land_line.npy")[:, :20]
    plan = dbo.Acquisition(dithered(len(shots), 500, seed=nt) * DT, DT, 1000)
    blended, truth = dbo.blend(shots, plan), shots[..., :nt]
    on, off = (
        dbo.deblend(blended, plan.replace(nt=nt), receiver_window=1, **x).data for x in ({}, OFF)
    )
    for i in range(20):
        assert dbo.snr(truth[:, i], on[:, i]) > dbo.snr(truth[:, i], off[:, i]) - 0.5


@given(st.lists(st.booleans(), min_size=1, max_size=30))
def test_runs_and_samples_are_two_forms_of_one_mask(marks):
    samples, runs = np.flatnonzero(marks), _runs.runs_of(np.array([marks]))
    assert np.array_equal(_runs.samples_of(runs), samples)
    assert np.array_equal(_runs.runs_in(samples), runs)


@given(st.integers(1, 9))
def test_the_median_by_pairs_is_the_sorted_one(count):
    values = np.random.default_rng(count).random((count, 2, 7))
    assert np.array_equal(_expected._median(list(values)), np.sort(values.reshape(-1, 7), 0)[count])
