"""The dense response R from the nodes' records, by sparse inversion.

Less its direct wave, a record is ``d = a U``: the upgoing field U at the datum, and its return from
the surface. Let G carry a shot down to the datum, and Q carry U up, as a shot that would do the
same. With the wavelet s, ``U = R G (s - Q U)``. So ``d = (s a - d Q) R G``, which is linear in R.
With C for the cosine of a wave's angle, ``R = C^-0.7 X C^0.3`` has a symmetric X.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import fft

import solvers
from solvers import _arrays
from solvers._arrays import Array, dagger, product

from ... import _threads
from ..._toolkit import Lags, MatrixFilter, to_matrices, to_traces
from ...operators import TwoSidedConvolution
from .._expected import below_grazing, main_period
from .._fields import fade
from .._reciprocity import decibels
from .._sparsity import ResponsePrior, coarse_length, windowed_priors
from ._water import NodeCalibration, WaterWaves

_POWER = 0.7  # of the cosine; another makes X less sparse
_NOTCH = 0.03  # of the ghost, under which it is not divided out
_PULL = 0.01  # towards the prior, over a frequency's usual largest singular value, squared
_MEMORY = 0.65  # of the multipliers, which must fade where the windows change
_WINDOWS = (16, 16, 16), (32, 32, 16), (32, 32, 32)
_FIRST, _LAST = 0.12, 0.0015  # thresholds over the largest coefficient
_ABOVE_NOISE = 0.7  # and the last one over the largest coefficient of the noise, if that is more
_EARLY, _LOST = 0.064, 0.024  # seconds of X before time zero, and of the records' end
_COPIES = 14, 40  # of the response and of a sensor's records, for data that fill their band
_MISSED = 2.0, 0.5  # errors over what the residual adds to X: for its coherent part, and its noise
_PULSE = 0.08  # seconds to either side of the wavelet's peak
_PLACES = 16  # of the datum, whose plane waves are held at once
_WEAKEST = 1e-3  # of the wavelet's spectrum, that X is given at every frequency
_ROLL_OFF = 0.15  # of the band


def _forward(cosines: np.ndarray) -> np.ndarray:
    """Waves that a slope turns past the horizontal count as those that are as far short of it."""
    return np.abs(cosines.real) + 1j * cosines.imag


def _main_pulse(wavelet: np.ndarray, waves: WaterWaves) -> np.ndarray:
    """Its amplitude spectrum, up to 1. With a bubble, X would ring long before time zero."""
    trace = fft.irfft(wavelet, waves.nfft)
    lags = np.abs(np.arange(waves.nfft) - np.abs(trace).argmax()) * waves.dt
    spectrum = np.abs(fft.rfft(trace * fade(_PULSE - lags, _PULSE / 2)))[: len(wavelet)]
    return np.asarray(spectrum / spectrum.max() + _WEAKEST)


def memory(places: int, nodes: int, nt: int) -> int:
    """About the most bytes that a solve takes."""
    return 4 * nt * places * (_COPIES[0] * places + _COPIES[1] * nodes)


class _TwoSidedInverse(MatrixFilter):
    """Of ``left @ X @ right``, through the singular vectors of both."""

    def __init__(
        self, left: np.ndarray, right: np.ndarray, nfft: int, lags: tuple[Lags, Lags], workers: int
    ) -> None:
        # Rows of zeros stand for the singular vectors that more equations than places lack.
        tall = np.pad(left, ((0, 0), (0, 0), (0, max(left.shape[1] - left.shape[2], 0))))
        first, second = _threads.together(
            lambda: np.linalg.svd(tall, full_matrices=False),
            lambda: np.linalg.svd(right),
            workers=workers,
        )
        values = first.S[:, :, None] * second.S[:, None]
        # One damping serves all frequencies. The priors mix those, and would otherwise diverge.
        self._gains = values / (values**2 + _PULL * np.median(values[:, 0, 0]) ** 2)
        self._inner = dagger(first.U).copy(), dagger(second.Vh).copy()
        outer = dagger(first.Vh[..., : left.shape[2]]).copy(), dagger(second.U).copy()
        band = nfft, slice(0, len(left))
        super().__init__(outer[0], band, right.shape[1], lags, workers, outer[1])

    def _product(self, spectra: Array, adjoint: bool) -> Array:
        left, right, gains = (_arrays.held(x, spectra) for x in (*self._inner, self._gains))
        if adjoint:
            weighted = super()._product(spectra, True) * gains
            return product(product(dagger(left), weighted), dagger(right))
        return super()._product(product(product(left, spectra), right) * gains, False)


class Solved(NamedTuple):
    x: Array
    misfit: np.ndarray
    threshold: float


class NodeSystem:
    """`fields` are (sensors, nodes, shots, time), with the velocity in pascals.

    R lies on a smooth line through the nodes. X has the spectrum of the `wavelet`'s main pulse.
    """

    def __init__(
        self,
        fields: np.ndarray,
        waves: WaterWaves,
        state: NodeCalibration,
        wavelet: np.ndarray,
        workers: int,
    ) -> None:
        self.waves = waves
        self.calibration = state
        self._workers = workers
        self._nt = fields.shape[-1]
        self._bins = slice(0, len(wavelet))
        self._nfft = coarse_length(waves.nfft, len(wavelet))
        self.dt = waves.dt * waves.nfft / self._nfft
        self._size = np.abs(wavelet).max()
        records = waves.of_traces(fields) * state._corrections(waves.omega)[..., None].astype("F")
        left, right, spectra = self._matrices(records / self._size, wavelet / self._size)
        self._colour = _main_pulse(wavelet, waves)
        left /= self._colour[:, None, None]
        recorded = self._nt * self._nfft // waves.nfft
        early = round(_EARLY / self.dt)
        self._recorded = np.arange(self._nfft) < recorded - _LOST / self.dt
        self.lags = Lags(recorded + early, early)
        whole, band = Lags(self._nfft), (self._nfft, self._bins)
        self.operator = TwoSidedConvolution._of_spectra(
            left, band, waves.count, (self.lags, whole), workers, right
        )
        self._inverse = _TwoSidedInverse(left, right, self._nfft, (whole, self.lags), workers)
        self._data = to_traces(spectra, *band, whole)
        self._noise = self._noise_like(records / self._size)
        dims = self.operator.dims
        priors = windowed_priors(dims, _WINDOWS, "firm", self._data.dtype, workers)
        self._priors = [ResponsePrior(prior, dims, symmetric=True) for prior in priors]

    def _matrices(self, records: np.ndarray, wavelet: np.ndarray) -> list[np.ndarray]:
        """The two factors of X, and the records less their direct waves."""
        waves, state = self.waves, self.calibration
        speed, source = state.speed, wavelet[:, None].astype("F")
        places = waves.dx * np.arange(waves.count)
        datum = state.datum(places)
        dip = np.arctan(np.polyfit(places, datum, 1)[0])
        # The cosines are against the vertical, and against the datum's normal down and up.
        cosines, down, up = waves.cosines(speed, np.array([0, dip, -dip]))
        taper, ghost = waves.taper(speed), waves.ghost(speed, state.shot_depth)
        sensors = np.array([1 + 0 * cosines, cosines])[:, None]
        arriving = source * sensors * waves.descent(speed, state.depths) * waves.at(state.positions)
        data = records - waves.joined(arriving * ghost)
        sensors[1] = -down
        rising = waves.descent(speed, state.datum(state.positions) - state.depths)
        rising *= source * cosines**-_POWER * taper
        left = waves.rows(sensors * rising, state.positions)
        returning = arriving + waves.split(data) * ghost.conj() / (np.abs(ghost) ** 2 + _NOTCH**2)
        returning *= _forward(up) ** (1 - _POWER) / cosines * taper
        left, returning, data = (
            np.ascontiguousarray(np.concatenate(x).swapaxes(0, 1), "F")
            for x in (left, returning, data)
        )
        lighting = _forward(down) ** (1 - _POWER) * ghost * taper
        right = np.empty((len(wavelet), waves.count, waves.count), "F")
        for part in _threads.blocks(waves.count, _PLACES):
            descent, phases = waves.descent(speed, datum[part]), waves.at(places[part])
            right[:, part] = waves.joined(descent * phases * lighting).swapaxes(0, 1)
            left[..., part] -= (
                returning @ (descent * phases.conj()).transpose(1, 2, 0) / up.shape[1]
            )
        return [left, right, data]

    def _noise_like(self, records: np.ndarray) -> np.ndarray:
        """Random data that are as strong as the waves that are too slow to be signal."""
        waves = self.waves
        window = np.hanning(waves.count + 2)[1:-1].astype(np.float32)
        powers = np.abs(waves.split(records * window)) ** 2 / (window @ window)
        slow = waves.taper(0.9 * self.calibration.speed) == 0
        heard = np.flatnonzero(slow.mean(axis=1) > 0.1)
        levels = np.zeros((2, len(slow), 1))
        for sensor in range(2 * bool(heard.size)):
            own = [np.median(powers[sensor, :, at][:, slow[at]]) / np.log(2) for at in heard]
            levels[sensor, :, 0] = np.interp(np.arange(len(slow)), heard, own)
        draws = np.random.default_rng(0).standard_normal((*records.shape, 2), np.float32)
        spectra = np.concatenate(draws.view("F")[..., 0] * np.sqrt(levels / 2, dtype="f")[:, None])
        return to_traces(spectra.swapaxes(0, 1), self._nfft, self._bins, Lags(self._nfft))

    def solved(self, niter: int, last: float | None, kind: Array, data: Array = None) -> Solved:
        """The `last` threshold is a fraction of the largest coefficient; by default the noise's.

        The iterations run on the device of `kind`.
        """
        data = self._data if data is None else data
        if last is None:
            signal, noise = (
                self._priors[0].largest(self._inverse.matvec(x.ravel()))
                for x in (data, self._noise)
            )
            last = min(max(_LAST, _ABOVE_NOISE * noise / signal), _FIRST)
        found = solvers.admm(
            self.operator,
            _arrays.like(data, kind),
            inverse=self._inverse,
            prior=self._priors,
            schedule=solvers.Exponential(max(_FIRST, last), last),
            recorded=self._recorded,
            niter=niter,
            memory=_MEMORY,
        )
        return Solved(_arrays.host(found.x), found.misfit, last)

    def expected_snr(self, found: Solved, kind: Array) -> float | None:
        """Over the central half, and under the sea bed's reflection.

        X is moved along the line by half the nodes' spacing, and is solved for again from records
        of its own. That shows what cannot be told between the nodes. The residual shows the rest.
        """
        waves, state, x = self.waves, self.calibration, found.x
        step = round(np.median(np.diff(np.sort(state.positions))) / waves.dx / 2)
        moved = np.pad(x, ((step, 0), (step, 0), (0, 0)))[: waves.count, : waves.count]
        again = self.solved(len(found.misfit), found.threshold, kind, self.operator @ moved).x
        middle = slice(waves.count // 4, waves.count - waves.count // 4)
        places = waves.dx * np.arange(waves.count)[middle]
        times = (np.arange(self.lags.length) - self.lags.early) * self.dt
        period = main_period(waves.omega.real / (2 * np.pi), self._colour**2)
        weights = below_grazing(times, np.abs(places[:, None] - places) / state.speed, period)
        weights *= np.exp(waves.decay * times)

        def energy(model: np.ndarray) -> float:
            return float(np.sum((model[middle, middle] * weights) ** 2))

        if not energy(moved):
            return None
        residual = self._data - self.operator @ x
        left, noise = (
            energy(self._inverse @ (y * self._recorded)) for y in (residual, self._noise)
        )
        missed = _MISSED[0] * max(left - noise, 0) + _MISSED[1] * min(left, noise)
        return decibels(
            energy(again - moved) / energy(moved) + missed / energy(x) + state.misfit**2
        )

    def _scaling(self, power: float, positions: np.ndarray) -> np.ndarray:
        """(frequencies, positions, shots): from X to R at these `positions`."""
        waves, speed = self.waves, self.calibration.speed
        scaling = waves.cosines(speed) ** power * waves.taper(speed)
        parts = _threads.blocks(len(positions), _PLACES)
        rows = np.concatenate([waves.rows(scaling, positions[part]) for part in parts])
        return np.ascontiguousarray(rows.swapaxes(0, 1))

    def response(self, found: Solved, receivers: np.ndarray, lags: Lags) -> Array:
        """(virtual sources under the shots, `receivers` at these positions, time)."""
        waves = self.waves
        factors = np.exp(1j * waves.omega.real * self.lags.early * self.dt) / (waves.dt * waves.dx)
        # What lies under the threshold is not raised, and a sharp end of the band would ring.
        factors *= self._colour / (self._colour**2 + (2 * found.threshold) ** 2)
        factors *= fade(np.linspace(1, 0, len(factors)), _ROLL_OFF)
        sources = self._scaling(1 - _POWER, waves.dx * np.arange(waves.count))
        ends = self._scaling(-_POWER, receivers).mT * factors[:, None, None].astype("F")
        spectra = to_matrices(found.x, self._nfft, self._bins, self._workers)
        spectra = sources @ (spectra @ ends)
        early = min(lags.early, round(2 * _EARLY / waves.dt), waves.nfft - self._nt)  # all there is
        own = Lags(lags.length - lags.early + early, early)
        rise = np.exp(waves.decay * waves.dt * (np.arange(own.length) - early))
        traces = to_traces(spectra, waves.nfft, self._bins, own, self._workers, taper=rise)
        return np.pad(traces, ((0, 0), (0, 0), (lags.early - early, 0))) if lags.early else traces
