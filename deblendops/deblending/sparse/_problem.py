"""One sparse problem: find the balanced model that a chain of operators takes to the records."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pylops
from pylops import LinearOperator

import solvers
from solvers import _arrays
from solvers._arrays import Array

from ..._cached import cached
from ...operators import SmoothGain
from .._cells import cell_powers
from ..faults import Receiver, high_pass
from ._band import band_of, stretch_for
from ._chain import Chain
from ._envelope import gains_of, suited_power
from ._links import Linked, Links, Sparing
from ._priors import Prior, noise_coefficient, predicted_shots
from ._setup import Setup
from ._weights import NORM_MARGIN, FoldWeights, Preconditioned, Weights

# Under a momentum of 0.5 a step of 1.5 diverges, and shots between samples add 11% to the norm.
_STEP = 1.3
_LINK_STEPS = 6  # of the weights that make up for the chain's links: time against fit


@dataclass(frozen=True, eq=False)
class Problem:
    """The receivers that are solved together, and all that is believed of them but the shots.

    The chain, the weights and the prior follow from that, and a review replaces some of it. Under
    the weights a gradient step of 1 projects onto the records; with codes it nearly does.
    """

    setup: Setup
    first: int  # the survey's number of the first receiver
    threads: int
    records: np.ndarray  # (records, receivers, samples), divided by the scales
    scales: np.ndarray  # for a peak of one, and under an amplitude field for like sizes
    start: np.ndarray | None  # the user's model, in those units
    receivers: tuple[Receiver, ...]
    tail: int  # samples by which the shots outlast their traces
    strengths: np.ndarray  # of each of the model's traces, over its neighbours'
    strengths_change: float = np.inf  # the RMS of their logarithms' last revision
    stretch: int = 1  # the factor by which windows and cells are longer than usual
    field: np.ndarray | None = None  # the amplitude field: (shots, receivers, cells)
    power: float = 0.0  # of the variance, that the field is
    ghosts: np.ndarray | None = None  # in correlated records: see `Correlation.ghosts`
    ghosts_change: tuple[int, float] = (0, 0.0)  # the iteration and size of their last revision
    filtered: bool = False  # whether the thresholds act behind the shots' filters
    moved: bool = False  # and behind the sampling at their true positions

    def place_of(self, receivers: range) -> slice:
        return slice(receivers.start - self.first, receivers.stop - self.first)

    @property
    def result_scales(self) -> np.ndarray:
        """From each receiver's model to its result, which is zeros if the receiver is blank."""
        return self.scales * [not receiver.blank for receiver in self.receivers]

    @property
    def noise_levels(self) -> np.ndarray:
        """The RMS of each receiver's noise."""
        return np.array([x.noise.rms if x.noise else 0.0 for x in self.receivers])

    def placed(self, values: Array) -> Array:
        """On the device that the solve runs on."""
        return _arrays.like(values, self.setup.kind)

    def with_each(self, **values: Any) -> Problem:
        """With these values, one for each receiver."""
        changes = (
            dict(zip(values, own, strict=True)) for own in zip(*values.values(), strict=True)
        )
        receivers = (replace(x, **own) for x, own in zip(self.receivers, changes, strict=True))
        return replace(self, receivers=tuple(receivers))

    def with_field(self) -> Problem:
        """Learn the amplitude field, and the windows' length, from what the faults leave."""
        setup = self.setup
        data = self.masked(self.corrected)
        stretch = stretch_for(data)
        if setup.power == 0:
            return replace(self, stretch=stretch)
        envelopes = setup.envelopes(self.tail, stretch)
        alone = setup.blending(self.tail)
        combed = (alone.rmatvec(own.ravel()).reshape(alone.dims) for own in data.swapaxes(0, 1))
        powers = np.stack([cell_powers(shots, envelopes.cell) for shots in combed], axis=1)
        variance = envelopes.learn(powers, self.mask)
        if variance is None:
            return replace(self, stretch=stretch)
        power = suited_power(variance) if setup.power is None else setup.power
        return replace(self, stretch=stretch, field=gains_of(variance, power), power=power)

    # ---- The records ----

    @cached
    def corrected(self) -> np.ndarray:
        """The records without swell and ghosts."""
        if self.ghosts is not None:  # correlation has removed any swell
            return self.records - self.ghosts
        data = self.records.copy() if any(x.swell for x in self.receivers) else self.records
        for i, receiver in enumerate(self.receivers):
            if receiver.swell is not None:
                data[:, i] -= receiver.swell.band
        return data

    @cached
    def data(self) -> Array:
        """Those, on the device."""
        return self.placed(self.corrected)

    @cached
    def mask(self) -> np.ndarray | None:
        """The samples that have any weight, or None for all."""
        shape = self.records[:, 0].shape
        masks = [receiver.trusted(shape) for receiver in self.receivers]
        if all(mask is None for mask in masks):
            return None
        return np.stack([np.ones(shape, bool) if x is None else x for x in masks], axis=1)

    def masked(self, values: Array) -> Array:
        """With zeros where the samples have no weight."""
        if self.mask is None:
            return values
        if _arrays.foreign(values):
            return _arrays.namespace(values).where(_arrays.held(self.mask, values), values, 0)
        return values * self.mask

    @cached
    def limits(self) -> np.ndarray | None:
        """The sign of each clipped sample, which is only a limit; 0 elsewhere."""
        if not any(receiver.faults.clipped.size for receiver in self.receivers):
            return None
        signs = np.zeros(self.records.shape, np.int8)
        for i, receiver in enumerate(self.receivers):
            clipped = receiver.faults.clipped
            signs[:, i].flat[clipped] = np.sign(self.records[:, i].flat[clipped])
        return signs

    # ---- The chain ----

    @cached
    def chain(self) -> Chain:
        return self.setup.chain(len(self.receivers), self.threads, self.tail, self.stretch)

    def _times(self, field: np.ndarray | None, strengths: np.ndarray, dims: Any) -> np.ndarray:
        cells = (len(strengths), dims[1], -(-dims[-1] // self.chain.envelopes.cell))
        field = np.ones(cells, self.records.dtype) if field is None else field
        return field * strengths.astype(field.dtype)[:, None, None] if np.ptp(strengths) else field

    @cached
    def shot_gains(self) -> np.ndarray:
        """The amplitude field times the strengths, by cell of the shots."""
        chain = self.chain
        return self._times(self.field, chain.of_shots(self.strengths), chain.blending.dims)

    @cached
    def gains(self) -> np.ndarray:
        """The same by cell of the model's traces."""
        if self.chain.links is None:
            return self.shot_gains
        field = None if self.field is None else self.chain.carried(self.field)
        return self._times(field, self.strengths, self.chain.dims)

    @cached
    def gain(self) -> SmoothGain | None:
        """From the balanced model to the true one."""
        even = self.field is None and not np.ptp(self.strengths)
        return None if even else self.chain.gain(self.gains)

    def true(self, model: Array) -> Array:
        """Give a balanced model its true amplitudes. It may be overwritten."""
        return model if self.gain is None else self.gain.apply(model, out=model)

    def balanced(self, model: Array) -> Array:
        """Undo `true`."""
        return model if self.gain is None else self.gain.apply(model, out=model, inverse=True)

    @cached
    def operator(self) -> LinearOperator:
        """From the balanced model to the records."""
        operator = self.chain.operator if self.gain is None else self.chain.operator @ self.gain
        if self.chain.links is not None:
            operator.exact = True  # its parts have been tested
        elif self.gain is not None and self.setup.plan.codes is not None:
            return self._shared_by_cell(operator)
        return operator

    def _shared_by_cell(self, operator: LinearOperator) -> LinearOperator:
        """Precondition a coded operator, so that each cell takes its share of the decoded residual.

        A code smears loud and quiet times of one shot together, so no weight on the records can
        serve both.
        """
        variance = self.gains**2
        envelopes = self.chain.envelopes
        shares = envelopes.fold / (variance + envelopes.crosstalk(variance))
        shares = _arrays.host(self.chain.gain(shares).samples())
        even = operator @ pylops.Diagonal(np.sqrt(shares), dtype=shares.dtype)
        weights = self.fold.combined(self.fold.diagonal.repeat(len(self.receivers), axis=1))
        norm = NORM_MARGIN * solvers.squared_norm(even, weights=weights)
        return Preconditioned(operator, shares / (norm or 1))

    # ---- The weights ----

    @property
    def fold(self) -> FoldWeights:
        return self.setup.fold_weights(self.tail)

    @cached
    def samples(self) -> Array:
        """The weights on samples: one over the variance that the gain gives each."""
        chain = self.chain
        if self.gain is None or self.setup.plan.codes is not None:
            return self.masked(self.placed(self.fold.diagonal.repeat(len(self.receivers), axis=1)))
        gained = self.operator
        if chain.links is not None:
            gained = chain.blending @ chain.envelopes.gain(
                self.placed(self.shot_gains), chain.dtype
            )
        return self.masked(_arrays.reciprocal(gained.row_energy()))

    def above_swell(self, used: np.ndarray | None) -> LinearOperator | None:
        """The projection that takes out each receiver's swell band, from the `used` samples."""
        return high_pass(self.receivers, used, self.records, self.setup.plan.dt)

    def weighing(self, samples: Array, frequencies: np.ndarray | None = None) -> Any:
        """The weights on the records, with these on samples and on each receiver's frequencies."""
        weights = self.fold.combined(samples, frequencies)
        if any(receiver.swell for receiver in self.receivers):
            # The filter comes first, as uneven weights on samples would spread the swell's band.
            weights = weights if isinstance(weights, LinearOperator) else Weights(samples)
            weights = weights @ self.above_swell(_arrays.host(samples) > 0)
        return weights

    @cached
    def weights(self) -> Array | LinearOperator:
        weights = self.weighing(self.samples)
        if self.chain.links is None:
            return weights
        return solvers.projecting_weights(self.operator, weights=weights, steps=_LINK_STEPS)

    def weights_under(self, factors: np.ndarray, frequencies: np.ndarray) -> Any:
        """The weights, lowered by these factors on samples and on frequencies."""
        if self.chain.links is None:
            return self.weighing(self.samples * self.placed(factors), frequencies)
        root = Weights(np.sqrt(factors))  # the links' weights would undo factors inside them
        return root @ self.weights @ root

    @property
    def projects(self) -> bool:
        """Whether a step fits the records at once. With codes, or on coefficients, it lags."""
        return self.setup.tight and self.setup.plan.codes is None

    def modelled(self, model: Array) -> Array:
        return _arrays.shaped(_arrays.apply(self.operator, model), self.records.shape)

    def update(self, residual: Array) -> Array:
        """The change of the balanced model that explains `residual`."""
        weighted = solvers._weigh(self.weights, _arrays.flat(self.placed(residual)))
        return _arrays.shaped(_arrays.apply_adjoint(self.operator, weighted), self.chain.dims)

    def energies(self, residual: Array) -> np.ndarray:
        """Weighted, for each receiver."""
        residual = self.placed(residual)
        weighted = solvers._weigh(self.weights, _arrays.flat(residual))
        each = _arrays.namespace(residual).vecdot(
            residual, _arrays.shaped(weighted, residual.shape)
        )
        return np.abs(_arrays.host(each).sum(axis=0, dtype=float))

    @cached
    def energies_recorded(self) -> np.ndarray:
        return self.energies(self.data)

    @cached
    def rms(self) -> float:
        """The weighted RMS of the samples that have any weight."""
        count = _arrays.host(_arrays.namespace(self.samples).count_nonzero(self.samples))
        return float(np.sqrt(self.energies_recorded.sum() / max(count, 1)))

    # ---- The prior and the solver ----

    @property
    def windowing(self) -> tuple[tuple[int, ...], int, int]:
        """The arguments of the setup's priors: the axes after the traces, stretch, and threads."""
        axes = (*self.setup.axes(len(self.receivers)), self.chain.dims[-1])
        return axes, self.stretch, self.threads

    @cached
    def band(self) -> float:
        """The share of the frequencies that are predicted.

        What the windows leak beyond the records' band counts on a line, which is quick in any case.
        """
        return band_of(self.masked(self.corrected)) if self.setup.layout.areal else 1.0

    @cached
    def prior(self) -> Prior:
        return self.setup.prior(*self.windowing, 1.0)

    @cached
    def noise_coefficient(self) -> float:
        return noise_coefficient(self.prior.frame, self.setup.kind)

    def links(self, filtered: bool, moved: bool, sparing: Sparing | None = None) -> Links | None:
        """New ones: the shots' filters and their true positions, if asked for and at hand."""
        filters = self.setup.filtering(self.chain.dims, self.threads) if filtered else None
        moves = self.setup.moving(self.chain.dims, self.threads) if moved else None
        if filters is None and moves is None:
            return None
        strengths = self.strengths[self.chain.grid.nearest].astype(self.chain.dtype)
        return Links(filters, moves, self.placed(strengths), sparing)

    def missed(self, shots: Callable[[], Array], moved: bool) -> float:
        """The energy that our own windows fail to predict of rows in true amplitudes.

        Those `shots` are made anew each time, to save memory.
        """
        links = self.links(True, moved) or Links(None, None, None)
        prior = self.setup.windows(*self.windowing, self.band)[0]
        model = links.to_grid(shots())
        model = self.true(_arrays.shaped(prior.predict(self.balanced(model)), model.shape))
        model = links.to_shots(model)
        model -= shots()
        return float(_arrays.host(self.chain.powers(model)).sum())

    def iterate(
        self, start: Any, turn: int = 0, **options: Any
    ) -> Iterator[solvers.SparseSolution]:
        """`solvers.iterate` on this problem. The priors go on from their `turn`."""
        asked = self.setup.options
        turns = self.prior.turns
        if turns:
            turn %= len(turns)
            if links := self.links(self.filtered, self.moved):
                turns = [Linked(prior, links, self.gain, self.chain.dims) for prior in turns]
            options |= {"prior": turns[turn:] + turns[:turn], "step": self.step}
        else:
            options |= {"transform": self.prior.transform, "form": "synthesis"}
            options |= {"threshold": asked.threshold}
        options = {"weights": self.weights, "momentum": asked.carried} | options
        return solvers.iterate(self.operator, self.data, x0=start, limits=self.limits, **options)

    @cached
    def step(self) -> float:
        """Longer than the projection's where shots overlap, as each gets only a share of it."""
        if not self.setup.tight:
            return next(self.iterate(None, niter=1)).step
        momentum = self.setup.options.carried
        # The iteration diverges beyond a step of 2 (1 + w) / (1 + 2 w), which is 1.5 at w = 0.5.
        longest = _STEP * min((1 + momentum) / (1 + 2 * momentum) / 0.75, 1)
        return 1 + (longest - 1) * min(self.fold.fold - 1, 1)

    @cached
    def largest(self) -> float:
        """The largest coefficient after a first step from zero, which thresholds refer to."""
        turns = self.prior.turns
        prior = turns[0] if turns else solvers.Sparsity(self.prior.transform)
        return self.step * solvers._largest(prior, self.update(self.data))

    def predicted_shots(self, shots: np.ndarray, receiver: int) -> np.ndarray:
        """Each of one receiver's shots as the others predict it, in our own Fourier windows."""
        layout = self.setup.layout
        cells = self.shot_gains[layout.nearest, receiver]
        gain = self.chain.envelopes.gain(cells, shots.dtype, self.threads)
        model = shots[layout.nearest]
        gain.apply(model, out=model, inverse=True)
        model = predicted_shots(model, layout, self.stretch, self.threads)
        return gain.apply(model, out=model)[layout.rows]
