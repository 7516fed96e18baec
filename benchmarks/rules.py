"""What each rule of the sparse method earns: the SNR that is lost when it is switched off."""

from collections.abc import Callable, Iterator
from functools import partial
from unittest import mock

import numpy as np
from scipy import signal

import deblendops as dbo
from deblendops import synthetic

from .deblending import MOBIL

Survey = Callable[..., tuple[np.ndarray, dbo.Acquisition]]

_SEEDS = range(4)
# Each rule, the constant in `deblending` that switches it off, and the value that does.
_RULES = {
    "the weak events' stage": ("sparse._fit._NOT_SPARSE", 0.0),
    "stopping where the residual is not sparse": ("sparse._fit._NOT_SPARSE", np.inf),
    "a step longer than the projection's": ("sparse._problem._STEP", 1.0),
    "a power that follows the range of amplitudes": ("sparse._envelope._POWERS", (0.2, 0.2)),
    "longer windows for finely sampled data": ("sparse._band._PERIOD", 1e9),
    "shot strengths": ("faults._strengths._LEAST_CHANGE", np.inf),
    "measuring them again on sparse data": ("faults._strengths._SETTLING", 1e-9),
    "single misfired shots": ("faults._strengths.MISFIRED", np.inf),
    "strengths must show throughout the trace": ("faults._strengths._THROUGHOUT", -1e9),
    "weak events under loud ones": ("faults._covered.FEWEST_SHOTS", np.inf),
    "flattening the first arrival": ("geometry._arrivals._CLEAR_ARRIVAL", 1e-9),
    "leaving that stage where shots are not predictable": ("sparse._solve._PREDICTABLE", -np.inf),
}


def _blended(shots: np.ndarray, fold: float, seed: int) -> tuple[np.ndarray, dbo.Acquisition]:
    options = {"shots": len(shots), "nt": shots.shape[-1], "fold": fold, "seed": seed}
    return shots, synthetic.blended_survey(**options)[1]


def _uneven(survey: Survey, misfires: bool, seed: int) -> tuple[np.ndarray, dbo.Acquisition]:
    (shots, plan), rng = survey(seed=seed), np.random.default_rng(seed)
    strengths = np.ones(len(shots)) if misfires else rng.uniform(0.5, 1.5, len(shots))
    strengths[rng.choice(len(shots), 2)] = 0.2, 2.5
    return shots * strengths[:, None].astype(shots.dtype), plan


def _gathers() -> dict[str, Survey]:
    gathers = {
        "tidy": synthetic.blended_survey,
        "raw": synthetic.node_survey,
        "rough": synthetic.field_survey,
        "rough at fold 4": partial(synthetic.field_survey, fold=4),
        "crossing": partial(_blended, synthetic.gather("crossing"), 2),
        "aliased": partial(_blended, synthetic.gather(shots=32), 2),
        "finely sampled": partial(_blended, signal.resample(synthetic.gather(), 3200, axis=1), 2),
        "uneven": partial(_uneven, synthetic.node_survey, False),
        "tidy but uneven": partial(_uneven, synthetic.blended_survey, False),
        "misfires": partial(_uneven, synthetic.node_survey, True),
        "carpet": partial(synthetic.carpet_survey, lines=16, points=40),
        "streamer": synthetic.streamer_survey,
    }
    for name, file, part, fold in (
        ("Mobil", "mobil.npy", np.s_[:], 2),
        ("Mobil at fold 4", "mobil.npy", np.s_[:], 4),
        ("seismometer", "obs_vertical.npy", np.s_[:], 2),
        ("land gather", "land_line.npy", np.s_[:, 12], 2),
        ("land receivers", "land_line.npy", np.s_[:, 2:10], 2),
    ):
        if (path := MOBIL.with_name(file)).exists():
            gathers[name] = partial(_blended, np.load(path)[part], fold)
    if "land gather" in gathers:  # made to look like a raw marine gather, which it is not
        fading = gathers["land gather"].args[0] * np.exp(-np.arange(1000, dtype=np.float32) / 100)
        gathers["fading land gather"] = partial(_blended, fading, 3)
    return gathers


def earnings() -> Iterator[str]:
    """Overall and local, as a mean over all gathers; and on the one that gains most."""
    gathers = {name: [make(seed=seed) for seed in _SEEDS] for name, make in _gathers().items()}

    def score(shots: np.ndarray, plan: dbo.Acquisition) -> tuple[float, float]:
        found = dbo.deblend(dbo.blend(shots, plan), plan).data
        return dbo.snr(shots, found), dbo.local_snr(shots, found)

    def scores() -> np.ndarray:
        return np.array([[score(*one) for one in each] for each in gathers.values()]).mean(axis=1)

    usual = scores()
    for rule, (constant, value) in _RULES.items():
        with mock.patch(f"deblendops.deblending.{constant}", value):
            earned = usual - scores()
        best, (overall, local) = earned[:, 0].argmax(), earned.mean(axis=0)
        yield (
            f"{rule:50} {overall:+6.2f} / {local:+5.2f} dB; most on {[*gathers][best]}: "
            f"{earned[best, 0]:+.1f} / {earned[best, 1]:+.1f}"
        )
