"""What a run must notice or refuse, and the headers that it must make true."""

import os

import numpy as np
import pytest
from deliveries import GX, GY, START, deblend, head, log, segy, stamp, trace
from small_survey import COMBED, CUBE, GOOD, NT, RECORD, SHOTS, STARTS, score
from support import DT, write_segy, write_table

import deblendops as dbo
from deblendops import survey
from deblendops.survey import runs


@pytest.mark.parametrize("tie", ["up", "down", "even", "any"])
def test_traces_cut_at_the_nearest_sample_with_ties(tie, tmp_path, rng):
    delays = STARTS + np.r_[0, rng.integers(0, 4, SHOTS - 1)] / 4
    record = np.pad(dbo.blend(CUBE, dbo.Acquisition(delays * DT, DT, NT))[0], ((0, 0), (0, 1)))
    nudge = {"up": 0.01, "down": -0.01, "even": 0, "any": rng.choice([-0.01, 0.01], SHOTS)}[tie]
    cuts = np.array([record[:, at : at + NT] for at in np.round(delays + nudge).astype(int)])
    found = deblend(segy(tmp_path / "in", cuts), write_table(tmp_path / "t", delays * DT))[0]
    assert score(found) > GOOD - 2


def continuous(path):
    fields = {71: -10, 73: 77, 37: 999, GY: 4000, **stamp(START)}
    body = (trace(x, {13: r + 1, GX: 125 * r, **fields}) for r, x in enumerate(RECORD))
    path.write_bytes(head(RECORD.shape[1]) + b"".join(body))
    return path


def test_shots_cut_from_a_record_get_their_own_places_and_offsets(tmp_path):
    x = 12.25 * np.arange(SHOTS)
    table = write_table(tmp_path / "t", STARTS * DT, x=x, y=[100] * SHOTS)
    headers = deblend(continuous(tmp_path / "in"), table, nt=NT, niter=2)[1]
    found = {at: np.reshape([h[at] for h in headers], (SHOTS, 4)) for at in (37, 71, 73, GX)}
    assert np.allclose(found[73] / -found[71], x[:, None]) and np.allclose(
        found[GX] / -found[71], 12.5 * np.arange(4)
    )
    assert np.array_equal(found[37], np.rint(np.hypot(x[:, None] - 12.5 * np.arange(4), 300)))
    unplaced = deblend(tmp_path / "in", nt=NT, niter=2)[1]
    assert not any(h[37] or h[73] for h in unplaced)


def test_points_are_matched_under_their_scalar(tmp_path):
    content = bytearray(segy(tmp_path / "in", COMBED).read_bytes())
    for i in range(4 * SHOTS):
        point, at = 101 + i // 4, 3600 + i * (240 + 4 * NT) + 196
        number, scalar = (100 * point, -100) if point % 2 else (point, 1)
        content[at : at + 6] = number.to_bytes(4) + scalar.to_bytes(2, signed=True)
    (tmp_path / "in").write_bytes(content)
    assert score(deblend(tmp_path / "in", shot_key=197)[0]) > GOOD


def test_fractions_of_days_are_not_taken_for_seconds(tmp_path):
    table = log(
        tmp_path / "t", "shot,time", lambda s, t: f"{s},{t:.10f}", 0.4 + STARTS * DT / 86400
    )
    with pytest.raises(ValueError, match="fractions of days"):
        deblend(continuous(tmp_path / "in"), table, nt=NT)


@pytest.mark.parametrize("changed", ["in", "t"])
@pytest.mark.parametrize("when", [0, 4])
def test_an_input_that_changes_stops_the_run(changed, when, tmp_path):
    source, table = segy(tmp_path / "in", COMBED), write_table(tmp_path / "t", STARTS * DT)

    def rewrite(done, total):
        if done == when:
            path = tmp_path / changed
            before = path.stat()
            path.write_bytes(path.read_bytes())
            os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))

    with pytest.raises(ValueError, match=f"{changed} was changed"):
        survey.deblend_file(source, tmp_path / "o", times=table, assess="none", progress=rewrite)
    assert not (tmp_path / "o").exists()


def test_nothing_is_written_among_the_inputs_or_under_a_false_name(tmp_path):
    (raw := tmp_path / "raw").mkdir()
    source, table = write_segy(raw / "a.sgy", COMBED), write_table(tmp_path / "t", STARTS * DT)
    jobs = {
        "input's folder": [
            lambda: survey.deblend_file(raw, tmp_path / "o", times=table, report=raw / "r.html"),
            lambda: survey.mdd_file(source, raw, raw / "o"),
            lambda: survey.decompose_file(raw, source, tmp_path / "o", raw / "o"),
            lambda: survey.noise_file(raw, raw / "o"),
        ],
        "would hold SEG-Y": [
            lambda: survey.blend_file(source, tmp_path / "o.npy", times=table),
            lambda: survey.deblend_file(
                source, tmp_path / "o", times=table, difference=tmp_path / "d.SAC"
            ),
            lambda: survey.mdd_file(source, source, tmp_path / "o.mseed.gz"),
            lambda: survey.write(tmp_path / "o.npy", CUBE, dt=DT),
        ],
    }
    for cause, each in jobs.items():
        for job in each:
            with pytest.raises(ValueError, match=cause):
                job()
    assert sorted(os.listdir(tmp_path)) == ["raw", "t"] and os.listdir(raw) == ["a.sgy"]
    with pytest.warns(dbo.DeblendopsWarning, match="not Seismic Unix"):
        survey.write(tmp_path / "o.su", CUBE, dt=DT)


def test_long_virtual_shots_are_refused_before_they_take_memory(tmp_path):
    source = write_segy(tmp_path / "a", CUBE)
    with pytest.raises(ValueError, match=r"need --max-memory \d+M"):
        survey.mdd_file(source, source, tmp_path / "o", dx=10, nt=10**6, max_memory="64M")


def test_the_default_memory_leaves_what_a_container_holds(tmp_path, monkeypatch):
    files = {
        "proc/self/cgroup": "0::/",
        "sys/fs/cgroup/memory.max": 2**30,
        "sys/fs/cgroup/memory.stat": f"anon {2**29}\nfile {2**28}\nshmem 0",
    }
    for name, value in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{value}\n")
    monkeypatch.setattr(runs._limits, "_ROOT", tmp_path)
    assert runs.parse_size(None) == 2**28
