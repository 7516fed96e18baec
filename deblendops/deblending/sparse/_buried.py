"""The stage for weak events under loud ones, such as deep reflections under the next direct wave.

Lower thresholds do not find them: each sample goes to the loudest shot there, which soon fits the
weak shot's signal as its own. So this stage leaves the thresholds, and runs rounds of `Prediction`.
"""

from __future__ import annotations

from collections.abc import Generator
from dataclasses import dataclass

from .._result import Stage
from .._tuning import TUNING
from ._covered import needs_uncovering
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

    @property
    def rounds(self) -> float:
        """That the stage is to take."""
        niter = self.prediction.records.setup.options.niter
        return self.prediction.needed * niter / TUNING.usual_iterations


def try_uncovering(fit: Fit, log: list[Stage]) -> Uncovered | None:
    """Run the stage's first round, if it may gain. Return its state if it is to go on."""
    if not needs_uncovering(fit):
        return None
    reported = fit.figures, fit.misfit, fit.done, float(fit.solution.levels[-1])
    (prediction := Prediction(fit, replaces=True)).advance()
    if (decibels := prediction.predictability()) > TUNING.predictable:
        return Uncovered(prediction, *reported)
    note = f"Neighbours predict a shot to only {decibels:.0f} dB, so the stage cannot gain."
    log.append(Stage(NAME, 1, (note,)))
    return None


def uncover(state: Uncovered, log: list[Stage]) -> Generator[Uncovered, None, Uncovered]:
    """Yield after each round."""
    prediction = state.prediction
    notes = ["Each shot was predicted from its neighbours, and weighed by that prediction's error."]
    if prediction.try_flattening():
        notes.append("The first arrival was flattened, since that predicts the shots better.")
    while prediction.rounds < state.rounds:
        prediction.advance()
        yield state
    log.append(Stage(NAME, prediction.rounds, tuple(notes)))
    return state
