"""What the sparse method's options gain and cost."""

from collections.abc import Iterator
from functools import partial

import numpy as np

import deblendops as dbo
from deblendops import synthetic

from .deblending import MOBIL, NO_MOBIL, mobil_survey
from .measure import race, ratio, row


def options() -> Iterator[str]:
    if not MOBIL.exists():
        yield NO_MOBIL
        return
    cases = {
        "the defaults": (2, 0, {}),
        "12 iterations": (2, 0, {"niter": 12}),
        "soft threshold": (2, 0, {"threshold": "soft"}),
        "full momentum": (2, 0, {"momentum": 1}),
        "curvelets": (2, 0, {"transform": "curvelet"}),
        "fold 4": (4, 0, {}),
        "no noise, noise='auto'": (2, 0, {"noise": "auto"}),
        "20% noise": (2, 0.2, {}),
        "20% noise, noise='auto'": (2, 0.2, {"noise": "auto"}),
    }
    for name, (fold, noise, given) in cases.items():
        shots, plan = mobil_survey(fold)
        job = partial(
            dbo.deblend, synthetic.add_noise(dbo.blend(shots, plan), noise), plan, **given
        )
        score = dbo.snr(shots, job().data)
        yield row(f"Mobil gather, {name}: dB", score, f"{1e3 * race(job)[0]:.0f} ms")


def windows() -> Iterator[str]:
    for fold, noise in ((2, 0), (4, 0), (2, 0.3)):
        shots, plan = synthetic.blended_survey(shots=64, receivers=64, nt=400, fold=fold)
        blended = synthetic.add_noise(dbo.blend(shots, plan), noise)
        jobs = [
            partial(dbo.deblend, blended, plan, noise="auto", receiver_window=n) for n in (1, 16)
        ]
        alone, joint = (dbo.snr(shots, job().data) for job in jobs)
        name = f"16 receivers in a window, fold {fold}, {noise:.0%} noise: dB gained"
        yield row(name, joint - alone, f"{joint:.1f} - {alone:.1f}")
    yield ratio("  time over single gathers", *race(*jobs, rounds=2)[::-1])

    lines, stations = np.divmod(np.arange(24 * 24), 24)
    positions = 25.0 * np.c_[stations, lines]
    shots = synthetic.reflections(positions, [(300, 300)], nt=400)
    for fold in (2, 4):
        times = synthetic.blended_survey(shots=24 * 24, nt=400, fold=fold)[1].times
        plans = [
            dbo.Acquisition(times, 0.004, 400, positions=positions, lines=k) for k in (lines, None)
        ]
        alone, joint = (dbo.snr(shots, dbo.deblend(dbo.blend(shots, p), p).data) for p in plans)
        name = f"24 x 24 shots as a grid, fold {fold}: dB gained over lines"
        yield row(name, joint - alone, f"{joint:.1f} - {alone:.1f}")
