"""ISTA and FISTA, stepped by PyProximal's ``ProximalGradient``."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import cycle
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pylops import LinearOperator, aslinearoperator
from pyproximal import ProxOperator
from pyproximal.optimization.cls_primal import ProximalGradient

from . import _arrays, _checks, _priors
from ._arrays import Array
from ._frames import Synthesis, as_tight, frame_bound
from ._fused import FusedProximalGradient, offers_fused_steps
from ._misfit import Misfit, weigh
from ._norm import norm_for
from ._schedules import Schedule, levels_of
from ._thresholds import Soft, for_transform

_STEP_MARGIN = 1.02  # the estimated norm errs on the low side
_DIVERGED = (1e3, 3.0)  # times the first misfit: at any iteration, and at the last


@dataclass(frozen=True, eq=False)
class SparseSolution:
    """An iterate of `ista` or `fista`, and how it was reached.

    Attributes
    ----------
    x : ndarray
        The model, shaped as the operator's ``dims``.
    misfit : ndarray
        After each iteration, the weighted norm of the residual over that of the data.
    levels : ndarray
        The threshold of each iteration.
    step : float
        The gradient step.
    coefficients : ndarray or None
        The sparse coefficients, in the synthesis form.
    form : str
        ``"analysis"`` or ``"synthesis"``.
    """

    x: Array = field(repr=False)
    misfit: np.ndarray = field(repr=False)
    levels: np.ndarray = field(repr=False)
    step: float
    coefficients: Array | None = field(repr=False)
    form: str = "analysis"

    def __repr__(self) -> str:
        return (
            f"<SparseSolution {self.x.shape}, {len(self.misfit)} iterations, "
            f"misfit {self.misfit[-1]:.3g}, {self.form}, step {self.step:.3g}>"
        )


def iterate(
    operator: LinearOperator,
    data: ArrayLike,
    *,
    transform: LinearOperator | Sequence[LinearOperator] | None = None,
    form: str = "auto",
    threshold: str | ProxOperator = "soft",
    schedule: Schedule | None = None,
    niter: int = 40,
    momentum: float = 1.0,
    step: float | None = None,
    weights: ArrayLike | LinearOperator | None = None,
    x0: ArrayLike | SparseSolution | None = None,
    limits: ArrayLike | None = None,
    prior: ProxOperator | Sequence[ProxOperator] | None = None,
) -> Iterator[SparseSolution]:
    r"""Yield each iterate of a sparse inversion. `ista` and `fista` run this to its end.

    Parameters
    ----------
    operator
        :math:`A`, from the model to the data.
    data
        :math:`d`, in any shape with the right size. It may be an array of PyTorch, JAX or CuPy,
        and the iteration then runs on its device.
    transform
        :math:`C`, from the model to its coefficients; None if the model itself is sparse. Several
        tight frames take turns, one per iteration, which averages out the artefacts of each.
    form
        ``"analysis"`` iterates on the model and needs tight frames, :math:`C^\dagger C = b I`.
        ``"synthesis"`` iterates on coefficients :math:`c`, with :math:`x = C^\dagger c`, and takes
        any transform. Absolute thresholds are on those :math:`c` in either form. ``"auto"`` takes
        the first where it can, unless a `step` is given and :math:`b` is over 10% from 1.
    threshold
        ``"soft"``, ``"hard"``, ``"firm"`` or any PyProximal operator.
    schedule
        The thresholds: `Exponential` (the default), `Linear`, `Constant`, a function
        ``(niter, largest coefficient) -> thresholds``, or the thresholds themselves. An iterator of
        them is asked just before each iteration, so it can follow the solve.
    niter
        Iterations.
    momentum
        A cap on Beck and Teboulle's momentum: 0 is ISTA and 1 is textbook FISTA. Full momentum
        overshoots a falling hard or firm threshold; about 0.5 suits those.
    step
        :math:`\alpha`. By default just under the inverse of `squared_norm`.
    weights
        The diagonal of :math:`W`. Data with zero weight are ignored, whatever they hold. Or
        :math:`W` itself, as a positive semi-definite operator.
    x0
        The starting model; zero by default. Or an earlier solution to go on from, in its form and
        by default with its step.
    limits
        Shaped as the data: 1 where a datum is only a lower limit, as at a clipped peak, -1 where
        it is an upper limit, and 0 elsewhere. A limit counts only while the model breaks it.
    prior
        In place of `transform` and `threshold`: any PyProximal operator on the model, such as a
        `Sparsity` or a `Denoiser`, or several that take turns. Relative thresholds refer to its
        method ``largest(x)`` if it has one, and else to the largest sample.

    Raises
    ------
    FloatingPointError
        If the iteration diverges.
    ValueError
        If the axes of an array or a transform are swapped, or an imaginary part would be lost.
        Also if an operator fails a dot test; one whose own class sets ``exact = True`` is spared.

    Notes
    -----
    The analysis form is
    :math:`x \leftarrow C^\dagger T_\tau C (y - \alpha A^\dagger W (A y - d))`, where :math:`y` is
    the iterate carried on by the momentum. With the soft map and a constant :math:`\tau`, the
    synthesis form minimises :math:`\|A x - d\|_W^2 / 2 + (\tau / \alpha) \|c\|_1`.
    PyProximal's ``ProximalGradient`` takes the steps, on a `Misfit` and a `Sparsity`. A frame whose
    own class has ``shrink(x, level, slope)`` and ``largest(x)`` methods is asked for those in place
    of its coefficients.
    """
    niter = _checks.whole(niter, "niter")
    if not 0 <= momentum <= 1:
        raise ValueError(f"momentum must lie between 0 and 1, not {momentum}")
    if step is not None and not 0 < step < np.inf:
        raise ValueError(f"step must be positive and finite, not {step}")
    if prior is not None and (transform is not None or threshold != "soft"):
        raise ValueError("prior takes the place of transform and threshold: give one or the other")
    misfit = Misfit(operator, data, weights=weights, limits=limits)
    operator = misfit.Op
    earlier = x0 if isinstance(x0, SparseSolution) else None
    start, sample = _start(misfit, earlier.x if earlier else x0)
    given = _checked_frames(transform, operator, sample)
    del sample
    form = earlier.form if earlier and given else form
    frames, synthesis = _choose_form(given, form, start, step)
    if synthesis is not None:
        kept = None if earlier is None else earlier.coefficients
        start = synthesis.nearest(start) if kept is None else kept
        misfit = Misfit(operator @ synthesis, misfit.data, weights=misfit.weights, limits=limits)
        threshold = for_transform(threshold, given[0])
    if step is None and earlier is not None:
        step = earlier.step
    if step is None:
        step = 1 / (_STEP_MARGIN * (norm_for(misfit.Op, misfit.weights, misfit.data) or 1))
    step = float(step)
    if prior is None:
        prior = [_priors.Sparsity(frame, threshold=threshold) for frame in frames or [None]]
    priors = _checks.priors(prior)

    def largest() -> float:
        return _priors.largest(priors[0], start - step * misfit.grad(start))

    steps = _steps(misfit, priors, start, step, levels_of(schedule, niter, largest), momentum)
    return _solutions(steps, niter, step, operator.dims, synthesis)


def fista(
    operator: LinearOperator,
    data: ArrayLike,
    *,
    callback: Callable[[np.ndarray], object] | None = None,
    **options: Any,
) -> SparseSolution:
    """Find a sparse model by the fast iterative shrinkage-thresholding algorithm.

    Parameters
    ----------
    operator, data, **options
        As for `iterate`: `transform`, `form`, `threshold`, `schedule`, `niter`, `momentum`,
        `step`, `weights`, `x0`, `limits` and `prior`.
    callback
        Called with the model after each iteration.

    Examples
    --------
    >>> import numpy as np, pylops, solvers
    >>> matrix = pylops.MatrixMult(np.random.default_rng(0).standard_normal((20, 40)))
    >>> spikes = np.zeros(40)
    >>> spikes[[3, 17]] = 1, -2
    >>> found = solvers.fista(matrix, matrix @ spikes, threshold="firm", niter=200, momentum=0.5)
    >>> found.x[[3, 17]].round(3)
    array([ 1., -2.])
    """
    for solution in iterate(operator, data, **options):
        if callback is not None:
            callback(solution.x)
    return solution


def ista(
    operator: LinearOperator,
    data: ArrayLike,
    *,
    callback: Callable[[np.ndarray], object] | None = None,
    **options: Any,
) -> SparseSolution:
    """Find a sparse model by iterative shrinkage-thresholding: `fista` without momentum."""
    return fista(operator, data, callback=callback, momentum=0.0, **options)


def _steps(
    misfit: Misfit,
    priors: Sequence[ProxOperator],
    x: np.ndarray,
    step: float,
    levels: Iterator[float],
    cap: float,
) -> Iterator[tuple[np.ndarray, float, float]]:
    """Yield each iterate, its threshold and its relative misfit. The `priors` take turns."""
    fused = offers_fused_steps(misfit, priors)
    solver: Any = FusedProximalGradient() if fused else ProximalGradient()
    # The momentum (t - 1) / t' grows with t, where t'^2 - t' = t^2, so a cap on t caps it.
    t_cap = np.inf if cap == 1 else (2 + cap + cap * math.sqrt(5 + 4 * cap)) / (2 - 2 * cap**2)
    whole = abs(_arrays.inner(misfit.data, weigh(misfit.weights, misfit.data))) or 1.0
    dtype = _arrays.dtype_of(x)

    def relative(x: np.ndarray) -> float:
        return math.sqrt(2 * (solver.value if fused else misfit(x)) / whole)

    try:
        with np.errstate(all="ignore"):
            # The setup only evaluates the penalty, which a user's threshold need not offer.
            x, y = solver.setup(misfit, Soft(0.0), x, tau=step, acceleration="fista")
            solver.tau = np.array([step], np.finfo(dtype).dtype)  # the setup would make it single
            first = relative(x)
        yield x, 0.0, first
        for prior, level in zip(cycle(priors), levels):
            solver.proxg = prior
            solver.epsg = np.array(level / step)
            solver.t = min(solver.t, t_cap)
            with np.errstate(all="ignore"):
                x, y = solver.step(x, _arrays.cast(y, dtype))  # its momentum is in double precision
                fit = relative(x)
            yield x, level, fit
    finally:
        vars(solver).clear()  # it refers to itself, which would keep the arrays until a collection


def _solutions(
    steps: Iterator[tuple[np.ndarray, float, float]],
    niter: int,
    step: float,
    dims: tuple[int, ...],
    synthesis: Synthesis | None,
) -> Iterator[SparseSolution]:
    """Keep the history of the `steps`, which begin with the start, and refuse a divergence."""
    first = next(steps)[2]
    history, used = np.empty((2, niter))
    form = "analysis" if synthesis is None else "synthesis"
    for i, (x, used[i], history[i]) in enumerate(steps):
        last = i == niter - 1
        finite = math.isfinite(history[i]) and (not last or _checks.is_finite(x))
        if not finite or history[i] > _DIVERGED[last] * max(first, 1):
            raise FloatingPointError(
                f"iterate {i + 1} {'has diverged' if finite else 'is not finite'}: the step "
                f"{step:.3g} may be too long, or an operator's adjoint wrong (run a dot test)"
            )
        model = _arrays.shaped(x if synthesis is None else _arrays.apply(synthesis, x), dims)
        coefficients = None if synthesis is None else x
        yield SparseSolution(model, history[: i + 1], used[: i + 1], step, coefficients, form)


def _start(misfit: Misfit, x0: Any) -> tuple[Array, Array]:
    """The flat starting model, and a model that shows whether it is truly complex."""
    operator = misfit.Op
    dtype = _arrays.dtype_of(misfit.data)
    if dtype == operator.dtype and dtype.kind == "f" and _checks.declared(operator, "exact"):
        start = sample = _arrays.zeros((operator.shape[1],), misfit.data)
    else:
        sample = _arrays.apply_adjoint(operator, misfit.data)
        dtype = np.result_type(_arrays.dtype_of(sample), np.float32)
        sample = _arrays.cast(sample, dtype)
        start = _arrays.zeros(sample.shape, sample)
    if x0 is not None:
        _checks.require_axes(np.shape(x0), operator.dims, "x0")
        given = _checks.sized(_arrays.like(x0, start), "x0", operator.shape[1])
        if _checks.is_complex(given) and dtype.kind != "c":
            raise ValueError("x0 is complex, but the operator's model is real")
        start = _arrays.cast(given, dtype)
    return start, sample


def _checked_frames(
    transform: LinearOperator | Sequence[LinearOperator] | None,
    operator: LinearOperator,
    model: Array,
) -> list[LinearOperator]:
    """`model` is a sample of one."""
    given = transform if isinstance(transform, Sequence) else [transform]
    frames = [aslinearoperator(frame) for frame in given if frame is not None]
    _checks.require_adjoint(operator, "operator", model)
    for frame in frames:
        if frame.shape[1] != operator.shape[1]:
            raise ValueError(
                f"transform takes {frame.shape[1]} values but the model has {operator.shape[1]}; "
                "it must map the model to coefficients"
            )
        if _checks.is_complex(model):
            _checks.require_complex(frame, model)
        _checks.require_axes(frame.dims, operator.dims, "transform")
        _checks.require_adjoint(frame, "transform", model)
    return frames


def _choose_form(
    frames: list[LinearOperator], form: str, model: Array, step: float | None
) -> tuple[list[LinearOperator], Synthesis | None]:
    if form not in ("auto", "analysis", "synthesis"):
        raise ValueError(f"form must be 'auto', 'analysis' or 'synthesis', not {form!r}")
    if not frames:
        if form != "auto":
            _checks.warn("form has no effect without a transform")
        return [], None
    if form == "auto" and step is not None and len(frames) == 1:  # the step is on coefficients
        form = "synthesis" if abs(frame_bound(frames[0], model)[0] - 1) > 0.1 else form
    tight = [] if form == "synthesis" else [as_tight(frame, model) for frame in frames]
    if tight and all(frame is not None for frame in tight):
        return tight, None
    if form == "analysis" or len(frames) != 1:
        raise ValueError(
            "the analysis form, and a list of transforms, need tight frames (C.H @ C = b I); "
            "pass one transform with form='synthesis'"
        )
    return [], Synthesis(frames[0], model)
