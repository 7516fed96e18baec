"""The links that take a regular grid of even shots to the shots as they were fired.

    shots = ShotFilter @ Sampling @ model

Both stay near the identity. So the solvers work on the shots, in the cells of their grid, where a
step still fits the records at once; and the links are undone and applied again round each use of
the prior. That solves the same chain at a fraction of the cost of weights that make up for them.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from pyproximal import ProxOperator

import solvers
from solvers import _arrays
from solvers._arrays import Array

from ... import _heap
from ...operators import ShotFilter, SmoothGain, _Mixing

# Makes a change to a model, but not to the parts that are moved in another way.
Sparing = Callable[[Callable[[Array], Array], Array], Array]


class Moves(NamedTuple):
    there: _Mixing  # the sampling less the identity, which gives the change from the model
    back: _Mixing  # undoes that change from the model that holds it, to the second order


class Links:
    """On a model in true amplitudes.

    The sampling has no inverse where shots share a cell. So the change that it made to the last
    prediction is taken out of the shots, and the two settle together.
    """

    def __init__(
        self, filters: ShotFilter | None, moves: Moves | None, sparing: Sparing | None = None
    ) -> None:
        self._filters = filters
        self._moves = moves
        self._sparing = sparing
        self._last: Array | None = None

    def _plus(self, target: Array, mixing: _Mixing, source: Array) -> Array:
        """The `target`, which may be overwritten and may be the `source`, with that change."""
        change = partial(mixing.added_to, x=source)
        target = self._sparing(change, target) if self._sparing else change(target)
        _heap.release_before(_arrays.size(target) * mixing.dtype.itemsize)
        return target

    def unfiltered(self, shots: Array) -> Array:
        return shots if self._filters is None else self._filters.undo(shots)

    def filtered(self, model: Array) -> Array:
        if self._filters is None:
            return model
        return _arrays.shaped(_arrays.apply(self._filters, model), model.shape)

    def through_grid(
        self, prior: Callable[[Array], Array], shots: Array, last: Array | None = None
    ) -> Array:
        """What the `prior` makes of even shots, which may be overwritten, on their grid.

        Unless the `last` prediction is given, a copy is kept for the next call.
        """
        if self._moves is None:
            return prior(shots)
        known = self._last if last is None else self.unfiltered(last)
        shots = self._plus(shots, self._moves.back, shots if known is None else known)
        del known
        model = prior(shots)
        model = self._plus(model, self._moves.there, model)
        self._last = model * 1 if last is None else None
        return model

    def predicted(
        self, prior: Callable[[Array], Array], shots: Array, last: Array | None = None
    ) -> Array:
        """The same for the shots as they were fired."""
        return self.filtered(self.through_grid(prior, self.unfiltered(shots), last))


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
