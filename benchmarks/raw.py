"""Raw records: each automatic step, on and off."""

import tempfile
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from scipy import fft

import deblendops as dbo
import solvers
from deblendops import synthetic

from .deblending import MOBIL, NO_MOBIL, mobil_survey
from .measure import Seconds, peak_bytes, race, ratio, row, scores

# What suits gained data: no field, even shots, and a fixed last threshold.
TIDY = {"amplitude": 0, "strengths": False, "schedule": solvers.Exponential(0.3, 7e-4)}


def field(name: str) -> tuple[np.ndarray, dbo.Acquisition] | None:
    """A file beside the Mobil gather, blended at fold 2 and taken to be sampled at 4 ms."""
    if not (path := MOBIL.with_name(name)).exists():
        return None
    shots = np.load(path)
    return shots, synthetic.blended_survey(shots=len(shots), nt=shots.shape[-1], seed=1)[1]


def gathers() -> Iterator[str]:
    surveys = {
        "synthetic node": synthetic.node_survey(),
        "OBS": field("obs_vertical.npy"),
        "land line": field("land_line.npy"),
        "Soda Lakes": field("soda_lakes.npy"),
    }
    for name, survey in surveys.items():
        if survey is None:
            yield f"{name} skipped: its file is not in DEBLENDOPS_DATA"
            continue
        shots, plan = survey
        job = partial(dbo.deblend, dbo.blend(shots, plan), plan)
        yield scores(f"{name}, plain thresholding", shots, job(receiver_window=1, **TIDY).data)
        if shots.ndim == 3:
            yield scores(f"{name}, each receiver alone", shots, job(receiver_window=1).data)
            yield ratio("  together: time", *race(job, partial(job, receiver_window=1)))
        yield scores(f"{name}, default", shots, job().data)


def cube() -> Iterator[str]:
    """Against the least that any transform method must do: one FFT of the shots, and back."""
    if (survey := field("land_line.npy")) is None:
        yield "skipped: land_line.npy is not in DEBLENDOPS_DATA"
        return
    shots, plan = survey
    job = partial(dbo.deblend, dbo.blend(shots, plan), plan, workers=2)

    def trip() -> np.ndarray:
        return fft.irfftn(fft.rfftn(shots, workers=2), shots.shape, workers=2)

    yield scores("land line at fold 2", shots, job().data)
    ours, *trips = race(job, *[trip] * 9, rounds=15)
    yield ratio("  time in round trips of a 3-D FFT", ours, Seconds.pooled(trips))


def _band(traces: np.ndarray, low: float, high: float) -> np.ndarray:
    nt = traces.shape[-1]
    frequencies = fft.rfftfreq(2 * nt, 0.004)
    passed = np.clip(frequencies - low, 0, 1) * (frequencies <= high)
    return fft.irfft(fft.rfft(traces, 2 * nt) * passed)[..., :nt]


def hazards() -> Iterator[str]:
    if not MOBIL.exists():
        yield NO_MOBIL
        return
    (shots, plan), rng = mobil_survey(), np.random.default_rng(0)
    blended = dbo.blend(shots, plan)
    peak, uneven = np.abs(blended).max(), shots * rng.uniform(0.5, 1.5, (60, 1))

    def noisy(low: float, high: float, share: float) -> np.ndarray:
        noise = _band(rng.standard_normal(blended.shape), low, high)
        return blended + noise * share * blended.std() / noise.std()

    spiked = blended.copy()
    spiked[0, rng.choice(blended.size, 10)] = 10 * peak
    bursts, envelope = blended.copy(), 20 * blended.std() * np.hanning(120)
    for first in np.random.default_rng(1).integers(0, blended.size - 120, 10):
        noise = _band(np.random.default_rng(first).standard_normal(120), 5, 60)
        bursts[0, first : first + 120] += envelope * noise / noise.std()
    cases = {
        "signal outlasts nt": (blended, shots[:, :700], {"tail": 0}, {}),
        "ten spikes": (spiked, shots, {"despike": False}, {}),
        "ten bursts": (bursts, shots, {"despike": False}, {}),
        "clipped at half the peak": (
            blended.clip(-peak / 2, peak / 2),
            shots,
            {"declip": False},
            {},
        ),
        "an offset": (blended + blended.std(), shots, {"demean": False, "deswell": False}, {}),
        "swell, above 6 Hz": (noisy(0, 4, 3), shots, {"deswell": False}, {}),
        "30% noise in the band": (noisy(3, 70, 0.3), shots, {}, {"noise": "auto"}),
        "uneven shots": (dbo.blend(uneven, plan), uneven, {"strengths": False}, {}),
    }
    for name, (records, truth, off, on) in cases.items():
        asked = dbo.Acquisition(plan.times, plan.dt, truth.shape[1])
        seen = partial(_band, low=6, high=125) if "swell" in name else np.asarray
        for state, options in (("off", off), ("on", on)):
            found = dbo.deblend(records, asked, **options).data
            yield scores(f"{name}, {state}", seen(truth), seen(found))
    errors = np.zeros(plan.nshots)
    errors[[11, 30, 47]] = 0.02, -0.06, 0.5
    logged = plan.replace(times=plan.times + errors)
    for state, asked_for in (("off", False), ("on", None)):
        with warnings.catch_warnings(action="ignore"):
            found = dbo.deblend(blended, logged, repair_times=asked_for).data
        yield scores(f"three wrong times, {state}", shots, found)


def budget() -> Iterator[str]:
    """Raw nodes whose signal outlasts the traces, so that every step takes its memory."""
    shots, plan = synthetic.node_survey(receivers=64, nt=1500, fold=3)
    short = dbo.Acquisition(plan.times, plan.dt, 800)
    with tempfile.TemporaryDirectory() as name:
        source, table = Path(name, "in.sgy"), Path(name, "times.csv")
        dbo.survey.write(source, dbo.pseudo_deblend(dbo.blend(shots, plan), short), dt=plan.dt)
        rows = (f"{i},{time:.6f}\n" for i, time in enumerate(plan.times, 1))
        table.write_text("shot,time\n" + "".join(rows))
        for limit in (32, 64, 128, 512):
            job = partial(
                dbo.survey.deblend_file, source, Path(name, "out.sgy"), times=table,
                max_memory=f"{limit}M", overwrite=True,
            )  # fmt: skip
            window, share = job().found.receiver_window.max(), peak_bytes(job) / (limit * 2**20)
            yield row(f"peak memory over --max-memory {limit}M", share, f"window {window}")
