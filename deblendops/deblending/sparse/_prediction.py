"""Predict each shot without its own samples, by expectation propagation.

A thresholded model fits the records whatever the truth, and gives each sample to the loudest shot
there. What the other shots predict of a shot, `p`, does not fit them, and ``d - B p`` shows the
variance `v` of its error. The records then settle the share ``s = v B.H(1 / B v)`` of that, and
leave ``v (1 - s)``, which is the expected error.

A weak event has a small share wherever a loud one covers it. In each round its share of the
residual is divided by the mean share of its neighbours. So those of them that the dither has left
uncovered stand in for the rest, and the event keeps its amplitude.
"""

from __future__ import annotations

import numpy as np

from ... import _threads
from ...operators import SmoothGain
from .._cells import cell_products
from .._tuning import TUNING
from ..geometry import first_arrivals
from . import _frames
from ._errors import Errors, powers_by_shot
from ._fit import Fit
from ._flattening import Flattening, flattened_length
from ._hypothesis import above_swell, gains_by_cell, masked, signal_in


def _energies(model: np.ndarray) -> np.ndarray:
    """Of each row, shaped to multiply it."""
    return np.vecdot(model, model).sum(axis=1)[:, None, None]


class Prediction:
    """Goes on from a fit with our own Fourier windows, in the units of its `records`.

    Models are (rows, receivers, time) and balanced, as the fit's is. A prediction that `replaces`
    the fit also refines the shots' strengths, and may flatten the first arrival. `solved` are the
    fit's own shots, which are kept only if it is not replaced.
    """

    _model: np.ndarray
    _powers: np.ndarray  # its true power by cell, in the order of the shots
    residual: np.ndarray  # what that leaves of the records

    def __init__(self, fit: Fit, replaces: bool = False) -> None:
        problem, self.rounds = fit.problem, 0
        self.records, self.hypothesis, self.parts = (
            problem.records,
            problem.hypothesis,
            problem.parts,
        )
        self._layout, self._data = self.records.setup.layout, problem.data
        self._threads, cell = self.records.extent.threads, self.parts.envelopes.cell
        shots, rows = fit.shared(signal_in(self.hypothesis, fit.residual)), self._layout.rows
        fit.forget_residual()
        self.solved = None if replaces else shots[rows]
        self._refines = replaces and self.records.setup.options.strengths
        self.live = None
        if self.records.limits is not None or any(mask is not None for mask in problem.masks):
            limits = 0 if self.records.limits is None else self.records.limits
            self.live = masked(np.broadcast_to(limits, self._data.shape) == 0, problem.masks)
        powers = powers_by_shot(shots, self._layout, cell, self._threads)
        self.errors = Errors(problem, self.live, powers, wide=replaces)
        gains = gains_by_cell(self.hypothesis, *powers.shape[1:])
        self._gains = (
            np.ones_like(powers) if gains is None else gains.astype(powers.dtype, copy=False)
        )
        self.strengths = np.ones(len(rows), powers.dtype)  # over those of the hypothesis
        self._arrivals = self._first_arrivals(shots) if replaces else None
        (longest, over_fold), folds = TUNING.prediction_step, self.parts.envelopes.folds
        self._steps = np.minimum(longest, over_fold / folds[self._layout.neighbours[0]].max(axis=1))
        rounds = TUNING.prediction_rounds / np.median(self._steps)
        self.needed = round(min(rounds, TUNING.most_rounds))
        self._flattening: Flattening | None = None
        self._evidence = problem.balanced(shots)  # for the first round
        energies = _energies(self._evidence)
        self._limits = TUNING.runaway * np.maximum(energies, np.median(energies[rows]))

    def _first_arrivals(self, shots: np.ndarray) -> np.ndarray | None:
        stretch, nt = self.hypothesis.stretch, shots.shape[-1]
        if not self.records.setup.options.moveout or nt < 2 * flattened_length(stretch):
            return None
        heard = np.flatnonzero(self._data.any(axis=(0, 2)))
        times = np.stack(
            [first_arrivals(self._layout, shots[:, i], stretch) for i in heard], axis=1
        )
        times[np.isnan(times).any(axis=1)] = np.nan  # receivers that share windows move together
        if np.isnan(times).all():
            return None
        nearest = np.abs(np.arange(shots.shape[1])[:, None] - heard).argmin(axis=1)
        return times[:, nearest]

    def _gain(self) -> SmoothGain:
        cells = self.errors.by_row(self._gains)
        return self.parts.envelopes.gain(cells, self._data.dtype, self._threads)

    def _left_by(self, model: np.ndarray) -> np.ndarray:
        residual = (self.parts.from_cells @ self._gain()) @ model
        np.subtract(self._data, residual, out=residual)
        if self.live is not None:
            residual *= self.live
        residual = above_swell(self.records, self.hypothesis, residual)
        return residual if self.live is None else np.multiply(residual, self.live, out=residual)

    def try_flattening(self) -> bool:
        """After the first round: flatten the first arrival from now on, if that predicts better."""
        if self._arrivals is not None:
            nt, stretch = self.parts.plan.nt, self.hypothesis.stretch
            flattening = Flattening(self.records, self._arrivals, nt, stretch)
            flat, before = self._unbiased(), np.vdot(self.residual, self.residual)
            del self.residual
            flat = flattening.predict(self.parts.frames[1], 1, flat)
            flat *= self._by_row(self.strengths)
            if np.vdot(left := self._left_by(flat), left) < before:
                self._flattening, self._model, self.rounds = flattening, flat, self.rounds + 1
            del flat, left
            self.residual = self._left_by(self._model)
            self._learn()
        return self.flattens

    @property
    def flattens(self) -> bool:
        return self._flattening is not None

    def predictability(self) -> float:
        """The predictions' power over their errors' in decibels, as a mean over the cells.

        A cell counts by its share of the records, and by the root of its amplitude.
        """
        counts = self.errors.shares * self._powers**0.25
        ratios = np.log10((self._powers / self.errors.variance).clip(0.1, 1e4))
        return 10 * float(np.vdot(counts, ratios) / (counts.sum() or 1))

    def advance(self) -> None:
        """Run one round."""
        frames, turn = self.parts.frames, self.rounds % len(self.parts.frames)
        self.rounds += 1
        if self.rounds == 1:
            self._model = _frames.predict(frames[0], self._evidence)
            del self._evidence
            self.residual = self._left_by(self._model)
            return self._learn()
        new = self._unbiased()
        del self.residual
        if self._flattening is None:
            new = _frames.predict(frames[turn], new)
        else:
            new = self._flattening.predict(frames[turn], turn, new)
        # Rounds beyond those that are needed are averaged.
        steps = self._steps / (1 + max(self.rounds - self.needed, 0) / 2)
        steps, strengths = self._by_row(steps), self._by_row(self.strengths)

        def mix(rows: slice) -> None:
            # With little dither all shots take up the same residual, and a round may run away.
            own = steps[rows] * (_energies(new[rows]) <= self._limits[rows])
            new[rows] *= own * strengths[rows]
            self._model[rows] *= 1 - own
            self._model[rows] += new[rows]

        _threads.by_rows(mix, new.shape, self._threads)
        new = np.empty(0)
        self.residual = self._left_by(self._model)
        self._learn()

    def _learn(self) -> None:
        cell = self.parts.envelopes.cell
        self._powers = powers_by_shot(self._model, self._layout, cell, self._threads)
        self._powers *= self._gains**2
        self.errors.learn(self.residual, self._powers)

    def _by_row(self, values: np.ndarray) -> np.ndarray:
        return self.errors.by_row(values)[:, None, None]

    def _unbiased(self) -> np.ndarray:
        """Each shot as the records show it, less the others' predictions, and of even strength."""
        errors, model, cell = self.errors, self._model, self.parts.envelopes.cell
        factors = 1 / (np.maximum(errors.usual, 1e-6) * self._gains)
        evidence = errors.claims(self.residual, factors)
        products = np.empty((len(model), *factors.shape[1:]), model.dtype)

        def multiply(rows: slice) -> None:
            products[rows] = cell_products(evidence[rows], model[rows], cell)

        def add(rows: slice) -> None:
            evidence[rows] += model[rows]
            evidence[rows] *= evenness[rows]

        if self._refines:
            _threads.by_rows(multiply, model.shape, self._threads)
            self._refine(products[self._layout.rows] * (self._gains / factors) / cell)
        evenness = 1 / self._by_row(self.strengths)
        _threads.by_rows(add, model.shape, self._threads)
        return evidence

    def _refine(self, products: np.ndarray) -> None:
        """Move each shot's strength towards the one that leaves the least weighted residual.

        An error of 3% in a direct wave is 20 dB above the events that lie under it. `products` are
        the means by cell of each prediction times its share of the residual.
        """
        weights, limit = 1 / self.errors.variance, np.log(TUNING.misfired)
        fits = np.einsum("src,src->s", products, weights)
        sizes = np.einsum("src,src,src->s", self._powers, self.errors.shares, weights) + 1
        logs = (np.log(self.strengths) + TUNING.strength_step * fits / sizes).clip(-limit, limit)
        self.strengths = np.exp(logs - self._layout.smoothed(logs[:, None])[:, 0])

    def run(self, rounds: int) -> None:
        """Go on until so many rounds have been run."""
        while self.rounds < rounds:
            self.advance()

    def predicted(self) -> np.ndarray:
        """In true amplitudes, like the next two."""
        return self._gain().apply(self._model, out=np.empty_like(self._model))

    def shared(self) -> np.ndarray:
        """Each row's share of the signal that the predictions leave."""
        return self.errors.shared(signal_in(self.hypothesis, self.residual))

    def settled(self) -> np.ndarray:
        """The predictions with those shares."""
        gain, shots = self._gain(), self.shared()
        gain.apply(shots, out=shots, inverse=True)
        shots += self._model
        return gain.apply(shots, out=shots)
