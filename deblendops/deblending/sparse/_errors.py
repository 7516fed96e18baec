"""The variance of the shots' errors, learnt from what their predictions leave of the records."""

from __future__ import annotations

import math

import numpy as np

from solvers import _arrays
from solvers._arrays import Array

from ...codes import Code
from ...operators import Blending
from .._cells import bridged, cell_powers
from ..faults import MISFIRED
from ..sweeps import WATER_LEVEL
from ._chain import Chain

_LEARNING = (6, 3, 5)  # rounds on the variance: at first, later, and more for each call that rested
# An event is known no better than to the first share of the crosstalk on its neighbours, or the
# second of its own power. Lower limits let the variance of covered events vanish.
_LEAST_ERROR = (0.2, 0.1)
_WEAK = 0.7  # the strength under which a shot counts less; from 0.35, misfires gain half as much
# A cell stands out at the first of these times its neighbours' error, in amplitude. On sound
# gathers such cells are rare, and hold well under the second of the errors' energy.
_STANDS_OUT = (10.0, 0.004)
_STRENGTH_STEP = 0.7  # of the way to the best strength, since neighbours move too


class _Undone(Code):
    """The code whose adjoint undoes another, within that one's band."""

    def __init__(self, code: Code) -> None:
        super().__init__(np.zeros(len(code)))
        self._code = code

    def spectrum(self, nfft: int, dt: float) -> np.ndarray:
        spectrum = self._code.spectrum(nfft, dt)
        power = np.abs(spectrum) ** 2
        floor = WATER_LEVEL * power.max(axis=1, keepdims=True)
        return spectrum * _arrays.reciprocal(np.maximum(power, floor))

    def reach(self, dt: float) -> tuple[int, int]:
        return self._code.reach(dt)


class CellErrors:
    """A `solvers.Errors` with a variance for each cell of each shot.

    `live` marks the samples that count, and `noise` is each receiver's variance. A `wide`
    neighbourhood suits data that are predicted well, and a narrow one rough data. If it `refines`,
    it also learns what is left of the shots' `strengths`, for the prior to take out.
    Those that are `known` already tell the misfires, which the prior would raise with their errors.
    """

    # These are (shots, receivers, cells), once `learn` has been called.
    powers: Array  # of the predicted shots
    cells: Array  # the variance of their errors
    shares: Array  # each cell's part of all the variance that the records hold at its time
    usual: Array  # the mean share of each cell's neighbours

    def __init__(
        self,
        chain: Chain,
        live: np.ndarray | None,
        noise: np.ndarray,
        wide: bool = True,
        refines: bool = False,
        known: np.ndarray | float = 1.0,
    ) -> None:
        self._chain = chain
        self._envelopes = chain.envelopes
        self._live = live
        self._recorded = chain.envelopes.recorded(live).astype(chain.dtype, copy=False)
        self.set_noise(noise)
        layout = chain.envelopes.layout
        self._near = layout.wider_neighbours if wide else layout.neighbours
        self.refines = refines
        self._trust = np.minimum(known / _WEAK, 1).astype(chain.dtype).reshape(-1, 1, 1) ** 2
        self.rests = False  # whether `learn` is to keep the variance that it has
        self._rested = 0
        self._smooth: Array = None
        self.predicted: Array = None  # the model from which they were last learnt
        self.strengths: Array = None
        folds = chain.envelopes.fold.mean(axis=(1, 2))[layout.neighbours[0]].max(axis=1)
        self.share = 1 / (folds[layout.nearest] if chain.traces_are_shots else np.median(folds))
        self._comb = blending = chain.blending
        self._coded = blending.acquisition.codes is not None
        if blending.acquisition.codes is not None:
            plan = blending.acquisition.replace(codes=_Undone(blending.acquisition.codes))
            _, receivers, length = blending.dimsd
            self._comb = Blending(plan, receivers=receivers, nsamples=length, dtype=chain.dtype)

    def set_noise(self, variances: np.ndarray) -> None:
        self._noise = variances.astype(self._chain.dtype)[None, :, None]

    def _as_records(self, residual: Array) -> Array:
        return _arrays.shaped(residual, self._comb.dimsd)

    def _seen(self, residual: Array) -> Array:
        """The residual's power in each shot's cells, on the recorded samples alone."""
        if self._coded:
            combed = _arrays.shaped(_arrays.apply_adjoint(self._comb, residual), self._comb.dims)
            powers = cell_powers(combed, self._envelopes.cell)
        else:
            powers = self._envelopes.windows(self._as_records(residual))
        return powers / _arrays.at_least(_arrays.held(self._recorded, powers), 0.1)

    def _first_guess(self, seen: Array) -> Array:
        """Errors are taken to be largest where the shots are loudest."""
        xp = _arrays.namespace(seen)
        self._heard = np.flatnonzero(_arrays.host(xp.any(seen > 0, axis=(0, 2))))
        roots = self._envelopes.smoothed(self.powers**0.25)
        guess = roots**2 + (1e-6 * _arrays.peak(roots) ** 2 or 1)
        means = [xp.mean(x, axis=(0, 2), keepdims=True) for x in (seen, guess)]
        return guess * (means[0] / means[1])

    def learn(self, residual: Array, predicted: Array) -> None:
        xp = _arrays.namespace(residual)
        envelopes = self._envelopes
        self.predicted = predicted = _arrays.shaped(predicted, self._chain.dims)
        if self.rests:
            self._rested += 1
            return
        self.powers = self._chain.powers(predicted)
        seen = self._seen(residual)
        recorded = _arrays.held(self._recorded, seen)
        noise = _arrays.held(self._noise, seen)
        begun = self._smooth is not None
        smooth = self._smooth if begun else self._first_guess(seen)
        rounds = _LEARNING[begun] + _LEARNING[2] * self._rested
        smooth = envelopes.improve(smooth, seen, recorded, self._near, rounds, noise)
        self._rested = 0
        if begun:
            of_crosstalk = _LEAST_ERROR[0] * smooth / _arrays.at_least(self.usual, 1e-6)
            of_signal = _LEAST_ERROR[1] * envelopes.smoothed(self.powers)
            smooth = xp.maximum(smooth, xp.minimum(of_crosstalk, of_signal))
        self._smooth = smooth
        # The mean with what each cell shows by itself lets a lone bad shot stand out.
        others = envelopes.crosstalk(smooth) + noise
        share = smooth / (smooth + others + 1e-36)
        own = xp.where(recorded > 0.5, share * (share * seen + others), smooth)
        cells = xp.sqrt(smooth) * xp.sqrt(own) + 1e-3 * smooth + 1e-24
        self.shares = recorded * cells / (cells + envelopes.crosstalk(cells) + noise)
        self.usual = envelopes.smoothed(self.shares)
        self.cells = bridged(cells, self._heard) if self._heard.size else cells

    def _weighted(self, residual: Array, noisy: bool) -> Array:
        """Divided by the variance of each sample of the records."""
        gain = self._envelopes.gain(self.cells**0.5, self._chain.dtype)
        variance = (self._chain.blending @ gain).row_energy()
        if noisy and self._noise.any():
            variance += _arrays.held(self._noise, variance)
        weighted = _arrays.reciprocal(variance)
        weighted *= self._as_records(residual)
        return weighted

    def shared(self, residual: Array) -> Array:
        """Of a residual without noise. Without codes, the shares blend to just that."""
        if self._coded:  # a code smears the samples of a shot, so only cells can be weighed
            return self._chain.back(residual, self._comb, self.shares)
        weighted = self._weighted(residual, noisy=False)
        return self._chain.back(weighted, self._comb, self.cells**0.5, twice=True)

    def unbiased(self, residual: Array) -> Array:
        usual = _arrays.at_least(self.usual, 1e-6) / _arrays.held(self._trust, self.usual)
        if self._coded:
            return self._chain.back(residual, self._comb, self.shares / usual)
        weighted = self._weighted(residual, noisy=True)
        change = self._chain.back(weighted, self._comb, (self.cells / usual) ** 0.5, twice=True)
        del weighted
        if self.refines:
            self._refine(self._chain.products(change, self.predicted) * usual)
        return change

    def _refine(self, products: Array) -> None:
        """Move each shot's strength towards the one that leaves the least weighted residual.

        An error of 3% in a direct wave is 20 dB above the events that lie under it. `products` are
        the means by cell of each prediction times its share of the residual.
        """
        xp = _arrays.namespace(products)
        fits = xp.sum(products / self.cells, axis=(1, 2))
        sizes = xp.sum(self.powers * self.shares / self.cells, axis=(1, 2)) + 1
        logs = _STRENGTH_STEP * fits / sizes
        logs = logs if self.strengths is None else logs + xp.log(self.strengths)
        most = math.log(MISFIRED)  # NumPy's would raise them all to double precision
        logs = _arrays.at_most(_arrays.at_least(logs, -most), most)
        self.strengths = xp.exp(logs - _arrays.mixed(logs, *self._envelopes.layout.neighbours))

    def left(self) -> Array:
        """The variance by cell that remains once the residual is shared.

        A few loud errors set an SNR, so what each cell shows is in an arithmetic mean here.
        """
        xp = _arrays.namespace(self.cells)
        own = self.cells * (self.cells / xp.maximum(self._smooth, 1e-3 * self.cells))
        return xp.where(self.shares > 0, self._smooth + own, 2 * self.cells) * (1 - self.shares) / 2

    def variance(self) -> Array:
        sizes = self._chain.carried(np.sqrt(_arrays.host(self.left())))
        return self._chain.gain(sizes).samples() ** 2

    def standing_out(self) -> np.ndarray:
        """The receivers with cells that err far more than their neighbours, as under bursts."""
        cells = _arrays.host(self.cells)
        ratios = cells / (_arrays.host(self._smooth) + 1e-24)
        own = cells * ratios
        outstanding = own.sum(axis=(0, 2), where=ratios > _STANDS_OUT[0])
        return np.flatnonzero(outstanding > _STANDS_OUT[1] * own.sum(axis=(0, 2)))

    def predictability(self) -> float:
        """The predictions' power over their errors' in decibels, as a mean over the cells.

        A cell counts by its share of the records, and by the root of its amplitude.
        """
        powers, cells, shares = map(_arrays.host, (self.powers, self.cells, self.shares))
        counts = shares * powers**0.25
        ratios = np.log10((powers / cells).clip(0.1, 1e4))
        return 10 * float(np.vdot(counts, ratios) / (counts.sum() or 1))
