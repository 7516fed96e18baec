"""The expected error of each shot and receiver, from the prediction that follows a solve."""

from __future__ import annotations

from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from ... import _threads
from .._tuning import TUNING
from ..sparse import Belief, Prediction, belief, sounding_of
from ..timing import LogCheck
from ._unrecorded import doubtful_variance, unrecorded_variance
from ._unseen import unseen_variance

_SEARCHES = 12  # shots of a group that are sought at other times


def decibels(signal: ArrayLike, error: ArrayLike) -> np.ndarray:
    """NaN where both energies are zero."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return 10 * np.log10(np.divide(signal, error))


class Judge:
    """Sums the energies of signal and error, by shot and by time, on the `chosen` `receivers`.

    It judges `shots`, or else the solve's own. `rms` gets each sample's error, if it is given.
    `shape` is (shots, nt).
    """

    rounds = TUNING.judging_rounds

    def __init__(
        self,
        shape: tuple[int, int],
        receivers: range,
        chosen: np.ndarray,
        shots: np.ndarray | None = None,
        rms: np.ndarray | None = None,
    ) -> None:
        self._first, self._chosen, self.shots, self._rms = receivers.start, chosen, shots, rms
        self.signal, self.error = np.zeros((2, shape[0], len(receivers)))
        self.by_time = np.zeros((2, len(receivers), shape[1]))  # the signal, and the error
        self.mistimed = np.zeros(self.signal.shape, bool)

    def wants(self, receivers: range) -> bool:
        return bool(self._chosen[receivers.start - self._first :][: len(receivers)].any())

    def examine(self, prediction: Prediction, receivers: range, shots: np.ndarray) -> None:
        """`shots` are the solve's own on these receivers."""
        records, sounding = prediction.records, sounding_of(prediction, receivers)
        plan, layout = records.setup.plan, records.setup.layout
        mistimed = LogCheck(plan, layout, sounding).mistimed(_SEARCHES)
        predicted = records.setup.result(sounding.predicted[mistimed])
        del sounding
        best = belief(prediction)
        for i, receiver in enumerate(receivers):
            member, at = receiver - records.first, receiver - self._first
            self.mistimed[mistimed, at] = True
            if records.blank[member]:
                continue
            best.variance[:, member] += unrecorded_variance(prediction, best.model, member)
            best.variance[:, member] += unseen_variance(prediction, best, member)
            best.variance[:, member] += doubtful_variance(prediction, member)
            # Of a shot that fired at another time, the records mislead.
            instead = dict(zip(mistimed, predicted[:, i], strict=True))
            judged = shots[:, i] if self.shots is None else self.shots[:, at]
            add = partial(self._add, prediction, best, instead, judged, (member, at))
            parts = _threads.by_rows(add, judged.shape, records.extent.threads)
            self.by_time[:, at] = np.sum(parts, axis=0)

    def _add(
        self,
        prediction: Prediction,
        best: Belief,
        instead: dict[int, np.ndarray],
        judged: np.ndarray,
        receiver: tuple[int, int],
        shots: slice,
    ) -> np.ndarray:
        """Judge some shots, and return their sums by time.

        The `receiver` is given by its place in the prediction and among ours.
        """
        (member, at), setup = receiver, prediction.records.setup
        scale, swell = prediction.records.scales[member], prediction.hypothesis.swell[member]
        mean = setup.result(best.model[setup.layout.rows[shots], member])
        variance = prediction.parts.envelopes.gain(best.variance[shots, member], mean.dtype)
        for shot in instead.keys() & range(shots.start, shots.stop):
            mean[shot - shots.start] = instead[shot]
        miss = judged[shots] / scale - mean
        if swell is not None:  # under it, nothing is known
            miss, mean = (_above(x, swell.hertz * setup.plan.dt) for x in (miss, mean))
        if setup.correlation is not None:
            miss, mean = map(setup.correlation.within_band, (miss, mean))
        squares = np.square([mean, miss], dtype=float)
        squares[1] += variance.samples()[:, setup.output]
        if setup.correlation is not None:
            squares[1] += TUNING.correlation_error * squares[0]
        if self._rms is not None:
            self._rms[shots, at] = scale * np.sqrt(squares[1])
        self.signal[shots, at], self.error[shots, at] = float(scale) ** 2 * squares.sum(axis=2)
        return float(scale) ** 2 * squares.sum(axis=1)


def _above(traces: np.ndarray, cycles: float) -> np.ndarray:
    """The cosine transform puts no step at a trace's ends, which would spread the swell."""
    ramp = np.clip(2 * np.arange(traces.shape[-1]) / (2 * traces.shape[-1] * cycles) - 2, 0, 1)
    return fft.idct(fft.dct(traces) * ramp.astype(traces.dtype))
