"""The amplitude field as an operator."""

from __future__ import annotations

from functools import cached_property, partial

import numpy as np
from numpy.typing import ArrayLike

from ..._acquisition import Acquisition
from ...operators import Blending, SmoothGain
from .._options import checked_power
from .._records import live_records, receiver_count, scaled_gather
from .._tuning import TUNING
from ..geometry import arrange
from . import _envelope
from ._weights import reciprocal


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
        plan, asked = acquisition, checked_power(power, "power")
        records, cube, mask = live_records(blended, plan, live)
        length, dtype = cube.shape[-1], cube.dtype
        blending = Blending(plan, receivers=receiver_count(records), nsamples=length, dtype=dtype)
        combed = partial(scaled_gather, cube, mask, plan=plan)
        layout = arrange(plan, lambda: combed(0))
        envelopes = _envelope.Envelopes(plan, layout, length, TUNING.cell)
        learnt = (
            envelopes.learn(combed(i), None if mask is None else mask[:, i])
            for i in range(cube.shape[1])
        )
        variances = np.stack([v / v.max() if v.any() else v + 1 for v in learnt])
        self.power = _envelope.suited_power(variances) if asked is None else asked
        gains = _envelope.gains_of(variances, self.power)
        values = gains.swapaxes(0, 1).reshape(*blending.dims[:-1], -1)
        super().__init__(values, TUNING.cell, plan.nt, dtype=dtype)
        if plan.codes is None:
            weights = reciprocal(
                (blending @ SmoothGain(values, TUNING.cell, plan.nt, dtype=dtype)).row_energy()
            )
        else:
            weights = envelopes.coded_weights(gains.swapaxes(0, 1), dtype)
        weights = weights.reshape(cube.shape) * (True if mask is None else mask)
        self.weights = weights.reshape(records.shape)

    _gains = SmoothGain._gains

    @cached_property
    def gain(self) -> np.ndarray:
        return self.samples()
