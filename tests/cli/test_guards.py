"""What the command does when its surroundings fail it."""

import os
import resource
import socket
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest
from small_survey import COMBED, STARTS
from support import COMMAND, DT, run, write_segy, write_table

from deblendops import survey
from deblendops.survey import runs
from deblendops.survey.runs import _limits


@pytest.fixture
def job(tmp_path):
    source, table = (
        write_segy(tmp_path / "in.sgy", COMBED),
        write_table(tmp_path / "t.csv", STARTS * DT),
    )
    return ["deblend", source, tmp_path / "out.sgy", "--times", table]


def test_every_writer_takes_the_lock(job, tmp_path):
    source, table, name = job[1], job[4], tmp_path / "one.png"
    writers = [
        lambda: survey.write(name, COMBED, dt=DT),
        lambda: survey.mdd_file(source, source, name, dx=1),
        lambda: survey.blend_file(source, name, times=table),
        lambda: survey.deblend_file(source, job[2], times=table, report=name),
    ]
    with runs.claimed(name, (), False) as claim, claim.writing() as file:
        file.write(b"first")
        for writer in writers:
            with pytest.raises(ValueError, match="another run is writing"):
                writer()
        done = run("demo", "--output", name, fails=True)
        assert done.returncode == 1 and "another run is writing" in done.stderr
    assert name.read_bytes() == b"first" and sorted(os.listdir(tmp_path)) == [
        "in.sgy",
        "one.png",
        "t.csv",
    ]


def test_a_stopped_run_outlives_other_writers_and_a_kill_leaves_no_lock(tmp_path):
    for name in ("a.partial", "a.resume", "a.writing", "a.writing.lock"):
        (tmp_path / name).write_text("left")
    survey.write(tmp_path / "a", COMBED, dt=DT)
    assert sorted(os.listdir(tmp_path)) == ["a", "a.partial", "a.resume"]


def test_control_codes_do_not_reach_the_terminal(job, tmp_path):
    name = job[1].rename(tmp_path / os.fsdecode(b"a\x1b[2J\x07\xc2\x9b\xff.sgy"))
    name.write_bytes(b"C 1 \x1b]0;x\x07".ljust(3200) + name.read_bytes()[3200:])
    (tmp_path / "bad").write_text("shot,time\n101,\x1b[2J\n")
    done = [
        run("info", name),
        run("info", name, "--json"),
        run("deblend", name, f"{name}.out", *job[3:], "--niter", 1, "--report", f"{name}.html"),
        run("deblend", name, name, *job[3:], fails=True),
        run("deblend", name, job[2], "--times", tmp_path / "bad", fails=True),
        subprocess.run([COMMAND, "info", "a", "\x1b]0;x\x07"], capture_output=True, text=True),
    ]
    assert r"a\x1b[2J\x07" in done[0].stdout
    assert all(
        line.isprintable() for each in done for line in (each.stdout + each.stderr).split("\n")
    )


def test_the_default_memory_respects_ulimit():
    def limited():
        resource.setrlimit(resource.RLIMIT_AS, (2**31, 2**31))

    code = "from deblendops.survey.runs import _memory; print(_memory.parse_size(None))"
    env = {**os.environ, "OPENBLAS_NUM_THREADS": "1"}
    assert (
        2**27
        < int(subprocess.check_output([sys.executable, "-c", code], preexec_fn=limited, env=env))
        < 2**30
    )


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        ("0::/jobs/7", {"jobs/7/memory.max": "max", "jobs/memory.max": 2**29}),
        ("0::/", {"memory.max": 2**30, "memory.high": 2**29}),
        ("5:cpu:/\n4:memory:/docker/x", {"memory/memory.limit_in_bytes": 2**29}),
    ],
)
def test_the_default_memory_respects_control_groups(membership, files, tmp_path, monkeypatch):
    contents = {f"sys/fs/cgroup/{name}": value for name, value in files.items()}
    contents |= {"proc/self/cgroup": membership, "proc/self/status": "VmRSS:\t 1024 kB"}
    for name, value in contents.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{value}\n")
    monkeypatch.setattr(_limits, "_ROOT", tmp_path)
    assert runs._memory.parse_size(None) == (2**29 - 2**20) // 2


@pytest.mark.slow
def test_a_cluster_without_workers_and_a_scheduler_that_dies(tmp_path):
    pytest.importorskip("distributed")
    source = write_segy(tmp_path / "in.sgy", np.tile(COMBED, (1, 6, 1)))
    words = [
        "deblend",
        source,
        tmp_path / "out",
        "--times",
        write_table(tmp_path / "t", STARTS * DT),
    ]
    words += ["--niter", "400", "--receiver-window", "1"]
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    address = f"tcp://127.0.0.1:{port}"
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    with ExitStack() as stack:

        def start(*words, stderr=subprocess.DEVNULL):
            process = stack.enter_context(
                subprocess.Popen(words, cwd=tmp_path, stderr=stderr, text=True)
            )
            stack.callback(process.kill)
            return process

        scheduler = start(sys.executable, "-m", "dask", "scheduler", "--port", str(port), *local)
        command = start(COMMAND, *words, "--scheduler", address, stderr=subprocess.PIPE)
        assert any("has no workers: waiting" in line for line in command.stderr)
        start(
            sys.executable, "-m", "dask", "worker", address, *local, "--no-nanny", "--nthreads", "1"
        )
        journal, deadline = Path(f"{words[2]}.resume"), time.monotonic() + 120
        while journal.read_text().count("\n") < 3:
            assert command.poll() is None and time.monotonic() < deadline
            time.sleep(0.01)
        scheduler.kill()
        said = command.communicate(timeout=90)[1]
    assert command.returncode == 1 and "Traceback" not in said
    assert said.splitlines()[-1].startswith("error: lost the Dask scheduler")
    assert "resumed after" in run(*words, "--resume").stdout
