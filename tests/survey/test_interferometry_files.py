"""MDD, separation and noise on files."""

import os
import tracemalloc
import warnings
from datetime import timedelta

import numpy as np
import pytest
from deliveries import GX, START, TRACF, head, stamp, trace
from small_survey import Stop
from support import DT, assert_close, read_segy, run, write_segy

import deblendops as dbo
from deblendops import survey, synthetic

P, V, _ = synthetic.seabed_survey(receivers=24, nt=250, depth=300, seed=6)
FIELDS, X = dbo.decompose(P, V, dt=DT, dx=15), 15.0 * np.arange(24)


def written(folder, *cubes, x=X):
    for i, cube in enumerate(cubes):
        survey.write(folder / f"in{i}", cube, dt=DT, receiver_positions=x)
    return [folder / f"in{i}" for i in range(len(cubes))]


@pytest.mark.filterwarnings("ignore:.*before time zero")
@pytest.mark.parametrize(
    "options",
    [
        {"reciprocity": None},
        {"reciprocity": False},
        {"method": "svd", "two_sided": True, "nt": 126},
        {"reciprocity": True, "speed": 1500, "damping": 1e-3},
        {"method": "iterative", "niter": 3, "mask": np.arange(250) > 3},
    ],
)
def test_files_give_what_arrays_give(options, tmp_path):
    expected = dbo.mdd(FIELDS.down, FIELDS.up, dt=DT, dx=15, **options)
    files, budget = written(tmp_path, FIELDS.down, FIELDS.up), None if "mask" in options else "900k"
    found = survey.mdd_file(*files, tmp_path / "g", max_memory=budget, **options)
    assert_close(found.data, expected.data, 2e-3)
    assert_close(read_segy(tmp_path / "g")[0].reshape(found.data.shape), found.data, 1e-6)
    np.testing.assert_allclose(found.misfit, expected.misfit, rtol=0.01)
    assert np.array_equal(found.rank, expected.rank)
    assert sorted(os.listdir(tmp_path)) == ["g", "in0", "in1"]


@pytest.mark.parametrize("share", [0.05, 0.5, 0.95])
def test_a_stopped_mdd_resumes(share, tmp_path):
    files, seen = [*written(tmp_path, FIELDS.down, FIELDS.up), tmp_path / "g"], []

    def stop(done, total):
        seen.append(done)
        if done >= share * total:
            raise Stop

    expected = survey.mdd_file(*files[:2], tmp_path / "whole", two_sided=True).data
    with pytest.raises(Stop):
        survey.mdd_file(*files, two_sided=True, progress=stop)
    assert not files[2].exists()
    with pytest.raises(ValueError, match="damping, balance.* changed"):
        survey.mdd_file(*files, two_sided=True, damping=0.1, resume=True)
    again = []
    found = survey.mdd_file(
        *files, two_sided=True, resume=True, progress=lambda n, _: again.append(n)
    )
    assert np.array_equal(found.data, expected) and len([n for n in again if n < seen[-1]]) <= 2
    assert sorted(os.listdir(tmp_path)) == ["g", "in0", "in1", "whole"]


@pytest.mark.slow
def test_mdd_stays_under_its_budget(tmp_path):
    files = written(tmp_path, *(np.tile(f, (36, 1, 1)) for f in (FIELDS.down, FIELDS.up)))
    options = {"max_memory": "20M", "two_sided": True, "overwrite": True}
    dbo.mdd(*(survey.read(file).data[:96] for file in files), dt=DT, dx=15, two_sided=True)
    tracemalloc.start()
    survey.mdd_file(*files, tmp_path / "g", **options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20 * 2**20 < files[0].stat().st_size
    with pytest.raises(ValueError, match=r"frequency bin\(s\) needs.*--max-memory"):
        survey.mdd_file(*files, tmp_path / "g", method="iterative", **options)
    assert sorted(os.listdir(tmp_path)) == ["g", "in0", "in1"]


def test_from_sensors_to_a_report(tmp_path):
    order = np.r_[0:9, 10:24][::-1]  # a node is missing, and the channels count down
    files = written(tmp_path, P[:, order], 0.5 * V[:, order], x=X[order])
    done = run("decompose", *files, tmp_path / "d", tmp_path / "u", "--calibrate")
    expected = dbo.decompose(P, 0.5 * V, dt=DT, dx=15, calibrate=True, live=np.arange(24) != 9)
    assert_close(survey.read(tmp_path / "u").data, expected.up[:, order], 1e-3)
    assert "Calibrated from" in done.stdout
    words = ["--reciprocity", "--speed", 1500, "--report", tmp_path / "r"]
    done, page = (
        run("mdd", tmp_path / "d", tmp_path / "u", tmp_path / "g", *words),
        (tmp_path / "r").read_text(),
    )
    assert done.stdout.split("explain ")[1].split()[0] in page and page.count("<img") == 2


def test_an_area_is_found_from_the_headers(tmp_path, rng):
    p, v = rng.standard_normal((2, 2, 6, 4, 50)).astype(np.float32)
    points = np.indices((6, 4)).reshape(2, -1).T * [12.0, 20.0]
    files = written(tmp_path, p.reshape(2, 24, 50), v.reshape(2, 24, 50) / 1.5e6, x=points)
    with warnings.catch_warnings(action="ignore"):
        survey.decompose_file(*files, tmp_path / "d", tmp_path / "u")
        expected = dbo.decompose(p, v / 1.5e6, dt=DT, dx=(12, 20)).down
    assert_close(survey.read(tmp_path / "d").data.reshape(p.shape), expected, 1e-4)


@pytest.fixture(scope="module")
def noise(tmp_path_factory):
    """Three sensors, and two that hear sums of them. One starts late and one has a gap."""
    first = np.random.default_rng(0).standard_normal((3, 30_000))
    first[1] += 0.8 * first[0]
    first[:, 9000:9400] *= 300
    later = [0.5 * np.roll(first[0], 12), np.roll(first[1], 20) - 0.3 * np.roll(first[2], 7)]
    parts = [
        trace(
            samples[at : at + 2500],
            {9: n, TRACF: 1 + r, GX: 10 * r, **stamp(START + timedelta(seconds=at * DT))},
        )
        for n, at in enumerate(range(0, 30_000, 2500))
        for r, samples in enumerate([*first, *later])
        if (n, r) not in ((0, 3), (1, 3), (7, 1))
    ]
    (path := tmp_path_factory.mktemp("noise") / "in").write_bytes(head(2500) + b"".join(parts))
    return path


@pytest.mark.parametrize("options", [{}, {"normalise": "running", "whiten": True}])
def test_noise_by_mdd(noise, options, tmp_path):
    with pytest.warns(dbo.DeblendopsWarning, match="gaps leave"):
        found = survey.noise_file(
            noise, tmp_path / "g", nt=60, method="mdd", sources="1-3", **options
        )
    expected = np.zeros((3, 2, 60))
    expected[0, 0, 12], expected[1, 1, 20], expected[2, 1, 7] = 0.5, 1, -0.3
    traces, headers = read_segy(tmp_path / "g")
    assert dbo.snr(expected, 10 * DT * traces.reshape(3, 2, 60)) > 18 and found.misfit[0] < 0.45
    assert [headers[3][key] for key in (9, 13, 37)] == [2, 5, 30]


def test_noise_by_correlation(noise, tmp_path):
    run("noise", noise, tmp_path / "g", "--nt", 60, "--normalise", "onebit", "--two-sided")
    found = survey.read(tmp_path / "g").data[..., -119:]
    assert found[0, 3].argmax() == 59 + 12 and found[3, 0].argmax() == 59 - 12
    peaks = found.diagonal()[59]  # a gap or a late start must not weaken a trace
    assert np.ptp(peaks) < 0.01 * peaks.mean()


def test_stations_in_files_of_their_own_get_numbers(tmp_path, rng):
    (tmp_path / "in").mkdir()
    for station, record in enumerate(rng.standard_normal((3, 1, 3000))):
        survey.write(tmp_path / "in" / f"{station}.sgy", record, dt=DT)
    with pytest.warns(dbo.DeblendopsWarning, match="identified by their files"):
        survey.noise_file(tmp_path / "in", tmp_path / "g", nt=20)
    assert survey.read(tmp_path / "g", receiver_key="tracf").receivers.tolist() == [1, 2, 3]


def test_noise_refusals(noise, tmp_path):
    for cause, options in {
        "needs --sources": {"method": "mdd"},
        "names none": {"sources": "7-9"},
        "true amplitudes": {"method": "mdd", "sources": [1], "normalise": "onebit"},
        "no stretch of 500 s": {"window": 500},
        "needs --max-memory": {"max_memory": "1M"},
    }.items():
        with pytest.raises(ValueError, match=cause):
            survey.noise_file(noise, tmp_path / "g", **options)
    assert not os.listdir(tmp_path)


@pytest.mark.filterwarnings("ignore::deblendops.DeblendopsWarning")
def test_dead_traces_are_bridged_unless_the_receivers_are_in_no_order(tmp_path, rng, monkeypatch):
    p, v, _ = synthetic.seabed_survey(receivers=48, nt=250)
    fields, live = dbo.decompose(p, v, dt=DT, dx=15), rng.random((48, 48, 1)) > 0.02
    scores = []
    monkeypatch.setattr("deblendops.interferometry._deconvolution.mended_pair", lambda *x: x[:2])
    for order in (np.arange(48), rng.permutation(48)):
        whole, holed = ([x[:, order] * m for x in (fields.down, fields.up)] for m in (True, live))
        (folder := tmp_path / str(len(scores))).mkdir()
        files = written(folder, *holed, x=15.0 * order)
        plain = {"dx": 15, "two_sided": False, "method": "tikhonov"}
        bridged = survey.mdd_file(*files, files[0].with_name("g"), **plain).data
        clean, zeros = (dbo.mdd(*pair, dt=DT, **plain).data for pair in (whole, holed))
        wavelet = synthetic.ricker(18, dt=DT)
        clean, *found = (synthetic.convolve(x, wavelet, dt=DT) for x in (clean, zeros, bridged))
        scores.append([dbo.snr(clean, x) for x in found])
    assert scores[0][1] > scores[0][0] + 5 and scores[1][1] == pytest.approx(scores[1][0], abs=0.1)


@pytest.mark.filterwarnings("ignore:.*before time zero")
def test_lost_coordinates_are_passed_over_or_refused(tmp_path):
    def solved(lost):
        def place(shot, receiver):
            return {} if lost(shot, receiver) else {81: 500_000 + 15 * receiver, 85: 6_000_000}

        files = [
            write_segy(tmp_path / x, getattr(FIELDS, x), headers=place) for x in ("down", "up")
        ]
        return np.array(survey.mdd_file(*files, tmp_path / "g", overwrite=True).data)

    assert_close(solved(lambda *cell: cell == (23, 10)), solved(lambda *cell: False), 1e-6)
    with pytest.raises(ValueError, match="lost their coordinates"):
        solved(lambda shot, receiver: receiver == 10)


def test_degrees_that_are_said_to_be_lengths_are_refused(tmp_path):
    def place(shot, receiver):
        return {71: -10_000, 81: 25_000 + 2 * receiver, 85: 600_000, 89: 1}

    files = [write_segy(tmp_path / x, getattr(FIELDS, x), headers=place) for x in ("down", "up")]
    with pytest.raises(ValueError, match="If they are degrees"):
        survey.mdd_file(*files, tmp_path / "g")
