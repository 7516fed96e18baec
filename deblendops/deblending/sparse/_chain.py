"""A user's operator between the model and the shots."""

from __future__ import annotations

import numpy as np
from pylops import LinearOperator
from scipy import ndimage

import solvers

from ..._acquisition import Acquisition
from ..._toolkit import Operator
from .._tuning import TUNING
from ..geometry import Layout

_PROBES = 3
# Traces and samples, coarse to fine; by whether the model's traces are the shots.
_SMOOTHING = {True: ((1.5, 3.0), (0, 3.0)), False: ((2.3, 24.0),)}


class Chain:
    """The operator's model lies in `layout`, along its first axis; `tail` is its other axes.

    `whole` is whether it gives all the receivers at once.
    """

    def __init__(
        self,
        operator: LinearOperator,
        plan: Acquisition,
        records: np.ndarray,
        shots: Layout,
        free: bool,
    ) -> None:
        self._operator, self.dtype = operator, records.dtype
        gather, survey = (plan.nshots, plan.nt), (plan.nshots, records.shape[1], plan.nt)
        self.whole = operator.shape[0] != np.prod(gather)
        if self.whole and operator.shape[0] != np.prod(survey):
            raise ValueError(
                f"operator gives {operator.dimsd}, but must give the shots: {gather} or {survey}"
            )
        self.dimsd = survey if self.whole else gather
        solvers._require_axes(operator.dimsd, self.dimsd, "what the operator gives")
        self.dims = (
            self.dimsd
            if operator.dims == (np.prod(self.dimsd),)
            else tuple(map(int, operator.dims))
        )
        if len(self.dims) < 2:
            raise ValueError("operator needs dims of (traces, ..., time) for its model")
        if solvers._is_complex(operator.rmatvec(self._noise(0).ravel())):
            raise ValueError(
                "the operator's model is complex and would lose its imaginary part: give an "
                "operator on real traces, and any Fourier transform as transform"
            )
        solvers._require_adjoint(operator, "operator", records)
        count, margin, self.tail = self.dims[0], TUNING.margin * free, self.dims[1:]
        plain = Layout([(count + 2 * margin,)], margin + np.arange(count))
        self.layout = shots if self.dims == self.dimsd else plain

    def _noise(self, seed: int) -> np.ndarray:
        return np.random.default_rng(seed).standard_normal(self.dimsd).astype(self.dtype)

    def shots(self, model: np.ndarray) -> np.ndarray:
        """(shots, receivers, time), from a model in the user's order."""
        shots = self._operator.matvec(model.ravel()).real.astype(self.dtype, copy=False)
        return shots.reshape(self.dimsd[0], -1, self.dimsd[-1])

    def back(self, shots: np.ndarray) -> np.ndarray:
        model = self._operator.rmatvec(shots.ravel()).real.astype(self.dtype, copy=False)
        return model.reshape(self.dims)

    def gain(self, of_shots: np.ndarray) -> np.ndarray:
        """Carry the shots' gain to the model's cells, as the adjoint carries the size of noise."""
        sums, of_shots = np.zeros((2, self.layout.size, *self.tail)), of_shots.reshape(self.dimsd)
        for noise in map(self._noise, range(_PROBES)):
            sums[:, self.layout.rows] += np.square([self.back(noise * of_shots), self.back(noise)])
        # A cell that the operator does not see takes after its neighbours.
        variance, unseen = np.mean(of_shots**2), 1e-9 * sums[1].max() or 1.0
        for traces, samples in _SMOOTHING[self.dims == self.dimsd]:
            reach = (0, traces, *(0,) * (len(self.tail) - 1), samples)
            own, plain = ndimage.gaussian_filter(sums, reach, truncate=6)
            variance = (own + unseen * variance) / (plain + unseen)
        return np.sqrt(variance).astype(self.dtype)


class ToShots(Operator):
    """The user's operator, from the model's rows with their free cells to the shots."""

    def __init__(self, chain: Chain, dimsd: tuple[int, ...]) -> None:
        super().__init__((chain.layout.size, *chain.tail), dimsd, chain.dtype)
        self._chain = chain

    def _forward(self, x: np.ndarray) -> np.ndarray:
        return self._chain.shots(x[self._chain.layout.rows]).copy()

    def _backward(self, y: np.ndarray) -> np.ndarray:
        model = np.zeros(self.dims, self.dtype)
        model[self._chain.layout.rows] = self._chain.back(y)
        return model
