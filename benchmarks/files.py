"""The command: how fast it starts, and how it scales with the file."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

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
        most=0.33,
    )
    with tempfile.TemporaryDirectory() as folder:
        env = {**os.environ, "NUMBA_DEBUG_CACHE": "1", "NUMBA_CACHE_DIR": folder}
        for which, target in (("first", {}), ("second", {"most": 0})):
            start = time.perf_counter()
            log = _quietly([COMMAND, "demo"], cwd=folder, env=env).stdout
            seconds = f"{time.perf_counter() - start:.1f} s in all"
            yield row(
                f"kernels compiled by the {which} demo", log.count("data saved"), seconds, **target
            )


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


def scaling() -> Iterator[str]:
    seconds, peaks, sizes = [], [], []
    with tempfile.TemporaryDirectory() as folder:
        source, output = Path(folder, "in.sgy"), Path(folder, "out.sgy")
        for receivers in (136, 1360):
            words = [COMMAND, "deblend", source, output, "--times", _write(source, receivers)]
            start = time.perf_counter()
            peaks.append(
                int(_quietly([sys.executable, "-c", _PEAK, *words, "--max-memory", "1G"]).stdout)
            )
            seconds.append(time.perf_counter() - start)
            sizes.append(source.stat().st_size / 1e9)
            output.unlink()
    name = f"a file of {sizes[1]:.2f} GB against one of {sizes[0]:.2f} GB"
    yield row(
        f"{name}: time",
        seconds[1] / seconds[0],
        f"{seconds[1]:.1f} s / {seconds[0]:.1f} s",
        most=12,
    )
    unit = 2**20 if sys.platform == "darwin" else 2**10
    yield row(
        "  resident memory",
        peaks[1] / peaks[0],
        f"{peaks[1] / unit:.0f} / {peaks[0] / unit:.0f} MiB",
        most=1.3,
    )
