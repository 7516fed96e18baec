"""Runs on files, through the Python interface."""

import hashlib
import json
import tracemalloc
import zlib

import numpy as np
import pytest
import segyio
from scipy import signal
from support import DT, dithered, plain_blend, plain_comb, read_segy, write_segy, write_table

import deblendops as dbo
from deblendops import survey, synthetic

SHOTS, RECEIVERS, NT = 40, 4, 320
CUBE = synthetic.blended_survey(shots=SHOTS, receivers=RECEIVERS, nt=NT)[0]
STARTS = dithered(SHOTS, NT / 2.5)
RECORD = plain_blend(CUBE, STARTS)[0]
COMBED = plain_comb(RECORD, STARTS, NT)
# Within a decibel of the same survey deblended in memory.
GOOD = dbo.snr(CUBE, dbo.deblend(RECORD[None], dbo.Acquisition(STARTS * DT, DT, NT)).data) - 1


@pytest.fixture
def deblended(tmp_path):
    def run(cube=COMBED, times=STARTS * DT, file=None, columns=None, **options):
        source = write_segy(tmp_path / "in.sgy", cube, **(file or {}))
        table = write_table(tmp_path / "t.csv", times, **(columns or {}))
        survey.deblend_file(source, tmp_path / "out.sgy", times=table, overwrite=True, **options)
        return read_segy(tmp_path / "out.sgy", (file or {}).get("endian", "big"))[0]

    return run


def score(traces, truth=CUBE):
    return dbo.snr(truth, traces.reshape(truth.shape))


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
    assert sum(a != b for a, b in zip(before, after, strict=True)) == (code == 3)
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


def spoiled(kind):
    if kind == "noisy":
        return synthetic.add_noise(COMBED, 0.5), DT
    if kind == "filtered":
        return signal.sosfiltfilt(
            signal.butter(4, (8, 30), "band", fs=1 / DT, output="sos"), COMBED
        ), DT
    return (signal.decimate(COMBED, 2), 2 * DT) if kind == "resampled" else (COMBED, DT)


@pytest.mark.parametrize("kind", ["clean", "noisy", "filtered", "resampled"])
def test_wrong_times_are_named_and_right_ones_pass(deblended, kind):
    (cube, dt), times = spoiled(kind), STARTS * DT
    assert np.isfinite(deblended(cube, file={"dt": dt}, niter=1)).all()
    wrong = times + 0.012 * (np.arange(SHOTS) == 9) - 0.1 * (np.arange(SHOTS) == 25)
    cases = {
        r"shot\(s\) 110( \(\d+ ms too late\))?, 126( \(\d+ ms too early\))? disagree": wrong,
        "wrong unit.*milliseconds": 1000 * times,
        "wrong unit.*thousands": times / 1000,
        "off by one shot.*next": np.r_[times[1:], times[-1] + 0.5],
        "off by one shot.*previous": np.r_[0, times[:-1] + 0.5],
        "disagree with the data": dithered(SHOTS, NT / 2.5, seed=9) * DT,
    }
    for cause, table in cases.items():
        with pytest.raises(ValueError, match=cause):
            deblended(cube, table, file={"dt": dt}, niter=1)
    assert np.isfinite(deblended(cube, wrong, file={"dt": dt}, niter=1, check_times=False)).all()


@pytest.mark.parametrize(
    "gain", [np.linspace(0.1, 1.3, NT) ** 2, 1 + np.arange(SHOTS)[:, None, None] % 3]
)
def test_gained_traces_warn(deblended, gain):
    with pytest.warns(dbo.DeblendopsWarning, match="differ in amplitude"):
        deblended(COMBED * gain, niter=2)


@pytest.mark.parametrize("band", [(3, 90), (8, 45)])
@pytest.mark.parametrize("fold", [1.3, 2])
def test_a_filters_ringing_in_quiet_overlaps_is_no_wrong_time(deblended, band, fold):
    shots, plan = synthetic.blended_survey(shots=60, receivers=4, fold=fold)
    combed = dbo.pseudo_deblend(dbo.blend(shots, plan), plan)
    sections = signal.butter(4, band, "band", fs=1 / DT, output="sos")
    found = deblended(signal.sosfiltfilt(sections, combed), plan.times)
    assert score(found, signal.sosfiltfilt(sections, shots)) > 15


def test_units_that_cannot_be_right_are_named(deblended):
    with pytest.raises(ValueError, match="records of .* last .*time_ms"):
        deblended(RECORD[None], 1000 * DT * STARTS)
    with pytest.raises(ValueError, match="--dt is in seconds"):
        deblended(dt=4)
    with pytest.raises(ValueError, match="add a unit"):
        deblended(max_memory="8")


def test_a_coarse_interval_is_among_the_runs_warnings(tmp_path):
    np.save(tmp_path / "in.npy", CUBE)
    table = write_table(tmp_path / "t.csv", 4.0 * STARTS)
    with pytest.warns(dbo.DeblendopsWarning, match="4 is coarse") as caught:
        summary = survey.blend_file(tmp_path / "in.npy", tmp_path / "out.npy", times=table, dt=4)
    assert summary.warnings == (str(caught[0].message),)


def test_a_time_far_from_all_others_is_named(deblended):
    with pytest.raises(ValueError, match=r"shot\(s\) 118 "):
        deblended(times=STARTS * DT + 500 * (np.arange(SHOTS) == 17))


def test_a_file_of_zeros_gives_zeros(deblended, tmp_path):
    assert not deblended(0 * COMBED, report=tmp_path / "r").any()


class Stop(Exception):
    pass


def stop_half_way(done, total):
    if 2 * done >= total:
        raise Stop


def test_resume_keeps_finished_blocks_and_refuses_changes(deblended, tmp_path):
    expected, output, journal = deblended(), tmp_path / "out.sgy", tmp_path / "out.sgy.resume"
    output.unlink()
    with pytest.raises(Stop):
        deblended(progress=stop_half_way)
    assert not output.exists()
    first = json.loads(journal.read_text().splitlines()[0])
    assert (first["format"], first["version"]) == ("deblendops-resume", 1)
    changes = {
        "niter": {"niter": 3},
        "input": {"cube": 2 * COMBED},
        "table": {"times": STARTS * DT + 1},
    }
    for cause, change in changes.items():
        with pytest.raises(ValueError, match=f"{cause} changed"):
            deblended(resume=True, **change)
    kept = journal.read_text()
    for cause, text in {
        "version 2": kept.replace('"version": 1', '"version": 2'),
        "damaged": "x\ny\n",
    }.items():
        journal.write_text(text)
        with pytest.raises(ValueError, match=cause):
            deblended(resume=True)
    journal.write_text(kept + '{"block": 3, "mis')
    seen = []
    assert np.array_equal(deblended(resume=True, progress=lambda n, _: seen.append(n)), expected)
    assert seen == [2, 3, 4] and not journal.exists()


def test_a_resume_file_of_version_1_opens(tmp_path):
    """The file is spelled out here, as users hold it. Its one finished block is all ones."""
    source = write_segy(tmp_path / "in.sgy", COMBED[:3, :2]).read_bytes()
    write_segy(tmp_path / "out.sgy.partial", np.ones((3, 2, NT)))
    table = b"[0.0, [101, 102, 103], [0.0, 0.5, 1.2], None, None, None]"
    run = {
        "input": f"{len(source)}:{zlib.crc32(source):08x}",
        "table": hashlib.sha256(table).hexdigest(),
        "method": "sparse", "shot_key": 9, "receiver_key": 13, "dt": 0.004, "nt": NT,
        "transform": "fourier", "niter": 2, "noise": None,
    }  # fmt: skip
    lines = [
        {"format": "deblendops-resume", "version": 1, "block": 1, "run": run},
        {"block": 0, "misfit": [0.5, 0.25], "receiver_misfit": [0.25], "warnings": []},
    ]
    (tmp_path / "out.sgy.resume").write_text("".join(json.dumps(line) + "\n" for line in lines))
    summary = survey.deblend_file(
        tmp_path / "in.sgy", tmp_path / "out.sgy", niter=2, check_times=False, resume=True,
        times=write_table(tmp_path / "t.csv", [0, 0.5, 1.2]),
    )  # fmt: skip
    traces = read_segy(tmp_path / "out.sgy")[0]
    assert summary.resumed_blocks == 1 and summary.receiver_misfit[0] == 0.25
    assert np.all(traces[::2] == 1) and not np.any(traces[1::2] == 1)


def test_a_second_run_on_the_same_output_is_refused(deblended):
    def intrude(done, total):
        if done == 0:
            with pytest.raises(ValueError, match="another run"):
                deblended()

    assert score(deblended(progress=intrude)) > GOOD


def test_memory_stays_under_the_limit(tmp_path):
    source = write_segy(tmp_path / "in", np.tile(COMBED, (1, 100, 1)))
    options = {"times": write_table(tmp_path / "t", STARTS * DT), "niter": 2, "overwrite": True}
    survey.deblend_file(source, tmp_path / "out", **options)
    tracemalloc.start()
    survey.deblend_file(source, tmp_path / "out", max_memory="16M", **options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 16 * 2**20 < source.stat().st_size
