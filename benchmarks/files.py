"""The command: how fast it starts, and how it scales with the file."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import deblendops as dbo

from .deblending import survey
from .measure import race, ratio, row

COMMAND = str(Path(sys.executable).with_name("deblendops"))
_quietly = partial(subprocess.run, check=True, capture_output=True, text=True)
# A child inherits its parent's peak memory, so a small process in between does the measuring.
_PEAK = (
    "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True, stdout=2); "
    "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
)


def startup() -> Iterator[str]:
    jobs = ([COMMAND, "--help"], [sys.executable, "-c", "import pylops"])
    yield ratio(
        "--help: time over importing PyLops",
        *race(*(partial(_quietly, j) for j in jobs)),
    )
    with tempfile.TemporaryDirectory() as folder:
        env = {**os.environ, "NUMBA_DEBUG_CACHE": "1", "NUMBA_CACHE_DIR": folder}
        for which in ("first", "second"):
            start = time.perf_counter()
            log = _quietly([COMMAND, "demo"], cwd=folder, env=env).stdout
            seconds = f"{time.perf_counter() - start:.1f} s in all"
            yield row(f"kernels compiled by the {which} demo", log.count("data saved"), seconds)


def _write(path: Path, receivers: int) -> Path:
    """Shot-sorted SEG-Y of 256 shots, and its table. The same 8 gathers repeat."""
    blended, plan = survey(256, 8)
    dbo.survey.write(path, dbo.pseudo_deblend(blended, plan), dt=plan.dt, overwrite=True)
    seed = path.read_bytes()
    with path.open("wb") as file:
        file.write(seed[:3600])
        for shot in np.frombuffer(seed, ">i4", offset=3600).reshape(256, 8, -1):
            traces = np.resize(shot, (receivers, shot.shape[1]))
            traces[:, 3] = np.arange(1, receivers + 1)
            file.write(traces.astype(">i4").data)
    table = path.with_suffix(".csv")
    table.write_text("shot,time\n" + "".join(f"{i},{t:.6f}\n" for i, t in enumerate(plan.times, 1)))
    return table


def _resident(words: list, **options: Any) -> int:
    """Run the command, and return its peak of resident memory in MiB."""
    peak = int(_quietly([sys.executable, "-c", _PEAK, COMMAND, *words], **options).stdout)
    return peak // (2**20 if sys.platform == "darwin" else 2**10)


def _job(folder: str, receivers: int) -> tuple[list, str]:
    """The words of a run on a new file, and that file's size."""
    source, output = Path(folder, f"{receivers}.sgy"), Path(folder, "out.sgy")
    words = ["deblend", source, output, "--times", _write(source, receivers), "--overwrite"]
    return words, f"{source.stat().st_size / 1e9:.2f} GB"


def against_arrays() -> Iterator[str]:
    blended, plan = survey(256, 8)
    arrays = partial(dbo.deblend, np.tile(blended, (1, 160, 1)), plan)
    with tempfile.TemporaryDirectory() as folder:
        words, size = _job(folder, 8 * 160)
        times = race(partial(_resident, words), arrays, rounds=3)
    yield ratio(f"SEG-Y to SEG-Y, {size}: time over that on arrays", *times)


def scaling() -> Iterator[str]:
    peaks: dict[str, int] = {}

    def run(words: list, size: str) -> None:
        peaks[size] = max(_resident([*words, "--max-memory", "1G"]), peaks.get(size, 0))

    with tempfile.TemporaryDirectory() as folder:
        times = race(*(partial(run, *_job(folder, n)) for n in (1280, 128)), rounds=3)
    large, small = peaks.values()
    yield ratio("a file of {} against one of {}: time".format(*peaks), *times)
    yield row("  resident memory", large / small, f"{large} / {small} MiB")


def folders() -> Iterator[str]:
    """A file for each shot, against the same traces in one file."""
    import resource

    def few_files() -> None:
        resource.setrlimit(resource.RLIMIT_NOFILE, (256, 256))

    count = 5000
    shots, plan = dbo.synthetic.blended_survey(shots=100, receivers=8, nt=400)
    period = plan.times.max() + np.diff(plan.times).mean()
    times = (period * np.arange(count // 100)[:, None] + plan.times).ravel()
    plan = dbo.Acquisition(np.round(times / plan.dt) * plan.dt, plan.dt, plan.nt)
    shots = np.concatenate([shots, shots[::-1]] * (count // 200))
    with tempfile.TemporaryDirectory() as name:
        whole, parts, table = (Path(name, n) for n in ("whole", "parts", "times.csv"))
        dbo.survey.write(whole, dbo.pseudo_deblend(dbo.blend(shots, plan), plan), dt=plan.dt)
        np.savetxt(
            table, np.c_[1 : count + 1, plan.times], "%d,%.6f", header="shot,time", comments=""
        )
        data = whole.read_bytes()
        parts.mkdir()
        for i, shot in enumerate(np.frombuffer(data, "u1", offset=3600).reshape(count, -1)):
            (parts / f"{i}.sgy").write_bytes(data[:3600] + shot.tobytes())
        lines = (
            ["deblend", s, f"{s}.out", "--times", table, "--overwrite"] for s in (parts, whole)
        )
        seconds = race(*(partial(_resident, w, preexec_fn=few_files) for w in lines), rounds=3)
        found, expected = (dbo.survey.read(f"{s}.out").data for s in (parts, whole))
    yield ratio(f"{count} files under a limit of 256 open ones: time over one", *seconds)
    yield row("  samples that differ", np.count_nonzero(found != expected))
