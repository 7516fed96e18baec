"""Direct deblending beside dense NumPy, and MDD beside PyLops and under its constraints."""

import tempfile
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np

import deblendops as dbo
from deblendops import synthetic

from . import peers
from .measure import Seconds, peak_bytes, race, ratio, row


def direct() -> Iterator[str]:
    shots, plan = synthetic.grouped_survey()
    blended = dbo.blend(shots, plan)
    ours = partial(dbo.deblend_direct, blended, plan, velocity=2000)
    dense, sparse = (
        partial(peers.dense_direct, blended, plan, 2000),
        partial(dbo.deblend, blended, plan),
    )
    yield row("384 shots in groups of 8, 128 receivers: direct, dB", dbo.snr(shots, ours().data))
    yield row("  dense NumPy, dB", dbo.snr(shots, dense()))
    yield row("  sparse, dB", dbo.snr(shots, sparse().data))
    yield row("  direct and refined, dB", dbo.snr(shots, ours(refine=True).data))
    slow, iterating, fast = race(dense, sparse, ours)
    yield ratio("  times faster than dense NumPy", slow, fast)
    yield ratio("  times faster than the sparse solver", iterating, fast)
    jobs = []
    for count in (1024, 10240):
        shots, plan = synthetic.grouped_survey(shots=count, group=4, receivers=4)
        jobs.append(partial(dbo.deblend_direct, dbo.blend(shots, plan), plan, velocity=2000))
    yield ratio("  ten times the shots: time", *race(*jobs)[::-1])


def buried(
    ringing: bool = False, count: int = 64, nt: int = 512
) -> tuple[np.ndarray, np.ndarray, Callable[[np.ndarray], float]]:
    """Both fields on buried receivers, and a function that scores 32 of them in an answer."""
    earth = synthetic.Layers(
        [90, 450, 750, 1100], velocities=[2000, 2000, 2300, 2100, 2600],
        densities=[400 if ringing else 1000, 1000, 1700, 1300, 2200], free_surface=True,
    )  # fmt: skip
    surface, well = (np.c_[15.0 * np.arange(count), np.full(count, z)] for z in (0, 200))
    wavelet, options = synthetic.ricker(23, dt=0.004), {"dt": 0.004, "nt": nt, "source": "down"}
    down, up = (earth.record(surface, well, wavelet, part=p, **options) for p in ("down", "up"))
    truth = earth.below(200).record(well, well, wavelet, part="up", **options)[16:48, 16:48]

    def score(green: np.ndarray) -> float:
        found = synthetic.convolve(green[16:48, 16:48], wavelet, dt=0.004)
        return dbo.snr(truth[..., : green.shape[-1]], found)

    return down, up, score


def mdd() -> Iterator[str]:
    down, up, score = buried()
    ours, answers = partial(dbo.mdd, down, up, dt=0.004, dx=15), []
    theirs = partial(peers.pylops_mdd, down, up, 0.004, 15.0, 70)
    slow, *fast = race(lambda: answers.append(theirs()), *[ours] * 9)
    yield row("64 x 64 x 512: PyLops MDD, dB", score(answers[0]))
    yield row("  dB above that", score(ours().data) - score(answers[0]))
    yield ratio("  times faster", slow, Seconds.pooled(fast))
    symmetric = partial(ours, reciprocity=True, speed=2000)
    yield ratio("  with reciprocity: time", *race(symmetric, ours, rounds=15))
    inputs = down.nbytes + up.nbytes
    size = inputs + ours().data.nbytes
    yield row("  peak memory over inputs plus output", (peak_bytes(ours) + inputs) / size)
    yield row("  the same for PyLops", (peak_bytes(theirs) + inputs) / size)


def constraints() -> Iterator[str]:
    down, up, score = buried()
    few, x = np.sort(np.random.default_rng(0).choice(64, 20, replace=False)), 15.0 * np.arange(64)
    cases = {
        "clean": (down, up),
        "short and ringing": [f[..., :200] for f in buried(ringing=True)[:2]],
        "20 sources": (down[few], up[few]),
        "30% noise": [synthetic.add_noise(f, 0.3, seed=i) for i, f in enumerate((down, up))],
    }
    earliest = np.hypot(x[:, None] - x, 500)[..., None] / 2600 - 0.02
    symmetric, iterative = {"reciprocity": True, "speed": 2000}, {"method": "iterative"}
    for case, fields in cases.items():
        nt = fields[0].shape[-1]
        choices = {
            "direct": {"method": "tikhonov"},
            "default": {},
            "direct, reciprocity": symmetric | {"method": "tikhonov"},
            "iterative": iterative,
            "iterative, mask": iterative | {"mask": 0.004 * np.arange(nt) > earliest},
            "iterative, sparsity": iterative | {"sparsity": 0.01},
            "iterative, sparsity, reciprocity": iterative | symmetric | {"sparsity": 0.01},
        }
        jobs = [partial(dbo.mdd, *fields, dt=0.004, dx=15, **own) for own in choices.values()]
        # The incident field takes some 50 samples to arrive, so no method knows the last ones.
        with warnings.catch_warnings(action="ignore"):
            results = [job() for job in jobs]
            times = race(*jobs, rounds=3) if case == "clean" else [np.nan] * len(jobs)
        for name, result, time in zip(choices, results, times, strict=True):
            detail = f"expected {result.expected_snr:.1f}"
            detail += f", {time / times[0]:.1f} times as long" * (time > 0)
            yield row(f"{case}, {name}: dB", score(result.data[..., : nt - 50]), detail)


def files() -> Iterator[str]:
    pressure, velocity, _ = synthetic.seabed_survey(receivers=192, nt=700)
    fields = dbo.decompose(pressure, velocity, dt=0.004, dx=15)
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, name) for name in ("down", "up", "out")]
        for path, field in zip(paths, (fields.down, fields.up), strict=False):
            dbo.survey.write(path, field, dt=0.004)
        budget = sum(path.stat().st_size for path in paths[:2]) // 4

        def in_memory() -> None:
            found = dbo.mdd(
                *(dbo.survey.read(path).data for path in paths[:2]),
                dt=0.004,
                dx=15,
                reciprocity=None,
            )
            dbo.survey.write(paths[2], found.data, dt=0.004, overwrite=True)

        staged = partial(
            dbo.survey.mdd_file, *paths, dx=15, max_memory=budget, overwrite=True, keep=False
        )
        name = f"{4 * budget >> 20} MiB in a quarter of that: time over in memory"
        yield ratio(name, *race(staged, in_memory, rounds=3))
        yield row("  peak memory over the budget", peak_bytes(staged) / budget)
