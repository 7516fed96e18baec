"""The sparse solver: beside PyLops, on threads, and as the survey grows."""

import os
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import deblendops as dbo

from . import peers
from .measure import Seconds, peak_bytes, race, ratio, row, scores

MOBIL = Path(os.environ.get("DEBLENDOPS_DATA", ""), "mobil.npy")
NO_MOBIL = "skipped: set DEBLENDOPS_DATA to a folder with PyLops's testdata/deblending/mobil.npy"


def mobil_survey(fold: float = 2) -> tuple[np.ndarray, dbo.Acquisition]:
    slots = np.arange(60) + np.random.default_rng(1).uniform(-0.5, 0.5, 60) * (np.arange(60) > 0)
    plan = dbo.Acquisition(np.round(1000 / fold * slots) * 0.004, dt=0.004, nt=1000)
    return np.load(MOBIL).astype(np.float32), plan


def mobil(figure: Path | None) -> Iterator[str]:
    if not MOBIL.exists():
        yield NO_MOBIL
        return
    shots, plan = mobil_survey()
    blended = dbo.blend(shots, plan)
    ours, curves = partial(dbo.deblend, blended, plan), {}
    yield scores("Mobil gather at fold 2", shots, ours().data)
    for name, tuned in (("the PyLops tutorial", False), ("tuned PyLops", True)):
        theirs = partial(peers.pylops_deblend, blended, plan, tuned)
        curves[name] = _trajectory(theirs, shots)
        yield scores(f"  {name}", shots, theirs())
        slow, *fast = race(theirs, *[ours] * 15)
        yield ratio(f"  times faster than {name}", slow, Seconds.pooled(fast))
    if figure is not None:
        runs = [partial(ours, niter=n) for n in (3, 4, 6, 8, 12, 16, 40)]
        times = race(*runs, rounds=25)
        points = [(t, dbo.snr(shots, run().data)) for t, run in zip(times, runs, strict=True)]
        _plot({"deblendops, niter from 3 to 40": points, **curves}, figure)


def _trajectory(job: Callable[..., np.ndarray], truth: np.ndarray) -> list[tuple[float, float]]:
    """Seconds and SNR after each iteration, with the clock stopped while measuring."""
    points, start = [], time.perf_counter()

    def watch(estimate: Callable[[], np.ndarray]) -> None:
        nonlocal start
        now = time.perf_counter()
        points.append((now - start, dbo.snr(truth, estimate())))
        start += time.perf_counter() - now

    job(watch=watch)
    return points


def _plot(curves: dict[str, list[tuple[float, float]]], path: Path) -> None:
    figure = Figure(figsize=(7, 3.8), layout="constrained")
    ax = figure.subplots()
    for name, points in curves.items():
        ax.semilogx(*np.transpose(points), ".-", label=name.removeprefix("the "))
    ax.set(xlabel="Time (s)", ylabel="SNR (dB)", title="Mobil gather, fold 2")
    ax.grid(alpha=0.3)
    ax.legend()
    figure.savefig(path, dpi=100)


def survey(shots: int, receivers: int, nt: int = 1500) -> tuple[np.ndarray, dbo.Acquisition]:
    """Events all the way down, and 5% noise, so that the kernel has no silence to skip."""
    plan = dbo.synthetic.blended_survey(shots=shots, nt=nt)[1]
    gather = dbo.synthetic.gather("crossing", shots=128, nt=nt)
    data = np.resize(gather + np.roll(gather[::-1], nt // 3, axis=1), (shots, nt))
    record = dbo.blend(data, plan)[:, None].repeat(receivers, axis=1)
    return dbo.synthetic.add_noise(record, 0.05), plan


def threads() -> Iterator[str]:
    blended, plan = survey(128, 128)
    gather = np.random.default_rng(0).standard_normal((512, 1500), np.float32)
    shrink = partial(dbo.WindowedFourier(gather.shape, dtype="float32").shrink, gather)

    def kernel_alone(workers: int) -> None:
        with ThreadPoolExecutor(workers) as pool:
            list(pool.map(lambda level: shrink(level).max(), [1.0] * 400))

    for name, window in (("each receiver alone", 1), ("receivers together", "auto")):
        one, two = (
            partial(dbo.deblend, blended, plan, receiver_window=window, workers=n) for n in (1, 2)
        )
        times = race(one, two, rounds=3)
        yield ratio(f"128 x 128 x 1500, {name}: two threads", *times)
        yield row("  peak memory over the result", peak_bytes(two) / (4 * 128 * 128 * 1500))
    times = race(partial(kernel_alone, 1), partial(kernel_alone, 2), rounds=3)
    yield ratio("the kernel alone, outside the GIL: two threads", *times)


def scaling() -> Iterator[str]:
    sizes = {"shots": ((128, 4), (1280, 4)), "receivers": ((64, 32, 500), (64, 320, 500))}
    for name, pair in sizes.items():
        small, large = (partial(dbo.deblend, *survey(*size)) for size in pair)
        # Ten small runs in a row meet as many busy spells as one large run.
        ten, one = race(lambda small=small: [small() for _ in range(10)], large)
        yield ratio(f"ten times the {name}: time", one, Seconds(ten.runs / 10))
