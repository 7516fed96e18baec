"""`solvers.ExpectationPropagation` on a problem: each shot is predicted without its own samples.

The stage for weak events under loud ones, `polish`, `assess` and `repair_times` all run this.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from pyproximal import ProxOperator

import solvers
from solvers import _arrays
from solvers._arrays import Array

from ... import _heap
from .._cells import CELL, cell_powers
from ..faults import samples_of, signal_in, with_less_noise
from ._chain import Chain
from ._errors import CellErrors
from ._fit import Fit
from ._flattening import Flattening, arrivals_in
from ._links import Links
from ._priors import TURNS

JUDGING_ROUNDS = 12  # time against the scatter of the expected error
# These were set on the synthetic surveys of the benchmarks' section "calibration".
_CALIBRATION = 1.17  # the true error over the expected: neighbours' errors are related
_AREAL_CALIBRATION = 2.0  # and more so on a carpet, where a shot is the loudest
_EAGER = 4  # rounds in each of which a carpet's errors are learnt
_LEARNT_EVERY = 3  # and after those, in one round of so many; less learning loses deep events
# Of a line's: with neighbours on all sides, the last gain under 0.1 dB. Longer steps would need
# fewer, but lose up to 8 dB under a small dither.
_AREAL_ROUNDS = 7 / 8
_LONGEST = 4  # times the fit's windows
_CLEARLY = 0.2  # the fall in `_levels`, nearly 1 dB, for which longer windows are first taken
_HELD_OUT = 8  # one trace in so many is filled in, to compare two priors
# Our windows' squared error there over the other prior's, from which they would do harm. A fit
# suits the prior that made it, so priors that gain from ours show up to 5; those that lose, 10.
_BETTER = 6.0


class PredictedShots(NamedTuple):
    """The predictions of some receivers, which are along axis 1."""

    predicted: np.ndarray
    residual: np.ndarray  # what they leave of the records
    live: np.ndarray
    cell: int  # samples


class _Balancing(ProxOperator):
    """One turn of a prior that predicts a balanced model, for a model in true amplitudes."""

    def __init__(
        self,
        balance: tuple[Chain, Array, CellErrors],
        priors: list[ProxOperator],
        turn: int,
        flattening: Flattening | None,
        links: Links | None,
    ) -> None:
        super().__init__(None, False)
        self._chain, self._gains, self._errors = balance
        self._prior = priors[turn % len(priors)]
        self._turn = turn
        self._flattening = flattening
        self._links = links

    def predict(self, x: Array) -> Array:
        strengths = self._errors.strengths
        links = self._links
        if links is None:
            return self._on_grid(x, strengths)
        if strengths is not None:
            links = links.refined(_arrays.take(strengths, self._chain.grid.nearest))
        return links.to_shots(self._on_grid(links.to_grid(x, self._errors.predicted), strengths))

    def _on_grid(self, x: Array, strengths: Array) -> Array:
        gains = self._gains if strengths is None else self._gains * strengths[:, None, None]
        gain = self._chain.gain(gains)
        del gains  # its memory is freed
        x = gain.apply(x, out=x, inverse=True)
        _heap.release_before(x)
        if self._flattening is None:
            x = self._prior.predict(x)
        else:
            x = self._flattening.predict(self._prior, self._turn, x)
        return gain.apply(x, out=x)


def can_predict(fit: Fit) -> bool:
    """Whether the problem's prior can. If not, our own windows do."""
    turns = fit.problem.prior.turns
    return bool(turns) and all(hasattr(prior, "predict") for prior in turns)


def outdoes_our_windows(fit: Fit) -> bool:
    """Whether the problem's prior fills in traces that are held out much better than they do."""
    problem = fit.problem
    model = problem.balanced(fit.shared())
    rows = problem.chain.grid.rows[problem.chain.seen]
    missing = np.zeros((model.shape[0], 1, 1), bool)
    missing[np.random.default_rng(0).permutation(rows)[::_HELD_OUT]] = True
    errors = []
    for priors in (problem.prior.turns, problem.setup.windows(*problem.windowing, 1.0)):
        error = solvers._filled(priors, model, missing, solvers._largest(priors[0], model)) - model
        errors.append(_arrays.inner(error, error))
    return _BETTER * errors[0] < errors[1]


class Prediction:
    """Goes on from a fit, in the units of its problem. Models are in true amplitudes.

    One that `replaces` the fit also refines the shots' strengths, and may flatten the first
    arrival. Otherwise the fit's own model is kept as `solved`.
    """

    def __init__(self, fit: Fit, replaces: bool = False) -> None:
        problem = fit.problem
        chain = problem.chain
        self.live = problem.mask
        if problem.limits is not None:
            self.live = (problem.limits == 0) & (True if self.live is None else self.live)
        start = fit.shared(signal_in(problem.receivers, fit.residual))
        self.moves = problem.moved
        self.solved = None if replaces else start * 1
        self._arrivals = arrivals_in(problem, start) if replaces else None
        noise = problem.noise_levels**2
        refines = replaces and problem.setup.options.strengths and chain.traces_are_shots
        strengths = chain.of_shots(problem.strengths)
        self.errors = CellErrors(chain, self.live, noise, replaces, refines, strengths)
        self._balance = chain, problem.placed(problem.gains), self.errors
        self._own = can_predict(fit)
        self._windowing = problem.windowing, problem.band
        self.longer = 1  # than the fit's, that its windows are
        used = problem.above_swell(problem.mask) or problem.mask
        self.problem = replace(problem)  # without the weights, whose memory is freed
        self._data = fit.declipped()
        self.solver = solvers.ExpectationPropagation(
            chain.operator,
            self._data,
            start,
            prior=self._turns(),
            errors=self.errors,
            used=used,
        )
        self._flattening: Flattening | None = None

    def _turns(self, flattening: Flattening | None = None) -> list[ProxOperator]:
        sparing = flattening.sparing if flattening else None
        links = self.problem.links(True, self.moves, sparing)
        setup = self.problem.setup
        (axes, stretch, threads), band = self._windowing
        windowing = axes, stretch * self.longer, threads, band
        priors = setup.prior(*windowing).turns if self._own else setup.windows(*windowing)
        return [_Balancing(self._balance, priors, i, flattening, links) for i in range(TURNS)]

    @property
    def rounds(self) -> int:
        return len(self.solver.misfit)

    @property
    def needed(self) -> float:
        """The rounds in which it converges."""
        return self.solver.needed * (_AREAL_ROUNDS if self.problem.setup.layout.areal else 1)

    def step(self, rounds: int) -> None:
        """The next of so many. A carpet's errors soon settle, and are then learnt less often."""
        to_come = rounds - self.rounds - 1
        settled = self.problem.setup.layout.areal and self.rounds >= _EAGER
        self.errors.rests = settled and to_come % _LEARNT_EVERY > 0
        self.solver.step()
        self.errors.rests = False
        quieter = with_less_noise(self.problem, self._data, self.solver.residual, self.live)
        if quieter is not self.problem:
            self.problem = quieter
            self.errors.set_noise(quieter.noise_levels**2)

    def try_longer_windows(self) -> None:
        """A steep event soon leaves a short window, which then holds too few traces of it."""
        layout = self.problem.setup.layout
        while not layout.areal and self.longer < _LONGEST:
            margin = _CLEARLY if self.longer == 1 else 0.0
            self.longer *= 2
            if not self._gains_from(self._turns(), margin):
                self.longer //= 2
                return

    def try_flattening(self) -> None:
        """Run a round with a flat first arrival, and keep that if it predicts better."""
        if self._arrivals is not None:
            flattening = Flattening(self.problem, self._arrivals)
            self._flattening = flattening if self._gains_from(self._turns(flattening)) else None

    @property
    def flattens(self) -> bool:
        return self._flattening is not None

    def try_moving(self) -> None:
        """Go on with the shots at their true positions, if that predicts them better."""
        if not self.moves and self.problem.links(False, True):
            self.moves = True
            self.moves = self._gains_from(self._turns(self._flattening))

    def _gains_from(self, turns: list[ProxOperator], margin: float = 0.0) -> bool:
        """Run a round with these in place of the priors, and keep them if they leave less."""
        refines = self.errors.refines
        self.errors.refines = False  # both trials must have the same evidence
        old = self._levels(self.solver._left_by_next_round())
        better = self.solver.offer(turns, lambda left: self._levels(left) < old - margin)
        self.errors.refines = refines
        return better

    def _levels(self, left: Array) -> float:
        """The mean logarithm of a residual's power, in which loud and quiet times count alike.

        Its energy would mislead: what is left of a loud arrival goes back to that shot anyway.
        """
        powers = cell_powers(_arrays.shaped(left, self.problem.records.shape), CELL)
        return float(np.mean(np.log(_arrays.host(powers) + 1e-30)))

    def shared(self) -> Array:
        """The model's share of the signal that the predictions leave."""
        return self.errors.shared(signal_in(self.problem.receivers, self.solver.residual))

    def estimate(self) -> tuple[np.ndarray, np.ndarray]:
        """The likeliest model, and the variance of its shots' errors by cell; on the host.

        That is the solver's mean, averaged with the thresholded fit if that is as good. The two err
        in different ways. A fit that needed no stage for covered events is as good as the
        prediction, and their difference shows how uncertain both are.
        """
        model = self.solver.mean(signal_in(self.problem.receivers, self.solver.residual))
        variance = _CALIBRATION * self.errors.left()
        if self.solved is not None:
            model -= self.solved
            variance += (_CALIBRATION - 0.25) * self.problem.chain.powers(model)
            model *= 0.5
            model += self.solved
        elif self.problem.setup.layout.areal:
            variance *= 1 + (_AREAL_CALIBRATION - 1) * self.errors.usual
        return _arrays.host(model), _arrays.host(variance)

    def predicted_shots(self, receivers: range) -> PredictedShots:
        """With the bursts put back, since a shot that fired at another time looks like one."""
        problem = self.problem
        kept = problem.place_of(receivers)
        shots = _arrays.host(problem.chain.shots(self.solver.predicted))
        residual = _arrays.host(self.solver.residual)[:, kept].copy()
        live: np.ndarray = np.ones(residual.shape, bool)
        live &= True if self.live is None else self.live[:, kept]
        for i, receiver in enumerate(problem.receivers[kept]):
            bursts = receiver.outliers[np.diff(receiver.outliers)[:, 0] >= CELL]
            if len(bursts):
                left = problem.corrected[:, kept][:, i]
                left = left - problem.setup.blending(problem.tail) @ shots[:, kept][:, i]
                record, sample = np.divmod(samples_of(bursts), live.shape[-1])
                residual[record, i, sample] = left[record, sample]
                live[record, i, sample] = True
        return PredictedShots(shots[:, kept], residual, live, 2 * problem.chain.envelopes.cell)
