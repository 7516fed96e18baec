"""The links that take a regular grid of even shots to the shots as they were fired.

    shots = ShotFilter @ Sampling @ model

Both stay near the identity. So the solvers work on the shots, in the cells of their grid, where a
step still fits the records at once; and the links are undone and applied again round each use of
the prior. That solves the same chain at a fraction of the cost of weights that make up for them.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from pyproximal import ProxOperator

import solvers
from solvers import _arrays
from solvers._arrays import Array

from ...operators import ShotFilter, SmoothGain, _Mixing


class Links:
    """On a model in true amplitudes. `moves` is the sampling less the identity.

    It has no inverse where shots share a cell. So the change that it made to the last prediction is
    taken out of the shots, and the two settle together. Of each sample, only `shares` move.
    """

    def __init__(
        self, filters: ShotFilter | None, moves: _Mixing | None, shares: Array | None = None
    ) -> None:
        self._filters = filters
        self._moves = moves
        self._shares = shares
        self._moved: Array | None = None

    def _change(self, moves: _Mixing, model: Array) -> Array:
        change = _arrays.shaped(_arrays.apply(moves, model), model.shape)
        if self._shares is not None:
            change *= self._shares
        return change

    def unfiltered(self, shots: Array) -> Array:
        return shots if self._filters is None else self._filters.undo(shots)

    def filtered(self, model: Array) -> Array:
        if self._filters is None:
            return model
        return _arrays.shaped(_arrays.apply(self._filters, model), model.shape)

    def through_grid(self, prior: Callable[[Array], Array], shots: Array) -> Array:
        """What the `prior` makes of even shots, which may be overwritten, on their grid."""
        if self._moves is None:
            return prior(shots)
        shots -= self._change(self._moves, shots) if self._moved is None else self._moved
        self._moved = None  # its memory is freed
        model = prior(shots)
        self._moved = self._change(self._moves, model)
        model += self._moved
        return model

    def predicted(self, prior: Callable[[Array], Array], shots: Array) -> Array:
        """The same for the shots as they were fired."""
        return self.filtered(self.through_grid(prior, self.unfiltered(shots)))


class Linked(ProxOperator):
    """A `prior` for the balanced model, on shots that are balanced by the same `gain`."""

    def __init__(
        self, prior: ProxOperator, links: Links, gain: SmoothGain | None, dims: tuple[int, ...]
    ) -> None:
        super().__init__(None, False)
        self._prior, self._links, self._gain, self._dims = prior, links, gain, dims

    def __call__(self, x: np.ndarray) -> float:
        return 0.0

    def _gained(self, x: Array, inverse: bool = False) -> Array:
        x = _arrays.shaped(x, self._dims)
        return x * 1 if self._gain is None else self._gain.apply(x, inverse=inverse)

    def prox(self, x: Array, tau: float) -> Array:
        def shrunk(model: Array) -> Array:
            return self._gained(self._prior.prox(_arrays.flat(self._gained(model, True)), tau))

        # Only the change goes through the filters, so what they cannot undo stays as it is.
        even = self._links.unfiltered(self._gained(x))
        change = self._links.filtered(self._links.through_grid(shrunk, even * 1) - even)
        return x + _arrays.shaped(self._gained(change, True), x.shape)

    def largest(self, x: Array) -> float:
        return solvers._largest(self._prior, x)
