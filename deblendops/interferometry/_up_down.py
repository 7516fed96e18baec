"""Deconvolution of one gather over flat layers, plane wave by plane wave."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from .. import _checks, _threads
from .._toolkit import PlaneWaves, lag_axis
from . import _regularisation, _verdict
from ._fields import fade, require_signal
from ._result import MDDResult

_TAPER = 0.4  # of the shots, at either end


def up_down_deconvolve(
    down: ArrayLike,
    up: ArrayLike,
    *,
    dt: float,
    dx: ArrayLike,
    damping: str | float = "auto",
    two_sided: bool = False,
    workers: int | None = None,
) -> MDDResult:
    r"""Find the reflection response under one receiver, for nodes too far apart for `mdd`.

    Over flat layers the response depends on the offset alone, and MDD becomes a division:
    :math:`R = U D^* / (|D|^2 + \epsilon^2)` at each frequency and wavenumber. Dips come out wrong,
    and the misfit cannot show that.

    Parameters
    ----------
    down, up
        One receiver's gather: (shots, time) along a line, or (rows, columns, time) over an area.
        The shots are evenly spaced, and lie on all sides of the receiver.
    dt, dx
        The sample interval, and the shots' spacing: one value, or that of the rows and the columns.
    damping
        A fraction of the downgoing field's largest power; ``"auto"`` follows its noise.
    two_sided, workers
        As for `mdd`.

    Returns
    -------
    MDDResult
        `data` has the gather's axes, with zero offset at ``n // 2``, and the units of `mdd`.

    Examples
    --------
    >>> import deblendops as dbo
    >>> pressure, velocity, _ = dbo.synthetic.seabed_survey(receivers=64)
    >>> fields = dbo.decompose(pressure[:, 32], velocity[:, 32], dt=0.004, dx=15.0)
    >>> dbo.up_down_deconvolve(fields.down, fields.up, dt=0.004, dx=15.0).data.shape
    (64, 400)
    """
    a, b = _checks.real_array(down, "down"), _checks.real_array(up, "up")
    waves = PlaneWaves(a.shape, dt, dx, _threads.worker_count(workers))
    if not a.shape == b.shape == waves.shape:
        raise ValueError(
            f"down and up must both be one gather, with an axis for each spacing in dx and one for "
            f"time, not {a.shape} and {b.shape}"
        )
    require_signal(a)
    peak, nfft, axes = _checks.peak(a), waves.padded[-1], tuple(range(a.ndim - 1))
    for axis, n in enumerate(a.shape[:-1]):  # both fields end alike, which would look like an event
        ends = fade(n / 2 - np.abs(np.arange(n) - (n - 1) / 2), _TAPER * n).astype(a.dtype)
        a, b = (x * ends.reshape(-1, *[1] * (a.ndim - 1 - axis)) for x in (a, b))
    d, u = waves.spectra(a / peak), waves.spectra(b / peak)
    power = np.abs(d) ** 2
    if isinstance(_regularisation.checked_damping(damping), str):
        # Most plane waves are too slow or too high for any signal, and show the noise.
        damping = max(_regularisation.FLOOR, float(np.sqrt(np.median(power) / power.max())))
    epsilon = _checks.positive(damping, "damping")
    green = u * d.conj() / (power + power.dtype.type(epsilon * power.max()))
    spectra = fft.ifftn(green, axes=axes)
    strength = power.sum(axis=axes)
    if not two_sided:
        probes = spectra.reshape(-1, 1, len(strength)).T
        _verdict.warn_of_cut(_verdict.early_share(probes, nfft, slice(None), strength))
    length, early = lag_axis(a.shape[-1], two_sided)
    origin = (*(n // 2 for n in a.shape[:-1]), early)
    data = np.roll(fft.irfft(spectra, nfft), origin, (*axes, -1))
    data = data[(*map(slice, a.shape[:-1]), slice(length))]
    padded = np.pad(data, [(0, m - n) for m, n in zip(waves.padded, data.shape, strict=True)])
    fitted = waves.traces(d * fft.rfftn(np.roll(padded, np.negative(origin), (*axes, -1))))
    misfit = float(np.linalg.norm(fitted - b / peak) / (np.linalg.norm(b / peak) or 1))
    _verdict.warn_of_misfit(misfit)
    useful = _regularisation.useful_bins(strength, _regularisation.white_floor(strength), "auto")
    low, high = waves.frequencies[useful][[0, -1]].tolist()
    return MDDResult(
        data / data.dtype.type(waves.dt * waves.dx.prod()),
        (np.arange(length) - early) * waves.dt,
        (low, high),
        waves.frequencies,
        damping=np.full(len(strength), epsilon),
        misfit=np.array([misfit]),
    )
