"""The links that take a regular grid of even shots to the shots as they were fired.

    shots = ShotFilter @ strengths @ Sampling @ model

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
    """On a model in true amplitudes. The arrays that it is given may be overwritten.

    The `strengths` of its rows are the shots' own, and are not carried to the cells beside them.
    """

    def __init__(
        self,
        filters: ShotFilter | None,
        moves: Moves | None,
        strengths: Array,
        sparing: Sparing | None = None,
    ) -> None:
        self._filters = filters
        self._moves = moves
        self._strengths = strengths
        self._sparing = sparing

    def refined(self, factors: Array) -> Links:
        """For strengths that are so many times these."""
        return Links(self._filters, self._moves, self._strengths * factors, self._sparing)

    def _plus(self, target: Array, mixing: _Mixing, source: Array) -> Array:
        """The `target`, which may be the `source`, with that change."""
        change = partial(mixing.added_to, x=source, strengths=self._strengths)
        target = self._sparing(change, target) if self._sparing else change(target)
        _heap.release_before(target)
        return target

    def _unfiltered(self, shots: Array) -> Array:
        return shots if self._filters is None else self._filters.undo(shots)

    def to_grid(self, shots: Array, last: Array | None = None) -> Array:
        """Even shots in their cells, nearly.

        The sampling has no inverse where shots share a cell. So the change that it made to the
        `last` prediction is taken out of the shots, and the two settle together.
        """
        shots = self._unfiltered(shots)
        if self._moves is None:
            return shots
        return self._plus(
            shots, self._moves.back, shots if last is None else self._unfiltered(last)
        )

    def to_shots(self, model: Array) -> Array:
        """As they were fired."""
        if self._moves is not None:
            model = self._plus(model, self._moves.there, model)
        if self._filters is None:
            return model
        return _arrays.shaped(_arrays.apply(self._filters, model), model.shape)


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
        """Only the change goes back through the links, so what they cannot undo stays as it is.

        An aliased first arrival would otherwise be spoilt anew in each iteration.
        """
        model = self._links.to_grid(self._gained(x))
        change = self._gained(self._prior.prox(_arrays.flat(self._gained(model, True)), tau))
        change -= model
        return x + _arrays.shaped(self._gained(self._links.to_shots(change), True), x.shape)

    def largest(self, x: Array) -> float:
        return solvers._largest(self._prior, x)
