"""What the sparse method's options gain and cost."""

from collections.abc import Iterator
from functools import partial

import numpy as np

import deblendops as dbo
from deblendops import synthetic

from .deblending import MOBIL, NO_MOBIL, mobil_survey
from .measure import race, scores


def options() -> Iterator[str]:
    if not MOBIL.exists():
        yield NO_MOBIL
        return
    cases = {
        "the defaults": (2, 0, {}),
        "12 iterations": (2, 0, {"niter": 12}),
        "160 iterations": (2, 0, {"niter": 160}),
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
        yield scores(f"Mobil gather, {name}", shots, job().data, f"{1e3 * race(job)[0]:.0f} ms")


def windows() -> Iterator[str]:
    for fold, noise in ((2, 0), (4, 0), (2, 0.3)):
        shots, plan = synthetic.blended_survey(shots=64, receivers=64, nt=400, fold=fold)
        blended = synthetic.add_noise(dbo.blend(shots, plan), noise)
        for window in (1, "auto"):
            found = dbo.deblend(blended, plan, noise="auto", receiver_window=window).data
            yield scores(f"fold {fold}, {noise:.0%} noise, receiver_window={window}", shots, found)

    lines, stations = np.divmod(np.arange(24 * 24), 24)
    positions = 25.0 * np.c_[stations, lines]
    shots = synthetic.reflections(positions, [(300, 300)], nt=400)
    for fold in (2, 4):
        times = synthetic.blended_survey(shots=24 * 24, nt=400, fold=fold)[1].times
        plans = [
            dbo.Acquisition(times, 0.004, 400, positions=positions, lines=k) for k in (lines, None)
        ]
        for name, plan in zip(("lines", "a grid"), plans, strict=True):
            found = dbo.deblend(dbo.blend(shots, plan), plan, binning=name != "lines").data
            yield scores(f"24 x 24 shots as {name}, fold {fold}", shots, found)
