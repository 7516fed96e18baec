"""Fourier windows that follow the first arrival.

Between shots 25 to 50 m apart the direct wave is aliased, and a few metres of scatter move it by
half a sample. Flattened at each shot's own position, it is the most predictable event of all. The
later events have less moveout, so only a short time round the arrival is flattened.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from pyproximal import ProxOperator

from solvers import _arrays
from solvers._arrays import Array

from ... import _heap
from ..._acquisition import Acquisition
from ...operators import Blending, Moveout
from ..geometry import first_arrivals
from ._problem import Problem

# Samples before and after the first arrival that are flattened, and in the taper after them. More
# would bend the reflections, which have less moveout.
_FLATTENED = (32, 64, 64)


def arrivals_in(problem: Problem, model: Array) -> np.ndarray | None:
    """The first arrival of each of the model's traces in samples, or NaN; None if there is none."""
    chain = problem.chain
    long_enough = model.shape[-1] >= 2 * sum(_FLATTENED) * problem.stretch
    if not (problem.setup.options.moveout and len(problem.setup.takes) == 2 and long_enough):
        return None
    heard = np.flatnonzero(problem.records.any(axis=(0, 2)))
    gathers = (_arrays.host(model[:, i, :]) for i in heard.tolist())
    times = np.stack([first_arrivals(chain.grid, x, problem.stretch) for x in gathers], axis=1)
    times[np.isnan(times).any(axis=1)] = np.nan  # receivers that share windows move together
    if np.isnan(times).all():
        return None
    return times[:, np.abs(np.arange(model.shape[1])[:, None] - heard).argmin(axis=1)]


class Flattening:
    """Splits each trace by two tapers whose squares sum to one, and predicts the parts apart."""

    def __init__(self, problem: Problem, arrivals: np.ndarray) -> None:
        (*axes, nt), stretch, threads = problem.windowing
        lead, flat, fade = (samples * stretch for samples in _FLATTENED)
        length = lead + flat + fade
        dtype = problem.chain.dtype
        begins = np.nan_to_num(arrivals.ravel() - lead, nan=2 * nt)  # NaN leaves a trace whole
        starts = begins.clip(0, nt - length).astype(np.intp)
        shifts = (begins - starts).clip(-length, length)
        # Each trace is a record of its own, from which the adjoint cuts the early part.
        cuts = Acquisition(starts, 1.0, length, records=np.arange(starts.size))
        self._placing = Blending(cuts, nsamples=nt, workers=threads, dtype=dtype)
        self._moveout = Moveout(shifts, length, 1.0, workers=threads, dtype=dtype)
        times = np.arange(length, dtype=dtype) - shifts[:, None].astype(dtype)
        ramps = np.minimum(times / (lead / 2), (length - 1 - times) / fade).clip(0, 1).ravel()
        self._taper = problem.placed(np.sin(np.pi / 2 * ramps))
        self._windows = problem.setup.windows((*axes, length), stretch, threads, problem.band)

    def sparing(self, change: Callable[[Array], Array], x: Array) -> Array:
        """Make the `change` to `x`, which may be overwritten, but for its flattened share."""
        early = _arrays.apply_adjoint(self._placing, x)
        x = change(x)
        early -= _arrays.apply_adjoint(self._placing, x)
        early *= self._taper**2
        return self._placing._added_to(x, early)

    def _fading(self, early: Array) -> Array:
        """What must be added to the early part, to leave it under the other taper."""
        return early * ((1 - self._taper**2) ** 0.5 - 1)

    def predict(self, prior: ProxOperator, turn: int, x: Array) -> Array:
        """With `prior` for all but the first arrival. `x` may be overwritten."""
        early = _arrays.apply_adjoint(self._placing, x)
        x = self._placing._added_to(x, self._fading(early))
        early *= self._taper
        early = _arrays.apply_adjoint(self._moveout, early)
        early = self._windows[turn].predict(early)
        early = _arrays.apply(self._moveout, early)
        early *= self._taper
        _heap.release_before(x)
        x = prior.predict(x)
        early += self._fading(_arrays.apply_adjoint(self._placing, x))
        return self._placing._added_to(x, early)
