"""Resuming, locks and memory."""

import hashlib
import importlib
import json
import tracemalloc
import zlib

import numpy as np
import pytest
from deliveries import WEIGHT, segy
from small_survey import (
    COMBED,
    GOOD,
    NT,
    STARTS,
    Stop,
    score,
    stop_half_way,
)
from support import DT, read_segy, write_segy, write_table

from deblendops import survey
from deblendops.survey.runs import _pools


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


@pytest.mark.parametrize(
    ("heading", "row", "origin"),
    [
        ("time", "{}", 0.0),
        ("date,time", "2024-03-01,01:00:0{}", 3600.0),
        ("gps_week,gps_time", "2200,500{}", 5000.0),
    ],
)
def test_a_resume_file_of_version_1_opens(heading, row, origin, tmp_path):
    """The file is spelled out here, as users hold it. Its one finished block is all ones."""
    source = write_segy(tmp_path / "in.sgy", COMBED[:3, :2]).read_bytes()
    write_segy(tmp_path / "out.sgy.partial", np.ones((3, 2, NT)))
    table = f"[{origin}, [101, 102, 103], [0.0, 0.5, 1.2], None, None, None]".encode()
    rows = (f"{101 + i},{row.format(time)}\n" for i, time in enumerate([0.0, 0.5, 1.2]))
    (tmp_path / "t.csv").write_text(f"shot,{heading}\n" + "".join(rows))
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
        times=tmp_path / "t.csv",
    )  # fmt: skip
    traces = read_segy(tmp_path / "out.sgy")[0]
    assert summary.resumed_blocks == 1 and summary.receiver_misfit[0] == 0.25
    assert np.all(traces[::2] == 1) and not np.any(traces[1::2] == 1)


def test_blocks_that_ignored_the_weighting_factors_are_not_kept(tmp_path):
    counts = np.round(COMBED * 2.0 ** (12 + np.arange(len(COMBED)) % 2)[:, None, None])
    source = segy(tmp_path / "in", counts, lambda s, r: {WEIGHT: 12 + s % 2}, 2, ">i4")
    options = {"times": write_table(tmp_path / "t", STARTS * DT), "niter": 2, "workers": 1}
    with pytest.raises(Stop):
        survey.deblend_file(source, tmp_path / "out", progress=stop_half_way, **options)
    first, *rest = map(json.loads, (tmp_path / "out.resume").read_text().splitlines())
    assert first["run"].pop("reading") == ["weighting factors"]
    (tmp_path / "out.resume").write_text("".join(json.dumps(x) + "\n" for x in (first, *rest)))
    with pytest.raises(ValueError, match="reading changed"):
        survey.deblend_file(source, tmp_path / "out", resume=True, **options)


class NotInstalled:
    """A job from a package that only its sender has."""

    def __reduce__(self):
        return importlib.import_module, ("deblendops_of_another_release",)

    def run(self, block):
        raise AssertionError


def test_a_cluster_that_lacks_the_package_says_so():
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "dashboard_address": None, "protocol": "tcp"}
    with (
        distributed.LocalCluster(n_workers=1, processes=False, **local) as dask,
        pytest.raises(RuntimeError, match="install this release"),
        _pools.cluster(NotInstalled(), dask.scheduler_address, 1, print) as pool,
    ):
        list(_pools.completed(pool, [(0, None)]))


def test_a_second_run_on_the_same_output_is_refused(deblended, tmp_path):
    def intrude(done, total):
        if done == 0:
            with pytest.raises(ValueError, match="another run"):
                survey.deblend_file(tmp_path / "in.sgy", tmp_path / "out.sgy")

    assert score(deblended(progress=intrude)) > GOOD


@pytest.mark.filterwarnings("ignore:the result is poor")
@pytest.mark.slow
def test_memory_stays_under_the_limit(tmp_path):
    source = write_segy(tmp_path / "in", np.tile(COMBED, (1, 100, 1)))
    options = {"times": write_table(tmp_path / "t", STARTS * DT), "niter": 2, "overwrite": True}
    small = write_segy(tmp_path / "small", np.tile(COMBED, (1, 3, 1)))
    survey.deblend_file(small, tmp_path / "out", **options)  # compiles
    tracemalloc.start()
    survey.deblend_file(source, tmp_path / "out", max_memory="16M", assess="sample", **options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 16 * 2**20 < source.stat().st_size
