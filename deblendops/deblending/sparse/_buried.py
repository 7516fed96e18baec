"""The stage for weak events under loud ones, such as deep reflections under the next direct wave.

Lower thresholds do not find them: each sample goes to the loudest shot there, which soon fits the
weak shot's signal as its own. So this stage leaves the thresholds, and runs rounds of `Prediction`.
"""

from __future__ import annotations

from collections.abc import Generator
from dataclasses import dataclass

import numpy as np

from .._cells import cell_powers
from .._result import Stage
from .._tuning import TUNING
from ..geometry import FEWEST_SHOTS
from ._fit import Figures, Fit
from ._prediction import Prediction

NAME = "weak events under loud ones"


@dataclass(frozen=True)
class Uncovered:
    """Takes the place of the last `Fit`, and keeps what is reported of that."""

    prediction: Prediction
    figures: Figures
    misfit: float
    done: int
    level: float  # the fit's last threshold, in the model's units


def try_uncovering(fit: Fit, log: list[Stage]) -> Uncovered | None:
    """Run the stage's first round, if it may gain. Return its state if it is to go on.

    The stage has a prior of its own, so it does not follow one that the user chose.
    """
    options = fit.problem.records.setup.options
    ours = (options.transform, options.threshold) == ("fourier", "firm") and not options.custom
    if not (options.uncover and ours and fit.problem.projects and _covered(fit)):
        return None
    reported = fit.figures, fit.misfit, fit.done, float(fit.solution.levels[-1])
    (prediction := Prediction(fit, replaces=True)).advance()
    if (decibels := prediction.predictability()) > TUNING.predictable:
        return Uncovered(prediction, *reported)
    note = f"Neighbours predict a shot to only {decibels:.0f} dB, so the stage cannot gain."
    log.append(Stage(NAME, 1, (note,)))
    return None


def _covered(fit: Fit) -> bool:
    """Whether the gather is raw, and either a carpet or in part far weaker than its crosstalk."""
    hypothesis, layout = fit.problem.hypothesis, fit.problem.records.setup.layout
    if hypothesis.field is None or len(layout.rows) < FEWEST_SHOTS:
        return False
    envelopes, middle = fit.problem.parts.envelopes, hypothesis.field.shape[1] // 2
    field, cells = hypothesis.field[:, middle], np.arange(envelopes.shape[1])
    powers = cell_powers(fit.model[:, middle], envelopes.cell)[layout.rows] * field**2
    (loud, fair), peak = (powers > x * powers.max(axis=1)[:, None] for x in TUNING.raw), powers.argmax(axis=1)
    last = (loud * cells).max(axis=1)
    lasting = np.maximum(last - peak, fair.sum(axis=1))
    if np.mean(lasting < TUNING.raw_time * (len(cells) - peak)) < 0.5:
        return False
    if layout.areal:
        return True
    variance = field ** (1 / hypothesis.power) + 1e-30
    shares = variance / (variance + envelopes.blend(variance)[1].clip(0))
    usual = envelopes.smoothed(shares[:, None], layout.neighbours)[:, 0]
    return bool(np.mean((cells > last[:, None]) & (usual < TUNING.covered[0])) > TUNING.covered[1])


def uncover(state: Uncovered, log: list[Stage]) -> Generator[Uncovered, None, Uncovered]:
    """Yield after each round."""
    prediction = state.prediction
    notes = ["Each shot was predicted from its neighbours, and weighed by that prediction's error."]
    if prediction.try_flattening():
        notes.append("The first arrival was flattened, since that predicts the shots better.")
    niter = prediction.records.setup.options.niter
    while prediction.rounds < TUNING.prediction_rounds * niter / TUNING.usual_iterations:
        prediction.advance()
        yield state
    log.append(Stage(NAME, prediction.rounds, tuple(notes)))
    return state
