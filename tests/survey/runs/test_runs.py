"""Resuming, locks and memory."""

import errno
import hashlib
import importlib
import json
import mmap
import subprocess
import sys
import tracemalloc
import zlib
from pathlib import Path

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
from deblendops.survey import runs
from deblendops.survey.runs import _pools


def test_resume_keeps_finished_blocks_and_refuses_changes(deblended, tmp_path):
    expected, output, journal = deblended(), tmp_path / "out.sgy", tmp_path / "out.sgy.resume"
    output.unlink()
    with pytest.raises(Stop):
        deblended(progress=stop_half_way)
    assert not output.exists()
    first = json.loads(journal.read_text().splitlines()[0])
    assert (first["format"], first["version"]) == ("deblendops-resume", 2)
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
        "version 3": kept.replace('"version": 2', '"version": 3'),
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
    options = {"times": write_table(tmp_path / "t", STARTS * DT), "niter": 2, "assess": "none"}
    with pytest.raises(Stop):
        survey.deblend_file(source, tmp_path / "out", progress=stop_half_way, **options)
    first, *rest = map(json.loads, (tmp_path / "out.resume").read_text().splitlines())

    def resume_from_version_1(**run):
        entries = first | {"version": 1, "run": first["run"] | run}, *rest
        (tmp_path / "out.resume").write_text("".join(json.dumps(x) + "\n" for x in entries))
        return survey.deblend_file(source, tmp_path / "out", resume=True, **options)

    with pytest.raises(ValueError, match="no account of the input's weighting factors"):
        resume_from_version_1()
    assert resume_from_version_1(reading=["weighting factors"]).resumed_blocks == 2


@pytest.mark.parametrize("blocked", ["d.sgy", "r.json", "out.sgy"])
def test_a_run_that_failed_while_publishing_is_finished(blocked, deblended, tmp_path, monkeypatch):
    options = {"difference": tmp_path / "d.sgy", "json": tmp_path / "r.json", "overwrite": False}
    rename = Path.replace

    def full_disk(path, target):
        if Path(target).name == blocked:
            raise OSError(errno.ENOSPC, "full")
        return rename(path, target)

    with monkeypatch.context() as patch, pytest.raises(OSError, match="--resume"):
        patch.setattr(Path, "replace", full_disk)
        deblended(**options)
    assert not (tmp_path / "out.sgy").exists()
    if blocked == "out.sgy":  # what the user has changed since is no longer the run's to replace
        (tmp_path / "r.json").write_text("mine")
        with pytest.raises(FileExistsError, match="r.json"):
            deblended(resume=True, **options)
        (tmp_path / "r.json").unlink()
    assert score(deblended(resume=True, **options)) > GOOD
    assert {path.name for path in tmp_path.glob("[dor]*")} == {"d.sgy", "out.sgy", "r.json"}


@pytest.mark.parametrize("page", [2**12, 2**14, 2**16])
def test_scratch_gives_back_whole_pages_only(page, tmp_path, monkeypatch):
    """The system zeroes every page that is given back, even in part."""
    freed = []

    class Mapping(mmap.mmap):
        def madvise(self, advice, start, length):
            freed.append((start, length))

    monkeypatch.setattr(mmap, "PAGESIZE", page)
    monkeypatch.setattr(mmap, "mmap", Mapping)
    with runs.on_scratch(tmp_path, 2**23 + 1):
        arrays = [np.ones(2**16 + 600 * i) for i in range(1, 6)]
        del arrays[::2]
    assert len(freed) >= 3 and not np.any(np.array(freed) % page)


@pytest.mark.slow
def test_arrays_on_scratch_may_outlive_the_modules(tmp_path):
    code = (
        "import gc, pathlib, weakref, numpy as np\n"
        "from deblendops.survey.runs import _scratch\n"
        "with _scratch.on_scratch(pathlib.Path(), 2**22):\n"
        "    kept = np.ones(2**17)\n"
        "arena = weakref.ref(_scratch._retired.pop())\n"
        "gc.collect()\n"
        "assert arena() is not None and kept.sum() == 2**17"
    )
    assert subprocess.run([sys.executable, "-c", code], cwd=tmp_path).returncode == 0


@pytest.mark.parametrize(
    ("text", "size"), [("4G", 2**32), ("1.5 GB", 15 * 10**8), ("2GiB", 2**31), (1e9, 10**9)]
)
def test_sizes(text, size):
    assert runs.parse_size(text) == size


@pytest.mark.parametrize("text", ["1e400G", "-4G", "many", "500", float("inf"), float("nan")])
def test_what_is_no_size(text):
    with pytest.raises(ValueError, match="max memory"):
        runs.parse_size(text)


def test_the_default_threads_keep_to_a_quota(monkeypatch):
    """joblib takes this variable as it takes the control group's quota."""
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")
    assert runs.Run(Path("out"), runs.RunOptions()).workers == 1


def test_a_file_that_hides_the_solvers_is_named(tmp_path):
    (tmp_path / "solvers.py").touch()
    done = subprocess.run([sys.executable, "-c", "import deblendops"], cwd=tmp_path, stderr=-1)
    assert b"solvers.py hides" in done.stderr.splitlines()[-1]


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
@pytest.mark.filterwarnings("ignore:the result cannot be trusted")  # after two iterations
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
