"""Predict each shot without its own samples, by expectation propagation.

A finished solve fits the records whatever the truth, so its misfit tells nothing. What the other
shots predict of a shot, `p`, does not fit them, and ``d - B p`` shows the variance `v` of its
error. The records then settle the share ``s = v B.H(1 / B v)`` of that, and leave ``v (1 - s)``.
"""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from ..codes import Code
from ..operators import Blending
from . import _frames
from ._group import Records, bridged
from ._lags import Sounding
from ._layout import Layout
from ._spectrogram import cell_means
from ._system import Operators
from ._weights import WATER_LEVEL, reciprocal

ROUNDS = 10
_STEP = 0.6  # of the way from one prediction to the next
_LEARNING = (12, 4)  # rounds of expectation-maximisation: at first, and after each prediction
_REACH = (1.5, 0, 1)  # shots, receivers and cells over which the shares are averaged
# The errors of neighbouring shots are not quite independent. This is the median of the true error
# over the expected one on the synthetic surveys of the benchmarks' section "calibration".
_CALIBRATION = 1.17


class _Undone(Code):
    """The code whose adjoint undoes another, within that one's band."""

    def __init__(self, code: Code) -> None:
        super().__init__(np.zeros(len(code)))
        self._code = code

    def spectrum(self, nfft: int, dt: float) -> np.ndarray:
        spectrum = self._code.spectrum(nfft, dt)
        power = np.abs(spectrum) ** 2
        return spectrum * reciprocal(np.maximum(power, WATER_LEVEL * power.max(1, keepdims=True)))

    def reach(self, dt: float) -> tuple[int, int]:
        return self._code.reach(dt)


class Prediction:
    """Goes on from a solve. Its `shots` and `gain` are (the layout's cells, receivers, time)."""

    def __init__(
        self,
        layout: Layout,
        parts: Operators,
        records: Records,
        shots: np.ndarray,
        gain: np.ndarray | None,
    ) -> None:
        self._layout, self._parts, self._records = layout, parts, records
        self._solved, self._gain = shots[layout.rows], 1 if gain is None else gain
        self._evidence = shots  # each shot as the records show it, less the others' predictions
        self._live = (
            np.ones(records.data.shape, bool) if records.live is None else records.live.copy()
        )
        self._live.flat[records.clipped] = False
        receivers, envelopes = range(shots.shape[1]), parts.envelopes
        self._recorded = [envelopes.recorded(self._live[:, i]) for i in receivers]
        self._noise = np.zeros(len(receivers), shots.dtype)
        for i, noise in records.noisy:
            self._noise[i] = noise.rms**2
        self._comb = blending = parts.blending
        if (codes := parts.plan.codes) is not None:
            plan, length = parts.plan.replace(codes=_Undone(codes)), blending.dimsd[-1]
            comb = Blending(plan, receivers=len(receivers), nsamples=length, dtype=shots.dtype)
            self._comb = comb._from_rows(layout.rows, layout.size)
        self._smooth: dict[int, np.ndarray] = {}

    def run(self, rounds: int = ROUNDS) -> None:
        frames, envelopes = self._parts.frames, self._parts.envelopes
        for turn in range(rounds):
            self._evidence /= self._gain
            new, other = (
                _frames.predict(frames[(2 * turn + i) % len(frames)], self._layout, self._evidence)
                for i in range(2)
            )
            new += other
            new *= self._gain
            new *= (_STEP if turn else 1) / 2
            if turn:
                self.predicted *= 1 - _STEP
                new += self.predicted
            self.predicted: np.ndarray = new
            del new, other, self._evidence
            residual = self._records.data - self._parts.blending._forward(self.predicted)
            self.residual = self._records.calm(residual * self._live) * self._live
            self._learn()
            self._evidence, shares = self._shared(self.residual)
            if turn < rounds - 1:
                usual = ndimage.gaussian_filter(
                    cell_means(shares, envelopes.cell), _REACH, mode="nearest"
                )
                self._evidence *= self._fine(1 / np.maximum(usual, 1e-6))
                self._evidence += self.predicted
                del shares
        self._left = 1 - shares[self._layout.rows]
        if self._noise.any():
            signal = self.residual.copy()
            for i, noise in self._records.noisy:
                signal[:, i] = noise.separate(signal[:, i])
            self._evidence = self._shared(signal, noisy=False)[0]
        self._evidence += self.predicted

    def _fine(self, cells: np.ndarray) -> np.ndarray:
        blending = self._parts.blending
        return self._parts.envelopes.samples(cells, blending.dims[-1], blending.dtype)

    def _learn(self) -> None:
        """Set `variance` by cell, and `_others`: what else each cell of each shot holds."""
        envelopes, rows = self._parts.envelopes, self._layout.rows
        combed = self._comb._backward(self.residual)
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
            smooth = envelopes.improve(self._smooth[i], seen, recorded, _LEARNING[not first], noise)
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
        blending, nearest = self._parts.blending, self._layout.nearest
        noise = self._noise[:, None] * noisy
        if self._parts.plan.codes is None:
            variance = self._fine(self.variance[nearest])
            weights = reciprocal(blending._power(variance) + noise) * self._live
            gained = blending._gained(variance, variance)
            parts = gained._backward(residual * weights)
            return parts, gained._spread(weights).clip(0, 1)
        # A code smears the samples of a shot, so only cells can be weighed.
        cells = np.zeros((len(nearest), *self.variance.shape[1:]))
        cells[self._layout.rows] = self.variance / (self.variance + self._others + noise)
        parts = self._fine(cells) * self._comb._backward(residual)
        cells[self._layout.rows] *= np.stack(self._recorded, axis=1)
        return parts, self._fine(cells)

    def sounding(self, receivers: slice) -> Sounding:
        rows, cell = self._layout.rows, 2 * self._parts.envelopes.cell
        records = self.residual[:, receivers], self._live[:, receivers]
        return Sounding(self.predicted[rows, receivers], *records, cell)

    def outcome(self, receiver: int) -> tuple[np.ndarray, np.ndarray]:
        """What to add to the solve's shots for the best estimate, and the variance about that.

        The solve and the rounds err in different ways, so the best lies half way between them.
        """
        step = (self._evidence[self._layout.rows, receiver] - self._solved[:, receiver]) / 2
        left = self._fine(self.variance[:, receiver]) * self._left[:, receiver]
        apart = self._fine(cell_means(step**2, self._parts.envelopes.cell))
        return step, _CALIBRATION * (left + 4 * apart) - apart
