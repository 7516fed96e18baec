"""The surveys on which methods are compared."""

from __future__ import annotations

import numpy as np

from .._acquisition import Acquisition
from ..operators import Blending
from ._surveys import blended_survey, field_survey, node_survey
from ._wavelets import add_noise


def standard_surveys(*, seed: int = 0) -> dict[str, tuple[np.ndarray, np.ndarray, Acquisition]]:
    """Return six receiver gathers by name, each as (shots, records, plan).

    One has even amplitudes, one raw amplitudes, and one is as rough as field data. The last comes
    again with a blending fold of 4, with little dither, and with 20% noise on the records.
    `seed` draws the times, noise and rough earth.
    """
    surveys = {
        "tidy": blended_survey(seed=seed),
        "raw": node_survey(seed=seed),
        "rough": field_survey(seed=seed),
        "rough, fold 4": field_survey(fold=4, seed=seed),
        "rough, little dither": field_survey(dither=0.05, seed=seed),
    }
    found = {
        name: (shots, Blending(plan, dtype=shots.dtype) @ shots, plan)
        for name, (shots, plan) in surveys.items()
    }
    shots, records, plan = found["rough"]
    return found | {"rough, noisy": (shots, add_noise(records, 0.2, seed=seed), plan)}
