"""Firing times from the traces."""

from datetime import timedelta

import numpy as np
import pytest
from deliveries import FLDR, MOMENTS, START, deblend, log, segy, stamp
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal
from small_survey import COMBED, CUBE, GOOD, NT, SHOTS, STARTS, score
from support import DT, dithered, plain_blend, plain_comb, read_segy, run, write_table

import deblendops as dbo
from deblendops import survey
from deblendops.survey.geometry import _matching, _timing


def whole(tmp_path, moments=MOMENTS):
    return log(tmp_path / "t.csv", "shot,time", lambda s, m: f"{s},{m:%Y-%m-%d %H:%M:%S}", moments)


def found_times(tmp_path):
    return survey.read_table(tmp_path / "out.times.csv").times


@given(st.integers(-50, 50), st.integers(1, 3), st.integers(0, 99))
def test_copies_are_found_at_any_lag(lag, receivers, seed):
    record = np.random.default_rng(seed).standard_normal((receivers, 200)) * np.logspace(0, -9, 200)
    a, b = record[:, 60:120], record[:, 60 + lag : 120 + lag]
    assert _matching.best(a, b) == (lag, 0)
    assert _matching.best(a, record[::-1, 140:]) is _matching.NONE


@given(st.floats(0.8, 5), st.integers(0, 99))
def test_any_dither_is_found_to_the_sample(fold, seed):
    starts = dithered(12, 100 / fold, seed)
    record = np.random.default_rng(seed).standard_normal((2, starts.max() + 100))
    probes = _timing.Probes(plain_comb(record, starts, 100), np.zeros(12), np.arange(12), 0.01)
    for rough in (None, _timing.Rough(starts // 100 * 1.0, 1.0, np.zeros(12, int))):
        times, chains, _ = _timing.find(probes, rough)
        linked = np.diff(chains) == 0
        assert np.allclose(np.diff(times)[linked], 0.01 * np.diff(starts)[linked])
        assert np.all(linked[np.diff(starts) < 97]) and not np.any(linked[np.diff(starts) >= 100])


@pytest.mark.parametrize(
    "guide", ["log", "rounded log", "tenths", "headers", "wrong headers", "nothing"]
)
def test_times_come_from_the_overlaps(guide, tmp_path):
    stamps = {
        "headers": MOMENTS,
        "wrong headers": [START + timedelta(minutes=i) for i in range(SHOTS)],
    }
    source = segy(
        tmp_path / "in", COMBED, lambda s, r: stamp(stamps[guide][s]) if guide in stamps else {}
    )
    table = {
        "log": lambda: whole(tmp_path),
        "rounded log": lambda: write_table(tmp_path / "t.csv", np.round(STARTS * DT)),
        "tenths": lambda: write_table(tmp_path / "t.csv", np.round(STARTS * DT, 1)),
    }.get(guide, lambda: None)()
    found, _, said = deblend(source, table)
    assert "taken from the traces' overlaps" in said and "out.times.csv" in said
    assert np.allclose(found_times(tmp_path), STARTS * DT) and score(found) > GOOD
    again, _, said = deblend(source, (tmp_path / "out.times.csv").rename(tmp_path / "found.csv"))
    assert np.array_equal(again, found) and not said


@pytest.mark.parametrize(
    "kind", ["between samples", "filtered", "counts", "one receiver", "delayed"]
)
def test_traces_that_are_no_exact_copies(kind, tmp_path, rng):
    times, cube, fields = STARTS * DT, COMBED, lambda s, r: {}
    if kind == "between samples":
        times = times + np.r_[0, rng.random(SHOTS - 1)] * DT
        plan = dbo.Acquisition(times, DT, NT)
        cube = dbo.pseudo_deblend(dbo.blend(CUBE, plan), plan)
    elif kind == "filtered":
        cube = signal.sosfiltfilt(
            signal.butter(2, (3, 70), "band", fs=1 / DT, output="sos"), COMBED
        )
    elif kind == "counts":
        cube = np.round(60 * COMBED)
    elif kind == "one receiver":
        cube = COMBED[:, :1]
    else:
        cube, fields = (
            plain_comb(
                np.pad(plain_blend(CUBE, STARTS)[0], ((0, 0), (0, 9))),
                STARTS + np.arange(SHOTS) % 3 * 2,
                NT,
            ),
            lambda s, r: {109: s % 3 * 8},
        )
    for table in (None, write_table(tmp_path / "t.csv", np.floor(times))):
        if kind == "filtered" and table is None:  # the filter spoils the shortest overlap
            with pytest.raises(ValueError, match="1 shot.*only traces that are exact copies"):
                deblend(segy(tmp_path / "in", cube, fields), table)
            continue
        deblend(segy(tmp_path / "in", cube, fields), table, niter=1)
        found = survey.read_table(tmp_path / "out.times.csv")
        linked = np.diff(found.times * 0 if found.records is None else found.records) == 0
        assert (
            linked.mean() > 0.9 and np.abs(np.diff(found.times - times)[linked]).max() < 0.05 * DT
        )


def test_shots_that_are_not_numbered_as_they_were_fired(tmp_path):
    numbers = np.arange(SHOTS) // 2 + 500 * (np.arange(SHOTS) % 2)
    deblend(segy(tmp_path / "in", COMBED, lambda s, r: {FLDR: numbers[s]}), None, niter=1)
    assert np.allclose(found_times(tmp_path), STARTS[np.argsort(numbers)] * DT)


def test_bursts_become_records_and_keep_the_logs_columns(tmp_path):
    starts = STARTS + (NT + 130) * (np.arange(SHOTS) // 10)
    source = segy(tmp_path / "in", plain_comb(plain_blend(CUBE, starts)[0], starts, NT))
    table = write_table(tmp_path / "t.csv", np.floor(starts * DT), x=12.5 * np.arange(SHOTS))
    assert score(deblend(source, table)[0]) > GOOD
    found = survey.read_table(tmp_path / "out.times.csv")
    assert (
        found.records.tolist() == np.repeat([1, 2, 3, 4], 10).tolist() and found.positions[2] == 25
    )
    assert np.abs(found.times - starts * DT).max() < 1


def test_whole_seconds_that_are_exact_are_left_alone(tmp_path):
    starts = 250 * np.cumsum(np.arange(SHOTS) % 3 > 0)
    source = segy(tmp_path / "in", plain_comb(plain_blend(CUBE, starts)[0], starts, NT))
    table = write_table(tmp_path / "t.csv", starts * DT)
    assert "overlaps" not in deblend(source, table, niter=1, force=True)[2]
    assert not (tmp_path / "out.times.csv").exists()


@pytest.mark.parametrize("logged", [False, True])
@pytest.mark.parametrize("fault", ["unblended", "noise", "a foreign shot", "a scaled shot"])
def test_what_the_overlaps_cannot_settle_is_refused(fault, logged, tmp_path, rng):
    odd = (np.arange(SHOTS) == 17)[:, None, None]
    cube = {
        "unblended": CUBE,
        "noise": COMBED + COMBED.std() * rng.standard_normal(COMBED.shape),
        "a foreign shot": np.where(odd, COMBED[..., ::-1], COMBED),
        "a scaled shot": COMBED * (1 + 2 * odd),
    }[fault]
    source, table = segy(tmp_path / "in", cube), whole(tmp_path) if logged else None
    before = sorted(tmp_path.iterdir())
    with pytest.raises(ValueError, match="do not settle"):
        deblend(source, table)
    assert sorted(tmp_path.iterdir()) == before


def test_a_rounded_log_with_a_wrong_row_is_refused(tmp_path):
    moments = [m + timedelta(seconds=40 * (i == 20)) for i, m in enumerate(MOMENTS)]
    with pytest.raises(ValueError, match="do not settle.*121"):
        deblend(segy(tmp_path / "in", COMBED), whole(tmp_path, moments))


def test_a_dead_shot_is_named(tmp_path):
    cube = COMBED * (np.arange(SHOTS) != 8)[:, None, None]
    assert (
        "109 have no live traces"
        in deblend(segy(tmp_path / "in", cube), whole(tmp_path), niter=1)[2]
    )


def test_the_command_without_a_table_keeps_the_users_files(tmp_path):
    source, table = segy(tmp_path / "in", COMBED), tmp_path / "o.times.csv"
    table.write_text("mine")
    assert "o.times.csv already exists" in run("deblend", source, tmp_path / "o", fails=True).stderr
    assert table.read_text() == "mine" and not (tmp_path / "o").exists()
    done = run("deblend", source, tmp_path / "o", "--overwrite", "--report", tmp_path / "r")
    assert "overlaps" in done.stderr and score(read_segy(tmp_path / "o")[0]) > GOOD


def test_a_few_samples_fit_some_shift_and_prove_nothing(rng):
    wave = np.sin(0.4 * np.arange(200))[None]
    a, b = rng.standard_normal((2, 1, 200))
    a[:, -15:], b[:, :15] = wave[:, :15], 1.02 * np.sin(0.4 * (np.arange(15) + 0.3))
    assert _matching._refined(a, b, 185) is _matching.NONE


def test_two_vessels_numbered_apart_need_exact_copies(rng):
    starts = dithered(32, 25, 0)
    record = signal.lfilter([1, 2, 1], 1, rng.standard_normal((2, starts.max() + 200)))
    order = np.r_[0:32:2, 1:32:2]
    traces = plain_comb(record, starts, 200)[order]
    probes = _timing.Probes(traces, np.zeros(32), np.arange(32), 0.01)
    assert np.allclose(_timing.find(probes, None).times, 0.01 * (starts[order] - starts.min()))
    noisy = probes._replace(traces=traces + 1e-3 * rng.standard_normal(traces.shape))
    with pytest.raises(_timing.Unsettled, match="exact copies"):
        _timing.find(noisy, None)
