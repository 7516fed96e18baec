"""Steps of `deblend`, for chains that are built by hand."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np
import pylops
from numpy.typing import ArrayLike, DTypeLike
from pylops import LinearOperator

from solvers import _arrays
from solvers._arrays import Array

from ... import _checks
from ..._acquisition import Acquisition
from ...operators import Blending, SmoothGain
from .._cells import CELL, cell_powers
from .._options import checked_power
from .._records import Recorded, live_records, noise_levels, scaled_gather
from ..geometry import WINDOWS, Layout, arrange
from ._chain import Chain
from ._envelope import Envelopes, gains_of, suited_power
from ._errors import CellErrors
from ._priors import shifted_windows
from ._weights import FoldWeights


def _envelopes(cube: np.ndarray, live: np.ndarray | None, plan: Acquisition) -> Envelopes:
    layout = arrange(plan, lambda: Recorded(cube, live).first_gather(plan))
    return Envelopes(plan, layout, cube.shape[-1], CELL)


class AmplitudeField(SmoothGain):
    r"""A smooth gain, learnt from blended records, that gives balanced shots their true sizes.

    Put it between `Blending` and the model. The model is then sparse under one threshold although
    the shots span 80 dB, and `weights` gives a recorded sample mostly to the shot that is loudest
    there. `deblend` does this by itself.

    Parameters
    ----------
    blended, acquisition, live
        As for `deblend`. Spikes and swell must be gone, or marked in `live`.
    power
        :math:`p`, from 0 (no gain) to 0.5 (full balancing). ``"auto"`` takes 0.08 to 0.25: the
        more the amplitudes vary, the more.

    Attributes
    ----------
    gain : ndarray
        :math:`g = v^p` with its steepest slopes limited, shaped as the shots.
        Each receiver's largest value is about 1.
    weights : ndarray
        :math:`1 / B g^2`, shaped as the records; zero where they are silent or not live. Without
        codes, a gradient step of 1 under these weights projects onto the records.
    power : float
        The value in use.

    Notes
    -----
    The variance :math:`v` of each shot at each time is learnt in a few rounds. With :math:`c` the
    variance of the other shots there, a shot has the share :math:`s = v / (v + c)` of a
    pseudo-deblended sample's power :math:`x^2`. The next :math:`v^{1/4}` is the mean of
    :math:`(s x^2)^{1/4}` over neighbouring shots and times, weighted by :math:`s`.

    Examples
    --------
    >>> import deblendops as dbo, solvers
    >>> shots, plan = dbo.synthetic.node_survey(shots=60, nt=700)
    >>> blended = dbo.blend(shots, plan)
    >>> field = dbo.AmplitudeField(blended, plan)
    >>> found = solvers.fista(
    ...     dbo.Blending(plan, dtype="float32") @ field, blended, weights=field.weights, step=1.0,
    ...     transform=dbo.WindowedFourier(shots.shape), threshold="firm", momentum=0.5,
    ... )
    >>> dbo.local_snr(shots, field @ found.x) > 15
    True
    """

    def __init__(
        self,
        blended: ArrayLike,
        acquisition: Acquisition,
        *,
        power: float | str = "auto",
        live: ArrayLike | None = None,
    ) -> None:
        plan = acquisition
        asked = checked_power(power, "power")
        records, cube, mask = live_records(blended, plan, live)
        envelopes = _envelopes(cube, mask, plan)
        variances = []
        for i in range(cube.shape[1]):
            powers = cell_powers(scaled_gather(cube, mask, i, plan)[:, None], CELL)
            variance = envelopes.learn(powers, None if mask is None else mask[:, [i]])
            variances.append(powers + 1 if variance is None else variance)
        variance = np.concatenate(variances, axis=1)
        self.power = suited_power(variance) if asked is None else asked
        gains = gains_of(variance, self.power)
        values = gains.reshape(plan.nshots, *records.shape[1:-1], -1)
        super().__init__(values, CELL, plan.nt, dtype=cube.dtype)
        if plan.codes is None:
            _, receivers, length = cube.shape
            blending = Blending(plan, receivers=receivers, nsamples=length, dtype=cube.dtype)
            weights = _arrays.reciprocal(
                (blending @ envelopes.gain(gains, cube.dtype)).row_energy()
            )
        else:
            weights = envelopes.coded_weights(gains, cube.dtype)
        self.weights = (weights if mask is None else weights * mask).reshape(records.shape)

    _gains = SmoothGain._gains

    @cached_property
    def gain(self) -> np.ndarray:
        return self.samples()


class ShotErrors:
    r"""The errors of predicted shots, for `solvers.predict`: a variance for each shot and time.

    A recorded sample then goes mostly to the shot that is least well known there, and not to the
    loudest. That is what lets `deblend` find weak events under loud ones.

    Parameters
    ----------
    blended, acquisition, live
        As for `deblend`. Give `live` to the solver too, as `used`.
    operator
        All of the chain between the solver's model and `Blending`. Its ``dims`` end with time.
        By default the model is the shots.
    noise
        The RMS noise of the records, one value or one per receiver.

    Attributes
    ----------
    share : float or ndarray
        One over the blending fold.

    Notes
    -----
    The variance :math:`v` is learnt from the residual as that of the `AmplitudeField` is from the
    records, on cells of 16 samples. A shot's part of the residual :math:`r` is
    :math:`v B^\dagger (r / B v)`. A few steps of conjugate gradients take that through `operator`.

    Examples
    --------
    >>> import deblendops as dbo, solvers
    >>> shots, plan = dbo.synthetic.blended_survey()
    >>> blended = dbo.blend(shots, plan)
    >>> found = solvers.predict(
    ...     dbo.Blending(plan, dtype="float32"), blended, dbo.deblend(blended, plan, niter=9).data,
    ...     prior=[solvers.Sparsity(frame) for frame in dbo.alternating_frames(shots.shape)],
    ...     errors=dbo.ShotErrors(blended, plan),
    ... )
    >>> dbo.snr(shots, found.mean) > 28
    True
    """

    def __init__(
        self,
        blended: ArrayLike,
        acquisition: Acquisition,
        *,
        operator: LinearOperator | None = None,
        live: ArrayLike | None = None,
        noise: ArrayLike = 0.0,
    ) -> None:
        records, cube, mask = live_records(blended, acquisition, live)
        _, receivers, length = cube.shape
        blending = Blending(acquisition, receivers=receivers, nsamples=length, dtype=cube.dtype)
        shots = (acquisition.nshots, *records.shape[1:-1], acquisition.nt)
        operator = operator or pylops.Identity(shots, inplace=False, dtype=cube.dtype)
        if operator.shape[0] != math.prod(shots) or len(operator.dims) < 2:
            raise ValueError(
                f"operator maps {operator.dims} to {operator.dimsd}, but must map a model of "
                f"(traces, ..., time) to the shots, {shots}"
            )
        self._dims = operator.dims
        traces = math.prod(self._dims[:-1])
        dims = traces, 1, self._dims[-1]
        links = pylops.LinearOperator(operator, dims=dims, dimsd=blending.dims)
        grid = Layout([(traces,)], np.arange(traces))
        kind = _arrays.like(np.zeros(1, cube.dtype), blended)
        chain = Chain(blending, _envelopes(cube, mask, acquisition), grid, links, kind)
        levels = noise_levels(_checks.real_array(noise, "noise"), receivers)
        assert levels is not None
        self._errors = CellErrors(chain, mask, levels**2)
        self.share = self._errors.share

    def learn(self, residual: Array, predicted: Array) -> None:
        """See `solvers.Errors`, also for the next three."""
        self._errors.learn(residual, predicted)

    def shared(self, residual: Array) -> Array:
        return _arrays.shaped(self._errors.shared(residual), self._dims)

    def unbiased(self, residual: Array) -> Array:
        return _arrays.shaped(self._errors.unbiased(residual), self._dims)

    def variance(self) -> Array:
        return _arrays.shaped(self._errors.variance(), self._dims)


def alternating_frames(
    shape: tuple[int, ...], *, axes: int = 1, overhang: bool = True, dtype: DTypeLike = "float64"
) -> list[LinearOperator]:
    """Return the Fourier windows that `deblend` uses in turn, for (traces, [receivers,] time).

    With ``axes=2`` the shape is that of a carpet, (lines, points, [receivers,] time). Give the list
    to `solvers.fista` as `transform`. To let events run on beyond a line's ends, as `deblend` does,
    make the model some traces longer and drop those with ``pylops.Restriction``. Such a model needs
    no `overhang` (see `WindowedFourier`), and `deblend` does without it.
    """
    dims = _checks.shape(shape, "shape")
    if axes not in (1, 2) or len(dims) - axes not in (1, 2):
        raise ValueError(
            "shape must be (traces, [receivers,] time), or with axes=2 (lines, points, "
            f"[receivers,] time), not {dims}"
        )
    dtype = _checks.real_dtype(dtype)
    return [
        *shifted_windows(dims[:axes], dims[axes:], None, WINDOWS[0], 1, 1, dtype, overhang=overhang)
    ]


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
