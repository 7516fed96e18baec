"""The expected SNR against the true one. No field survey sets the estimate's constants."""

import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy import signal

import deblendops as dbo

from .deblending import MOBIL
from .measure import race, ratio, row

SURVEYS = 200
Case = tuple[np.ndarray, np.ndarray, dbo.Acquisition, str | None]  # truth, records, plan, noise


def drawn(seed: int) -> Case:
    """A survey of random size, fold, dither, amplitudes, roughness and noise."""
    rng = np.random.default_rng([seed, 3])
    shots, plan = dbo.synthetic.field_survey(
        shots=int(rng.integers(40, 130)),
        receivers=8 if rng.random() < 0.1 else None,
        nt=int(rng.integers(500, 1200)),
        events=int(10 ** rng.uniform(1, 2.1)),
        decay=rng.uniform(0, 2.5),
        roughness=10 ** rng.uniform(-2, -0.6),
        fold=rng.uniform(1.4, 4),
        dither=10 ** rng.uniform(-1, -0.3),
        seed=seed,
    )
    records, noise = dbo.blend(shots, plan), None
    if rng.random() < 0.35:
        band = signal.butter(4, (4, rng.uniform(40, 120)), "band", fs=1 / plan.dt, output="sos")
        added = signal.sosfilt(band, rng.standard_normal(records.shape)).astype(np.float32)
        records += 10 ** rng.uniform(-1.7, -0.5) * records.std() / added.std() * added
        noise = "auto" if rng.random() < 0.5 else None
    return shots, records, plan, noise


def judged(case: Case) -> tuple[float, float, float, float]:
    """The true SNR, the expected one, and what polishing gains overall and locally."""
    shots, records, plan, noise = case
    found, polished = (
        dbo.deblend(records, plan, noise=noise, polish=p, force=True).data for p in (False, True)
    )
    gains = (score(shots, polished) - score(shots, found) for score in (dbo.snr, dbo.local_snr))
    return dbo.snr(shots, found), dbo.assess(records, plan, found).expected_snr, *gains


def _field(seed: int, fold: float) -> Iterator[tuple[str, Case]]:
    for name, file in (
        ("Mobil", MOBIL.name),
        ("OBS", "obs_vertical.npy"),
        ("Land", "land_line.npy"),
    ):
        if (path := MOBIL.with_name(file)).exists():
            shots = np.load(path)
            shape = {"shots": len(shots), "nt": shots.shape[-1]}
            plan = dbo.synthetic.blended_survey(**shape, fold=fold, seed=seed)[1]
            yield name, (shots, dbo.blend(shots, plan), plan, None)


def _spread(name: str, values: np.ndarray) -> str:
    low, middle, high = np.quantile(values, (0.05, 0.5, 0.95))
    return row(name, middle, f"5% to 95% of {len(values)}: {low:.1f} to {high:.1f}")


def expected(figure: Path | None) -> Iterator[str]:
    found = {"Synthetic": [judged(drawn(seed)) for seed in range(SURVEYS)]}
    for seed, fold in enumerate((1.5, 2, 2, 3, 4)):
        for name, case in _field(seed, fold):
            found.setdefault(name, []).append(judged(case))
    picture = Figure(figsize=(5.5, 5), layout="constrained")
    ax = picture.add_subplot(xlabel="True SNR (dB)", ylabel="Expected SNR (dB)", aspect="equal")
    ax.fill_between([0, 48], [-3, 45], [3, 51], color="0.9", label="Within 3 dB")
    for (name, rows), mark in zip(found.items(), ".sD^", strict=False):
        true, estimate, *gains = np.transpose(rows)
        ax.plot(true, estimate, mark, label=name)
        yield _spread(f"{name}: expected less true, dB", estimate - true)
        yield row("  share within 3 dB", np.mean(np.abs(estimate - true) <= 3))
        yield _spread("  gained by polish, dB", gains[0])
        yield _spread("  the same locally", gains[1])
    ax.legend()
    if figure is not None:
        picture.savefig(figure.with_name("expected-snr.png"), dpi=100)


def cost() -> Iterator[str]:
    for receivers in (None, 16):
        shots, plan = dbo.synthetic.field_survey(receivers=receivers)
        solve = partial(dbo.deblend, records := dbo.blend(shots, plan), plan)
        jobs = partial(dbo.assess, records, plan, solve().data), solve
        yield ratio(f"assess over deblend, {receivers or 1} receiver(s)", *race(*jobs))
    with tempfile.TemporaryDirectory() as folder:
        source, table = Path(folder, "in.sgy"), Path(folder, "times.csv")
        dbo.survey.write(source, np.tile(dbo.pseudo_deblend(records, plan), (1, 20, 1)), dt=plan.dt)
        table.write_text("".join(f"{i},{time:.6f}\n" for i, time in enumerate(plan.times, 1)))
        run = partial(
            dbo.survey.deblend_file, source, Path(folder, "out"), times=table, overwrite=True
        )
        yield ratio(
            "a file of 320 receivers, over --assess none",
            *race(run, partial(run, assess="none"), rounds=3),
        )


def repairs() -> Iterator[str]:
    """Each survey with its right log, and with three shots logged 8 ms to 2 s off."""
    cases = [("Synthetic", drawn(seed)) for seed in range(SURVEYS // 2)]
    cases += [case for seed in range(5) for case in _field(seed, 2)]
    counts: dict[str, np.ndarray] = {}
    for seed, (name, (_, records, plan, _)) in enumerate(cases):
        rng, errors = np.random.default_rng(seed), np.zeros(plan.nshots)
        sizes = rng.choice([-1, 1], 3) * np.round(10 ** rng.uniform(0.3, 2.7, 3))
        errors[rng.choice(np.arange(4, plan.nshots), 3, replace=False)] = sizes * plan.dt
        logged = (plan.times + errors).clip(0, (records.shape[-1] - 1) * plan.dt)
        right, wrong = (
            dbo.repair_times(records, plan.replace(times=t)) for t in (plan.times, logged)
        )
        off = np.abs(wrong.acquisition.times - plan.times) > 1.1 * plan.dt
        false = np.count_nonzero(right.shifts) + np.sum(off & (wrong.shifts != 0))
        own = [np.sum(~off[errors != 0]), 3, false, 2 * plan.nshots]
        counts[name] = counts.get(name, 0) + np.array(own)
    for name, (mended, wrong_times, false, total) in counts.items():
        detail = f"{mended} of {wrong_times}; {false} of {total} shots moved falsely"
        yield row(f"{name}: share of wrong times mended", mended / wrong_times, detail)
