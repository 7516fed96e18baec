"""Noise is what the model leaves at quiet times, so it is measured again as the model improves."""

from __future__ import annotations

from dataclasses import replace

from ..._tuning import TUNING
from .._fit import Fit
from .._hypothesis import Hypothesis
from ._revision import Revision


def review_noise(hypothesis: Hypothesis, fit: Fit) -> Revision | None:
    """Near the threshold the model takes some noise in, so a slightly lower reading is ignored."""
    revised, count, falls = list(hypothesis.noise), 0, TUNING.noise_falls
    for i, noise in enumerate(hypothesis.noise):
        if noise is not None:
            again = noise.measured(fit.residual[:, i])
            if again.level < falls * noise.level or again.rms < falls * noise.rms:
                revised[i], count = again, count + 1
    if not count:
        return None
    return Revision(
        replace(hypothesis, noise=tuple(revised)),
        f"On {count} receiver(s), part of what was taken for noise is signal.",
    )
