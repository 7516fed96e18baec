"""Predict each shot without its own samples, by expectation propagation.

A finished solve fits the records whatever the truth, so its misfit tells nothing. What the other
shots predict of a shot, `p`, does not fit them, and ``d - B p`` shows the variance `v` of its
error. The records then settle the share ``s = v B.H(1 / B v)`` of that, and leave ``v (1 - s)``.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pylops
from scipy import ndimage

from ..._acquisition import Acquisition
from ...codes import Code
from ...operators import Blending
from .._cells import cell_means
from .._tuning import TUNING
from ..faults import samples_of
from . import _frames
from ._estimate import shared_residual, signal_in
from ._fit import Fit
from ._group import bridged
from ._hypothesis import above_swell, masked
from ._weights import reciprocal


class _Undone(Code):
    """The code whose adjoint undoes another, within that one's band."""

    def __init__(self, code: Code) -> None:
        super().__init__(np.zeros(len(code)))
        self._code = code

    def spectrum(self, nfft: int, dt: float) -> np.ndarray:
        spectrum = self._code.spectrum(nfft, dt)
        power = np.abs(spectrum) ** 2
        return spectrum * reciprocal(
            np.maximum(power, TUNING.water_level * power.max(1, keepdims=True))
        )

    def reach(self, dt: float) -> tuple[int, int]:
        return self._code.reach(dt)


class Sounding(NamedTuple):
    """The predictions of some receivers, which are along axis 1."""

    predicted: np.ndarray
    residual: np.ndarray  # what they leave of the records
    live: np.ndarray
    cell: int  # samples


class Prediction:
    """Goes on from a solve with our own Fourier windows, in the units of its `records`."""

    def __init__(self, fit: Fit) -> None:
        problem, shots = fit.problem, shared_residual(fit)
        self.records, self.hypothesis, parts = problem.records, problem.hypothesis, problem.parts
        self._layout, self._parts = self.records.setup.layout, parts
        self._data, self._gain = problem.data, 1 if problem.gain is None else problem.gain
        self._solved, limits = shots[self._layout.rows], self.records.limits
        self._evidence = shots  # each shot as the records show it, less the others' predictions
        self._live = np.ones(self._data.shape, bool) if limits is None else limits == 0
        masked(self._live, problem.masks)
        receivers, length, dtype = *self._data.shape[1:], shots.dtype
        self._recorded = [parts.envelopes.recorded(mask) for mask in self._live.swapaxes(0, 1)]
        self._noise = np.array([x.rms**2 if x else 0 for x in self.hypothesis.noise], dtype)
        picks = pylops.Restriction(shots.shape, self._layout.rows, axis=0, dtype=dtype)

        def blending(plan: Acquisition) -> Blending:
            return Blending(plan, receivers=receivers, nsamples=length, dtype=dtype) @ picks

        plan, self._comb = parts.plan, parts.from_cells
        if plan.codes is not None:
            self._comb = blending(plan.replace(codes=_Undone(plan.codes)))
        # Weights move by whole samples, since interpolation could turn them negative.
        self._by_samples = blending(plan.replace(times=plan.starts * plan.dt, codes=None))
        self._smooth: dict[int, np.ndarray] = {}

    def run(self, rounds: int) -> None:
        frames, envelopes = self._parts.frames, self._parts.envelopes
        for turn in range(rounds):
            self._evidence /= self._gain
            new, other = (
                _frames.predict(frames[(2 * turn + i) % len(frames)], self._layout, self._evidence)
                for i in range(2)
            )
            new += other
            new *= self._gain
            new *= (TUNING.prediction_step if turn else 1) / 2
            if turn:
                self.predicted *= 1 - TUNING.prediction_step
                new += self.predicted
            self.predicted: np.ndarray = new
            del new, other, self._evidence
            residual = self._data - self._parts.from_cells @ self.predicted
            self.residual = above_swell(self.records, self.hypothesis, residual * self._live)
            self.residual *= self._live
            self._learn()
            self._evidence, shares = self._shared(self.residual)
            if turn < rounds - 1:
                usual = ndimage.gaussian_filter(
                    cell_means(shares, envelopes.cell), TUNING.prediction_reach, mode="nearest"
                )
                self._evidence *= self._fine(1 / np.maximum(usual, 1e-6))
                self._evidence += self.predicted
                del shares
        self._left = 1 - shares[self._layout.rows]
        if self._noise.any():
            signal = signal_in(self.hypothesis, self.residual)
            self._evidence = self._shared(signal, noisy=False)[0]
        self._evidence += self.predicted

    def _fine(self, cells: np.ndarray) -> np.ndarray:
        blending = self._parts.blending
        return self._parts.envelopes.samples(cells, blending.dims[-1], blending.dtype)

    def _learn(self) -> None:
        """Set `variance` by cell, and `_others`: what else each cell of each shot holds."""
        envelopes, rows = self._parts.envelopes, self._layout.rows
        combed = self._comb.H @ self.residual
        self.variance = np.zeros((len(rows), len(self._noise), envelopes.shape[1]))
        self._others = np.ones(self.variance.shape)
        for i, (recorded, noise) in enumerate(
            zip(self._recorded, self._noise.tolist(), strict=True)
        ):
            seen = envelopes.seen(combed[rows, i], recorded)
            if not seen.any():
                continue
            if first := i not in self._smooth:  # errors are largest where the shots are loudest
                roots = cell_means(self._solved[:, i] ** 2, envelopes.cell).astype(float) ** 0.25
                roots = ndimage.uniform_filter1d(self._layout.smoothed(roots), 3)
                sizes = roots**2 + (1e-6 * roots.max() ** 2 or 1)
                self._smooth[i] = sizes * seen.mean() / sizes.mean()
            smooth = envelopes.improve(
                self._smooth[i], seen, recorded, TUNING.prediction_learning[not first], noise
            )
            # The mean with what each cell shows by itself lets a lone bad shot stand out.
            others = envelopes.blend(smooth)[1].clip(0) + noise
            share = smooth / (smooth + others)
            own = np.where(recorded > 0.5, share * (share * seen + others), smooth)
            self._smooth[i], self.variance[:, i] = smooth, np.sqrt(smooth * own) + 1e-3 * smooth
            self._others[:, i] = envelopes.blend(self.variance[:, i])[1].clip(0)
        if self._smooth:
            self.variance = bridged(self.variance, np.array(sorted(self._smooth)))
        self.variance += 1e-24

    def _shared(self, residual: np.ndarray, noisy: bool = True) -> tuple[np.ndarray, np.ndarray]:
        """Each shot's part of the residual, and that part's share."""
        blending, nearest = self._parts.from_cells, self._layout.nearest
        noise = self._noise[:, None] * noisy
        if self._parts.plan.codes is None:
            sizes = self._fine(self.variance[nearest])
            sized = blending @ pylops.Diagonal(np.sqrt(sizes, out=sizes), dtype=sizes.dtype)
            weights = reciprocal(sized.row_energy() + noise) * self._live
            parts, shares = sized.H @ (residual * weights), self._by_samples.H @ weights
            parts *= sizes
            shares *= np.square(sizes, out=sizes)
            return parts, shares.clip(0, 1, out=shares)
        # A code smears the samples of a shot, so only cells can be weighed.
        cells = np.zeros((len(nearest), *self.variance.shape[1:]))
        cells[self._layout.rows] = self.variance / (self.variance + self._others + noise)
        parts = self._fine(cells) * (self._comb.H @ residual)
        cells[self._layout.rows] *= np.stack(self._recorded, axis=1)
        return parts, self._fine(cells)

    def sounding(self, receivers: range) -> Sounding:
        """With the bursts put back, since a shot that fired at another time looks like one."""
        kept, rows = self.records.place_of(receivers), self._layout.rows
        residual, live = self.residual[:, kept].copy(), self._live[:, kept].copy()
        bursts = [
            runs[np.diff(runs)[:, 0] >= TUNING.cell] for runs in self.hypothesis.outliers[kept]
        ]
        if any(map(len, bursts)):
            left = (self._data - self._parts.from_cells @ self.predicted)[:, kept]
            for i, runs in enumerate(bursts):
                record, sample = np.divmod(samples_of(runs), live.shape[-1])
                residual[record, i, sample], live[record, i, sample] = left[record, i, sample], True
        return Sounding(self.predicted[rows, kept], residual, live, 2 * self._parts.envelopes.cell)

    def polish(self, receivers: range, shots: np.ndarray) -> None:
        """Move the solve's own `shots` of these receivers to the best estimate, in place."""
        for i, at in enumerate(np.array(receivers) - self.records.first):
            if not self.records.blank[at]:
                shots[:, i] += self.records.scales[at] * self.outcome(at)[0][:, : shots.shape[-1]]

    def outcome(self, receiver: int) -> tuple[np.ndarray, np.ndarray]:
        """What to add to the solve's shots for the best estimate, and the variance about that.

        The solve and the rounds err in different ways, so the best lies half way between them.
        """
        step = (self._evidence[self._layout.rows, receiver] - self._solved[:, receiver]) / 2
        left = self._fine(self.variance[:, receiver]) * self._left[:, receiver]
        apart = self._fine(cell_means(step**2, self._parts.envelopes.cell))
        return step, TUNING.calibration * (left + 4 * apart) - apart
