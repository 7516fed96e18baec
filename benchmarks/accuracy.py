"""What windows with a third axis gain over single gathers."""

from collections.abc import Iterator
from functools import partial

import numpy as np

import deblendops as dbo
from deblendops import synthetic

from .measure import race, ratio, row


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
