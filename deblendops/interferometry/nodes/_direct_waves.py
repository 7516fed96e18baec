"""The wavelet, as each trace near a node shows it.

With W for the passage through the water and C for the cosine of a wave's angle, the sum
``P C (1 + W^2) + V (1 - W^2)`` of the pressure and the scaled velocity holds the direct wave alone.
All that a flat earth adds cancels, and so does its return from the surface. Over a slope, W and C
are taken at the angle at which the sea bed's reflection rises. Divided by the direct wave of a
spike, every trace then gives the wavelet.
"""

from __future__ import annotations

import numpy as np
from scipy import fft, ndimage

from .._fields import fade
from ._water import NodeCalibration, WaterWaves

REACH, _FEWEST = 1.8, 9  # depths and shots to either side of a node, within which shots are used
_EDGE = 5  # shots at the ends of the line that are faded
_SMOOTH = 0.12  # seconds, over which the wavelet's power is measured
_FAINT = 3e-3  # of the wavelet's peak, under which its samples are taken for errors
_SLANT = 1.1  # depths that the direct wave travels, as a mean over the shots that are used
_LOW_CUT = 1.0  # Hz
_WHITE = 3e-3  # of its spectrum's peak, under which it is not divided out
_QUIET = 0.2  # of the records and their padding, in which a wavelet has died away
_UNEVEN, _MISFIRED = 0.01, 0.2  # changes of the shots' strength: the usual one, and any one


class DirectWaves:
    """`fields` are (sensors, nodes, shots, time), with the velocity in pascals."""

    def __init__(self, fields: np.ndarray, waves: WaterWaves, guess: NodeCalibration) -> None:
        self._waves = waves
        shots = np.arange(waves.count)
        inside = np.minimum(shots, shots[::-1]) + 1.0
        self._spectra = waves.split(waves.of_traces(fields) * fade(inside, _EDGE).astype("f"))
        reach = np.maximum(REACH * guess.depths, _FEWEST * waves.dx)[:, None]
        offsets = np.abs(shots * waves.dx - guess.positions[:, None]) / reach
        weights = ((1 - offsets**2).clip(0) * fade(inside - _EDGE, 2 * _EDGE)) ** 2
        self._near = np.sort(np.argsort(-weights)[:, : np.count_nonzero(weights, axis=1).max()])
        self.wide = np.take_along_axis(weights, self._near, 1)[..., None].astype("f")
        self.weights = self.wide**2.5  # the steep waves are the surest

    def wavelets(self, state: NodeCalibration) -> np.ndarray:
        """(nodes, shots, frequencies)."""
        waves, speed = self._waves, state.speed
        p, v = self._spectra * state._corrections(waves.omega)[..., None].astype("F")
        cosines, taper = waves.cosines(speed), waves.taper(speed)
        turned = waves.cosines(speed, 2 * np.arctan(state.slopes))
        passage = np.multiply.outer(state.depths, waves.omega / speed)[..., None].astype("F")
        echo = np.exp(-2j * passage * turned)
        p *= turned
        direct = waves.joined((p + v + (p - v) * echo) * taper)
        spike = np.exp(-1j * passage * cosines) * (turned + cosines + (turned - cosines) * echo)
        spike *= taper * waves.ghost(speed, state.shot_depth)
        direct, spike = (
            np.take_along_axis(x, self._near[:, None], 2).swapaxes(1, 2)
            for x in (direct, waves.rows(spike, state.positions))
        )
        power = np.abs(spike) ** 2
        return direct * spike.conj() / (power + 1e-4 * power.max(axis=1, keepdims=True))


def gate(trace: np.ndarray, dt: float, faint: float, quiet: float = 0.0) -> np.ndarray:
    """Near one where a wavelet is above that share of its peak, and else near zero.

    It must also stand above that share of the trace which is known to be `quiet`.
    """
    power = ndimage.uniform_filter1d(trace.astype(float) ** 2, round(_SMOOTH / dt), mode="wrap")
    least = max(faint**2 * power.max(), 4 * np.quantile(power, quiet) if quiet else 0, 1e-100)
    return np.asarray(power**2 / (power**2 + least**2))


def wavelet(fields: np.ndarray, waves: WaterWaves, state: NodeCalibration) -> np.ndarray:
    """Its spectrum, from the whole records, so that it holds an air gun's bubble."""
    direct = DirectWaves(fields, waves, state)
    mean = np.sum(direct.weights * direct.wavelets(state), axis=(0, 1)) / direct.weights.sum()
    trace = fft.irfft(mean, waves.nfft)
    return fft.rfft(trace * gate(trace, waves.dt, _FAINT, _QUIET))[: len(waves.omega)]


def shot_strengths(fields: np.ndarray, waves: WaterWaves, state: NodeCalibration) -> np.ndarray:
    """By each shot's downgoing wave at the nodes near it; all ones if the shots are even."""
    speed, depths = state.speed, state.depths[:, None]
    offsets = waves.dx * np.arange(waves.count) - state.positions[:, None]
    angles = (depths / np.hypot(depths, offsets))[:, None]
    spike = waves.descent(speed, state.depths) * waves.ghost(speed, state.shot_depth)
    modelled = angles * waves.rows(spike, state.positions)
    modelled += waves.rows(spike * waves.cosines(speed), state.positions)
    modelled *= wavelet(fields, waves, state)[:, None]
    p, v = waves.of_traces(fields) * state._corrections(waves.omega)[..., None]
    fit, size = (
        np.sum(angles**6 * (modelled.conj() * x).real, (0, 1)) for x in (angles * p + v, modelled)
    )
    found = 1 + (fit - size) / (size + 0.01 * np.median(size))
    if np.median(np.abs(np.diff(found))) < _UNEVEN and np.abs(found - 1).max() < _MISFIRED:
        return np.ones(waves.count, np.float32)
    return found.clip(0.3).astype(np.float32)


def low_cut(waves: WaterWaves) -> np.ndarray:
    """A causal filter that keeps the integral of the acceleration from drifting."""
    return (1j * waves.omega / (1j * waves.omega + 2 * np.pi * _LOW_CUT)) ** 2


def as_line_sources(fields: np.ndarray, waves: WaterWaves, source: np.ndarray) -> np.ndarray:
    """Waves from a point weaken faster, by the root of their time of travel.

    That time shows once the spectrum of the `source` is divided out. The gain is right for the
    pressure and for the acceleration, which is its gradient; on the velocity it would lose 10 dB.
    """
    source = source / np.abs(source).max()
    rates = np.array([1 + 0 * waves.omega, 1j * waves.omega])
    lags = np.arange(waves.nfft)
    gain = np.sqrt(np.minimum(lags, 4 * (waves.nfft - lags)) + 1.0)
    bins, nt, found = len(source), fields.shape[-1], np.empty_like(fields)
    for sensor, node in np.ndindex(fields.shape[:2]):
        spectra = waves.of_traces(fields[sensor, node]).T * rates[sensor]
        spikes = fft.irfft(spectra * source.conj() / (np.abs(source) ** 2 + _WHITE**2), waves.nfft)
        spectra = fft.rfft(spikes * gain)[:, :bins] * source / rates[sensor]
        spectra *= low_cut(waves)
        found[sensor, node] = fft.irfft(spectra, waves.nfft)[:, :nt] * waves.fading(nt, -1)
    return found


def point_source(
    fields: np.ndarray, waves: WaterWaves, state: NodeCalibration, delay: float
) -> np.ndarray:
    """Its spectrum, from `fields` that were gained as if it were a spike at that `delay`."""
    trace = fft.irfft(wavelet(fields, waves, state), waves.nfft)
    travel = _SLANT * np.median(state.depths) / state.speed
    late = np.arange(waves.nfft) * waves.dt - delay
    trace /= np.sqrt((1 + late / travel).clip(0.3))
    return fft.rfft(trace)[: len(waves.omega)] / np.sqrt(1j * waves.omega)
