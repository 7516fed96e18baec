"""Fourier windows that follow the first arrival.

Between shots 25 to 50 m apart the direct wave is aliased, and a few metres of scatter move it by
half a sample. Flattened at each shot's own position, it is the most predictable event of all. The
later events have less moveout, so only a short time round the arrival is flattened.
"""

from __future__ import annotations

import numpy as np
from pyproximal import ProxOperator

from solvers import _arrays
from solvers._arrays import Array

from ..._acquisition import Acquisition
from ..._cached import cached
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
        self._lengths = [samples * stretch for samples in _FLATTENED]
        lead, length = self._lengths[0], sum(self._lengths)
        self._dims = problem.chain.dims
        dtype = problem.chain.dtype
        begins = np.nan_to_num(arrivals.ravel() - lead, nan=2 * nt)  # NaN leaves a trace whole
        self._begins = begins.reshape(arrivals.shape).astype(dtype)
        starts = begins.clip(0, nt - length).astype(np.intp)
        shifts = (begins - starts).clip(-length, length)
        # Each trace is a record of its own, from which the adjoint cuts the early part.
        cuts = Acquisition(starts, 1.0, length, records=np.arange(starts.size))
        self._placing = Blending(cuts, nsamples=nt, workers=threads, dtype=dtype)
        self._moveout = Moveout(shifts, length, 1.0, workers=threads, dtype=dtype)
        times = np.arange(length, dtype=dtype) - shifts[:, None].astype(dtype)
        self._taper = problem.placed(np.sin(np.pi / 2 * self._ramps(times).ravel()))
        self._windows = problem.setup.windows((*axes, length), stretch, threads)

    def _later(self, samples: np.ndarray) -> np.ndarray:
        times = samples - self._begins[..., None]
        return np.cos(np.pi / 2 * self._ramps(times)) ** 2

    def _ramps(self, times: np.ndarray) -> np.ndarray:
        """From 0 to 1 and back, at these times after the early part begins."""
        lead, flat, fade = self._lengths
        return np.minimum(times / (lead / 2), (lead + flat + fade - 1 - times) / fade).clip(0, 1)

    @cached
    def _all_later(self) -> np.ndarray:
        return self._later(np.arange(self._dims[-1], dtype=self._begins.dtype))

    def later(self, samples: slice) -> np.ndarray | None:
        """The share of each of these samples that is not flattened; None if that is all."""
        if samples == slice(None):
            return self._all_later
        if samples.start > self._begins.max(where=self._begins < self._dims[-1], initial=0) + sum(
            self._lengths
        ):
            return None
        return self._later(np.arange(self._dims[-1], dtype=self._begins.dtype)[samples])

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
        x = prior.predict(x)
        early += self._fading(_arrays.apply_adjoint(self._placing, x))
        return self._placing._added_to(x, early)
