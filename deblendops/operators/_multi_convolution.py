"""The kernel of multidimensional deconvolution."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._toolkit import (
    Lags,
    MatrixFilter,
    band_bins,
    fft_length,
    lag_axis,
    receiver_weights,
    to_matrices,
    wavefield,
)


class MultiConvolution(MatrixFilter):
    r"""Map a Green's function to the response to an incident field.

    Parameters
    ----------
    incident
        (sources, virtual sources, time). The operator takes its precision.
    dt
        Sample interval in seconds.
    dx
        The length or area that each virtual source stands for: one value, or one each.
    receivers
        Number of receivers of the response; by default as many as virtual sources.
    nt
        Samples in the causal part of the Green's function; by default as in `incident`.
    two_sided
        Give the Green's function ``2 nt - 1`` samples, with time zero in the middle.
    band
        (lowest, highest) frequency in hertz; all by default.
    workers
        Threads; all cores by default.

    Notes
    -----
    From (virtual sources, receivers, nt) to (sources, receivers, time),

    .. math:: u[s, b, t] = \Delta t \sum_x \Delta x \sum_\tau g[x, b, \tau] \, i[s, x, t - \tau].

    The convolution is linear, not circular. The adjoint correlates with the incident field and
    sums over sources.

    Examples
    --------
    >>> import numpy as np, deblendops as dbo
    >>> kernel = dbo.MultiConvolution([[[1.0, 2.0, 0.0]]], dt=0.5, dx=2.0)
    >>> (kernel @ np.array([[[1.0, 1.0, 1.0]]])).round(6)
    array([[[1., 3., 3.]]])
    """

    def __init__(
        self,
        incident: ArrayLike,
        *,
        dt: float,
        dx: ArrayLike,
        receivers: int | None = None,
        nt: int | None = None,
        two_sided: bool = False,
        band: tuple[float, float] | None = None,
        workers: int | None = None,
    ) -> None:
        _checks.require_constant(incident=incident)
        field, dt = wavefield(incident, "incident"), _checks.positive(dt, "dt")
        _, count, recorded = field.shape
        nt = recorded if nt is None else _checks.count(nt, "nt")
        lags = lag_axis(nt, two_sided)
        nfft = fft_length(max(recorded + nt - 1, lags.length))
        bins = band_bins(band, nfft, dt)
        matrices = to_matrices(field, nfft, bins)
        matrices *= np.asarray(dt * receiver_weights(dx, count), field.dtype)
        receivers = count if receivers is None else _checks.count(receivers, "receivers")
        super().__init__(matrices, (nfft, bins), receivers, (lags, Lags(recorded)), workers)
