"""One sparse problem: find balanced shots ``u`` whose blend ``B g u`` explains the records."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
from pylops import LinearOperator

import solvers
from solvers._native import Follower

from .._order import median
from .._toolkit import Operator
from ..operators import Blending
from ._chain import Chained
from ._group import Records
from ._system import Operators, System
from ._weights import reciprocal

_NOISE_FACTOR = 2.0  # the least threshold over the noise's RMS coefficient
_STEPS = 6  # of the weights that make up for a user's operator


class Problem:
    """`gains` is (shots, receivers, cells), or None for ones, and `step` is the solver's.

    A gradient step of 1 under `weights` projects onto the records; with codes it nearly does.
    """

    def __init__(
        self,
        system: System,
        parts: Operators,
        records: Records,
        gains: np.ndarray | None,
        step: float,
    ) -> None:
        self.parts, self.records, blending = parts, records, parts.blending
        self.operator: Operator = blending
        self.gain: np.ndarray | None = None
        uncoded = gains is not None and parts.plan.codes is None
        self.diagonal = folded = parts.weights.masked(
            blending.dimsd, None if uncoded else records.live
        )

        def fine(cells: np.ndarray) -> np.ndarray:
            return parts.envelopes.samples(cells[system.nearest], blending.dims[-1], blending.dtype)

        if gains is not None and uncoded:
            self.gain = fine(gains)
            self.operator = blending._gained(self.gain, self.gain)
            self.diagonal = records.masked(reciprocal(blending._power(self.gain, self.gain)))
        elif gains is not None:
            # A code smears loud and quiet times of one shot together, so no weight on the records
            # can serve both. Each cell takes its share of the decoded residual instead.
            blend, squares = parts.envelopes.blend, gains.swapaxes(0, 1).copy() ** 2
            fold = 1 + blend(np.ones(parts.envelopes.shape))[1]
            shares = np.stack([fold / (square + blend(square)[1]) for square in squares], axis=1)
            self.gain, even = fine(gains), fine(gains * np.sqrt(shares))
            whitening = parts.weights.within(folded)
            norm = solvers.squared_norm(blending._gained(even, even), weights=whitening)
            scale = 1 / (1.02 * norm or 1)
            self.operator = blending._gained(self.gain, scale * even**2 / self.gain)
        self.weights = parts.weights.within(self.diagonal)
        self._shots_gain = 1 if self.gain is None else self.gain
        if (chain := system.chain) is not None:
            if self.gain is not None:
                self.gain = chain.gain(self.gain[system.rows])
            plain = Blending(
                parts.plan,
                receivers=blending.dimsd[1],
                nsamples=blending.dimsd[2],
                dtype=blending.dtype,
            )
            self.operator = Chained(chain, plain, self.gain)
            self.weights = solvers.projecting_weights(
                self.operator, weights=self.weights, steps=_STEPS
            )
        self.tempered = None
        if records.noisy or records.clipped.size:
            self.tempered = Tempered(
                self, {i: step * g for i, g in self._noise_gains(gains, folded).items()}
            )

    def _noise_gains(self, gains: np.ndarray | None, folded: np.ndarray) -> dict[int, np.ndarray]:
        """For each frame of each noisy receiver: the least threshold per unit of noise."""
        parts, found = self.parts, {}
        if not self.records.noisy:
            return {}
        # One receiver tells how much of the noise a step passes on.
        probe = np.random.default_rng(0).standard_normal(folded[:, 0].shape, np.float32)
        pull = parts.weights.within(parts.weights.diagonal) * probe.ravel()
        even = _NOISE_FACTOR * parts.coefficient_gain * float(np.std(parts.alone.rmatvec(pull)))
        if isinstance(self.operator, Chained):  # whose model has a scale of its own
            probe = np.random.default_rng(0).standard_normal(folded.shape, np.float32)
            pull = (self.diagonal * probe).astype(probe.dtype, order="C")
            shots = self._shots_gain * parts.blending._backward(pull)
            even *= float(np.std(self.update(probe)) / (np.std(shots) or 1))
        for i, noise in self.records.noisy:
            mean = np.ones(folded[:, i].shape, folded.dtype)
            if gains is not None:
                blend = parts.envelopes.blend
                total, fold = (blend(x)[0] for x in (gains[:, i] ** 2, np.ones(gains[:, i].shape)))
                cells = np.divide(total, fold, out=np.ones_like(total), where=fold > 1e-3)
                mean = parts.envelopes.samples(cells, folded.shape[-1], folded.dtype)
            found[i] = even / np.sqrt(noise.frames.per_frame(mean))
        return found

    def residual(self, model: np.ndarray) -> np.ndarray:
        """What the model leaves of the records."""
        predicted = self.operator._forward(model)
        return self.excused(np.subtract(self.records.data, predicted, out=predicted))

    def excused(self, residual: np.ndarray, sign: int = 1) -> np.ndarray:
        """Zero `residual` where nothing was recorded, or the model passes a clipped sample.

        With a `sign` of -1 it is the model's records less the data.
        """
        flat, clipped = residual.reshape(-1), self.records.clipped
        flat[clipped] *= sign * flat[clipped] * self.records.data.ravel()[clipped] > 0
        return self.records.masked(residual)

    @cached_property
    def recorded(self) -> np.ndarray:
        """The `energies` of the records."""
        return self.energies(self.records.data)

    def energies(self, residual: np.ndarray) -> np.ndarray:
        """Weighted, for each receiver."""
        pull = (self.weights * residual.ravel()).reshape(residual.shape)
        return np.abs(np.vecdot(residual, pull).sum(axis=0, dtype=float))

    def update(self, residual: np.ndarray) -> np.ndarray:
        """The change of the model that explains `residual`."""
        return self.operator.rmatvec(self.weights * residual.ravel())

    def fitted(self, model: np.ndarray, residual: np.ndarray) -> np.ndarray:
        """The balanced shots that explain `residual` too."""
        update = self.update(residual).reshape(model.shape)
        update += model
        return update


class Tempered(LinearOperator):
    """The weights, after the residual's noise has been held under the threshold `level`.

    Until a level is set this is a linear operator that only shuts swell out. From then on it is
    the gradient of a robust misfit.
    """

    def __init__(self, problem: Problem, noise_gains: dict[int, np.ndarray]) -> None:
        self._problem, self._noise_gains = problem, noise_gains
        self.level: float | None = None
        self.energy = 0.0  # of the last residual, under the plain weights
        data = problem.records.data
        super().__init__(dtype=data.dtype, shape=(data.size, data.size))

    def floor(self) -> float:
        """The threshold that the noise sets where the shots are loudest."""
        noisy = self._problem.records.noisy
        floors = [noise.level * float(self._noise_gains[i].min()) for i, noise in noisy]
        return median(np.array(floors)) if floors else 0.0

    def _temper(self, residual: np.ndarray, measure: Callable[[np.ndarray], float]) -> None:
        """In place, on the model's records less the data. Sets `energy` by that `measure`."""
        problem, records = self._problem, self._problem.records
        if self.level is None:
            for i, noise in records.noisy:
                residual[:, i] = noise.without_swell(residual[:, i])
            return
        self.energy = measure(problem.excused(residual, -1))
        bounds = residual.flat[records.clipped]
        for i, noise in records.noisy:
            residual[:, i] = noise.damped(residual[:, i], self.level / self._noise_gains[i])
        residual.flat[records.clipped] = bounds

    def _matvec(self, x: np.ndarray) -> np.ndarray:
        problem = self._problem
        residual = x.reshape(problem.records.data.shape).copy()
        self._temper(residual, lambda values: float(problem.energies(values).sum()))
        return problem.weights * residual.ravel()

    _rmatvec = _matvec

    def _follower(self, operator: object, data: np.ndarray, pull: np.ndarray) -> Follower | None:
        """The blending's single pass pays if most receivers have no fault."""
        problem, records = self._problem, self._problem.records
        few = 2 * len(records.faulty) < records.data.shape[1]
        if not (few and isinstance(problem.operator, Blending)):
            return None
        aim, residual = records.data.copy(), np.zeros(records.data.shape, data.dtype)
        follow = problem.operator._follower(operator, aim.ravel(), problem.weights, pull)
        return follow and partial(self._follow, follow, (aim, residual))

    def _follow(
        self, follow: Follower, arrays: tuple[np.ndarray, ...], x: np.ndarray, momentum: float
    ) -> tuple[np.ndarray, float]:
        """The blending follows an aim that leaves each faulty receiver its tempered residual."""
        problem, (aim, residual) = self._problem, arrays
        data, faulty = problem.records.data, problem.records.faulty
        shots = x.reshape(problem.operator.dims)
        for i in faulty:
            own = shots[:, i] * (1 if problem.gain is None else problem.gain[:, i])
            aim[:, i] = problem.parts.alone._forward(own)[:, 0]
            residual[:, i] = aim[:, i] - data[:, i]

        def measure(values: np.ndarray) -> float:
            pairs = ((values[:, i], problem.diagonal[:, i]) for i in faulty)
            return sum(float(np.vdot(own, weights * own)) for own, weights in pairs)

        self._temper(residual, measure)
        for i in faulty:
            aim[:, i] -= residual[:, i]
        gradient, energy = follow(x, momentum)
        self.energy += max(energy - measure(residual), 0)
        for i in faulty:  # the solver's energy pairs the pull with the whole residual
            pull = problem.diagonal[:, i] * residual[:, i]
            energy += float(np.vdot(aim[:, i] - data[:, i], pull))
        return gradient, abs(energy)
