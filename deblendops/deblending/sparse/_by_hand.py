"""Steps of `deblend`, for chains that are built by hand."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike, DTypeLike
from pylops import LinearOperator

from ... import _checks
from ..._acquisition import Acquisition
from .._records import live_records
from ..geometry import WINDOWS, Layout
from . import _frames
from ._weights import FoldWeights


def alternating_frames(
    shape: tuple[int, ...], *, dtype: DTypeLike = "float64"
) -> list[LinearOperator]:
    """Return the Fourier windows that `deblend` uses in turn, for (traces, [receivers,] time).

    Give the list to `solvers.fista` as `transform`. To let events run on beyond a line's ends, as
    `deblend` does, make the model some traces longer and drop those with ``pylops.Restriction``.
    """
    if len(dims := _checks.shape(shape, "shape")) not in (2, 3):
        raise ValueError(f"shape must be (traces, [receivers,] time), not {dims}")
    layout = Layout([dims[:1]], np.arange(dims[0]))
    windows = _frames.WindowSizes(None, WINDOWS[0], 1)
    return _frames.fourier(layout, dims[1:], windows, 1, _checks.real_dtype(dtype))


def record_weights(
    blended: ArrayLike, acquisition: Acquisition, *, live: ArrayLike | None = None
) -> np.ndarray | LinearOperator:
    """Return the `weights` for `solvers.fista` under which a step of 1 fits blended records.

    They are one over the blending fold, and with codes a filter that whitens the records too. The
    arguments are those of `deblend`. `AmplitudeField` has weights of its own, and with more
    operators in the chain, `solvers.projecting_weights` goes on from either.

    Examples
    --------
    >>> import deblendops as dbo, solvers
    >>> shots, plan = dbo.synthetic.blended_survey()
    >>> blended, blending = dbo.blend(shots, plan), dbo.Blending(plan)
    >>> found = solvers.fista(
    ...     blending, blended, weights=dbo.record_weights(blended, plan), step=1.0, momentum=0.5,
    ...     transform=dbo.alternating_frames(shots.shape), threshold="firm",
    ... )
    >>> dbo.snr(shots, found.x) > 25
    True
    """
    _, cube, mask = live_records(blended, acquisition, live)
    weights = FoldWeights(acquisition, cube.shape[-1], cube.dtype)
    samples = weights.diagonal.repeat(cube.shape[1], axis=1)
    return weights.combined(samples if mask is None else samples * mask)
