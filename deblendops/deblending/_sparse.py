"""Deblending by sparse inversion."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pylops import LinearOperator
from pyproximal import ProxOperator

from .. import _checks, _threads
from .._acquisition import Acquisition
from ..operators import Blending
from . import _dither, _frames, _layout, _noise
from ._inversion import Inversion, System
from ._records import checked_records, checked_shots, pseudo_deblend
from ._result import DeblendResult, pooled
from ._weights import Weights


@_threads.single_threaded_blas()
def deblend(
    blended: ArrayLike,
    acquisition: Acquisition,
    *,
    transform: str | LinearOperator = "fourier",
    window: Sequence[int] | None = None,
    receiver_window: int = 1,
    threshold: str | ProxOperator = "firm",
    solver: str = "fista",
    momentum: float = 0.5,
    schedule: Callable[[int, float], ArrayLike] | ArrayLike | None = None,
    niter: int = 40,
    live: ArrayLike | None = None,
    noise: str | ArrayLike | None = None,
    x0: ArrayLike | None = None,
    workers: int | None = None,
    callback: Callable[[np.ndarray], object] | None = None,
) -> DeblendResult:
    """Separate blended shots by finding the sparsest ones that explain the records.

    The defaults need no tuning and do not depend on the amplitudes' scale.

    Parameters
    ----------
    blended
        (records, [receivers,] samples).
    acquisition
        The firing plan. Without positions, each line is taken in the order listed, or in the order
        of firing if its traces line up better that way.
    transform
        ``"fourier"``, ``"curvelet"``, or a PyLops operator, tight or not, between coefficients and
        one line (shots, nt), all shots (shots, nt), or everything (shots, receivers, nt). An
        operator of yours is called from one thread only.
    window
        (shots, samples) of the Fourier windows. By default two sizes take turns.
    receiver_window
        Neighbouring receivers in a Fourier window; at 1 each receiver is solved alone. Curvelets
        span all receivers if this is above 1.
    threshold
        ``"firm"``, ``"soft"``, ``"hard"`` or a PyProximal operator.
    solver
        ``"fista"`` or ``"ista"``.
    momentum
        The cap on FISTA's momentum; 1 is the textbook method.
    schedule
        Thresholds as for `solvers.iterate`, for records scaled to a peak of 1. By default they
        fall exponentially from 0.3 to 0.0007 of the largest coefficient, or to the noise.
    niter
        Iterations.
    live
        True where a sample was recorded; anything that broadcasts to `blended`. The other samples
        are left out of the misfit, whatever they hold.
    noise
        The RMS noise of the records, one value or one per receiver, or ``"auto"`` to read a white
        floor from their spectrum. The result is then not forced to fit the noise.
    x0
        Shots to start from, shaped as the result.
    workers
        Threads; all cores by default. The result does not depend on it.
    callback
        Called with all the shots after each iteration. This keeps every receiver's state in memory.

    Warns
    -----
    DeblendopsWarning
        If the firing times have too little dither to separate the shots.

    Examples
    --------
    >>> import deblendops as dbo
    >>> shots, plan = dbo.synthetic.blended_survey()
    >>> dbo.snr(shots, dbo.deblend(dbo.blend(shots, plan), plan).data) > 30
    True
    """
    records = checked_records(blended, acquisition, finite=False)
    shape = (acquisition.nshots, *records.shape[1:-1], acquisition.nt)
    cube, mask = _live_cube(records, live)
    receivers, workers = cube.shape[1], _threads.worker_count(workers)
    levels = _noise_levels(noise, cube, mask)
    start = None if x0 is None else checked_shots(x0, acquisition, "x0")
    if start is not None and start.shape != shape:
        raise ValueError(f"x0 has shape {start.shape} but the result has {shape}")
    accelerated = _checks.choice(solver, "solver", ("fista", "ista")) == "fista"
    options: dict[str, Any] = {
        "threshold": threshold,
        "niter": _checks.count(niter, "niter"),
        "momentum": momentum if accelerated else 0.0,
    }
    if schedule is not None:
        options["schedule"] = schedule
    system = _system(cube, mask, acquisition, transform, window, receiver_window, workers, options)

    joint = len(system.blending.dims) == 3
    parts: Sequence[int | slice] = [slice(None)] if joint else range(receivers)
    shots = np.empty((acquisition.nshots, receivers, acquisition.nt), records.dtype)
    each = np.empty(receivers)
    if not isinstance(transform, str):
        workers = 1

    def begin(part: int | slice) -> Inversion:
        alive = None if mask is None else mask[:, part]
        return Inversion(
            system,
            _cleaned(cube[:, part], alive),
            alive,
            None if levels is None else levels[part],
            None if start is None else start.reshape(shots.shape)[:, part],
        )

    def run(part: int | slice, inversion: Inversion, steps: int) -> tuple[np.ndarray, float]:
        for _ in range(steps):
            inversion.advance()
        shots[:, part], each[part] = inversion.estimate()
        return inversion.misfit, inversion.norm

    if callback is None:
        outcomes = _threads.run_all(lambda part: run(part, begin(part), niter), parts, workers)
    else:
        running = _threads.run_all(lambda part: (part, begin(part)), parts, workers)
        for _ in range(niter):
            outcomes = _threads.run_all(lambda pair: run(*pair, 1), running, workers)
            callback(shots.reshape(shape).copy())
    misfits, norms = map(np.array, zip(*outcomes, strict=True))
    return DeblendResult(shots.reshape(shape), pooled(misfits, norms), each, levels)


def _cleaned(records: np.ndarray, live: np.ndarray | None) -> np.ndarray:
    return records if live is None else np.where(live, records, 0)


def _live_cube(records: np.ndarray, live: ArrayLike | None) -> tuple[np.ndarray, np.ndarray | None]:
    """The records and their mask, both with an axis of receivers."""
    cube = records if records.ndim == 3 else records[:, None]
    if live is None:
        _checks.require_finite(records, "blended", "; mark bad samples as False in live=")
        return cube, None
    mask = np.asarray(live)
    if mask.dtype != bool and not np.isin(mask, (0, 1)).all():
        raise ValueError("live must hold True and False, or 1 and 0")
    try:
        mask = np.broadcast_to(mask.astype(bool, copy=False), records.shape)
    except ValueError:
        raise ValueError(f"live has shape {mask.shape} but blended has {records.shape}") from None
    if not mask.any():
        raise ValueError("live is False everywhere: it must be True where a sample was recorded")
    if not np.all(np.isfinite(records), where=mask):
        _checks.require_finite(_cleaned(records, mask), "blended", ", where live is True")
    return cube, mask if records.ndim == 3 else mask[:, None]


def _noise_levels(
    noise: str | ArrayLike | None, cube: np.ndarray, mask: np.ndarray | None
) -> np.ndarray | None:
    if noise is None:
        return None
    receivers = cube.shape[1]
    if isinstance(noise, str):
        _checks.choice(noise, "noise, if not a number,", ("auto",))
        live = np.broadcast_to(True, cube.shape) if mask is None else mask
        return np.array([_noise.estimate(cube[:, i], live[:, i]) for i in range(receivers)])
    levels = _checks.real_array(noise, "noise").astype(float)
    if levels.shape not in ((), (receivers,)) or levels.min() < 0:
        raise ValueError(f"noise must be one RMS level, or {receivers}, and not negative")
    return np.broadcast_to(levels, receivers).copy()


def _system(
    cube: np.ndarray, mask: np.ndarray | None, plan: Acquisition,
    transform: str | LinearOperator, window: Sequence[int] | None, receiver_window: int,
    workers: int, options: dict[str, Any],
) -> System:  # fmt: skip
    """Choose the layout, the frames and the weights."""
    receivers, length, dtype = cube.shape[1], cube.shape[2], cube.dtype

    @cache
    def gather() -> np.ndarray:
        candidates = (
            _cleaned(cube[:, i], None if mask is None else mask[:, i]) for i in range(receivers)
        )
        records = next((c for c in candidates if c.any()), np.zeros((len(cube), length)))
        return pseudo_deblend(records / (_checks.peak(records) or 1), plan)

    joint = _checks.count(receiver_window, "receiver_window") > 1 and receivers > 1
    if window is not None and (transform != "fourier" or np.shape(window) != (2,)):
        raise ValueError("window must be (shots, samples), and goes with transform='fourier'")
    if isinstance(transform, LinearOperator):
        sizes = {len(members) for members in plan._line_members()}
        frame, span = _frames.match(transform, plan.nshots, sizes, receivers, plan.nt)
        joint, layout = span == "survey", _layout.arrange(plan, gather, free=False)
        rows = layout.rows if span == "line" else np.arange(plan.nshots)
        frames = [_frames.stacked([frame] * (len(layout.grids) if span == "line" else 1))]
    else:
        _checks.choice(transform, "transform, if not a PyLops operator,", ("fourier", "curvelet"))
        layout = _layout.arrange(plan, gather)
        rows, tail = layout.rows, (receivers, plan.nt) if joint else (plan.nt,)
        options = {**options, "step": 1.0}
        if transform == "curvelet":
            frames = _frames.curvelet(layout, tail, dtype)
        else:
            sizes_given = None if window is None else _checks.shape(window, "window")
            threads = workers if joint else max(workers // receivers, 1)
            frames = _frames.fourier(layout, tail, sizes_given, receiver_window, threads, dtype)

    spread = _dither.dither(plan, layout)
    if spread < _dither.ENOUGH and not _dither.codes_differ(plan, layout):
        _checks.warn(
            f"the firing times have too little dither (about {1e3 * spread * plan.dt:.1f} ms from "
            "shot to shot), so the crosstalk is as coherent as the signal and will remain. Check "
            "that these are the actual firing times; for dense shots, try the direct method."
        )
    blending = Blending(plan, receivers=receivers if joint else None, nsamples=length, dtype=dtype)
    blending = blending._from_rows(rows, layout.size)
    return System(blending, rows, Weights(plan, length, dtype), frames, options)
