"""Predict each trace without its own samples, by expectation propagation."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike
from pylops import LinearOperator, aslinearoperator
from pyproximal import ProxOperator

from . import _arrays, _checks, _priors
from ._arrays import Array
from ._misfit import Misfit, Weights, weigh
from ._projection import projecting_weights

# A round goes this far towards the next prediction: at most, and times the model's share of the
# data. Where the shares are alike, all traces take up the same residual, and 2 would diverge.
_LONGEST_STEP = 0.6
_STEP_PER_SHARE = 1.8
# The sum of the steps. Half as much loses 1 to 2 dB on weak events; twice as much gains 0.5.
_TOTAL_STEPS = 9.6
_MOST_ROUNDS = 24  # bounds the time where the shares are small
_RUNAWAY = 4.0  # times a row's energy in the start, from which its prediction is not used
_EVEN_STEPS = 8  # of the weights that stand in for the operator's inverse


class Errors(Protocol):
    """How the errors of a prediction are spread over the model, and learnt from its residual.

    Models are shaped as the operator's ``dims``, and residuals as its ``dimsd``.

    Attributes
    ----------
    share : float or ndarray
        The part of each row of the model that the data would settle, were all errors alike. For
        blended shots it is one over the blending fold.
    """

    share: float | np.ndarray

    def learn(self, residual: Array, predicted: Array) -> None:
        """Learn the variance of the errors of `predicted` from what it leaves of the data."""

    def shared(self, residual: Array) -> Array:
        """Return the likeliest change of the model that explains the residual, as a new array."""

    def unbiased(self, residual: Array) -> Array:
        """The same, divided by the local share, so that on average it equals the errors."""

    def variance(self) -> Array:
        """Return the variance of the error that is left once the residual is shared."""


class _EvenErrors:
    """One variance for the whole model. The method is then approximate message passing."""

    def __init__(self, operator: LinearOperator, used: Weights, data: Array) -> None:
        self._operator = operator
        self._weights = projecting_weights(operator, weights=used, steps=_EVEN_STEPS)
        probe = np.random.default_rng(0).choice([-1.0, 1.0], operator.shape[1])
        probe = _arrays.like(probe.astype(_arrays.dtype_of(data)), data)
        passed = self.shared(_arrays.apply(operator, probe))
        self.share = _arrays.inner(probe, _arrays.flat(passed)) / operator.shape[1]
        if not self.share > 0:
            raise ValueError("the data say nothing of the model: the operator gives only zeros")

    def learn(self, residual: Array, predicted: Array) -> None:
        energy = _arrays.inner(residual, _arrays.apply(self._weights, residual))
        self._left = energy / self._operator.shape[1] * max(1 / self.share - 1, 0)
        self._predicted = predicted

    def shared(self, residual: Array) -> Array:
        change = _arrays.apply_adjoint(self._operator, _arrays.apply(self._weights, residual))
        return _arrays.shaped(change, self._operator.dims) * 1

    def unbiased(self, residual: Array) -> Array:
        return self.shared(residual) / self.share

    def variance(self) -> Array:
        return 0 * self._predicted + self._left


@dataclass(frozen=True, eq=False)
class PredictedSolution:
    """The answer of `predict`. Its first three arrays are shaped as the operator's ``dims``.

    Attributes
    ----------
    mean : ndarray
        The likeliest model, which fits the data.
    variance : ndarray
        The expected square of its error. It lacks any error that the neighbouring traces share,
        and so is too low where they predict each other well, as at the end of a smooth line.
    predicted : ndarray
        Each trace as the others predict it. That does not fit the data.
    misfit : ndarray
        After each round, the norm of what the prediction leaves over that of the data.
    """

    mean: Array = field(repr=False)
    variance: Array = field(repr=False)
    predicted: Array = field(repr=False)
    misfit: np.ndarray

    def __repr__(self) -> str:
        return f"<PredictedSolution {tuple(self.mean.shape)}, {len(self.misfit)} rounds>"


class ExpectationPropagation:
    """The rounds of `predict`, one `step` at a time. It takes the same arguments.

    The prior may overwrite `x0`.

    Attributes
    ----------
    predicted, residual : ndarray
        After a step: the prediction, and what it leaves of the data. The next step overwrites them.
    misfit : list of float
        One for each round so far.
    needed : int
        The rounds that it takes to converge. Later ones are averaged.
    priors : list
        They take turns, and may be replaced between two steps.
    errors : Errors
    """

    predicted: Array
    residual: Array

    def __init__(
        self,
        operator: LinearOperator,
        data: ArrayLike,
        x0: ArrayLike,
        *,
        prior: ProxOperator | Sequence[ProxOperator],
        gain: ArrayLike | None = None,
        errors: Errors | None = None,
        used: ArrayLike | LinearOperator | None = None,
    ) -> None:
        self._operator = operator = aslinearoperator(operator)
        misfit = Misfit(operator, data, weights=used)
        self._data = misfit.data
        self._used = misfit.weights
        self._start = self._model(x0, "x0")
        _checks.require_adjoint(operator, "operator", self._start)
        self._gain = None if gain is None else self._model(gain, "gain")
        if self._gain is not None and _arrays.peak(_arrays.at_most(self._gain - 1e-30, 0)):
            raise ValueError("gain must be positive")
        if gain is not None and errors is None:
            raise ValueError(
                "under a gain, one variance would spread the loud events' errors over the weak "
                "ones: give errors too, such as deblendops.ShotErrors"
            )
        self.priors = _checks.priors(prior)
        self.errors = errors or _EvenErrors(operator, self._used, self._data)
        self.misfit: list[float] = []
        self._whole = _arrays.inner(self._data, weigh(self._used, self._data)) or 1.0
        steps = np.minimum(_LONGEST_STEP, _STEP_PER_SHARE * np.asarray(self.errors.share))
        self.needed = round(min(_TOTAL_STEPS / np.median(steps), _MOST_ROUNDS))
        energies = _arrays.host(_row_energies(self._start))
        limits = _RUNAWAY * np.maximum(energies, np.median(energies))
        self._limits = _arrays.like(limits, self._data)
        steps = np.broadcast_to(steps, energies.size).reshape(energies.shape)
        self._steps = _arrays.like(steps.astype(energies.dtype), self._data)

    def _model(self, values: ArrayLike, name: str) -> Array:
        dims = self._operator.dims
        _checks.require_axes(np.shape(values), dims, name)
        values = _checks.sized(_arrays.like(values, self._data), name, math.prod(dims))
        if "c" in (_arrays.dtype_of(values).kind, _arrays.dtype_of(self._data).kind):
            raise ValueError("the prediction needs a real model and real data")
        return _arrays.shaped(_arrays.cast(values, _arrays.dtype_of(self._data)), dims)

    def _left_by(self, model: Array) -> Array:
        residual = _arrays.apply(self._operator, model)
        residual = residual if _checks.declared(self._operator, "exact") else residual * 1
        residual -= self._data
        residual *= -1
        return _arrays.shaped(weigh(self._used, residual), self._operator.dimsd)

    def _learn(self) -> None:
        self.residual = self._left_by(self.predicted)
        self.misfit.append(math.sqrt(_arrays.inner(self.residual, self.residual) / self._whole))
        if not math.isfinite(self.misfit[-1]):
            raise FloatingPointError(f"round {len(self.misfit)} of the prediction is not finite")
        self.errors.learn(self.residual, self.predicted)

    def _predict(self, priors: Sequence[ProxOperator], evidence: Array) -> Array:
        if self._gain is None:
            return _priors.predicted(priors, len(self.misfit), evidence)
        return _priors.predicted(priors, len(self.misfit), evidence / self._gain) * self._gain

    def evidence(self) -> Array:
        """Return each trace as the data show it, less the predictions of the others."""
        evidence = self.errors.unbiased(self.residual)
        evidence += self.predicted
        return evidence

    def step(self) -> None:
        """Run one round."""
        if not self.misfit:
            self.predicted = self._predict(self.priors, vars(self).pop("_start"))
            return self._learn()
        evidence = self.evidence()
        del self.residual  # its memory is freed
        target = self._predict(self.priors, evidence)
        del evidence
        sound = _arrays.cast(_row_energies(target) <= self._limits, _arrays.dtype_of(target))
        steps = sound * self._steps / (1 + max(len(self.misfit) + 1 - self.needed, 0) / 2)
        self.predicted = _arrays.advanced(self.predicted, target, steps)
        del target
        self._learn()

    def offer(
        self,
        prior: ProxOperator | Sequence[ProxOperator],
        is_better: Callable[[Array], bool] | None = None,
    ) -> bool:
        """Run a round with another prior, and go on with that one if it predicts better.

        `is_better` can judge that from what it leaves of the data, in place of the last misfit.
        """
        priors = _checks.priors(prior)
        evidence = self.evidence()
        del self.residual
        trial = self._predict(priors, evidence)
        del evidence
        left = self._left_by(trial)
        better = (is_better or self._is_smaller)(left)
        if better:
            self.priors = priors
            self.predicted = trial
        del trial, left
        self._learn()
        return better

    def _is_smaller(self, left: Array) -> bool:
        return _arrays.inner(left, left) / self._whole < self.misfit[-1] ** 2

    def _left_by_next_round(self) -> Array:
        """What its prediction would leave of the data. The state stays as it is."""
        evidence = self.evidence()
        del self.residual  # its memory is freed
        trial = self._predict(self.priors, evidence)
        del evidence
        left = self._left_by(trial)
        del trial
        self.residual = self._left_by(self.predicted)
        return left

    def mean(self, residual: Array | None = None) -> Array:
        """Return the prediction with its share of the residual, or of such a part of that."""
        mean = self.errors.shared(self.residual if residual is None else residual)
        mean += self.predicted
        return mean


def _row_energies(model: Array) -> Array:
    """Along the first axis, and shaped to multiply the model. A flat one is a single row."""
    rows = _arrays.shaped(model, (model.shape[0] if model.ndim > 1 else 1, -1))
    energies = _arrays.namespace(model).vecdot(rows, rows)
    return _arrays.shaped(energies, (-1,) + (1,) * (model.ndim - 1))


def predict(
    operator: LinearOperator,
    data: ArrayLike,
    x0: ArrayLike,
    *,
    prior: ProxOperator | Sequence[ProxOperator],
    gain: ArrayLike | None = None,
    errors: Errors | None = None,
    used: ArrayLike | LinearOperator | None = None,
    niter: int | None = None,
    callback: Callable[[Array], object] | None = None,
) -> PredictedSolution:
    r"""Find a model's mean and variance, by predicting each trace from the others.

    A thresholded model fits the data whatever the truth, so its residual says nothing of its error.
    A prediction does not fit them, and its residual shows where it is wrong and by how much.

    Parameters
    ----------
    operator, data
        :math:`A` and :math:`d`, as for `iterate`. Both are real, and time is the model's last axis.
    x0
        The model to start from, such as the result of `fista`.
    prior
        Any PyProximal operator, or several that take turns. Its method ``predict(x)`` is used if it
        has one, as a `Sparsity` in Fourier windows does. That may overwrite `x`, and must not keep
        its result. Otherwise an eighth of the traces at a time is left out and filled in by the
        prior, which takes 80 of its calls in each round.
    gain
        Positive, and shaped as the model. The prior is given the model divided by it.
    errors
        An `Errors`, such as `deblendops.ShotErrors`. By default all samples have one variance,
        which suits only models whose amplitudes are even, and does not go with a `gain`.
    used
        1 for each datum that counts and 0 for the others, or an operator that projects on them.
    niter
        Rounds; by default as many as it takes to converge, which is 16 to 24.
    callback
        Called with the mean after each round.

    Notes
    -----
    This is expectation propagation. The residual :math:`r = d - A p` of the prediction :math:`p`
    shows the variance :math:`v` of its error. The data settle the share
    :math:`s = v \operatorname{diag}(A^\dagger (A v A^\dagger)^{-1} A)` of that error, so the mean
    is :math:`p + c` with :math:`c = v A^\dagger (A v A^\dagger)^{-1} r`, and its variance is
    :math:`v (1 - s)`. The next prediction is made from :math:`p + c / s`. A weak event has a small
    share wherever a loud one covers it, and that division lets it keep its amplitude.

    Examples
    --------
    >>> import numpy as np, deblendops as dbo, solvers
    >>> shots, plan = dbo.synthetic.field_survey()
    >>> blending, records = dbo.Blending(plan), dbo.blend(shots, plan)
    >>> priors = [solvers.Sparsity(frame) for frame in dbo.alternating_frames(shots.shape)]
    >>> found = solvers.predict(blending, records, blending.H @ records / 2, prior=priors)
    >>> dbo.snr(shots, found.mean) > 18
    True
    >>> bool(0.5 < found.variance.mean() / np.mean((found.mean - shots) ** 2) < 2)
    True
    """
    start = _checks.plain(x0, "x0") * 1
    solver = ExpectationPropagation(
        operator, data, start, prior=prior, gain=gain, errors=errors, used=used
    )
    for _ in range(solver.needed if niter is None else _checks.whole(niter, "niter")):
        solver.step()
        if callback is not None:
            callback(solver.mean())
    variance = solver.errors.variance()
    return PredictedSolution(solver.mean(), variance, solver.predicted, np.array(solver.misfit))
