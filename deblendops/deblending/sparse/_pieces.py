"""A user's operator or transform is made for one shape. This lets it act on any model.

The model has free cells, several receivers, a tail, and leads after correlation with a sweep. It is
cut into pieces of the user's shape, and the user's part acts on each. So a tail is the first piece
of another trace length.
"""

from __future__ import annotations

import math

import numpy as np
from pylops import LinearOperator

from solvers import _arrays
from solvers._arrays import Array

from ..._toolkit import Operator


class Pieces(Operator):
    """From (rows, columns, time) to (pieces, *shape). The adjoint undoes it on the chosen `rows`.

    A piece of time begins at sample `lead`. What lies beyond the model's ends is zero.
    """

    def __init__(
        self,
        dims: tuple[int, ...],
        rows: np.ndarray,
        shape: tuple[int, ...],
        lead: int,
        dtype: np.dtype,
    ) -> None:
        self._rows = rows
        self._places = np.full(dims[0], len(rows))  # of each row among those, or one past the last
        self._places[rows] = np.arange(len(rows))
        nt = shape[-1]
        self._padding = -lead % nt, (lead - dims[-1]) % nt
        columns = math.prod(shape[1:-1])
        spells = (dims[-1] + sum(self._padding)) // nt
        self._counts = len(rows) // shape[0], dims[1] // columns, spells
        self._sizes = shape[0], columns, nt
        super().__init__(dims, (math.prod(self._counts), *shape), dtype)

    def _forward(self, x: Array) -> Array:
        x = _arrays.padded(_arrays.take(x, self._rows), *self._padding)
        pairs = zip(self._counts, self._sizes, strict=True)
        x = _arrays.shaped(x, tuple(size for pair in pairs for size in pair))
        return _arrays.namespace(x).permute_dims(x, (0, 2, 4, 1, 3, 5))

    def _backward(self, y: Array) -> Array:
        y = _arrays.shaped(y, self._counts + self._sizes)
        y = _arrays.namespace(y).permute_dims(y, (0, 3, 1, 4, 2, 5))
        y = _arrays.shaped(y, (len(self._rows), self.dims[1], -1))
        y = y[..., self._padding[0] : self._padding[0] + self.dims[-1]]
        return _arrays.take_or_zero(y, self._places)


class Each(LinearOperator):
    """One operator on each of `count` pieces."""

    def __init__(self, operator: LinearOperator, count: int) -> None:
        self._operator = operator
        self._count = count
        rows, columns = operator.shape
        super().__init__(dtype=operator.dtype, shape=(count * rows, count * columns))

    def _each(self, x: Array, adjoint: bool) -> Array:
        apply = _arrays.apply_adjoint if adjoint else _arrays.apply
        pieces = _arrays.shaped(x, (self._count, -1))
        # A user's code may keep one array for all its results.
        found = [apply(self._operator, pieces[i, :]) * 1 for i in range(self._count)]
        return _arrays.namespace(x).concat(found)

    def _matvec(self, x: Array) -> Array:
        return self._each(x, False)

    def _rmatvec(self, y: Array) -> Array:
        return self._each(y, True)
