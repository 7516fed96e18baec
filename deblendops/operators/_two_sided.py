"""Multidimensional convolution on the side of the receivers and on that of the sources."""

from __future__ import annotations

from numpy.typing import ArrayLike

from .. import _checks
from .._toolkit import Lags, MatrixFilter, fft_length, to_matrices, wavefield


class TwoSidedConvolution(MatrixFilter):
    r"""Carry a response from its datum to the receivers, and the sources' waves to that datum.

    Parameters
    ----------
    left
        (receivers, places, time): from each place of the datum to each receiver. The operator takes
        its precision.
    right
        (places, sources, time): from each source to each place.
    nt
        Samples in the response; by default as in `left`.
    workers
        Threads; all cores by default.

    Notes
    -----
    From (places, places, nt) to (receivers, sources, time), with :math:`*` for convolution in time,

    .. math:: d[r, s] = \sum_a \sum_b l[r, a] * g[a, b] * m[b, s].

    At each frequency that is the product :math:`L G M` of three matrices. The sums have no weights,
    so put the spacing and the sample interval into one of the factors. `node_mdd` inverts it.

    Examples
    --------
    >>> import numpy as np, deblendops as dbo
    >>> both = dbo.TwoSidedConvolution([[[0.0, 2.0, 0.0]]], [[[1.0, 1.0, 0.0]]])
    >>> (both @ np.array([[[3.0, 0.0, 0.0]]])).round(6) + 0
    array([[[0., 6., 6.]]])
    """

    def __init__(
        self,
        left: ArrayLike,
        right: ArrayLike,
        *,
        nt: int | None = None,
        workers: int | None = None,
    ) -> None:
        _checks.require_constant(left=left, right=right)
        first = wavefield(left, "left")
        second = wavefield(right, "right").astype(first.dtype, copy=False)
        recorded = first.shape[-1]
        nt = recorded if nt is None else _checks.count(nt, "nt")
        nfft = fft_length(recorded + nt + second.shape[-1] - 2)
        matrices, after = (to_matrices(x, nfft, slice(None)) for x in (first, second))
        lags = Lags(nt), Lags(recorded)
        super().__init__(matrices, (nfft, slice(None)), len(second), lags, workers, after)
