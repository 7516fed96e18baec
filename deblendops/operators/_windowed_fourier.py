"""A tight frame of overlapping Fourier windows."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property, partial
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

import solvers
from solvers import _arrays
from solvers._arrays import Array
from solvers._native import COMPILED, LANES

from .. import _checks, _threads
from .._toolkit import Operator, fit_window, writable
from . import _fourier_kernel as fast
from . import _fourier_plain as plain
from ._fourier_jobs import Analyse, Peak, Predict, Shrink, ShrinkCube, SweepJob, Synthesise
from ._fourier_plan import Patch, SweepPlan, make_patches, supports

_PATCH_WORK = 4  # a sample of an array that has patches costs about as much as so many of a line
_LIMITS = {kind: float(np.finfo(kind).max) ** 0.3 for kind in "fd"}


class WindowedFourier(Operator):
    r"""Fourier coefficients of half-overlapping sine windows: a tight frame for any shape.

    Parameters
    ----------
    dims
        Shape of the real data, time last.
    window
        Samples in a window along each axis: even numbers, or 1 for an axis that is not to be
        transformed. The default is 64 in time and 16 along the other axes (8 if there are
        several). Powers of two, with at least 16 in time, run on the compiled kernel.
    shift
        Samples by which the windows start earlier along each axis, modulo half a window.
    overhang
        Whether the windows reach so far beyond the first and the last traces that two cover each.
        Without that there are two fewer along each axis but time, which is much of the work on a
        small carpet. It suits a model that ends in some free traces.
    band
        The share of the frequencies up to the Nyquist one that the data fill. It only saves
        `predict` its work on the others, which it takes to be zero.
    workers
        Threads for large arrays; None takes all cores. The result does not depend on it.
    dtype
        Precision of the data. The coefficients are complex.

    Attributes
    ----------
    window, shift : tuple of int
        The values in use.
    frequencies : ndarray
        Those along the coefficients' last axis, in cycles per sample.
    tight : bool
        True: the adjoint undoes the forward exactly.

    Notes
    -----
    The coefficients are shaped (windows along each axis..., wavenumbers..., frequencies).
    For a window of :math:`M \times N` samples with sine taper :math:`w`,

    .. math:: c[k, f] = \sqrt{2 / MN} \sum_{m, n} w[m, n] \, x[m, n] \,
              e^{-2 \pi i (k m / M + (f + 1/2) n / N)}, \qquad 0 \le f < N / 2.

    The half-bin offset treats all frequencies alike, with no special zero or Nyquist term.
    Samples beyond the edges are zero, and the taper is one on traces that only one window covers.
    The adjoint sums the real parts of the tapered inverse transforms. As with PyLops's real FFT,
    use ``complexflag=2`` in a dot test.

    Examples
    --------
    >>> import numpy as np, deblendops as dbo
    >>> frame = dbo.WindowedFourier((37, 251))
    >>> gather = np.random.default_rng(0).standard_normal(frame.dims)
    >>> np.allclose(frame.H @ (frame @ gather), gather)
    True
    """

    tight = True

    def __init__(
        self,
        dims: int | Sequence[int],
        *,
        window: Sequence[int] | None = None,
        shift: Sequence[int] | None = None,
        overhang: bool = True,
        band: float = 1.0,
        workers: int | None = 1,
        dtype: DTypeLike = "float64",
    ) -> None:
        dims = _checks.shape(dims)
        if window is None:
            window = fit_window((16 if len(dims) == 2 else 8,) * (len(dims) - 1) + (64,), dims)
        self.window = window = _checks.shape(window, "window")
        shift = (0,) * len(dims) if shift is None else tuple(shift)
        if not len(window) == len(shift) == len(dims):
            raise ValueError(f"window {window} and shift {shift} need one entry per axis of {dims}")
        if window[-1] == 1 or any(size % 2 and size > 1 for size in window):
            raise ValueError(f"window sizes must be even (or 1, except in time), not {window}")
        self.shift = tuple(int(s) % max(w // 2, 1) for s, w in zip(shift, window, strict=True))
        beyond = (overhang,) * (len(dims) - 1) + (True,)
        self._axes = tuple(map(plain.WindowAxis.covering, dims, window, self.shift, beyond))
        counts = [axis.windows for axis in self._axes]
        super().__init__(dims, (*counts, *window[:-1], window[-1] // 2), dtype, frame=True)
        self.frequencies = (np.arange(window[-1] // 2) + 0.5) / window[-1]
        runs = math.ceil(_checks.positive(band, "band") * len(self.frequencies) / plain.RUN)
        self._end = min(runs * plain.RUN, len(self.frequencies))
        self._workers = _threads.worker_count(workers)

    @cached_property
    def _cut(self) -> list[list[Patch]]:
        """The patches, and the whole as one."""
        # The kernel wants an axis of traces.
        axes = self._axes if len(self.dims) > 1 else (plain.WindowAxis(1, 1, 0, 1), *self._axes)
        return [make_patches(axes, self._real, whole) for whole in (False, True)]

    @cached_property
    def _plan(self) -> SweepPlan | None:
        return self._cut[1][0].plan if COMPILED and supports(self.window) else None

    def __getstate__(self) -> dict[str, Any]:
        """The plan suits this processor's vectors, so it does not travel."""
        return {name: value for name, value in vars(self).items() if name not in ("_plan", "_cut")}

    def _sweep(self, job: SweepJob, data: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        """Returns what the job adds up, if it does. Of `Peak`, it returns the peaks."""
        patches, data = self._cut[type(job) in (Analyse, Synthesise)], writable(data.ravel())
        adds = type(job) not in (Analyse, Peak)
        out = (np.empty(self.shape[1], self._real) if adds else data) if out is None else out
        cube = out.reshape(self.dims[0] if len(self.dims) > 1 else 1, -1, self.dims[-1])
        count = -(-patches[0].plan.time_windows // LANES)
        work = cube.size * (1 if len(patches) == 1 else _PATCH_WORK)
        threads, flat = _threads.share(self._workers, work), cube.ravel()
        peaks: list[np.ndarray] = []

        def run(patch: Patch, strips: tuple[int, int]) -> None:
            own, memory = job, fast.scratch(patch.plan, patch.extent[1])
            if isinstance(job, Peak):
                peaks.append((own := Peak(job.peaks.copy())).peaks)
            arrays = data[patch.first :], flat[patch.first :]
            fast.sweep(own, *arrays, patch.extent, strips, memory, patch.plan)

        def run_patch(patch: Patch) -> None:
            if adds:
                cube[patch.rows, patch.columns] = 0
            if (workers := min(threads // len(patches), count // 2)) < 2:
                return run(patch, (0, count))
            # Neighbouring strips write to the same samples, so each thread's last one has to wait.
            shares = list(pairwise(count * i // workers for i in range(workers + 1)))
            _threads.run_all(partial(run, patch), [(a, end - 1) for a, end in shares], workers)
            _threads.run_all(partial(run, patch), [(end - 1, end) for _, end in shares], workers)

        if len(patches) == 1:
            run_patch(patches[0])
        else:
            _threads.run_all(run_patch, patches, threads)
        return np.array(peaks) if isinstance(job, Peak) else out

    def _pairs(self, coefficients: np.ndarray) -> np.ndarray:
        plan = self._plan
        assert plan is not None
        shape = (plan.bands, len(plan.members), plan.time_windows, len(plan.mirror), -1)
        return writable(coefficients).view(self._real).reshape(shape)

    def _compiled(self, x: Array) -> bool:
        return not _arrays.foreign(x) and self._plan is not None

    def _forward(self, x: Array) -> Array:
        if not self._compiled(x):
            return plain.analyse(x, self._axes)
        coefficients = np.empty(self.dimsd, self.dtype)
        self._sweep(Analyse(self._pairs(coefficients)), x)
        return coefficients

    def _backward(self, y: Array) -> Array:
        if not self._compiled(y):
            return plain.synthesise(y, self._axes)
        return self._sweep(Synthesise(self._pairs(y)), np.empty(0, self._real)).reshape(self.dims)

    def _shaped(self, x: Array) -> Array:
        if _arrays.size(x) != self.shape[1]:
            raise ValueError(f"expected data of shape {self.dims}, got {tuple(x.shape)}")
        return _arrays.shaped(_arrays.cast(x, self._real), self.dims)

    def _kernel_fits(self, x: Array, magnitude: float) -> bool:
        """The kernel compares squares, which must neither overflow nor vanish."""
        limit = _LIMITS[self._real.char]
        return self._compiled(x) and 1 / limit < magnitude < limit

    def _shrinking(self, level: float, slope: float) -> Shrink:
        shared = self._plan is not None and self._plan.shares_columns
        return (ShrinkCube if shared else Shrink)(float(level), float(slope))

    def shrink(self, x: Array, level: float, slope: float = 1.0) -> Array:
        """Transform, threshold and transform back, without storing the coefficients.

        Each coefficient ``v`` is scaled by ``clip(slope * (1 - level / |v|), 0, 1)``: `slope` is 1
        for the soft map, 2 for the usual firm map and infinite for the hard one. The solvers call
        this by themselves. The result has the shape of `x`.
        """
        data = self._shaped(x)
        if not self._kernel_fits(x, level):
            kept = solvers._shrunk(self._forward(data), level, slope)
            return _arrays.shaped(_arrays.cast(self._backward(kept), self._real), x.shape)
        return self._sweep(self._shrinking(level, slope), data).reshape(x.shape)

    def fused_shrink(self, x: np.ndarray, level: float, slope: float, out: np.ndarray) -> None:
        """Set the flat array `out` to `shrink` of `x`. This is one of the solvers' fused steps."""
        if x.dtype == out.dtype == self._real and self._kernel_fits(x, level):
            self._sweep(self._shrinking(level, slope), self._shaped(x), out)
        else:
            out[:] = self.shrink(x, level, slope)

    def predict(self, x: Array, axes: int = 1, *, out: np.ndarray | None = None) -> Array:
        """Return each place along the first `axes` axes of `x` as the other places predict it.

        All that lies along the later axes is left out together. `x` is to be of about unit size.
        The coefficients are shrunk against their own noise floor, and the share that each trace
        has in its own result is then taken out. `out` may be a contiguous NumPy array like `x`,
        apart from it, for the result.
        """
        data = self._shaped(x)
        if not self._compiled(x):
            wavenumbers = tuple(range(data.ndim, data.ndim + axes))
            kept = plain.predict(plain.analyse(data, self._axes, self._end), wavenumbers)
            found = _arrays.shaped(_arrays.cast(self._backward(kept), self._real), x.shape)
            return found if out is None else np.positive(found, out=out)
        if out is not None and not (
            (out.size, out.dtype, out.flags.carray) == (x.size, self._real, True)
        ):
            raise ValueError(f"out must be a contiguous {self._real} array of shape {x.shape}")
        return self._sweep(Predict(math.prod(self.window[axes:-1]), self._end), data, out).reshape(
            x.shape
        )

    def largest(self, x: Array) -> float:
        """Return the largest coefficient's magnitude, without storing the coefficients."""
        data = self._shaped(x)
        if self._compiled(x):
            found = math.sqrt(self._sweep(Peak(np.zeros(LANES, self._real)), data).max())
            if self._kernel_fits(x, found) or not data.any():
                return found
        return _arrays.peak(self._forward(data))
