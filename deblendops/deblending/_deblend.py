"""Deblending by sparse inversion."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from pylops import LinearOperator
from pyproximal import ProxOperator

from .. import _checks
from .._acquisition import Acquisition
from ._options import Denoiser, Options, Schedule
from ._records import checked_shots, live_records
from ._result import DeblendResult
from ._settling import require_separable, settled
from .sparse import ReceiverSpread, Recorded, solve_spread
from .timing import clock_jumps, with_clock_steps


def deblend(
    blended: ArrayLike,
    acquisition: Acquisition,
    *,
    transform: str | LinearOperator | Sequence[LinearOperator] = "fourier",
    operator: LinearOperator | None = None,
    denoiser: Denoiser | None = None,
    window: Sequence[int] | None = None,
    receiver_window: int | str = "auto",
    threshold: str | ProxOperator = "firm",
    solver: str = "fista",
    momentum: float = 0.5,
    schedule: Schedule | None = None,
    niter: int = 40,
    live: ArrayLike | None = None,
    noise: str | ArrayLike | None = None,
    amplitude: float | str = "auto",
    strengths: bool = True,
    tail: int | str = "auto",
    despike: bool = True,
    declip: bool = True,
    deswell: bool = True,
    demean: bool = True,
    polish: bool = False,
    binning: bool = True,
    moveout: bool = True,
    uncover: bool = True,
    conservative: bool = False,
    harmonics: int | None = None,
    repair_times: bool | None = None,
    force: bool = False,
    x0: ArrayLike | None = None,
    workers: int | None = None,
    callback: Callable[[np.ndarray], object] | None = None,
) -> DeblendResult:
    """Separate blended shots by finding the sparsest ones that explain the records.

    Give it raw records, before any gain or filter. The defaults need no tuning and do not depend
    on the amplitudes' scale. The result's `found` says what each automatic step did, and its
    `stages` what was run.

    Parameters
    ----------
    blended
        (records, [receivers,] samples).
    acquisition
        The firing plan. Without positions, each line is taken in the order listed, or in the order
        of firing if its traces line up better that way.
    transform
        Where the shots are sparse: ``"fourier"``, ``"curvelet"``, or a PyLops operator of your own.
        That maps between coefficients and one line (shots, nt), all shots (shots, nt), or all the
        data (shots, receivers, nt). It need not be a tight frame. A list of tight frames, of any
        scale, is used in turn. Your own code is only ever called from one thread.
    operator
        A PyLops operator from a real model, (traces, ..., time), to the shots of one receiver or of
        all: a ghost, a restriction, `MultiConvolution`. It is then the result's `model` that is
        sparse, and that `transform`, `denoiser` and `x0` are for. `tail` and `strengths` are off.
    denoiser
        ``denoiser(gather, level) -> gather`` in place of the transform and its threshold; see
        `denoisers`. It gets one line of one receiver, in the order of the positions. Both arguments
        are in the data's units, and the level falls from about a fifth of the peak.
    window
        (shots, samples) of the Fourier windows. By default two sizes take turns, and are longer
        for finely sampled data.
    receiver_window
        Neighbouring receivers in a Fourier window; at 1 each receiver is solved alone. ``"auto"``
        takes 8 where five or more in a row look alike, and 1 elsewhere. A number above 1 also
        fills in receivers that are not `live`, and makes curvelets span all receivers.
    threshold
        ``"firm"``, ``"soft"``, ``"hard"`` or a PyProximal operator.
    solver
        ``"fista"`` or ``"ista"``.
    momentum
        The cap on FISTA's momentum; 1 is the textbook method.
    schedule
        Thresholds as for `solvers.iterate`, for records scaled to a peak of 1. By default they
        fall in stages from 0.15 of the largest coefficient to 1e-3, and on to 1e-4 if the residual
        is still sparse. Absolute thresholds turn the automatic `amplitude` and `strengths` off.
    niter
        The most iterations. Under the default schedule, the inversion stops early once the residual
        holds no more events. Iterations beyond 40 are spent on solving again, and the solutions are
        averaged. Some are repeated if a tail, a burst or uneven shots are found.
    live
        True where a sample was recorded; anything that broadcasts to `blended`. The other samples
        are left out of the misfit, whatever they hold. So are those under a NumPy mask.
    noise
        The RMS noise of the records, one value or one per receiver, or ``"auto"`` to measure it
        at each frequency. The result is then not forced to fit the noise, and no threshold
        falls under the one that the noise sets.
    amplitude
        How far loud and quiet times are evened out during the inversion: the power of the
        `AmplitudeField`, from 0 (not at all) to 0.5 (fully). The result has its true amplitudes.
    strengths
        Allow for shots that are stronger or weaker than their neighbours. They keep their true
        amplitudes in the result.
    tail
        Samples by which the signal outlasts ``nt``; they are solved for and dropped. ``"auto"``
        looks for up to four times ``nt``, and 0 turns that off.
    despike, declip
        Leave spikes and noise bursts out of the misfit, and take a clipped sample only as a lower
        limit on the amplitude.
    deswell
        Keep swell out of the inversion. Its band is then given back as recorded, with any signal
        that it hides; or, with `noise`, only the signal that stands out in it.
    demean
        Remove each receiver's DC offset.
    polish
        End with some rounds in which each shot is predicted from the others. That takes about as
        long as `assess`. It gains most at a high blending fold, and may cost a little on data
        without any noise.
    binning
        Bin shots that cover an area into a grid, so that they are compared along the lines and
        across them. Lines with labels of their own are joined only if that predicts them better.
    uncover
        On raw gathers, run a stage for weak events that lie under other shots' loud ones. It takes
        about ``niter / 2`` rounds more, and goes only with the default `transform`, `threshold` and
        `schedule`, and no codes.
    moveout
        In that stage, flatten the first arrival if it is clear and that predicts the shots better.
    conservative
        Return each shot's window of the records, less the model of the other shots. It keeps
        nearly all of the signal, and with it the crosstalk and the noise that the model lacks.
    harmonics
        For uncorrelated vibroseis records whose `codes.Signature` is the pilot sweep: learn each
        shot's harmonics up to this order, and remove them. That takes about 20 times as long. By
        default it is done to the third order if any are heard; 1 turns that off.
    repair_times
        Correct firing times that were logged wrongly, as `repair_times` does. By default that is
        done if a quick look finds a shot that fits another time better. False turns that off, and
        True always searches. The shots start at the corrected times; see `Findings.shifts`.
    force
        Go on with a warning where the input would be refused because the result must be wrong.
    x0
        Shots to start from, shaped as the result.
    workers
        Threads; all cores by default. The result does not depend on it.
    callback
        Called with all the shots after each iteration. This keeps every receiver's state in memory.

    Raises
    ------
    ValueError
        Also if shots overlap without dither, if the firing times are too coarsely rounded, or if
        the signal outlasts the longest tail. `force` overrules these three.

    Warns
    -----
    DeblendopsWarning
        If firing times or coordinates are corrected, a transform is not tight, or an option has no
        effect.

    Examples
    --------
    >>> import deblendops as dbo
    >>> shots, plan = dbo.synthetic.blended_survey()
    >>> dbo.snr(shots, dbo.deblend(dbo.blend(shots, plan), plan).data) > 30
    True
    """
    options = Options(
        transform=transform, operator=operator, denoiser=denoiser, window=window,
        receiver_window=receiver_window, threshold=threshold, solver=solver, momentum=momentum,
        schedule=schedule, niter=niter, noise=noise, amplitude=amplitude, strengths=strengths,
        tail=tail, despike=despike, declip=declip, deswell=deswell, demean=demean, polish=polish,
        binning=binning, moveout=moveout, uncover=uncover, conservative=conservative,
        harmonics=harmonics, repair_times=repair_times, force=force,
    ).checked()  # fmt: skip
    records, cube, mask = live_records(blended, acquisition, live)
    shape = (acquisition.nshots, *records.shape[1:-1], acquisition.nt)
    options.warn_of_idle()
    if records.ndim == 2 and not options.custom and receiver_window not in ("auto", 1):
        _checks.warn("receiver_window has no effect on records without an axis of receivers")
    if (
        options.absolute
        and not 0.9 < (peak := np.abs(cube).max(where=mask is None or mask, initial=0)) < 1.1
    ):
        _checks.warn(
            f"absolute thresholds are for records scaled to a peak of 1, unlike in solvers.fista: "
            f"divide thresholds in the data's units by the peak, {peak:.3g}, or scale the records"
        )
    whole = operator is not None and operator.shape[0] != shape[0] * shape[-1]
    model = shape if operator is None else _model_shape(operator, shape, whole)
    start = None
    if x0 is not None:
        start = (
            checked_shots(x0, acquisition, "x0")
            if operator is None
            else _checks.real_array(x0, "x0")
        )
        if start.shape != model:
            raise ValueError(f"x0 has shape {start.shape} but the result has {model}")
        start = _by_receiver(start, cube.shape[1], whole)
    recorded = Recorded(cube, mask, start)
    spread = ReceiverSpread(recorded, acquisition, options)
    layout = spread.setup.layout
    # A part of the user's, or a start from the direct method, may do without dither.
    require_separable(acquisition, layout, spread.gather, force or options.custom or x0 is not None)
    spread.gather.cache_clear()
    plan, shifts, fit = settled(recorded, acquisition, layout, options, workers)
    plan = fit.forces() if fit else plan
    if plan is not acquisition:
        spread = ReceiverSpread(recorded, plan, options, layout=layout)
    watch = None if callback is None else lambda shots: callback(shots.reshape(shape).copy())
    result = solve_spread(spread, workers=workers, watch=watch)
    if cube.shape[1] > 1:
        result = with_clock_steps(result, plan, layout, workers)
    assert result.found is not None
    for note in clock_jumps(result.found, range(cube.shape[1]), range(plan.nshots)):
        _checks.warn(note)
    levels = fit.levels() if fit else result.found.harmonics
    result = replace(result, found=replace(result.found, harmonics=levels, shifts=shifts))
    data = result.data.reshape(shape)
    return replace(
        result, data=data, model=data if result.model is None else result.model.reshape(model)
    )


def _model_shape(operator: LinearOperator, shots: tuple[int, ...], whole: bool) -> tuple[int, ...]:
    if operator.dims == operator.shape[:1]:
        return shots
    return operator.dims if whole else (*operator.dims[:-1], *shots[1:-1], operator.dims[-1])


def _by_receiver(model: np.ndarray, receivers: int, whole: bool) -> np.ndarray:
    """As (traces, receivers, samples), such that the parts that are solved together stack to it."""
    if not whole:
        model = np.moveaxis(model.reshape(len(model), -1, receivers, model.shape[-1]), 2, 1)
    elif model[0].size % receivers:
        raise ValueError("x0 needs a model with an axis of receivers")
    return model.reshape(len(model), receivers, -1)
