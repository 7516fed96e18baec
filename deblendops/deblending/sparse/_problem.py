"""One sparse problem: find a balanced model ``u`` whose blend ``B g u`` explains the records."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pylops
from pylops import LinearOperator

import solvers

from ...operators import SmoothGain
from .._tuning import TUNING
from ._chain import ToShots
from ._denoising import Denoising
from ._group import GroupRecords
from ._hypothesis import Hypothesis, corrected, gains_by_cell, masked, trusted
from ._setup import Operators
from ._weights import NORM_MARGIN, HighPass, Preconditioned, reciprocal


@dataclass(frozen=True)
class Problem:
    """A gradient step of 1 under `weights` projects onto the records; with codes it nearly does."""

    records: GroupRecords
    hypothesis: Hypothesis
    parts: Operators
    operator: LinearOperator  # from the balanced model to the records
    gain: SmoothGain | None  # from the balanced model to the true one
    data: np.ndarray  # the records without any swell
    masks: list[np.ndarray | None]  # by receiver, the samples that have any weight
    samples: np.ndarray  # the weights on samples
    frequencies: np.ndarray | None = None  # and, under noise, on each receiver's frequencies

    @cached_property
    def weights(self) -> np.ndarray | LinearOperator:
        weights = self.parts.weights.combined(self.samples, self.frequencies)
        if any(self.hypothesis.swell):
            # The filter comes first, as uneven weights on samples would spread the swell's band.
            ends = [x.hertz * self.parts.plan.dt if x else 0.0 for x in self.hypothesis.swell]
            if isinstance(weights, np.ndarray):
                weights = pylops.Diagonal(weights.reshape(self.data.shape), dtype=weights.dtype)
            weights = weights @ HighPass(self.samples > 0, ends, self.data.dtype)
        if self.records.setup.chain is None:
            return weights
        return solvers.projecting_weights(self.operator, weights=weights, steps=TUNING.chain_steps)

    @property
    def projects(self) -> bool:
        """Whether a step fits the records at once. With codes, or on coefficients, it lags."""
        return self.records.setup.tight and self.parts.plan.codes is None

    def modelled(self, model: np.ndarray) -> np.ndarray:
        return self.operator.matvec(model.ravel()).reshape(self.data.shape)

    def update(self, residual: np.ndarray) -> np.ndarray:
        """The change of the model that explains `residual`."""
        return self.operator.rmatvec(self.weights * residual.ravel()).reshape(self.operator.dims)

    def energies(self, residual: np.ndarray) -> np.ndarray:
        """Weighted, for each receiver."""
        weighted = (self.weights * residual.ravel()).reshape(residual.shape)
        return np.abs(np.vecdot(residual, weighted).sum(axis=0, dtype=float))

    def true(self, model: np.ndarray) -> np.ndarray:
        """Give a balanced model its true amplitudes, in place."""
        return model if self.gain is None else self.gain.apply(model, out=model)

    def balanced(self, model: np.ndarray) -> np.ndarray:
        """Undo `true`, in place."""
        model = model.reshape(self.operator.dims)
        return model if self.gain is None else self.gain.apply(model, out=model, inverse=True)

    def shots(self, model: np.ndarray) -> np.ndarray:
        """(shots, receivers, time), from a true model in its cells."""
        setup = self.records.setup
        if setup.chain is None:
            return model[setup.rows]
        return setup.chain.shots(model[setup.chain.layout.rows]).copy()

    def iterate(
        self, start: Any, turn: int = 0, **options: Any
    ) -> Iterator[solvers.SparseSolution]:
        """`solvers.iterate` with the user's prior or ours, whose frames go on from their `turn`."""
        setup, frames = self.records.setup, self.parts.frames
        asked, turn = setup.options, turn % (len(frames) or 1)
        threshold = asked.threshold
        if asked.denoiser is not None:
            axes = (setup.plan.nt,) if setup.chain is None else setup.chain.tail
            size = self.records.scales[0] * (
                1 if self.gain is None else self.gain.samples().reshape(-1, *axes)
            )
            threshold = Denoising(asked.denoiser, setup.model, axes, size)
        options = {"weights": self.weights, "step": self.step if setup.tight else None} | options
        return solvers.iterate(
            self.operator,
            self.data,
            transform=frames[turn:] + frames[:turn] or None,
            threshold=threshold,
            momentum=asked.momentum if asked.solver == "fista" else 0.0,
            x0=start,
            limits=self.records.limits,
            **options,
        )

    @cached_property
    def step(self) -> float:
        """Longer than the projection's where shots overlap, as each gets only a share of it."""
        setup = self.records.setup
        if not setup.tight:
            return next(self.iterate(None, niter=1)).step
        momentum = setup.options.momentum if setup.options.solver == "fista" else 0.0
        # The iteration diverges beyond a step of 2 (1 + w) / (1 + 2 w), which is 1.5 at w = 0.5.
        longest = TUNING.step * min((1 + momentum) / (1 + 2 * momentum) / 0.75, 1)
        return 1 + (longest - 1) * min(self.parts.weights.fold - 1, 1)

    @cached_property
    def energies_recorded(self) -> np.ndarray:
        return self.energies(self.data)

    @cached_property
    def rms(self) -> float:
        """The weighted RMS of the samples that have any weight."""
        return float(np.sqrt(self.energies_recorded.sum() / max(np.count_nonzero(self.samples), 1)))

    @cached_property
    def largest(self) -> float:
        """The largest coefficient after a first step from zero, which thresholds refer to."""
        frame = self.parts.frames[0] if self.parts.frames else None
        return self.step * solvers.Sparsity(frame).largest(self.update(self.data).ravel())


def pose(records: GroupRecords, hypothesis: Hypothesis) -> Problem:
    """Compose the operators, and weigh the samples, as the hypothesis says."""
    setup, parts = records.setup, records.operators(hypothesis.tail, hypothesis.stretch)
    data, masks = corrected(records, hypothesis), trusted(records, hypothesis)
    operator, gain, dtype = parts.from_cells, None, data.dtype
    if (cells := gains_by_cell(hypothesis, len(masks), parts.envelopes.shape[1])) is not None:
        gain = parts.envelopes.gain(cells[setup.nearest], dtype, records.extent.threads)
        operator = operator @ gain
    if gain is not None and parts.plan.codes is None:
        samples = reciprocal(operator.row_energy())
    else:
        samples = parts.weights.diagonal.repeat(len(masks), axis=1)
    if setup.chain is not None:
        operator = parts.blending @ ToShots(setup.chain, parts.blending.dims)
        if gain is not None:
            values = setup.chain.gain(gain.samples()[setup.rows])
            gain = SmoothGain(values, 1, values.shape[-1], dtype=dtype)
            operator = operator @ gain
    elif cells is not None and parts.plan.codes is not None:
        operator = _shared_by_cell(operator, parts, cells, setup.nearest)
    return Problem(records, hypothesis, parts, operator, gain, data, masks, masked(samples, masks))


def _shared_by_cell(
    operator: LinearOperator, parts: Operators, gains: np.ndarray, nearest: np.ndarray
) -> LinearOperator:
    """Precondition a coded operator, so that each cell takes its share of the decoded residual.

    A code smears loud and quiet times of one shot together, so no weight on the records can serve
    both.
    """
    blend, dtype = parts.envelopes.blend, operator.dtype
    fold = 1 + blend(np.ones(parts.envelopes.shape))[1]
    shares = np.stack([fold / (x + blend(x)[1]) for x in gains.swapaxes(0, 1) ** 2], axis=1)
    shares = parts.envelopes.gain(shares[nearest], dtype).samples()
    even = operator @ pylops.Diagonal(np.sqrt(shares), dtype=dtype)
    weights = parts.weights.combined(parts.weights.diagonal.repeat(gains.shape[1], axis=1))
    return Preconditioned(
        operator, shares / (NORM_MARGIN * solvers.squared_norm(even, weights=weights) or 1)
    )
