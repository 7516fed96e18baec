"""Runs on files, through the Python interface."""

import tracemalloc

import numpy as np
import pytest
import segyio
from small_survey import (
    COMBED,
    CUBE,
    GOOD,
    NT,
    RECEIVERS,
    RECORD,
    SHOTS,
    STARTS,
    score,
)
from support import DT, plain_blend, plain_comb, read_segy, write_table

import deblendops as dbo
from deblendops import survey, synthetic


def test_blocks_and_workers_do_not_matter(deblended, tmp_path):
    expected = deblended(workers=1)
    assert score(expected) > GOOD > 30
    assert np.array_equal(deblended(workers=3, max_memory="2M"), expected)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["in.sgy", "out.sgy", "t.csv"]


@pytest.mark.parametrize(("code", "endian"), [(1, "big"), (1, "little"), (3, "little"), (6, "big")])
def test_the_output_keeps_every_header(deblended, code, endian, tmp_path):
    assert (
        score(deblended(5000 * COMBED, file={"code": code, "endian": endian, "texts": 1}) / 5000)
        > GOOD
    )
    before, after = ((tmp_path / name).read_bytes()[:6800] for name in ("in.sgy", "out.sgy"))
    changed = {i for i, (a, b) in enumerate(zip(before, after, strict=True), 1) if a != b}
    changed -= {i + 1 for i in range(3200) if before[i] == 0x40}  # blanks, for the history
    # Only the format, the revision with its flag, and for doubles the fields of revision 2.
    allowed = {3501, 3503, 3504, *(3225,) * (code == 3), *range(3269, 3301 * (code == 6))}
    assert changed <= allowed and after[3500] == 1 + (code == 6)
    assert read_segy(tmp_path / "in.sgy", endian)[1] == read_segy(tmp_path / "out.sgy", endian)[1]


def test_dead_missing_and_auxiliary_traces_in_any_order(deblended, rng):
    cube, order = COMBED.copy(), rng.permutation(SHOTS * RECEIVERS)[:-6]
    dead, auxiliary = (divmod(int(i), RECEIVERS) for i in order[:2])
    cube[dead], cube[auxiliary] = np.nan, 7

    def headers(*cell):
        return {segyio.su.trid: {dead: 2, auxiliary: 4}.get(cell, 1)}

    found = deblended(cube, file={"order": order, "headers": headers})
    assert not found[0].any() and np.all(found[1] == 7)
    assert score(found[2:], CUBE.reshape(-1, NT)[order[2:]]) > 30


def test_a_shot_that_is_only_in_the_table_is_still_removed(deblended):
    order = np.r_[:80, 84:160]
    with pytest.warns(dbo.DeblendopsWarning, match="121 of the table are not in the file"):
        assert score(deblended(file={"order": order}), CUBE.reshape(-1, NT)[order]) > 33


@pytest.mark.parametrize(
    "delays", [np.full((40, 4), 100), np.add.outer(np.arange(40) % 3, np.arange(4) % 2) * 9]
)
def test_recording_delays(deblended, delays):
    cube, truth = np.zeros((2, SHOTS, RECEIVERS, NT - 100), np.float32)
    for (s, r), delay in np.ndenumerate(delays):
        cube[s, r], truth[s, r] = (x[s, r, delay:][: NT - 100] for x in (COMBED, CUBE))
    if np.ptp(delays):  # the record holds no more of a shot than the model does
        short = CUBE * (np.arange(NT) < NT - 100 + delays.max())
        combed = plain_comb(plain_blend(short, STARTS)[0], STARTS, NT)
        for (s, r), delay in np.ndenumerate(delays):
            cube[s, r] = combed[s, r, delay:][: NT - 100]

    def headers(s, r):
        return {segyio.su.delrt: 40 * int(delays[s, r]), segyio.TraceField.ScalarTraceHeader: -10}

    assert score(deblended(cube, file={"headers": headers}), truth) > 25


def test_numpy_files_and_times_between_samples(tmp_path, rng):
    np.save(tmp_path / "a.npy", CUBE)
    options = {"times": write_table(tmp_path / "t", (STARTS + rng.random(SHOTS)) * DT), "dt": DT}
    survey.blend_file(tmp_path / "a.npy", tmp_path / "b.npy", **options)
    survey.deblend_file(tmp_path / "b.npy", tmp_path / "c.npy", **options)
    assert score(np.load(tmp_path / "b.npy")) < 0 and score(np.load(tmp_path / "c.npy")) > GOOD


@pytest.mark.parametrize("cut", [np.floor, np.round])
def test_traces_cut_at_whole_samples_between_which_the_shots_fired(deblended, cut, rng):
    times = (STARTS + rng.random(SHOTS)) * DT
    record = dbo.blend(CUBE, dbo.Acquisition(times, DT, NT))[0]
    with pytest.warns(dbo.DeblendopsWarning, match="whole samples"):
        assert score(deblended(plain_comb(record, cut(times / DT).astype(int), NT), times)) > GOOD


def test_a_pause_of_days_costs_no_memory(deblended):
    times = 1.4e9 + np.r_[STARTS * DT, STARTS * DT + 3 * 86400.0001]
    deblended()
    tracemalloc.start()
    found = deblended(np.r_[COMBED, -COMBED], times)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert score(found, np.r_[CUBE, -CUBE]) > GOOD and peak < 20e6


@pytest.fixture(scope="module")
def groups():
    shots, plan = synthetic.grouped_survey(shots=96, group=2, receivers=3, nt=NT, max_delay=0.4)
    return shots, plan, dbo.blend(shots, plan)


@pytest.mark.parametrize("options", [{}, {"method": "direct", "velocity": 2000}])
@pytest.mark.slow
def test_long_records(deblended, groups, options, tmp_path):
    shots, plan, records = groups
    columns = {"first": 1, "record": plan.records + 101, "x": plan.positions}
    with pytest.warns(dbo.DeblendopsWarning, match="320 samples"):
        found = deblended(records, plan.times, columns=columns, report=tmp_path / "r", **options)
    assert score(found, shots) > 30
    header = read_segy(tmp_path / "out.sgy")[1][16]
    assert [header[key] for key in (9, 13, 115, 21)] == [6, 2, NT, 7 * 7]


def test_one_continuous_record(deblended):
    assert score(deblended(RECORD[None], nt=NT)) > GOOD


def test_the_direct_method_takes_positions_from_the_headers(deblended, groups):
    shots, plan, records = groups
    combed, times = dbo.pseudo_deblend(records, plan), plan.times + 10 * plan.records
    file = {"headers": lambda s, r: {segyio.su.sx: 50 * s, segyio.su.scalco: -10}}
    for refine in (False, True):
        expected = dbo.deblend_direct(records, plan, velocity=2000, refine=refine).data
        found = deblended(combed, times, file, method="direct", velocity=2000, refine=refine)
        assert score(found, shots) > score(expected, shots) - 1 > 45
    combed[40, 1] = 0
    with pytest.warns(dbo.DeblendopsWarning, match="dead or missing"):
        found = deblended(combed, times, file, method="direct", velocity=2000)
    assert score(found, shots * combed.any(axis=2, keepdims=True)) > 30
    with pytest.raises(ValueError, match="needs shot positions"):
        deblended(combed, times, method="direct", velocity=2000)


def test_a_file_of_zeros_gives_zeros(deblended, tmp_path):
    assert not deblended(0 * COMBED, report=tmp_path / "r").any()
