"""Direct deblending beside dense NumPy, and MDD beside PyLops."""

from collections.abc import Iterator
from functools import partial

import numpy as np

import deblendops as dbo
from deblendops import synthetic

from . import peers
from .measure import peak_bytes, race, ratio, row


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
    slow, iterating, fast = race(dense, sparse, ours, rounds=3)
    yield ratio("  times faster than dense NumPy", slow, fast, least=5)
    yield ratio("  times faster than the sparse solver", iterating, fast)
    jobs = []
    for count in (1024, 10240):
        shots, plan = synthetic.grouped_survey(shots=count, group=4, receivers=4)
        jobs.append(partial(dbo.deblend_direct, dbo.blend(shots, plan), plan, velocity=2000))
    yield ratio("  ten times the shots: time", *race(*jobs, rounds=2)[::-1])


def mdd() -> Iterator[str]:
    earth = synthetic.Layers(
        [450, 750, 1100], velocities=[2000, 2300, 2100, 2600], densities=[1000, 1700, 1300, 2200],
        free_surface=True,
    )  # fmt: skip
    surface, well = (np.c_[15.0 * np.arange(64), np.full(64, z)] for z in (0, 200))
    wavelet, options = synthetic.ricker(23, dt=0.004), {"dt": 0.004, "nt": 512, "source": "down"}
    down, up = (earth.record(surface, well, wavelet, part=p, **options) for p in ("down", "up"))
    truth = earth.below(200).record(well, well, wavelet, part="up", **options)[16:48, 16:48]

    def score(green: np.ndarray) -> float:
        return dbo.snr(truth, synthetic.convolve(green[16:48, 16:48], wavelet, dt=0.004))

    ours, answers = partial(dbo.mdd, down, up, dt=0.004, dx=15), []
    theirs = partial(peers.pylops_mdd, down, up, 0.004, 15.0, 70)
    slow, *fast = race(lambda: answers.append(theirs()), *[ours] * 5, rounds=1)
    yield row("64 x 64 x 512: PyLops MDD, dB", score(answers[0]))
    yield row("  dB above that", score(ours().data) - score(answers[0]), least=0)
    yield ratio("  times faster", slow, min(fast), least=50)
    inputs = down.nbytes + up.nbytes
    size = inputs + ours().data.nbytes
    yield row("  peak memory over inputs plus output", (peak_bytes(ours) + inputs) / size, most=3)
    yield row("  the same for PyLops", (peak_bytes(theirs) + inputs) / size)
