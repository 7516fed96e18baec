"""A time shift for each trace."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from solvers import _arrays
from solvers._arrays import Array

from .. import _checks
from .._acquisition import Acquisition
from .._toolkit import Operator
from ._blending import Blending


class Moveout(Operator):
    r"""Delay each trace by its own time. The adjoint flattens an event that has these times.

    Parameters
    ----------
    shifts
        Seconds, one for each trace, in any shape. A negative shift makes a trace earlier.
    nt
        Samples in a trace, before and after.
    dt
        Sample interval in seconds.
    workers
        Threads for large arrays; None takes all cores.
    dtype
        float32 or float64.

    Notes
    -----
    The operator maps (..., nt) to the same shape:

    .. math:: y_i(t) = x_i(t - \tau_i).

    What is shifted past either end of a trace is dropped, and nothing wraps round. Shifts between
    samples use the windowed sinc of `Blending`. So the adjoint undoes the forward, apart from what
    was dropped and from frequencies over 0.83 of the Nyquist frequency. A curved event is
    sparse in ``WindowedFourier(shape) @ moveout.H`` even where its flanks are spatially aliased.

    Examples
    --------
    >>> import numpy as np, deblendops as dbo
    >>> dbo.Moveout([0.1, -0.1], nt=3, dt=0.1) @ np.array([[1.0, 2, 3], [1, 2, 3]])
    array([[0., 1., 2.],
           [2., 3., 0.]])
    """

    def __init__(
        self,
        shifts: ArrayLike,
        nt: int,
        dt: float,
        *,
        workers: int | None = 1,
        dtype: DTypeLike = "float64",
    ) -> None:
        _checks.require_constant(shifts=shifts)
        given = _checks.real_array(shifts, "shifts")
        nt, dt = _checks.count(nt, "nt"), _checks.positive(dt, "dt")
        super().__init__((*given.shape, nt), (*given.shape, nt), dtype)
        self.shifts = given.astype(float)
        if np.mean(np.abs(given) > nt * dt) > 0.5:
            _checks.warn(f"most shifts exceed the traces' {nt * dt:g} s: they must be in seconds")
        # Each trace is blended alone into a record of its own, which begins early enough for all.
        samples = (self.shifts.ravel() / dt).clip(-nt - 1, nt + 1)
        self._lead = max(math.ceil(-samples.min()), 0)
        plan = Acquisition(samples + self._lead, 1.0, nt, records=np.arange(samples.size))
        self._delay = Blending(plan, nsamples=self._lead + nt, workers=workers, dtype=dtype)

    def _forward(self, x: Array) -> Array:
        return self._delay._forward(_arrays.shaped(x, self._delay.dims))[:, self._lead :]

    def _backward(self, y: Array) -> Array:
        traces = _arrays.shaped(y, self._delay.dims)
        return self._delay._backward(_arrays.padded(traces, self._lead, 0))
