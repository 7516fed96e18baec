"""Deblending by sparse inversion."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from solvers import _arrays
from solvers._arrays import Array

from .. import _checks, _threads
from .._acquisition import Acquisition
from .._options import FOR_ARRAYS, require_known, takes
from ._options import Options
from ._records import Recorded, checked_shots, live_records
from ._result import DeblendResult
from ._settling import Settled, Settling, repaired_log, require_separable
from ._spread import Spread
from ._unfired import Unfired
from .geometry import too_few
from .sparse import Assessor, Setup, solve_receivers
from .timing import clock_jumps, with_clock_steps


@takes(FOR_ARRAYS)
def deblend(
    blended: ArrayLike,
    acquisition: Acquisition,
    *,
    live: ArrayLike | None = None,
    x0: ArrayLike | None = None,
    interpolate: ArrayLike | None = None,
    workers: int | None = None,
    callback: Callable[[Array], object] | None = None,
    **options: Any,
) -> DeblendResult:
    """Separate blended shots by finding the sparsest ones that explain the records.

    Give it raw records, before any gain or filter. The defaults need no tuning and do not depend
    on the amplitudes' scale. The result's `found` says what each automatic step did, and its
    `stages` what was run.

    Parameters
    ----------
    blended
        (records, [receivers,] samples). If it is an array of PyTorch, JAX or CuPy, so are the
        shots, and the iterations run on its device.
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
        sparse, and that `transform`, `denoiser` and `x0` are for.
    denoiser
        ``denoiser(model, level) -> model`` in place of the transform and its threshold; see
        `denoisers`. It gets the balanced model on its grid, free cells and any tail included:
        (shots, time) for a line, and (lines, points, time) for a carpet. If it has the attribute
        ``receivers = True``, an axis of receivers comes before time. The records are scaled to a
        peak of 1, and the level is the threshold that Fourier windows would get.
    window
        (shots, samples) of the Fourier windows. By default two sizes take turns, and are longer
        for finely sampled data.
    receiver_window
        Neighbouring receivers in a Fourier window; at 1 each receiver is solved alone. ``"auto"``
        takes 8 where five or more in a row look alike, and 1 elsewhere. A number above 1 also
        fills in receivers that are not `live`, and makes curvelets span all receivers.
    threshold
        ``"firm"``, ``"soft"``, ``"hard"`` or a PyProximal operator. `solvers.Sparsity` says how
        that can learn the coefficients' shape and frequencies.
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
    shot_filters
        Learn a filter for each shot, for guns that vary and for statics. That takes receivers at
        two places or more, and is done only if it predicts the shots better.
    signature
        ``"own"`` returns each shot with its own signature, and ``"common"`` all with the mean one.
        ``"auto"`` takes out the signatures of a `codes.Signature`, and leaves in those that were
        learnt.
    interference
        Look for the shots of other crews, whose times nobody logged, and remove them; see
        `Findings.crews`. That takes records of 160 s or more on one clock, and does not go with
        sweeps, phase codes, or a transform or an operator of your own.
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
        across them. Lines with labels of their own are joined, and shots are put at their true
        positions within the cells, only if that predicts them better.
    uncover
        On raw gathers and carpets, run a stage for weak events that lie under other shots' loud
        ones. It takes about ``niter / 2`` rounds more, and does not go with a `schedule` or codes.
        A prior without a method ``predict`` leaves that to Fourier windows, unless they suit less.
    moveout
        In that stage, flatten the first arrival if it is clear and that predicts the shots better.
    conservative
        Return each shot's window of the records, less the model of the other shots, and divide it
        by the share of the signal that this keeps at each time. Amplitudes are then true on
        average, with more crosstalk and noise. A warning says from what time on they cannot be.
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
    interpolate
        Places where no shot was fired, shaped as the plan's positions. The result's `interpolated`
        holds the shots there, and its `data` stay as they are.
    workers
        Threads; all cores by default. The result does not depend on it.
    callback
        Called with all the shots after each iteration that `misfit` lists. This keeps every
        receiver's state in memory.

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
    require_known(options, FOR_ARRAYS, "deblend")
    asked = Options(**options).checked()
    workers = _threads.worker_count(workers)
    records, cube, mask = live_records(blended, acquisition, live)
    _warn_of_mistakes(asked, records, cube, mask)
    recorded = Recorded(cube, mask, kind=blended)
    setup = Setup(recorded, acquisition, asked)
    layout = setup.layout
    unfired = None if interpolate is None else Unfired(acquisition, layout, interpolate)
    shape = (acquisition.nshots, *records.shape[1:-1], acquisition.nt)
    # An operator on one gather has a model for each receiver, along the axis before time.
    each = () if len(setup.gives) == 3 else records.shape[1:-1]
    model_shape = (*setup.takes[:-1], *each, setup.takes[-1])
    if x0 is not None:
        plain = asked.operator is None
        start = checked_shots(x0, acquisition, "x0") if plain else _checks.real_array(x0, "x0")
        if tuple(start.shape) != model_shape:
            raise ValueError(f"x0 has shape {tuple(start.shape)} but the result has {model_shape}")
        start = np.moveaxis(_arrays.host(start), -2, 1) if each else _arrays.host(start)
        recorded = replace(recorded, start=start.reshape(len(start), -1, start.shape[-1]))
    # A part of the user's, or a start from the direct method, may do without dither.
    force = asked.force or asked.own_parts or x0 is not None
    require_separable(acquisition, layout, setup.gather, force)

    def show(shots: np.ndarray) -> None:
        assert callback is not None
        callback(_arrays.like(shots[: shape[0]].reshape(shape).copy(), blended))

    def solve(known: Settled, watch: Assessor | None) -> DeblendResult:
        own = (
            setup
            if x0 is None and known.leaves_alone(acquisition)
            else known.setup(recorded, asked)
        )
        result = solve_receivers(own, None, workers, show if callback else None, [watch])
        return known.everyone.ours(result)

    if asked.repair_times and (cause := too_few(acquisition)):
        raise ValueError(cause)
    spread = Spread.of(recorded)
    repair = repaired_log(spread, acquisition, layout, asked, workers)
    plan = repair.acquisition if repair else acquisition
    shifts = repair.shifts if repair else np.zeros(plan.nshots)
    if shifts.any() and not asked.repair_times:
        _checks.warn(f"the log disagrees with the records, and is corrected: {repair!r}")
    settling = Settling(spread, plan, layout, asked, workers)
    result = settling.solved(solve)
    if cube.shape[1] > 1:
        result = with_clock_steps(result, plan, layout, workers)
    assert result.found is not None
    jumps = clock_jumps(result.found, range(cube.shape[1]), range(plan.nshots))
    for note in (*jumps, *settling.known.restoring.warnings()):
        _checks.warn(note)
    found = settling.known.added_to(replace(result.found, shifts=shifts), np.arange(plan.nshots))
    data = model = _arrays.like(result.data.reshape(shape), blended)
    if result.model is not None:
        model = result.model.reshape(setup.takes[0], *each, *setup.takes[1:])
        model = _arrays.like(np.moveaxis(model, 1, -2) if each else model, blended)
    if unfired is not None:
        shots = unfired.shots(result.data, workers).reshape(-1, *shape[1:])
        result = replace(result, interpolated=_arrays.like(shots, blended))
    return replace(result, data=data, model=model, found=found)


def _warn_of_mistakes(
    options: Options, records: np.ndarray, cube: np.ndarray, live: np.ndarray | None
) -> None:
    options.warn_of_idle()
    if records.ndim == 2 and options.joins_receivers and options.receiver_window not in ("auto", 1):
        _checks.warn("receiver_window has no effect on records without an axis of receivers")
    if not options.absolute:
        return
    peak = np.abs(cube).max(where=live is None or live, initial=0)
    if not 0.9 < peak < 1.1:
        _checks.warn(
            f"absolute thresholds are for records scaled to a peak of 1, unlike in solvers.fista: "
            f"divide thresholds in the data's units by the peak, {peak:.3g}, or scale the records"
        )
