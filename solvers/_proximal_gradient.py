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

from . import _terms, _thresholds
from ._norm import squared_norm
from ._schedules import Schedule, levels_of

_STEP_MARGIN = 1.02  # the estimated norm errs on the low side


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
    """

    x: np.ndarray = field(repr=False)
    misfit: np.ndarray = field(repr=False)
    levels: np.ndarray = field(repr=False)
    step: float
    coefficients: np.ndarray | None = field(repr=False)

    def __repr__(self) -> str:
        return (
            f"<SparseSolution {self.x.shape}, {len(self.misfit)} iterations, "
            f"misfit {self.misfit[-1]:.3g}, step {self.step:.3g}>"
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
        ``"analysis"`` iterates on the model and needs :math:`C^\dagger C = I`. ``"synthesis"``
        iterates on coefficients :math:`c`, with :math:`x = C^\dagger c`, and takes any transform.
        ``"auto"`` takes the first where it can.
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
        If an iterate is not finite.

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
    data, weights = _checked_data(data, weights, operator.shape[0])
    dims, dtype = operator.dims, np.result_type(operator.rmatvec(data), np.float32)
    start = np.zeros(operator.shape[1], dtype)
    if x0 is not None:
        start = _sized(x0, "x0", start.size).astype(dtype)
    frames, synthesis = _choose_form(transform, form, start)
    if synthesis is not None:
        start = _coefficients_near(start, synthesis)
        operator = operator @ synthesis
    if step is None:
        step = 1 / (_STEP_MARGIN * (squared_norm(operator, weights=weights) or 1))

    misfit = _terms.Misfit(operator, data, weights, float(step), start)
    shrinkage = _terms.Shrinkage(threshold, frames)
    levels = levels_of(schedule, niter, lambda: shrinkage.largest(start - misfit.grad(start)))
    steps = _steps(misfit, shrinkage, start, levels, momentum)

    def solutions(step: float) -> Iterator[SparseSolution]:
        history, used = np.empty((2, niter))
        for i, (x, fit) in enumerate(steps):
            history[i], used[i] = fit, shrinkage.level
            if not math.isfinite(fit) or (i == niter - 1 and not np.isfinite(x).all()):
                raise FloatingPointError(
                    f"iterate {i + 1} is not finite: the step {step:.3g} may be too long, "
                    "or an operator's adjoint wrong (run a dot test)"
                )
            model, coefficients = (x, None) if synthesis is None else (synthesis.matvec(x), x)
            yield SparseSolution(
                model.reshape(dims), history[: i + 1], used[: i + 1], step, coefficients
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
    start: np.ndarray,
    levels: Iterator[float],
    cap: float,
) -> Iterator[tuple[np.ndarray, float]]:
    solver = ProximalGradient()
    with np.errstate(all="ignore"):
        x, y = solver.setup(misfit, shrinkage, start, tau=1.0, acceleration="fista")
    # The momentum (t - 1) / t' grows with t, where t'^2 - t' = t^2, so a cap on t caps it.
    t_cap = np.inf if cap == 1 else (2 + cap + cap * math.sqrt(5 + 4 * cap)) / (2 - 2 * cap**2)
    real = start.real.dtype.type  # a double-precision t would promote the iterates
    del start  # the solver has its own copy
    try:
        for shrinkage.turn, shrinkage.level in enumerate(levels):
            with np.errstate(all="ignore"):
                solver.t = t = real(min(solver.t, t_cap))
                x, y = solver.step(x, y)
                fit = misfit.advance(x, float((t - 1) / solver.t))
            yield x, fit
    finally:
        vars(solver).clear()  # it refers to itself, which would keep the arrays until a collection


def _sized(values: ArrayLike, name: str, size: int, finite: bool = True) -> np.ndarray:
    array = np.ravel(values)
    if array.size != size:
        raise ValueError(f"{name} has {array.size} values but the operator needs {size}")
    if finite and not np.isfinite(array).all():
        raise ValueError(f"{name} holds NaN or infinite values")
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
    if np.any(data, where=weights == 0):
        data = np.where(weights > 0, data, 0)
    return _sized(data, "data", size), weights


def _choose_form(
    transform: LinearOperator | Sequence[LinearOperator] | None, form: str, model: np.ndarray
) -> tuple[list[LinearOperator], _terms.Synthesis | None]:
    if form not in ("auto", "analysis", "synthesis"):
        raise ValueError(f"form must be 'auto', 'analysis' or 'synthesis', not {form!r}")
    if transform is None:
        return [], None
    frames = [*map(aslinearoperator, transform if isinstance(transform, Sequence) else [transform])]
    for frame in frames:
        if frame.shape[1] != model.size:
            raise ValueError(
                f"transform takes {frame.shape[1]} values but the model has {model.size}; "
                "it must map the model to coefficients"
            )
    if form != "synthesis" and all(_terms.is_tight(frame, model.dtype) for frame in frames):
        return frames, None
    if form == "analysis" or len(frames) != 1:
        raise ValueError(
            "the analysis form, and a list of transforms, need tight frames (C.H @ C = I); "
            "pass one transform with form='synthesis'"
        )
    return [], _terms.Synthesis(frames[0], model.dtype)


def _coefficients_near(model: np.ndarray, synthesis: LinearOperator) -> np.ndarray:
    """The multiple of the model's coefficients that best rebuilds it: exact for a tight frame."""
    coefficients = synthesis.rmatvec(model)
    rebuilt = synthesis.matvec(coefficients).astype(np.result_type(model, float))
    energy = np.vdot(rebuilt, rebuilt).real
    return coefficients * float(np.vdot(rebuilt, model).real / energy) if energy else coefficients
