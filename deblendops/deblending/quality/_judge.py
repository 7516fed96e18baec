"""The expected error of each shot and receiver, from the prediction that follows a solve."""

from __future__ import annotations

from functools import partial

import numpy as np
from scipy import fft

from ... import _threads
from ..sparse import JUDGING_ROUNDS, Assessor, Prediction, Setup
from ..timing import LogCheck
from ._by_time import Curves
from ._kept import FREQUENCIES, Sums, Trial, Trials, balanced_spectra, time_share
from ._unrecorded import doubtful_variance, unplaced_variance, unrecorded_variance, unswept_variance
from ._unseen import unseen_variance

_SEARCHES = 12  # shots of a group that are sought at other times
_SPECTRA = 256  # shots whose spectra are taken
_CORRELATION_ERROR = 5e-6  # of the signal's energy, left by taking the sweep's wavelet out


class Judge(Assessor):
    """Sums the energies of signal and error, by shot and by time, on the `chosen` `receivers`.

    It judges `shots`, or else the solve's own. `rms` gets each sample's error, if it is given.
    `shape` is (shots, nt). `try_again` then measures the share kept, where it is to be `tried`.
    """

    rounds = JUDGING_ROUNDS

    def __init__(
        self,
        shape: tuple[int, int],
        receivers: range,
        chosen: np.ndarray,
        shots: np.ndarray | None = None,
        rms: np.ndarray | None = None,
        tried: Trials | None = None,
    ) -> None:
        self._first = receivers.start
        self._chosen = chosen
        self._rms = rms
        self.shots = shots
        self.signal, self.error = np.zeros((2, shape[0], len(receivers)))
        self.by_time = np.zeros((2, len(receivers), shape[1]))  # the signal, and the error
        self.mistimed = np.zeros(self.signal.shape, bool)
        self.kept = np.zeros((2, shape[1]))  # the share of the signal in each trial summed, and 1
        self.spectra = np.zeros((2, len(receivers), FREQUENCIES))
        self._tried = tried
        self._trials: list[tuple[Trial, Sums]] = []

    def wants(self, receivers: range) -> bool:
        return bool(self._chosen[receivers.start - self._first :][: len(receivers)].any())

    def assess(self, prediction: Prediction, receivers: range, shots: np.ndarray) -> None:
        """`shots` are the solve's own on these receivers."""
        problem = prediction.problem
        setup = problem.setup
        predictions = prediction.predicted_shots(receivers)
        mistimed = LogCheck(setup.plan, setup.layout, predictions).mistimed(_SEARCHES)
        count = len(self.signal)  # any shots after those are other crews'
        mistimed = [shot for shot in mistimed if shot < count]
        predicted = setup.result(predictions.predicted[mistimed], np.array(mistimed, int))
        some = np.arange(0, count, count // _SPECTRA + 1)
        guessed = setup.result(predictions.predicted[some], some)
        del predictions
        model, variances = prediction.estimate()
        sums = np.zeros((len(Sums._fields), shots.shape[-1]))
        for i, receiver in enumerate(receivers):
            member = receiver - problem.first
            at = receiver - self._first
            self.mistimed[mistimed, at] = True
            if problem.receivers[member].blank:
                continue
            variance = variances[:, member] + unrecorded_variance(prediction, model, member)
            variance += unseen_variance(prediction, model[:, member], variance)
            variance += unswept_variance(prediction, member)
            variance += doubtful_variance(prediction, member)
            variance += unplaced_variance(prediction, member, count)
            # Of a shot that fired at another time, the records mislead.
            instead = dict(zip(mistimed, predicted[:, i], strict=True))
            judged = shots[:count, i] if self.shots is None else self.shots[:, at]
            best = model[:, member], variance
            add = partial(self._add, prediction, best, instead, (judged, shots[:, i]), (member, at))
            own = np.sum(_threads.by_rows(add, judged.shape, problem.threads), axis=0)
            self.by_time[:, at] = own[1::-1]
            sums += own[1:]
            mean = setup.result(model[setup.layout.rows[some], member], some)
            self.spectra[:, at] = balanced_spectra(mean, guessed[:, i], setup.plan.dt)
        if self._tried and sums.any() and any(at in receivers for at in self._tried.receivers):
            few, kept = self._tried.shots, problem.place_of(receivers)
            likeliest = setup.result(model[setup.layout.rows[few], kept], few)
            likeliest *= problem.result_scales[kept, None]
            self._trials.append((Trial(receivers, few, likeliest, shots[few]), Sums(*sums)))

    def try_again(self, setup: Setup, workers: int | None) -> None:
        """After the solve of this `setup`, whose memory is then free."""
        self._trials.sort(key=lambda pair: -pair[0].receivers.start)
        while self._trials:
            self.kept[0] += time_share(setup, *self._trials.pop(), workers)
            self.kept[1] += 1

    def curves(self, dt: float) -> Curves:
        return Curves(self.by_time.sum(axis=1), self.kept, self.spectra.sum(axis=1), dt)

    def _add(
        self,
        prediction: Prediction,
        best: tuple[np.ndarray, np.ndarray],
        instead: dict[int, np.ndarray],
        results: tuple[np.ndarray, np.ndarray],
        receiver: tuple[int, int],
        shots: slice,
    ) -> np.ndarray:
        """Judge some shots, and return by time their error's energy and their `Sums`.

        `best` is the `receiver`'s model and its variance. That is given by its place in the
        prediction and among ours. The `results` are the judged one and the solve's own.
        """
        member, at = receiver
        problem = prediction.problem
        setup = problem.setup
        scale = problem.scales[member]
        swell = problem.receivers[member].swell
        mean = setup.result(best[0][setup.layout.rows[shots]], shots)
        variance = problem.chain.envelopes.gain(best[1][shots], mean.dtype)
        for shot in instead.keys() & range(shots.start, shots.stop):
            mean[shot - shots.start] = instead[shot]
        traces = np.array([mean, *(x[shots] / scale for x in results)])
        if swell is not None:  # under it, nothing is known
            traces = _above(traces, swell.hertz * setup.plan.dt)
        if setup.correlation is not None:
            traces = setup.correlation.within_band(traces)
        mean, judged, own = traces.astype(float)
        doubt = variance.samples()[:, setup.lead : setup.lead + mean.shape[-1]]
        doubt = doubt / setup.result_gain**2
        signal, error = mean**2, (judged - mean) ** 2 + doubt
        if setup.correlation is not None:
            error += _CORRELATION_ERROR * signal
        if self._rms is not None:
            self._rms[shots, at] = scale * np.sqrt(error)
        power = float(scale) ** 2
        self.signal[shots, at] = power * signal.sum(axis=1)
        self.error[shots, at] = power * error.sum(axis=1)
        return power * np.array(
            [x.sum(axis=0) for x in (error, signal, doubt, judged * mean, own * mean)]
        )


def _above(traces: np.ndarray, cycles: float) -> np.ndarray:
    """The cosine transform puts no step at a trace's ends, which would spread the swell."""
    ramp = np.clip(2 * np.arange(traces.shape[-1]) / (2 * traces.shape[-1] * cycles) - 2, 0, 1)
    return fft.idct(fft.dct(traces) * ramp.astype(traces.dtype))
