"""Where the time goes, on one thread."""

import cProfile
import pstats
from collections import Counter
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import deblendops as dbo

from .deblending import MOBIL, NO_MOBIL, mobil_survey
from .inversions import buried
from .measure import row
from .raw import field


def shares() -> Iterator[str]:
    """By the kernels' files. The profiler slows Python, so the rest reads somewhat high."""
    jobs = {"MDD": partial(dbo.mdd, *buried()[:2], dt=0.004, dx=15, workers=1)}
    if not MOBIL.exists():
        yield NO_MOBIL
    surveys = {"Mobil": MOBIL.exists() and mobil_survey(), "land line": field("land_line.npy")}
    for name, survey in surveys.items():
        if survey:
            jobs[name] = partial(dbo.deblend, dbo.blend(*survey), survey[1], workers=1)
    for name, job in jobs.items():
        job()
        with cProfile.Profile() as profile:
            for _ in range(9):
                job()
        seconds: Counter[str] = Counter()
        for (path, *_), (_, _, own, *_) in pstats.Stats(profile).stats.items():
            stem = Path(path).stem
            seconds[stem if stem.endswith("_kernel") else "Python, NumPy and SciPy"] += own
        for part, own in seconds.most_common():
            yield row(f"{name}: share of {part}", own / seconds.total())
