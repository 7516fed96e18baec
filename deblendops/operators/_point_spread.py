"""The blur that correlation leaves on a Green's function."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._toolkit import (
    MatrixFilter,
    band_bins,
    fft_length,
    lag_axis,
    receiver_weights,
    to_matrices,
    wavefield,
)


class PointSpread(MatrixFilter):
    r"""Map a Green's function to the correlation function that an incident field gives for it.

    Parameters
    ----------
    incident, dt, dx, receivers, nt, band, workers
        As for `MultiConvolution`.
    two_sided
        Give both functions ``2 nt - 1`` samples, with time zero in the middle.

    Notes
    -----
    With :math:`\Gamma` the two-sided result of `point_spread`,

    .. math:: c[a, b, t] = \Delta t \sum_x \Delta x \sum_\tau
              \Gamma[a, x, t - \tau] \, g[x, b, \tau].

    For evenly spaced receivers the operator is its own adjoint.

    Examples
    --------
    >>> import numpy as np, deblendops as dbo
    >>> blur = dbo.PointSpread([[[1.0, 2.0, 0.0]]], dt=1.0, dx=1.0)
    >>> (blur @ np.array([[[0.0, 1.0, 0.0]]])).round(6)
    array([[[2., 5., 2.]]])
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
        lags = lag_axis(recorded if nt is None else _checks.count(nt, "nt"), two_sided)
        nfft = fft_length(recorded + lags.length - 1)
        bins = band_bins(band, nfft, dt)
        spectra = to_matrices(field, nfft, bins, scale=dt)
        matrices = spectra.conj().swapaxes(1, 2) @ spectra
        matrices *= np.asarray(receiver_weights(dx, count), field.dtype)
        receivers = count if receivers is None else _checks.count(receivers, "receivers")
        super().__init__(matrices, (nfft, bins), receivers, (lags, lags), workers)
