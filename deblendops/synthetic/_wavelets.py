"""Source signals and noise."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from .. import _checks
from .._sweep import tapered_sweep


def ricker_at(times: np.ndarray, frequency: float) -> np.ndarray:
    phase = np.minimum((np.pi * frequency * times) ** 2, 50)  # no denormal tails
    return np.where(phase < 50, (1 - 2 * phase) * np.exp(-phase), 0)


def ricker(frequency: float, *, dt: float) -> np.ndarray:
    """Return a Ricker wavelet of unit peak, which lies at sample ``len(wavelet) // 2``.

    Examples
    --------
    >>> import deblendops as dbo
    >>> wavelet = dbo.synthetic.ricker(25, dt=0.004)
    >>> len(wavelet), int(wavelet.argmax())
    (31, 15)
    """
    half = round(1.5 / (_checks.positive(frequency, "frequency") * _checks.positive(dt, "dt")))
    return ricker_at(np.arange(-half, half + 1) * dt, frequency)


def linear_sweep(band: tuple[float, float], *, duration: float, dt: float) -> np.ndarray:
    """Return a vibroseis sweep from ``band[0]`` to ``band[1]`` hertz, with 5% end tapers."""
    duration = _checks.positive(duration, "duration")
    return tapered_sweep(band, duration, (0.05 * duration,) * 2, dt)


def convolve(traces: ArrayLike, wavelet: ArrayLike, *, dt: float) -> np.ndarray:
    """Give impulse responses a wavelet that starts at time zero; the traces keep their length.

    The sum is multiplied by `dt`, so that a result of `mdd` comes out in the units of
    `Layers.record`. Leading axes of `wavelet` broadcast against those of `traces`.
    """
    data, signal = _checks.real_array(traces, "traces"), _checks.real_array(wavelet, "wavelet")
    nt = data.shape[-1]
    nfft = fft.next_fast_len(nt + signal.shape[-1], real=True)
    spectrum = fft.rfft((signal * dt).astype(data.dtype), nfft)
    return fft.irfft(fft.rfft(data, nfft) * spectrum, nfft)[..., :nt]


def add_noise(traces: ArrayLike, fraction: float, *, seed: int = 0) -> np.ndarray:
    """Return `traces` plus white Gaussian noise whose RMS is `fraction` of their own."""
    data = _checks.real_array(traces, "traces")
    level = _checks.positive(fraction, "fraction", or_zero=True) * float(data.std(dtype=float))
    return data + level * np.random.default_rng(seed).standard_normal(data.shape, data.dtype)
