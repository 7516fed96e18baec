"""What the predictions of the known shots leave of the records, and how far that can be trusted."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from solvers import _arrays

from .._cells import CELL, by_sample, cell_powers
from ..sparse import Assessor, Prediction
from ._rhythm import Rhythm


class Residual:
    """Of one of the prediction's receivers. Its `level` is that where the known shots are weak."""

    def __init__(self, prediction: Prediction, member: int) -> None:
        left = _arrays.host(prediction.solver.residual[:, member, :])
        self._live = (
            np.ones(left.shape, bool) if prediction.live is None else prediction.live[:, member]
        )
        self.predicted = prediction.problem.corrected[:, member] - left
        used = cell_powers(self._live.astype(left.dtype), CELL) > 0.5
        self.level, self._share = 1.0, 0.0
        if used.any():
            known, missed = self._powers(self.predicted)[used], cell_powers(left, CELL)[used]
            loud, quiet = known >= np.quantile(known, 0.9), known <= np.median(known)
            self._share = np.median(missed[loud] / (known[loud] + 1e-30))
            self.level = float(np.mean(np.sqrt(missed[quiet]))) + 1e-7
        self.traces = left

    def _powers(self, records: np.ndarray) -> np.ndarray:
        return ndimage.maximum_filter1d(cell_powers(records * self._live, CELL), 3)

    def weights(self, predicted: np.ndarray) -> np.ndarray:
        """The misfit of these `predicted` records is a share of their power."""
        cells = 1 / (1 + self._share / self.level**2 * self._powers(predicted))
        weights = by_sample(cells.astype(predicted.dtype), CELL, predicted.shape[-1])
        weights *= self._live
        return weights


class Watch(Assessor):
    """Follows solves that end in a prediction, for a crew that hides under loud shots."""

    def __init__(self, rhythm: Rhythm, receivers: int) -> None:
        self._rhythm = rhythm
        self.rhythms = np.zeros(receivers)

    def assess(self, prediction: Prediction, receivers: range, shots: np.ndarray) -> None:
        for receiver in receivers:
            left = Residual(prediction, receiver - prediction.problem.first)
            even = left.weights(vars(left).pop("predicted"))
            live = even > 0
            even **= 0.5
            even *= left.traces
            self.rhythms[receiver] = self._rhythm(even[:, None], live[:, None])[0]


class Heard(NamedTuple):
    unexplained: np.ndarray
    theirs: np.ndarray  # (the other crews' shots, time), as predicted
    weights: np.ndarray  # for following a vessel that is known
    wary: np.ndarray  # and for seeking another, which allow for the first one's misfit too
    energies: np.ndarray  # of all the shots


class Hearing(Assessor):
    """Follows the solves of single receivers, under a plan whose first `count` shots are ours."""

    rounds = 4

    def __init__(self, count: int) -> None:
        self._count = count
        self._each: dict[int, Heard] = {}

    def assess(self, prediction: Prediction, receivers: range, shots: np.ndarray) -> None:
        problem, left = prediction.problem, Residual(prediction, 0)
        predicted = _arrays.host(problem.chain.shots(prediction.solver.predicted))[:, 0].copy()
        theirs = predicted[self._count :] / left.level
        predicted[self._count :] = 0
        ours = problem.setup.blending(problem.tail) @ predicted
        energies = np.sum(np.square(shots[:, 0], dtype=float), axis=1)
        weights = left.weights(ours), left.weights(left.predicted)
        self._each[receivers.start] = Heard(left.traces / left.level, theirs, *weights, energies)

    def heard(self) -> Heard:
        """With the receivers along axis 1."""
        each = (self._each.pop(at) for at in sorted(self._each))
        return Heard(*(np.stack(parts, axis=1) for parts in zip(*each, strict=True)))
