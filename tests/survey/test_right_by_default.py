"""What a run can put right it does, and what it cannot it refuses or names."""

import warnings

import numpy as np
import pytest
from small_survey import COMBED, GOOD, NT, STARTS, score
from support import DT, plain_blend, plain_comb, read_segy, run, write_segy, write_table

import deblendops as dbo
from deblendops import survey, synthetic

SHOTS, PLAN = synthetic.node_survey(shots=60, receivers=3, nt=600)
RECORD = plain_blend(SHOTS, PLAN.starts)


def through_files(folder, cube, times=PLAN.times, columns=None, **options):
    source = write_segy(folder / "in", cube)
    table = write_table(folder / "t.csv", times, **(columns or {}))
    with warnings.catch_warnings(action="ignore"):
        summary = survey.deblend_file(source, folder / "out", times=table, **options)
    traces = read_segy(folder / "out")[0]
    return traces.reshape(-1, cube.shape[1], traces.shape[1]), summary


@pytest.mark.parametrize("error", [0.008, 0.02, -0.2, 1.3])
def test_wrong_times_are_corrected_on_arrays(error):
    errors = error * np.isin(np.arange(60), (17, 44))
    with pytest.warns(dbo.DeblendopsWarning, match="2 of 60 shots moved"):
        result = dbo.deblend(RECORD, PLAN.replace(times=PLAN.times + errors))
    np.testing.assert_allclose(result.found.shifts, -errors, atol=1e-6)
    assert dbo.snr(SHOTS, result.data) > 40


@pytest.mark.parametrize("step", [0.01, 0.1])
def test_a_rounded_log_is_refused_and_an_exact_one_on_that_clock_is_not(step):
    rounded = PLAN.replace(times=step * np.round(PLAN.times / step))
    with pytest.raises(ValueError, match=f"multiples of {1e3 * step:g} ms.*force=True"):
        dbo.deblend(RECORD, rounded)
    assert dbo.snr(SHOTS, dbo.deblend(dbo.blend(SHOTS, rounded), rounded).data) > 30


def test_the_command_refuses_and_can_be_forced(tmp_path):
    starts = 300 * np.arange(60)
    source = write_segy(tmp_path / "in", plain_comb(plain_blend(SHOTS, starts)[0], starts, 600))
    words = "deblend", source, tmp_path / "out", "--times", write_table(tmp_path / "t", starts * DT)
    assert "--force" in run(*words, fails=True).stderr and not (tmp_path / "out").exists()
    assert "poor" in run(*words, "--force").stderr


def test_a_tail_of_twice_the_traces():
    short = dbo.deblend(RECORD, PLAN.replace(nt=200))
    given = dbo.deblend(RECORD, PLAN.replace(nt=200), tail=400)
    truth = SHOTS[..., :200]
    assert short.found.tail.min() > 200
    assert dbo.snr(truth, short.data) > min(dbo.snr(truth, given.data) - 6, 45)


@pytest.mark.parametrize("more", [0, 4000])
def test_a_guessed_length_costs_nothing(more, tmp_path):
    found, _ = through_files(tmp_path, np.pad(RECORD, ((0, 0), (0, 0), (0, more))))
    assert dbo.snr(SHOTS, found[..., :600]) > dbo.snr(SHOTS, dbo.deblend(RECORD, PLAN).data) - 5


def test_a_coordinate_that_contradicts_the_order():
    x = 12.5 * np.arange(60)
    x[31] = x[4] + 5
    with pytest.warns(dbo.DeblendopsWarning, match=r"shot\(s\) 31 "):
        found = dbo.deblend(RECORD, PLAN.replace(positions=x)).data
    assert dbo.snr(SHOTS, found) > 40


def test_shots_that_are_fired_out_of_order_keep_their_coordinates(rng):
    order = np.arange(60)
    order[[12, 40]] = 40, 12
    for times in (PLAN.times[order], rng.permutation(PLAN.times)):
        plan = PLAN.replace(times=times, positions=12.5 * np.arange(60))
        assert dbo.snr(SHOTS, dbo.deblend(dbo.blend(SHOTS, plan), plan).data) > 35


@pytest.mark.parametrize("jump", [5, -12])
def test_a_clock_that_jumps_is_named(jump):
    record, at = RECORD.copy(), PLAN.starts[38]
    record[0, 1, at:] = np.roll(record[0, 1], jump)[at:]
    with pytest.warns(dbo.DeblendopsWarning, match=r"clock of receiver\(s\) 1 \("):
        found = dbo.deblend(record, PLAN, receiver_window=1).found
    assert found.clock_jump == pytest.approx([0, jump * DT, 0], abs=1.1 * DT)
    assert abs(found.clock_shot[1] - 38) < 4


def test_aliased_groups_are_finished_by_the_sparse_method(tmp_path):
    shots, plan = synthetic.grouped_survey(shots=96, group=4, spacing=10, receivers=2)
    columns = {"first": 1, "record": plan.records + 101, "x": plan.positions}
    options = {"method": "direct", "velocity": 2000, "nt": plan.nt, "overwrite": True}
    finished, forced = (
        through_files(tmp_path, dbo.blend(shots, plan), plan.times, columns, force=force, **options)
        for force in (False, True)
    )
    assert dbo.snr(shots, finished[0]) > 30 > 15 > dbo.snr(shots, forced[0])


@pytest.mark.slow
def test_a_sampled_run_finds_the_receivers_that_hold_noise(tmp_path, rng):
    record = np.tile(RECORD, (1, 14, 1))
    record[0, [2, 37]] = record.std() * rng.standard_normal((2, record.shape[-1]))
    _, summary = through_files(tmp_path, record, nt=600, assess="sample", receiver_window=1)
    assert np.flatnonzero(summary.receiver_snr < 10).tolist() == [2, 37]
    assert np.isnan(summary.receiver_snr).sum() > 30 and "3, 38" in " ".join(summary.warnings)


@pytest.mark.parametrize("dither", [5, 8, 15])
def test_a_small_dither_is_not_overrated(dither, rng):
    plan = PLAN.replace(times=DT * (250 * np.arange(60) + rng.integers(0, dither + 1, 60)))
    blended = dbo.blend(SHOTS, plan)
    with warnings.catch_warnings(action="ignore"):
        found = dbo.deblend(blended, plan, force=True).data
        assert dbo.assess(blended, plan, found).expected_snr < dbo.snr(SHOTS, found) + 4


@pytest.mark.parametrize("fault", ["mute", "tapered mute", "padding"])
def test_zeros_at_the_ends_of_cut_traces_give_way_to_the_traces_that_overlap_them(fault, tmp_path):
    times = np.arange(NT)
    gain = {"mute": times >= 30, "tapered mute": (times / 10 - 2).clip(0, 1)}
    traces = COMBED * gain.get(fault, times < NT - 25).astype("f4")
    assert score(through_files(tmp_path, traces, STARTS * DT)[0]) > GOOD - 1
