"""The reflection response from the transmission of buried sources."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks, _threads
from .._toolkit import Lags, fft_length, receiver_weights, to_matrices, to_traces, wavefield
from ._correlation import correlate
from ._deconvolution import mdd
from ._fields import fade
from ._mending import mended_records
from ._result import MDDResult
from ._trends import detrended

_WRAP = 1e-3  # what is left of a multiple that wraps round in time


def passive_mdd(
    transmission: ArrayLike,
    *,
    dt: float,
    dx: ArrayLike,
    window: ArrayLike,
    taper: float = 0.05,
    **options: Any,
) -> MDDResult:
    r"""Find the reflection response, with its surface multiples, from transient buried sources.

    Parameters
    ----------
    transmission
        The upgoing waves at the free surface: (sources, receivers, time). The one-dimensional case
        has one source and one receiver, and ``dx=1``.
    dt, dx
        As for `mdd`.
    window
        The time in seconds just before the first surface multiple: one value, or anything that
        broadcasts to (sources, receivers).
    taper
        Seconds over which the window fades out, ending at `window`.
    **options
        For `mdd`.

    Notes
    -----
    With :math:`P_0` the windowed field, this is
    :math:`R = (P_0 - P) P_0^\dagger (P_0 P_0^\dagger + \epsilon^2 I)^{-1}`. The published
    :math:`I - P P_0^\dagger (\ldots)^{-1}` has the same limit, but leaves whatever part of the
    identity the damping removes as a large event at time zero.

    Examples
    --------
    >>> import numpy as np, deblendops as dbo
    >>> transmission = np.zeros((1, 1, 100))
    >>> transmission[0, 0, 10::30] = 1, -0.5, 0.25  # an arrival and two surface multiples
    >>> found = dbo.passive_mdd(transmission, dt=0.01, dx=1, window=0.3)
    >>> (0.01 * found.data[0, 0, [30, 60]]).round(2)
    array([ 0.5 , -0.25])
    """
    field, dt = wavefield(transmission, "transmission"), _checks.positive(dt, "dt")
    ends, times = _checks.real_array(window, "window"), np.arange(field.shape[-1]) * dt
    try:
        np.broadcast_to(ends, field.shape[:2])
    except ValueError:
        raise ValueError(
            f"window has shape {ends.shape}; it must be one time, or broadcast to {field.shape[:2]}"
        ) from None
    if ends.min() > times[-1]:
        raise ValueError(
            f"the window ends at {ends.min():g} s, after the records ({times[-1]:g} s), "
            "so they hold no surface multiples"
        )
    field = mended_records(detrended(field))
    kept = fade(ends[..., None] - times, _checks.positive(taper, "taper"))
    first = field * kept.astype(field.dtype)
    if not first.any():
        raise ValueError("the window holds only zeros: let it end after the first arrivals")
    # A wrong window gives a wrong result that fits and is reciprocal, so no grade would be safe.
    return replace(mdd(first, first - field, dt=dt, dx=dx, **options), expected_snr=None)


def remove_surface_multiples(reflection: ArrayLike, *, dt: float, dx: ArrayLike) -> np.ndarray:
    r"""Return the reflection response without its free surface: :math:`R_0 = R (I - R)^{-1}`.

    Parameters
    ----------
    reflection
        A causal impulse response in physical units, (sources, receivers, time) on one array, as
        `passive_mdd` gives. It must hold no wavelet.
    dt, dx
        As for `mdd`.
    """
    field, dt = wavefield(reflection, "reflection"), _checks.positive(dt, "dt")
    sources, receivers, nt = field.shape
    if sources != receivers:
        raise ValueError(f"reflection has {sources} sources but {receivers} receivers")
    weights = dt * receiver_weights(dx, sources)
    # The series R + R^2 + ... never ends; exponential weights keep its tail from wrapping round.
    nfft, every = fft_length(2 * nt), slice(None)
    decay = np.exp(np.log(_WRAP) * np.arange(nt) / nfft).astype(field.dtype)
    spectra = to_matrices(field * decay, nfft, every)
    for block in _threads.blocks(len(spectra), 2**18 // sources**2):
        spectra[block] = np.linalg.solve(np.eye(sources) - spectra[block] * weights, spectra[block])
    return to_traces(spectra, nfft, every, Lags(nt)) / decay


def passive_correlate(
    transmission: ArrayLike,
    *,
    dt: float,
    dx: float,
    source_spacing: float | None = None,
    wavelet: ArrayLike | None = None,
    two_sided: bool = False,
) -> np.ndarray:
    r"""Find the reflection response by correlation: :math:`2 \Re R = I - T T^\dagger`.

    The result carries the wavelet's autocorrelation. Its amplitude is right for a lossless medium
    and flux-normalised waves from sources that lie evenly under the whole array.

    Parameters
    ----------
    transmission, dt, dx
        As for `passive_mdd`. The sources may be noise.
    source_spacing
        In metres; `dx` by default.
    wavelet
        The source signal, which gives the identity term. Without it that term is left out, and a
        strong event remains at zero offset and time.
    two_sided
        Also return the negative times, which hold the response reversed.
    """
    field, dx = wavefield(transmission, "transmission"), _checks.positive(dx, "dx")
    spacing = dx if source_spacing is None else _checks.positive(source_spacing, "source_spacing")
    field = detrended(field)
    result = correlate(field, field, dt=dt, two_sided=two_sided)
    result *= -spacing
    if wavelet is not None:
        signal = _checks.real_array(wavelet, "wavelet")
        if signal.size != max(signal.shape, default=1):
            raise ValueError(f"wavelet must be one trace for all sources, not {signal.shape}")
        signal = signal.reshape(1, 1, -1)
        spike = correlate(signal, signal, dt=dt, nt=field.shape[-1], two_sided=two_sided)
        np.einsum("xxt->xt", result)[...] += spike[0] / dx
    return result
