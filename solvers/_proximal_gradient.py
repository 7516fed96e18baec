"""ISTA and FISTA, stepped by PyProximal's ``ProximalGradient``."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pylops import LinearOperator, aslinearoperator
from pyproximal import ProxOperator
from pyproximal.optimization.cls_primal import ProximalGradient

from . import _checks, _terms, _thresholds
from ._native import Stock, Sum
from ._norm import squared_norm
from ._schedules import Schedule, levels_of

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

    x: np.ndarray = field(repr=False)
    misfit: np.ndarray = field(repr=False)
    levels: np.ndarray = field(repr=False)
    step: float
    coefficients: np.ndarray | None = field(repr=False)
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
    x0: ArrayLike | None = None,
) -> Iterator[SparseSolution]:
    r"""Yield each iterate of a sparse inversion. `ista` and `fista` run this to its end.

    Parameters
    ----------
    operator
        :math:`A`, from the model to the data.
    data
        :math:`d`, in any shape with the right size.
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
        The starting model; zero by default.

    Raises
    ------
    FloatingPointError
        If the iteration diverges.
    ValueError
        If the axes of an array or a transform are swapped, or an imaginary part would be lost.

    Warns
    -----
    SolverWarning
        If an operator fails a dot test. One whose attribute ``exact`` is true is not tested.

    Notes
    -----
    The analysis form is
    :math:`x \leftarrow C^\dagger T_\tau C (y - \alpha A^\dagger W (A y - d))`, where :math:`y` is
    the iterate carried on by the momentum. With the soft map and a constant :math:`\tau`, the
    synthesis form minimises :math:`\|A x - d\|_W^2 / 2 + (\tau / \alpha) \|c\|_1`.
    A frame with ``shrink(x, level, slope)`` and ``largest(x)`` methods is asked for those in place
    of its coefficients.
    """
    if not isinstance(niter, int | np.integer) or niter < 1:
        raise ValueError(f"niter must be a whole number of at least 1, not {niter!r}")
    if not 0 <= momentum <= 1:
        raise ValueError(f"momentum must lie between 0 and 1, not {momentum}")
    if step is not None and not 0 < step < np.inf:
        raise ValueError(f"step must be positive and finite, not {step}")
    operator, threshold = aslinearoperator(operator), _thresholds.resolve(threshold)
    for name, values, sizes in (("data", data, operator.dimsd), ("x0", x0, operator.dims)):
        _checks.require_axes(np.shape(values), sizes, name)  # type: ignore[arg-type]
    data, weights = _checked_data(data, weights, operator.shape[0])
    dims, real = operator.dims, data.dtype == operator.dtype and data.dtype.kind == "f"
    # Only the adjoint itself tells whether the model is complex.
    plain = real and getattr(operator, "exact", False)
    gradient = np.zeros(operator.shape[1], data.dtype) if plain else operator.rmatvec(data)
    start = gradient if plain else np.zeros(len(gradient), np.result_type(gradient, np.float32))
    if x0 is not None:
        if _checks.is_complex(given := _sized(x0, "x0", start.size)) and start.dtype.kind != "c":
            raise ValueError("x0 is complex, but the operator's model is real")
        start = _terms.cast(given, start.dtype).copy()
    given_frames = _checked_frames(transform, operator, gradient.astype(start.dtype, copy=False))
    del gradient
    frames, synthesis = _choose_form(given_frames, form, start.dtype, step)
    if synthesis is not None:
        start = _coefficients_near(start, synthesis)
        operator = operator @ synthesis
    if step is None:
        step = 1 / (_STEP_MARGIN * (squared_norm(operator, weights=weights) or 1))

    misfit = _terms.Misfit(operator, data, weights, float(step), None if x0 is None else start)
    shrinkage = _terms.Shrinkage(threshold, frames, Stock(start.size, start.dtype))
    x = Sum.of(start)
    levels = levels_of(schedule, niter, lambda: shrinkage.largest(misfit.stepped(x)))
    steps = _steps(misfit, shrinkage, x, levels, momentum)

    first, form = misfit.size / (misfit.norm or 1), "analysis" if synthesis is None else "synthesis"

    def solutions(step: float) -> Iterator[SparseSolution]:
        history, used = np.empty((2, niter))
        for i, (x, fit) in enumerate(steps):
            history[i], used[i] = fit, shrinkage.level
            last = i == niter - 1
            finite = math.isfinite(fit) and (not last or np.isfinite(x).all())
            if not finite or fit > _DIVERGED[last] * max(first, 1):
                raise FloatingPointError(
                    f"iterate {i + 1} {'has diverged' if finite else 'is not finite'}: the step "
                    f"{step:.3g} may be too long, or an operator's adjoint wrong (run a dot test)"
                )
            model, coefficients = (x, None) if synthesis is None else (synthesis.matvec(x), x)
            yield SparseSolution(
                model.reshape(dims), history[: i + 1], used[: i + 1], step, coefficients, form
            )

    return solutions(float(step))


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
        `step`, `weights` and `x0`.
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
    misfit: _terms.Misfit,
    shrinkage: _terms.Shrinkage,
    start: Sum,
    levels: Iterator[float],
    cap: float,
) -> Iterator[tuple[np.ndarray, float]]:
    solver = ProximalGradient()
    with np.errstate(all="ignore"):
        x, y = solver.setup(misfit, shrinkage, start, tau=1.0, acceleration="fista")
    # The momentum (t - 1) / t' grows with t, where t'^2 - t' = t^2, so a cap on t caps it.
    t_cap = np.inf if cap == 1 else (2 + cap + cap * math.sqrt(5 + 4 * cap)) / (2 - 2 * cap**2)
    del start
    try:
        for shrinkage.turn, shrinkage.level in enumerate(levels):
            with np.errstate(all="ignore"):
                solver.t = t = min(solver.t, t_cap)
                x, y = solver.step(x, y)
                fit = misfit.advance(model := np.asarray(x), float((t - 1) / solver.t))
            yield model, fit
            del model
    finally:
        vars(solver).clear()  # it refers to itself, which would keep the arrays until a collection


def _sized(values: ArrayLike, name: str, size: int, finite: bool = True) -> np.ndarray:
    array = np.ravel(values)
    if array.size != size:
        raise ValueError(f"{name} has {array.size} values but the operator needs {size}")
    if finite:
        _checks.require_finite(array, name)
    return array.astype(np.result_type(array, np.float32), copy=False)


def _checked_data(
    data: ArrayLike, weights: ArrayLike | LinearOperator | None, size: int
) -> tuple[np.ndarray, _terms.Weights]:
    if weights is None or isinstance(weights, LinearOperator):
        return _sized(data, "data", size), weights
    data = _sized(data, "data", size, finite=False)
    weights = _sized(weights, "weights", size).astype(data.real.dtype, copy=False)
    if weights.min() < 0:
        raise ValueError("weights must not be negative")
    if np.any((weights == 0) & (data != 0)):
        data = np.where(weights > 0, data, 0)
    return _sized(data, "data", size), weights


def _checked_frames(
    transform: LinearOperator | Sequence[LinearOperator] | None,
    operator: LinearOperator,
    model: np.ndarray,
) -> list[LinearOperator]:
    """`model` is a sample of one."""
    given = (
        [] if transform is None else transform if isinstance(transform, Sequence) else [transform]
    )
    frames, is_complex = [*map(aslinearoperator, given)], _checks.is_complex(model)
    dims = operator.dims
    for frame in frames:
        if frame.shape[1] != model.size:
            raise ValueError(
                f"transform takes {frame.shape[1]} values but the model has {model.size}; "
                "it must map the model to coefficients"
            )
        _checks.require_axes(frame.dims, dims, "transform")
        if is_complex:
            _checks.require_complex(frame, model)
    for name, part in (("operator", operator), *(("transform", frame) for frame in frames)):
        if _checks.adjoint_fails(part, model.dtype):
            _checks.warn(f"the {name} fails a dot test: its adjoint is wrong, and so is the result")
    return frames


def _choose_form(
    frames: list[LinearOperator], form: str, dtype: np.dtype, step: float | None
) -> tuple[list[LinearOperator], _terms.Synthesis | None]:
    if form not in ("auto", "analysis", "synthesis"):
        raise ValueError(f"form must be 'auto', 'analysis' or 'synthesis', not {form!r}")
    if not frames:
        if form != "auto":
            _checks.warn("form has no effect without a transform")
        return [], None
    if form == "auto" and step is not None and len(frames) == 1:  # the step is on coefficients
        form = "synthesis" if abs(_terms.frame_bound(frames[0], dtype)[0] - 1) > 0.1 else form
    tight = [] if form == "synthesis" else [_terms.as_tight(frame, dtype) for frame in frames]
    if tight and all(frame is not None for frame in tight):
        return tight, None
    if form == "analysis" or len(frames) != 1:
        raise ValueError(
            "the analysis form, and a list of transforms, need tight frames (C.H @ C = b I); "
            "pass one transform with form='synthesis'"
        )
    return [], _terms.Synthesis(frames[0], dtype)


def _coefficients_near(model: np.ndarray, synthesis: LinearOperator) -> np.ndarray:
    """The multiple of the model's coefficients that best rebuilds it: exact for a tight frame."""
    coefficients = synthesis.rmatvec(model)
    rebuilt = synthesis.matvec(coefficients).astype(np.result_type(model, float))
    energy = np.vdot(rebuilt, rebuilt).real
    return coefficients * float(np.vdot(rebuilt, model).real / energy) if energy else coefficients
