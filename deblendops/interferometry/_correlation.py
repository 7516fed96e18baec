"""Interferometry by correlation: the virtual source method."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from solvers import _arrays

from .. import _checks, _threads
from .._toolkit import fft_length, lag_axis, to_matrices, to_traces
from ._fields import checked_pair, fade, receiver_axes


def correlate(
    incident: ArrayLike,
    response: ArrayLike,
    *,
    dt: float,
    gate: ArrayLike | None = None,
    wavelet: ArrayLike | None = None,
    damping: float = 1e-3,
    nt: int | None = None,
    two_sided: bool = False,
    workers: int | None = None,
) -> np.ndarray:
    r"""Correlate a response with its incident field, and sum over the sources.

    Parameters
    ----------
    incident, response, dt, nt, two_sided, workers
        As for `mdd`.
    gate
        Keep only the incident field's direct arrival: the seconds on either side of each trace's
        strongest sample, or weights that broadcast to `incident`.
    wavelet
        The source signal, whose power spectrum is then divided out.
    damping
        For that division, as a fraction of the wavelet's peak power.

    Returns
    -------
    ndarray
        (virtual sources, receivers, time), where an area has two axes in the place of one:
        :math:`c[x, b, t] = \Delta t \sum_s \sum_\tau u[s, b, t + \tau] \, i[s, x, \tau]`.

    Examples
    --------
    >>> import deblendops as dbo
    >>> dbo.correlate([[[2.0, 0, 0]]], [[[0, 0, 3.0]]], dt=1).round(6) + 0
    array([[[0., 0., 6.]]])
    """
    given = incident, response
    incident, response = map(_arrays.host, checked_pair(*given))
    rows, columns = map(receiver_axes, given)
    dt, workers = _checks.positive(dt, "dt"), _threads.worker_count(workers)
    recorded = incident.shape[-1]
    nt = recorded if nt is None else _checks.count(nt, "nt")
    nfft, every = fft_length(recorded + max(nt, recorded) - 1), slice(None)
    if gate is not None:
        weights = _gate(incident.reshape(len(incident), *rows, -1), gate, dt)
        incident = incident * weights.astype(incident.dtype).reshape(incident.shape)
    spectra = to_matrices(incident, nfft, every, workers, dt)
    np.conjugate(spectra, out=spectra)
    spectra = spectra.swapaxes(1, 2) @ to_matrices(response, nfft, every, workers)
    if wavelet is None and damping != 1e-3:
        _checks.warn("damping has no effect without a wavelet")
    if wavelet is not None:
        signal = _checks.real_array(wavelet, "wavelet")
        if signal.ndim != 1 or not signal.any() or len(signal) > recorded:
            raise ValueError("wavelet must be one trace, not all zeros, no longer than the records")
        power = np.abs(dt * fft.rfft(signal.astype(float), nfft)) ** 2
        spectra /= (power + _checks.positive(damping, "damping") * power.max())[:, None, None]
    traces = to_traces(spectra, nfft, every, lag_axis(nt, two_sided), workers)
    return _arrays.like(traces.reshape(*rows, *columns, -1), given[0])


def point_spread(
    incident: ArrayLike,
    *,
    dt: float,
    nt: int | None = None,
    two_sided: bool = False,
    workers: int | None = None,
) -> np.ndarray:
    """Return the point-spread function: the incident field correlated with itself.

    The nearer it is to a spike at zero offset and time, the nearer `correlate` is to `mdd`.
    The arguments are those of `correlate`.
    """
    return correlate(incident, incident, dt=dt, nt=nt, two_sided=two_sided, workers=workers)


def _gate(incident: np.ndarray, gate: ArrayLike, dt: float) -> np.ndarray:
    if np.ndim(gate) == 0:
        half = _checks.positive(gate, "gate")
        away = np.abs(np.arange(incident.shape[-1]) - np.abs(incident).argmax(-1)[..., None])
        return fade(1.5 * half - away * dt, 0.5 * half)
    weights = _checks.real_array(np.asarray(gate) * 1.0, "gate")
    try:
        return np.broadcast_to(weights, incident.shape)
    except ValueError:
        raise ValueError(f"gate has shape {weights.shape}, incident {incident.shape}") from None
