"""The expected error of each shot and receiver, from the prediction that follows a solve."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from .._tuning import TUNING
from ..sparse import Prediction
from ..timing import LogCheck

_SEARCHES = 12  # shots of a group that are sought at other times


def decibels(signal: ArrayLike, error: ArrayLike) -> np.ndarray:
    """NaN where both energies are zero."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return 10 * np.log10(np.divide(signal, error))


class Judge:
    """Sums the energies of signal and error, by shot, on the `chosen` of the `receivers`.

    It judges `shots`, or else the solve's own. `rms` gets each sample's error, if it is given.
    """

    rounds = TUNING.prediction_rounds

    def __init__(
        self,
        count: int,
        receivers: range,
        chosen: np.ndarray,
        shots: np.ndarray | None = None,
        rms: np.ndarray | None = None,
    ) -> None:
        self._first, self._chosen, self.shots, self._rms = receivers.start, chosen, shots, rms
        self.signal, self.error = np.zeros((2, count, len(receivers)))
        self.mistimed = np.zeros(self.signal.shape, bool)

    def wants(self, receivers: range) -> bool:
        return bool(self._chosen[receivers.start - self._first :][: len(receivers)].any())

    def examine(self, prediction: Prediction, receivers: range, shots: np.ndarray) -> None:
        """`shots` are the solve's own on these receivers."""
        records, sounding = prediction.records, prediction.sounding(receivers)
        plan, layout = records.setup.plan, records.setup.layout
        mistimed = LogCheck(plan, layout, sounding).mistimed(_SEARCHES)
        for i, receiver in enumerate(receivers):
            member, at = receiver - records.first, receiver - self._first
            self.mistimed[mistimed, at] = True
            if records.blank[member]:
                continue
            scale, swell = records.scales[member], prediction.hypothesis.swell[member]
            step, variance = (x[:, : plan.nt] for x in prediction.outcome(member))
            mean = shots[:, i] / scale + (0 if records.setup.options.polish else step)
            # Of a shot that fired at another time, the records mislead.
            mean[mistimed] = sounding.predicted[mistimed, i, : plan.nt]
            miss = (shots[:, i] if self.shots is None else self.shots[:, at]) / scale - mean
            if swell is not None:  # under it, nothing is known
                miss, mean = (_above(x, swell.hertz * plan.dt) for x in (miss, mean))
            squares = np.square(miss, dtype=float) + variance
            self.error[:, at] = float(scale) ** 2 * squares.sum(axis=1)
            self.signal[:, at] = float(scale) ** 2 * np.einsum("st,st->s", mean, mean, dtype=float)
            if self._rms is not None:
                self._rms[:, at] = scale * np.sqrt(squares)


def _above(traces: np.ndarray, cycles: float) -> np.ndarray:
    """The cosine transform puts no step at a trace's ends, which would spread the swell."""
    ramp = np.clip(2 * np.arange(traces.shape[-1]) / (2 * traces.shape[-1] * cycles) - 2, 0, 1)
    return fft.idct(fft.dct(traces) * ramp.astype(traces.dtype))
