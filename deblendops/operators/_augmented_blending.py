"""The augmented system of Chen et al. (2014) and Qu et al. (2016)."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

import solvers
from solvers import _arrays
from solvers._arrays import Array

from .. import _checks
from .._acquisition import Acquisition
from .._toolkit import Operator
from ..codes import Code
from ._blending import Blending

_WATER_LEVEL = 1e-4  # of a code's peak power: a signature is not inverted where it is silent


class _Dual(Code):
    """The code whose adjoint is the inverse of `code`."""

    def __init__(self, code: Code) -> None:
        self._code = code

    def spectrum(self, nfft: int, dt: float) -> np.ndarray:
        spectrum = self._code.spectrum(nfft, dt)
        power = np.abs(spectrum) ** 2
        return spectrum / np.maximum(power, _WATER_LEVEL * power.max(axis=1, keepdims=True))

    def reach(self, dt: float) -> tuple[int, int]:
        return self._code.reach(dt)

    def __len__(self) -> int:
        return len(self._code)


class AugmentedBlending(Operator):
    r"""Map the gathers of K vessels to their K pseudo-deblended views.

    Parameters
    ----------
    acquisition
        The firing plan. In the paper's geometry each record holds one shot of every vessel, and
        `lines` names the vessels; any other geometry works too.
    receivers, nsamples, dtype
        As for `Blending`.

    Notes
    -----
    With :math:`D = \sum_k A_k D_k`, the operator is :math:`F_{jk} = A_j^{-1} A_k` on
    (shots, [receivers,] nt), and `augment` gives its right-hand side :math:`A_j^{-1} D`. The
    adjoint is :math:`F^\dagger_{jk} = A_j^\dagger A_k^{-\dagger}`, which is :math:`F` again only
    for unit-modulus codes.

    Examples
    --------
    >>> import deblendops as dbo
    >>> three = dbo.Acquisition([0, 0.02, 0.04], dt=0.004, nt=50, lines=[0, 1, 2])
    >>> dbo.AugmentedBlending(three).lipschitz
    18.0
    """

    def __init__(
        self,
        acquisition: Acquisition,
        *,
        receivers: int | None = None,
        nsamples: int | None = None,
        dtype: DTypeLike = "float64",
    ) -> None:
        self._blending = self._dual = Blending(
            acquisition, receivers=receivers, nsamples=nsamples, dtype=dtype
        )
        self.acquisition = acquisition
        if acquisition.codes is not None:
            dual = acquisition.replace(codes=_Dual(acquisition.codes))
            self._dual = Blending(dual, receivers=receivers, nsamples=nsamples, dtype=dtype)
        super().__init__(self._blending.dims, self._blending.dims, dtype)

    def augment(self, blended: ArrayLike) -> np.ndarray:
        """Return the system's right-hand side: `blended` with each shot's code undone."""
        records = _checks.real_array(blended, "blended")
        if records.shape != self._dual.dimsd:
            raise ValueError(f"blended has shape {records.shape}, not {self._dual.dimsd}")
        return _arrays.like(self._dual.rmatvec(records.ravel()).reshape(self.dimsd), blended)

    @cached_property
    def lipschitz(self) -> float:
        r"""The Lipschitz constant L of the gradient of :math:`\|\tilde D - F m\|^2`.

        It is twice the largest eigenvalue of :math:`F^\dagger F`, and the step for
        `solvers.fista` is 2 / L. Where K shots overlap with unit-modulus codes, L is
        :math:`2 K^2`; the 4K of Qu et al. agrees only at K = 2. With codes, or times between
        samples, it is found numerically to about four digits.
        """
        plan, length = self.acquisition, self._blending.dimsd[-1]
        if plan.codes is None and not plan.fractions.any():
            return 2.0 * int(plan.fold(length).max()) ** 2
        return 2 * solvers.squared_norm(AugmentedBlending(plan, nsamples=length), tolerance=1e-4)

    def _forward(self, x: Array) -> Array:
        return self._dual._backward(self._blending._forward(x))

    def _backward(self, y: Array) -> Array:
        return self._blending._backward(self._dual._forward(y))
