"""The expected error of each shot and receiver, from the prediction that follows a solve."""

from __future__ import annotations

from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from ... import _threads
from ..sparse import JUDGING_ROUNDS, Prediction
from ..timing import LogCheck
from ._unrecorded import doubtful_variance, unrecorded_variance
from ._unseen import unseen_variance

_SEARCHES = 12  # shots of a group that are sought at other times
_CORRELATION_ERROR = 5e-6  # of the signal's energy, left by taking the sweep's wavelet out


def decibels(signal: ArrayLike, error: ArrayLike) -> np.ndarray:
    """NaN where both energies are zero."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return 10 * np.log10(np.divide(signal, error))


class Judge:
    """Sums the energies of signal and error, by shot and by time, on the `chosen` `receivers`.

    It judges `shots`, or else the solve's own. `rms` gets each sample's error, if it is given.
    `shape` is (shots, nt).
    """

    rounds = JUDGING_ROUNDS

    def __init__(
        self,
        shape: tuple[int, int],
        receivers: range,
        chosen: np.ndarray,
        shots: np.ndarray | None = None,
        rms: np.ndarray | None = None,
    ) -> None:
        self._first = receivers.start
        self._chosen = chosen
        self._rms = rms
        self.shots = shots
        self.signal, self.error = np.zeros((2, shape[0], len(receivers)))
        self.by_time = np.zeros((2, len(receivers), shape[1]))  # the signal, and the error
        self.mistimed = np.zeros(self.signal.shape, bool)

    def wants(self, receivers: range) -> bool:
        return bool(self._chosen[receivers.start - self._first :][: len(receivers)].any())

    def assess(self, prediction: Prediction, receivers: range, shots: np.ndarray) -> None:
        """`shots` are the solve's own on these receivers."""
        problem = prediction.problem
        setup = problem.setup
        predictions = prediction.predicted_shots(receivers)
        mistimed = LogCheck(setup.plan, setup.layout, predictions).mistimed(_SEARCHES)
        predicted = setup.result(predictions.predicted[mistimed])
        del predictions
        model, variances = prediction.estimate()
        for i, receiver in enumerate(receivers):
            member = receiver - problem.first
            at = receiver - self._first
            self.mistimed[mistimed, at] = True
            if problem.receivers[member].blank:
                continue
            variance = variances[:, member] + unrecorded_variance(prediction, model, member)
            variance += unseen_variance(prediction, model[:, member], variance)
            variance += doubtful_variance(prediction, member)
            # Of a shot that fired at another time, the records mislead.
            instead = dict(zip(mistimed, predicted[:, i], strict=True))
            judged = shots[:, i] if self.shots is None else self.shots[:, at]
            best = model[:, member], variance
            add = partial(self._add, prediction, best, instead, judged, (member, at))
            self.by_time[:, at] = np.sum(
                _threads.by_rows(add, judged.shape, problem.threads), axis=0
            )

    def _add(
        self,
        prediction: Prediction,
        best: tuple[np.ndarray, np.ndarray],
        instead: dict[int, np.ndarray],
        judged: np.ndarray,
        receiver: tuple[int, int],
        shots: slice,
    ) -> np.ndarray:
        """Judge some shots, and return their sums by time.

        `best` is the `receiver`'s model and its variance. That is given by its place in the
        prediction and among ours.
        """
        member, at = receiver
        problem = prediction.problem
        setup = problem.setup
        scale = problem.scales[member]
        swell = problem.receivers[member].swell
        mean = setup.result(best[0][setup.layout.rows[shots]])
        variance = problem.chain.envelopes.gain(best[1][shots], mean.dtype)
        for shot in instead.keys() & range(shots.start, shots.stop):
            mean[shot - shots.start] = instead[shot]
        miss = judged[shots] / scale - mean
        if swell is not None:  # under it, nothing is known
            miss, mean = (_above(x, swell.hertz * setup.plan.dt) for x in (miss, mean))
        if setup.correlation is not None:
            miss, mean = map(setup.correlation.within_band, (miss, mean))
        squares = np.square([mean, miss], dtype=float)
        squares[1] += variance.samples()[:, setup.lead : setup.lead + mean.shape[-1]]
        if setup.correlation is not None:
            squares[1] += _CORRELATION_ERROR * squares[0]
        if self._rms is not None:
            self._rms[shots, at] = scale * np.sqrt(squares[1])
        self.signal[shots, at], self.error[shots, at] = float(scale) ** 2 * squares.sum(axis=2)
        return float(scale) ** 2 * squares.sum(axis=1)


def _above(traces: np.ndarray, cycles: float) -> np.ndarray:
    """The cosine transform puts no step at a trace's ends, which would spread the swell."""
    ramp = np.clip(2 * np.arange(traces.shape[-1]) / (2 * traces.shape[-1] * cycles) - 2, 0, 1)
    return fft.idct(fft.dct(traces) * ramp.astype(traces.dtype))
