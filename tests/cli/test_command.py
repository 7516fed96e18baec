"""The installed command, as a processor runs it."""

import json
import os
import re
import shlex
import shutil
import signal
import socket
import subprocess
import sys
import time
from html import unescape
from pathlib import Path

import numpy as np
import pytest
import segyio
from small_survey import COMBED, CUBE, GOOD, NT, STARTS, score
from support import COMMAND, DT, ROOT, assert_close, read_segy, run, write_segy, write_table

import deblendops as dbo
from deblendops import survey


@pytest.fixture
def job(tmp_path):
    """The words of a plain run."""
    source, table = (
        write_segy(tmp_path / "in.sgy", COMBED),
        write_table(tmp_path / "t.csv", STARTS * DT),
    )
    return ["deblend", source, tmp_path / "out.sgy", "--times", table]


def test_help_loads_no_numerical_library():
    done = run("deblend", "--help", env={**os.environ, "PYTHONPROFILEIMPORTTIME": "1"})
    assert "--resume" in done.stdout and "typer" in done.stderr and "numpy" not in done.stderr


@pytest.mark.slow
def test_the_demo_runs_twice_and_then_compiles_nothing(tmp_path):
    run("demo", cwd=tmp_path)
    printed = run("demo", cwd=tmp_path, env={**os.environ, "NUMBA_DEBUG_CACHE": "1"}).stdout
    scores = np.array(re.findall(r"(\S+) dB overall, +(\S+) dB local", printed), float)
    assert scores.shape == (6, 2) and np.all(scores[1::2] > scores[::2] + [40, 25])
    assert "data loaded" in printed and "data saved" not in printed
    (tmp_path / "mine.png").write_bytes(b"not the demo's")
    assert "exists" in run("demo", "--output", tmp_path / "mine.png", fails=True).stderr


@pytest.mark.slow
def test_kernels_run_where_no_cache_can_be_written(tmp_path):
    shutil.copytree(ROOT / "deblendops", tmp_path / "deblendops", ignore=lambda *_: ["__pycache__"])
    for folder in ("deblendops/operators/__pycache__", "home"):
        (tmp_path / folder).touch()  # a file in the folder's place stops root too
    code = "import deblendops as d; print(d.__file__, d.blend([[1., 2]], d.Acquisition([1], 1, 2)))"
    home = dict.fromkeys(("HOME", "XDG_CACHE_HOME"), str(tmp_path / "home"))
    env = {**os.environ, **home, "NUMBA_CPU_NAME": "generic"}
    printed = subprocess.check_output(
        [sys.executable, "-c", code], cwd=tmp_path, env=env, text=True
    )
    assert printed.startswith(str(tmp_path)) and "[[0. 1. 2.]]" in printed


def test_info(tmp_path):
    path = write_segy(
        tmp_path / "a.dat", 100 * CUBE, code=3, endian="little", headers=lambda *_: {115: 9}
    )
    facts = json.loads(run("info", path, "--json").stdout)
    expected = {"traces": 160, "samples": NT, "dt": DT, "byte_order": "little", "shots": 40}
    assert {key: facts[key] for key in expected} == expected
    assert re.search(r"sample format +int16\n(.*\n)*note: .*supports 320", run("info", path).stdout)


def test_blend(job):
    write_segy(job[1], CUBE)
    run("blend", *job[1:])
    assert_close(read_segy(job[2])[0], COMBED.reshape(-1, NT), 1e-6)
    write_table(job[4], 4.0 * STARTS)
    assert "milliseconds" in run("blend", *job[1:], "--overwrite", fails=True).stderr


@pytest.mark.parametrize(("code", "scale"), [(1, 1), (3, 5000)], ids=["IBM", "int16"])
def test_other_sample_formats_in_a_fresh_process(job, code, scale):
    write_segy(job[1], scale * COMBED, code=code, texts=2)
    run(*job)
    assert score(read_segy(job[2])[0] / scale) > 30


def test_files_as_people_have_them(tmp_path, rng):
    def headers(shot, receiver):
        su = segyio.su
        return {su.fldr: 0, su.ep: shot + 1, su.trid: 1 + (shot == 5), su.delrt: 8}

    order = rng.permutation(160)[:-3]
    source = write_segy(tmp_path / "a", COMBED, order=order, endian="little", headers=headers)
    source.write_bytes(source.read_bytes()[3600:])  # Seismic Unix
    rows = [f"{1.4e12 + 4 * start:.2f};{i + 1}".replace(".", ",") for i, start in enumerate(STARTS)]
    (tmp_path / "t").write_text("\n".join(["Línea 7", "Time_ms;FFID", *rows[::-1]]), "utf-16")
    options = ["--times", tmp_path / "t", "--shot-key", "ep"]
    assert "100%" in run("deblend", source, tmp_path / "c", *options).stderr
    with (
        segyio.su.open(source, endian="little", ignore_geometry=True) as before,
        segyio.su.open(tmp_path / "c", endian="little", ignore_geometry=True) as after,
    ):
        assert list(map(dict, before.header)) == list(map(dict, after.header))
        assert (
            score(after.trace.raw[:], CUBE.reshape(-1, NT)[order] * (order // 4 != 5)[:, None]) > 30
        )


def test_the_direct_method_on_long_records(tmp_path):
    shots, plan = dbo.synthetic.grouped_survey(shots=96, group=2, receivers=2, nt=NT, max_delay=0.4)
    np.save(tmp_path / "in.npy", dbo.blend(shots, plan))
    table = write_table(tmp_path / "t", plan.times, record=plan.records, x=plan.positions)
    words = ["deblend", tmp_path / "in.npy", tmp_path / "out.npy", "--times", table, "--dt", DT]
    assert "--velocity" in run(*words, "--method", "direct", fails=True).stderr
    run(*words, "--method", "direct", "--velocity", 2000)
    assert dbo.snr(shots, np.load(tmp_path / "out.npy")) > 30


REFUSALS = {
    "no time for shot.*140": lambda w: write_table(w[4], STARTS[:-1] * DT),
    "t.csv: line 3.*negative": lambda w: write_table(w[4], -STARTS),
    "wrong unit.*milliseconds": lambda w: write_table(w[4], 4.0 * STARTS),
    r"108 \(20 ms too late\)": lambda w: write_table(
        w[4], (STARTS + 5 * (np.arange(40) == 7)) * DT
    ),
    "off by one shot": lambda w: write_table(w[4], np.r_[0, STARTS] * DT, first=101),
    "in.sgy is truncated": lambda w: os.truncate(w[1], 50_000),
    "in.sgy has duplicate": lambda w: write_segy(w[1], COMBED, order=[0, 1, 1]),
    "in.sgy is not a seismic": lambda w: w[1].write_text("hello\n" * 2000),
    "in.sgy: No such file": lambda w: w[1].unlink(),
    "out.sgy already exists": lambda w: w[2].write_text("mine"),
    "same file as an input": lambda w: w[2].hardlink_to(w[1]) or w.append("--overwrite"),
    "would overwrite .*t.csv": lambda w: w.extend(["--report", w[4], "--overwrite"]),
    r"needs [\d.]+MiB.*--max-memory": lambda w: w.extend(["--max-memory", "100K"]),
}


@pytest.mark.parametrize("cause", REFUSALS)
def test_a_refusal_names_its_cause_and_changes_nothing(cause, job, tmp_path):
    REFUSALS[cause](job)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    assert re.search(cause, run(*job, fails=True).stderr)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.fixture(scope="module")
def long_job(tmp_path_factory):
    """A run of some seconds, and its output."""
    folder = tmp_path_factory.mktemp("long")
    source = write_segy(
        folder / "in.sgy", np.concatenate([COMBED * k for k in range(1, 13)], axis=1)
    )
    table = write_table(folder / "t.csv", STARTS * DT)
    survey.deblend_file(source, folder / "out.sgy", times=table, niter=150)
    return source, ["--times", table, "--niter", "150"], (folder / "out.sgy").read_bytes()


def start_and_wait_for_a_block(source, output, options):
    process = subprocess.Popen(
        [COMMAND, "deblend", source, output, *options], stdout=subprocess.PIPE,
        stderr=subprocess.PIPE, text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )  # fmt: skip
    journal, deadline = Path(f"{output}.resume"), time.monotonic() + 120
    while not (journal.exists() and journal.read_text().count("\n") > 2):
        assert process.poll() is None and time.monotonic() < deadline, process.stderr.read()
        time.sleep(0.01)
    return process


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGKILL])
@pytest.mark.slow
def test_a_stopped_run_resumes(how, long_job, tmp_path):
    source, options, expected = long_job
    before, output = source.read_bytes(), tmp_path / "out.sgy"
    process = start_and_wait_for_a_block(source, output, [*options, "--workers", "1"])
    if sys.platform == "linux":
        links = [os.path.realpath(fd) for fd in Path(f"/proc/{process.pid}/fd").iterdir()]
        assert not any("socket:" in link for link in links)
    process.send_signal(how)
    assert "Traceback" not in process.communicate(timeout=60)[1] and process.returncode
    assert not output.exists() and source.read_bytes() == before
    refused = run("deblend", source, output, *options, "--noise", "auto", "--resume", fails=True)
    assert "noise changed" in refused.stderr
    assert "resumed after" in run("deblend", source, output, *options, "--resume").stdout
    assert output.read_bytes() == expected and os.listdir(tmp_path) == ["out.sgy"]


def test_a_full_disk_leaves_no_output(job, tmp_path):
    import resource

    def small_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000))

    assert "out.sgy: " in run(*job, fails=True, preexec_fn=small_disk).stderr
    assert sorted(os.listdir(tmp_path)) == ["in.sgy", "t.csv"]
    run(*job, "--resume")
    assert score(read_segy(job[2])[0]) > GOOD


@pytest.mark.slow
def test_a_cluster_gives_the_same_output_when_a_worker_dies(long_job, tmp_path):
    distributed = pytest.importorskip("distributed")
    source, options, expected = long_job
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    address, local = f"tcp://127.0.0.1:{port}", ["--host", "127.0.0.1", "--no-dashboard"]
    local += ["--dashboard-address", "127.0.0.1:0"]
    worker = ["worker", address, *local, "--no-nanny", "--nthreads", "1"]
    processes = [
        subprocess.Popen(
            [sys.executable, "-m", "dask", *words], cwd=tmp_path, stderr=subprocess.DEVNULL
        )
        for words in (["scheduler", "--port", str(port), *local], worker, worker)
    ]
    try:
        with distributed.Client(address, timeout=60) as client:
            client.wait_for_workers(2, timeout=60)
        options = [*options, "--scheduler", address]
        run("deblend", source, tmp_path / "whole", *options)
        process = start_and_wait_for_a_block(source, tmp_path / "hurt", options)
        processes[1].kill()
        assert "Traceback" not in process.communicate(timeout=120)[1] and process.returncode == 0
    finally:
        for process in processes:
            process.kill()
            process.wait()
    assert (tmp_path / "whole").read_bytes() == (tmp_path / "hurt").read_bytes() == expected


def test_the_report_is_self_contained_escaped_and_repeatable(job, tmp_path):
    job[1] = job[1].rename(tmp_path / "<img src=x>&'.sgy")
    with segyio.open(job[1], "r+", ignore_geometry=True) as file:
        file.text[0] = segyio.create_text_header({1: "<script>alert(1)</script>"})
    run(*job, "--niter", 12, "--report", tmp_path / "qc.html")
    page = (tmp_path / "qc.html").read_text()
    assert "<script" not in page and "&lt;script&gt;" in page and "<img src=x" not in page
    assert (
        page.count("<img") == page.count('src="data:image/png;base64,') == 8 and "http:" not in page
    )
    first = job[2].rename(tmp_path / "first")
    run(*shlex.split(unescape(re.search("<pre>deblendops (.*?)</pre>", page)[1])))
    assert job[2].read_bytes() == first.read_bytes()


def test_mdd(tmp_path, rng):
    incident, green = np.zeros((12, 4, 40), np.float32), np.zeros((4, 3, 40))
    incident[..., :15], green[..., :20] = (
        rng.standard_normal((12, 4, 15)),
        rng.standard_normal((4, 3, 20)),
    )
    response = dbo.MultiConvolution(incident, dt=DT, dx=12.5, receivers=3) @ green
    places = {"headers": lambda s, r: {segyio.su.gx: 125 * r, segyio.su.scalco: -10}}
    down, up = (
        write_segy(tmp_path / "d", incident, **places),
        write_segy(tmp_path / "u", response, **places),
    )
    run("mdd", down, up, tmp_path / "g")
    traces, headers = read_segy(tmp_path / "g")
    assert_close(traces, green.reshape(12, 40), 0.01)
    assert [headers[10][key] for key in (9, 13, 73, 81, 37)] == [4, 2, 375, 125, -25]
    for cause, (data, dt) in {
        "sources": (incident[:-1], DT),
        "sampling": (incident, 0.002),
        "zeros": (0 * incident, DT),
    }.items():
        write_segy(down, data, dt=dt, **places)
        assert cause in run("mdd", down, up, tmp_path / "h", fails=True).stderr
    with pytest.raises(ValueError, match="--dx"):
        survey.mdd_file(write_segy(down, incident), up, tmp_path / "h")
    assert not (tmp_path / "h").exists()
