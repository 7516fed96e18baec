"""Fit the water and the nodes' sensors, so that all traces near the nodes show one wavelet.

The direct wave gives each node's place and clock, and its first multiple the depth, the slope and
the geophone's gain. The steps are those of Gauss and Newton, in units of each guess's usual error.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import fft, ndimage

from ... import _threads
from .._fields import fade
from ._direct_waves import REACH, DirectWaves, as_line_sources, gate, point_source
from ._water import NodeCalibration, WaterWaves

COUPLING = 4  # terms of the geophones' shared filter
# The usual errors of the first guesses: each node's own, and those that all share.
_OWN = {
    "positions": 3.0, "depths": 1.5, "slopes": 0.01, "clocks": 0.001, "hydrophones": 0.05,
    "geophones": 0.3,
}  # fmt: skip
_SHARED = {"speed": 15.0, "shot_depth": 1.0, "coupling": 0.3}
# How firmly the nodes' mean is held. The wavelet takes up that of the gains and of the clocks.
_COMMON = {"depths": 1e-3, "geophones": 1e-2, "hydrophones": 1e8, "clocks": 1e8}
_KINDS = len(_OWN) + 2 + COUPLING
_TAIL = 0.12  # seconds after the peak of the first multiple that are fitted
_DECAY = 2.5  # nepers over the fitted part of the records
_SHIFTS = np.linspace(-28, 28, 15)  # metres from the picks' depth
_TRIAL, _STEPS = 2, 6  # to choose between line and point sources, and at most in each later round
_SETTLED = 0.03  # fall of the cost
_NUDGE = 0.02
_ALIKE = 50.0  # samples whose errors count as one
_BUBBLE = 0.03  # of the wavelet's peak, from which its late part is taken to be real
_EXACT = 4e-4  # of that peak; no sample is trusted further


def _moved(state: NodeCalibration, steps: np.ndarray) -> NodeCalibration:
    """By (nodes, kinds of parameter). The shared ones stand in every row."""
    own = zip(_OWN.items(), steps.T, strict=False)
    speed, shot_depth, *coupling = steps[0, len(_OWN) :]
    return replace(
        state,
        speed=float(state.speed + _SHARED["speed"] * speed),
        shot_depth=float(state.shot_depth + _SHARED["shot_depth"] * shot_depth),
        coupling=state.coupling + _SHARED["coupling"] * np.array(coupling),
        **{name: getattr(state, name) + size * step for (name, size), step in own},
    )


class _WaveletFit:
    """`delay` is the time of the wavelet's peak."""

    def __init__(
        self, fields: np.ndarray, line: WaterWaves, guess: NodeCalibration, delay: float
    ) -> None:
        passage = guess.depths.max() / guess.speed
        travel = np.hypot(1, REACH) * passage
        nt = min(round((delay + 2 * passage + _TAIL + travel) / line.dt), fields.shape[-1])
        nfft = fft.next_fast_len(round(1.5 * nt))
        time = line.dt, nfft, round(len(line.omega) * nfft / line.nfft)
        size = fft.next_fast_len(2 * line.count)
        waves = WaterWaves(line.count, line.dx, size, time, _DECAY / (nt * line.dt))
        self._direct = DirectWaves(fields[..., :nt], waves, guess)
        self._length = fft.next_fast_len(2 * time[2])
        self._dt = nfft * line.dt / self._length
        times = np.arange(0, max(nt * line.dt - travel, delay + _TAIL), self._dt)
        self._window = np.exp(waves.decay * times).astype("f")
        self._guess = guess
        self._steps = np.zeros((len(guess.depths), _KINDS))
        self._traces = self._wavelets(self._steps)
        ends = delay + 2 * guess.depths[:, None, None] / guess.speed + _TAIL
        self._early = fade(ends - times, _TAIL / 2) ** 2 + 1e-6
        self._weights = self._direct.weights * self._early
        self._gate = np.ones(len(times))

    def _wavelets(self, steps: np.ndarray) -> np.ndarray:
        traces = fft.irfft(self._direct.wavelets(_moved(self._guess, steps)), self._length)
        return traces[..., : len(self._window)] * self._window

    def _mean(self, traces: np.ndarray) -> np.ndarray:
        return self._gate * np.sum(self._weights * traces, (0, 1)) / self._weights.sum(axis=(0, 1))

    def _cost(self, traces: np.ndarray) -> float:
        return float(np.mean(self._weights * (traces - self._mean(traces)) ** 2))

    def state(self) -> tuple[NodeCalibration, np.ndarray]:
        """And each node's own misfit."""
        mean, weights = self._mean(self._traces), self._direct.weights * self._early
        left, whole = (np.sum(weights * x**2, axis=(1, 2)) for x in (self._traces - mean, mean))
        misfit = float(np.sqrt(left.sum() / whole.sum()))
        # A node at the line's end has little weight, and is judged by that which it should have.
        each = np.sqrt(left / np.maximum(whole, 0.3 * np.median(whole)))
        return replace(_moved(self._guess, self._steps), misfit=misfit), each

    def scan(self, workers: int) -> None:
        """For the common depth: the sea bed's reflection biases the picks by more than a cycle."""
        steps = np.zeros((len(_SHIFTS), *self._steps.shape))
        steps[..., [*_OWN].index("depths")] = _SHIFTS[:, None] / _OWN["depths"]
        steps = steps[self._guess.depths.min() + _SHIFTS > self._guess.shot_depth]

        def share(step: np.ndarray) -> float:
            traces = self._wavelets(step)
            return self._cost(traces) / np.mean(self._weights * traces**2)

        self._guess = _moved(self._guess, steps[np.argmin(_threads.run_all(share, steps, workers))])
        self._traces = self._wavelets(self._steps)

    def reweigh(self) -> None:
        """Trust the samples less on which dipping reflectors or the line's ends have left a trace.

        And keep the wavelet from taking up what is left of the multiple, unless it has a bubble.
        """
        mean = self._mean(self._traces)
        power = ndimage.uniform_filter((self._traces - mean) ** 2, (1, 7, 7)).clip(0)
        doubts = 1 + power / (_EXACT * np.abs(mean).max()) ** 2
        self._weights = self._direct.wide * self._early / doubts
        self._gate = gate(mean, self._dt, _BUBBLE)

    def _step(self, workers: int) -> np.ndarray:
        """The wavelet is eliminated from the equations."""
        count = len(self._steps)

        def slope(kind: np.ndarray) -> np.ndarray:  # no node's traces depend on another's values
            return (self._wavelets(self._steps + _NUDGE * kind) - self._traces) / _NUDGE

        slopes = np.stack(_threads.run_all(slope, np.eye(_KINDS), workers), axis=1, dtype=float)
        weighted = slopes * self._weights[:, None]
        # Each node's parameters are picked from one list, in which the shared ones stand once.
        places = np.arange(count * _KINDS).reshape(count, _KINDS)
        places[:, len(_OWN) :] = places[0, len(_OWN) :]
        listed, places = np.unique(places, return_inverse=True)
        pick = np.eye(len(listed))[places]

        def gathered(values: np.ndarray) -> np.ndarray:
            return np.tensordot(pick, values, ((0, 1), (0, 1)))

        left = self._traces - self._mean(self._traces)
        gradient = gathered(np.einsum("npst,nst->np", weighted, left))
        sums = gathered(weighted.sum(axis=2))
        normal = gathered(np.einsum("npst,nqst->npq", weighted, slopes, optimize=True) @ pick)
        normal -= sums * (self._gate / self._weights.sum(axis=(0, 1))) @ sums.T
        prior = np.eye(len(listed))
        for name, firmness in _COMMON.items():
            common = pick[:, [*_OWN].index(name)].sum(axis=0)
            prior += (firmness - 1) * np.outer(common, common) / count
        prior *= _ALIKE * self._cost(self._traces) + 1e-30
        pull = gradient + prior @ self._steps.ravel()[listed]
        return -np.linalg.solve(normal + prior, pull)[places]

    def improve(self, steps: int, workers: int) -> None:
        for _ in range(steps):
            step, before = self._step(workers), self._cost(self._traces)
            for share in (1, 0.3):
                traces = self._wavelets(self._steps + share * step)
                if self._cost(traces) < before:
                    self._steps, self._traces = self._steps + share * step, traces
                    break
            if self._cost(self._traces) > (1 - _SETTLED) * before:
                break


def calibrated(
    fields: np.ndarray, line: WaterWaves, guess: NodeCalibration, delay: float, workers: int
) -> tuple[np.ndarray, NodeCalibration, np.ndarray]:
    """The fields as those of line sources, what was fitted to them, and each node's own misfit."""

    def begun(own: np.ndarray, point_sources: bool) -> tuple[np.ndarray, _WaveletFit]:
        fit = _WaveletFit(own, line, replace(guess, point_sources=point_sources), delay)
        fit.scan(workers)
        fit.improve(_TRIAL, workers)
        return own, fit

    spike = np.exp(-1j * line.omega * delay)
    trials = begun(fields, False), begun(as_line_sources(fields, line, spike), True)
    own, fit = min(trials, key=lambda trial: trial[1].state()[0].misfit)
    if own is not fields:  # the wavelet is known well enough now to be divided out
        source = point_source(own, line, fit.state()[0], delay)
        own, fit = begun(as_line_sources(fields, line, source), True)
    fit.improve(_STEPS, workers)
    fit.reweigh()
    fit.improve(_STEPS, workers)
    return own, *fit.state()
