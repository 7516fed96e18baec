"""Surveys as they are shot: carpets, long streamer records, large nodes and vibrators."""

import re
import subprocess
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pylops
import pyproximal
from scipy import fft

import deblendops as dbo
from deblendops import synthetic

from .files import COMMAND
from .measure import race, ratio, row, scores
from .peers import pylops_carpet

MARINE = {
    "carpet": synthetic.carpet_survey,
    "carpet with a coda": partial(synthetic.carpet_survey, coda=True),
    "dense carpet": partial(
        synthetic.carpet_survey, spacing=(25.0, 25.0), vessels=3, interval=3.5, dither=0.4
    ),
    "streamer": synthetic.streamer_survey,
}


def _deep(shots: np.ndarray, found: np.ndarray) -> str:
    """Of the last third of the traces: the SNR, and the share of the true amplitude."""
    truth, ours = (x[..., 2 * x.shape[-1] // 3 :].astype(float) for x in (shots, found))
    kept = np.vdot(truth, ours) / np.vdot(truth, truth)
    return f"deep {dbo.snr(truth, ours):.1f} dB, {kept:.0%} kept"


def marine() -> Iterator[str]:
    ways = {
        "default": {},
        "conservative": {"conservative": True},
        "no moveout": {"moveout": False},
        "no stage for weak events": {"uncover": False},
        "neither that nor binning": {"uncover": False, "binning": False},
    }
    for name, make in MARINE.items():
        shots, plan = make()
        job = partial(dbo.deblend, dbo.blend(shots, plan), plan)
        for way, options in ways.items():
            found = job(**options).data
            yield scores(f"{name}, {way}", shots, found, _deep(shots, found))


def carpet_speed() -> Iterator[str]:
    shots, plan = synthetic.carpet_survey(lines=48, points=96)
    job = partial(dbo.deblend, dbo.blend(shots, plan), plan)
    cube = shots.reshape(48, 96, -1)

    def trip() -> np.ndarray:
        return fft.irfftn(fft.rfftn(cube, workers=2), cube.shape, workers=2)

    job()
    two, one, least = race(partial(job, workers=2), partial(job, workers=1), trip)
    yield ratio(f"{len(shots)} shots: time over a 3-D FFT and back", two, least)
    yield ratio("  one thread over two", one, two)

    for coda in (False, True):
        yield from _against_pylops(coda)


def _against_pylops(coda: bool) -> Iterator[str]:
    """The peer is given the true grid, which it cannot find for itself."""
    shots, plan = synthetic.carpet_survey(lines=24, points=48, nt=1000, coda=coda)
    blended, order = dbo.blend(shots, plan), np.arange(len(shots)).reshape(24, 48)
    order[1::2] = order[1::2, ::-1].copy()
    found = {}
    jobs = {
        "PyLops": lambda: found.update(PyLops=pylops_carpet(blended, plan, order)),
        "deblend": lambda: found.update(deblend=dbo.deblend(blended, plan).data),
    }
    name = f"{len(shots)} shots{' with a coda' * coda}: times faster than PyLops"
    yield ratio(name, *race(*jobs.values(), rounds=3))
    for name in jobs:
        yield scores(f"  {name}", shots, found[name], _deep(shots, found[name]))


def _watched(words: list, peaks: list[tuple[int, int]]) -> None:
    """Run the command, and note its most memory and scratch. Linux counts the former as RssAnon."""
    memory = scratch = 0
    with subprocess.Popen(
        [COMMAND, *words], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    ) as child:
        process = Path("/proc", str(child.pid))
        while child.poll() is None:
            try:
                memory = max(memory, int(re.split("RssAnon:|kB\nRssFile", _status(process))[1]))
                files = [x for x in (process / "fd").iterdir() if _is_scratch(x)]
                scratch = max([scratch, *(x.stat().st_size for x in files)])
                child.wait(0.05)
            except (OSError, IndexError, subprocess.TimeoutExpired):
                continue
    if child.returncode:
        raise RuntimeError(f"the command failed: {words}")
    peaks.append((memory // 2**10, scratch // 2**20))


def _status(process: Path) -> str:
    return (process / "status").read_text()


def _is_scratch(link: Path) -> bool:
    return link.readlink().name.endswith("(deleted)")


def large_node() -> Iterator[str]:
    """One node's continuous record through the command, in 512 MB."""
    if not Path("/proc/self/status").exists():
        yield "skipped: it reads Linux's /proc"
        return
    for lines, points in ((80, 125), (150, 200), (250, 400)):
        spacing = (4000 / lines, 4700 / points)  # over one area, so that every shot is heard
        shots, plan = synthetic.carpet_survey(lines=lines, points=points, spacing=spacing, nt=1000)
        with tempfile.TemporaryDirectory(dir=Path.cwd()) as folder:  # /tmp may be in memory
            source, output, table = (Path(folder, n) for n in ("in.npy", "out.npy", "times.csv"))
            np.save(source, dbo.blend(shots, plan)[:, None])
            rows = np.c_[1 : len(shots) + 1, plan.times, plan.positions]
            np.savetxt(table, rows, "%d,%.3f,%.1f,%.1f", header="shot,time,x,y", comments="")
            words = ["deblend", source, output, "--times", table, "--dt", "0.004", "--nt", "1000"]
            words += ["--max-memory", "512M", "--assess", "none", "--overwrite"]
            peaks: list[tuple[int, int]] = []
            (seconds,) = race(partial(_watched, words, peaks), rounds=3)
            found = np.load(output).reshape(shots.shape)
        memory, scratch = np.max(peaks, axis=0)
        detail = f"{seconds.runs.min():.0f} to {seconds.runs.max():.0f}; "
        detail += f"{memory} MiB of memory, {scratch} MiB of scratch"
        yield row(f"{len(shots)} shots: seconds", seconds, detail)
        yield scores("  SNR", shots, found, _deep(shots, found))


def vibrators() -> Iterator[str]:
    surveys = {"slip-sweep": {}, "independent sweeps": {"slip": 1.8, "dither": 6.0}}
    for name, options in surveys.items():
        shots, plan, true_plan = synthetic.vibroseis_survey(receivers=8, **options)
        job = partial(dbo.deblend, dbo.blend(shots, true_plan))
        alone, learnt = (partial(job, plan, harmonics=order) for order in (1, 3))
        yield scores(f"{name}, pilot alone", shots, alone().data)
        yield scores(f"{name}, harmonics=3", shots, learnt().data)
        yield scores(f"{name}, true ground forces", shots, job(true_plan).data)
        yield ratio("  harmonics=3: time over the pilot alone", *race(learnt, alone, rounds=3))


def own_parts() -> Iterator[str]:
    shots, plan = synthetic.carpet_survey(lines=12, points=32)
    blended, rng = dbo.blend(shots, plan), np.random.default_rng(0)

    class Firm(pyproximal.ProxOperator):
        def prox(self, x: np.ndarray, tau: float) -> np.ndarray:
            return x * np.clip(2 - 2 * tau / np.maximum(abs(x), 1e-30), 0, 1)

    def windows(model: np.ndarray, level: float) -> np.ndarray:
        frames = dbo.alternating_frames(model.shape, axes=2, overhang=False, dtype=model.dtype)
        return frames[rng.integers(len(frames))].shrink(model, level, 2)

    parts = {"threshold": Firm(), "operator": pylops.Identity(shots.shape), "denoiser": windows}
    usual = partial(dbo.deblend, blended, plan)
    yield scores("default", shots, found := usual().data, _deep(shots, found))
    for name, part in parts.items():
        own = partial(usual, **{name: part})
        yield scores(name, shots, found := own().data, _deep(shots, found))
        yield ratio("  time over the default's", *race(own, usual, rounds=3))
