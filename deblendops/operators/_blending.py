"""Shots to blended records."""

from __future__ import annotations

import copy
import math
from functools import cache, cached_property
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from solvers._native import LANES, Follower, Stock

from .. import _checks, _threads
from .._acquisition import Acquisition, require_acquisition, require_memory
from .._toolkit import Operator, writable
from . import _blending_kernel as fast
from ._phase_shift import PhaseShift


class Blending(Operator):
    r"""Sum shots into records at their firing times, for any geometry.

    Parameters
    ----------
    acquisition
        The firing plan, with its codes.
    receivers
        Number of receivers, or None for arrays without that axis.
    nsamples
        Length of a record, ``acquisition.nsamples`` by default. What sounds later is dropped.
    dtype
        float32 or float64.

    Notes
    -----
    The operator maps (shots, [receivers,] nt) to (records, [receivers,] nsamples):

    .. math:: d_r(t) = \sum_{i \in r} (a_i * m_i)(t - t_i).

    The adjoint, pseudo-deblending, cuts each shot's window out of its record and correlates it
    with the code :math:`a_i`. Nothing wraps round. Times between samples use a 32-point windowed
    sinc, good to -75 dB up to 0.83 of the Nyquist frequency.

    Examples
    --------
    >>> import numpy as np, deblendops as dbo
    >>> blending = dbo.Blending(dbo.Acquisition([0.0, 0.2], dt=0.1, nt=3))
    >>> blending @ np.ones((2, 3))
    array([[1., 1., 2., 1., 1.]])
    """

    def __init__(
        self,
        acquisition: Acquisition,
        *,
        receivers: int | None = None,
        nsamples: int | None = None,
        dtype: DTypeLike = "float64",
    ) -> None:
        self.acquisition = plan = require_acquisition(acquisition)
        middle = () if receivers is None else (_checks.count(receivers, "receivers"),)
        length = plan.nsamples if nsamples is None else _checks.count(nsamples, "nsamples")
        super().__init__((plan.nshots, *middle, plan.nt), (plan.nrecords, *middle, length), dtype)
        require_memory(plan, length * (receivers or 1) * self._real.itemsize)
        between = plan.fractions > 0
        which = np.where(between, np.cumsum(between) - 1, -1)
        self._table = np.stack([np.arange(plan.nshots), plan.records, plan.starts, which], axis=1)
        self._filters = fast.delay_filters(plan.fractions[between]).astype(self._real)
        self._rows: slice | np.ndarray = slice(None)
        self._receivers, self._length = math.prod(middle), length
        self._none = np.empty(0, self._real)
        self._free = np.empty(0, np.intp)  # rows of the model that hold no shot
        self._gains: tuple[np.ndarray | None, np.ndarray | None] = (None, None)
        self._coding, self._workers = None, 1
        if plan.codes is not None:
            self._coding = PhaseShift(self.dims, plan.codes, dt=plan.dt, dtype=dtype)

    def _from_rows(self, rows: np.ndarray, count: int, workers: int = 1) -> Blending:
        """``self @ Restriction(rows)`` for a model of `count` rows, without the extra copy.

        The solver's single pass runs on the `workers`.
        """
        other = copy.copy(self)
        del other._dims, other._shape
        other.dims, other._workers = (count, *self.dims[1:]), workers
        other._rows, other._free = rows, np.flatnonzero(np.bincount(rows, minlength=count) == 0)
        if self._coding is None:
            other._table = np.column_stack([rows, self._table[:, 1:]])
        return other

    def _gained(self, gain: np.ndarray, back: np.ndarray) -> Blending:
        """``self @ Diagonal(gain)`` in one pass. `back` is `gain`, times any preconditioner."""
        other = copy.copy(self)
        other._gains = gain, back
        return other

    def _power(self, variance: np.ndarray, factor: np.ndarray | None = None) -> np.ndarray:
        """The variance of uncoded records, from the shots' times `factor`; for ones, the fold."""
        records, table = np.zeros(self.dimsd, self._real), self._table.copy()
        table[:, 3] = -1
        self._move(variance, records, True, factor, table)
        if self._filters.size:  # a shot between two samples covers one more
            table = table[self._table[:, 3] >= 0] + [0, 0, self.dims[-1], 0]
            last = variance[..., -1:] * (1 if factor is None else factor[..., -1:])
            self._move(last, records, True, table=table)
        return records

    def _spread(self, weights: np.ndarray) -> np.ndarray:
        """The adjoint for uncoded weights, by whole samples so that none turns negative."""
        shots, table = np.zeros(self.dims, self._real), self._table.copy()
        table[:, 3] = -1
        self._move(shots, weights, False, self._gains[1], table)
        return shots

    def _move(
        self,
        traces: np.ndarray,
        records: np.ndarray,
        forward: bool,
        gain: np.ndarray | None = None,
        table: np.ndarray | None = None,
    ) -> None:
        # The kernel checks no index, so these reshapes must.
        traces = traces.reshape(len(traces), self._receivers, traces.shape[-1])
        records = records.reshape(self.dimsd)
        arrays = writable(traces.ravel()), writable(records.ravel()), self._flat(gain)
        fast.move(arrays, self._firings(traces.shape[-1], table), forward)

    def _flat(self, gain: np.ndarray | None) -> np.ndarray:
        return self._none if gain is None else gain.ravel()

    def _firings(self, nt: int, table: np.ndarray | None = None) -> fast.Firings:
        spare = fast.scratch(nt, self._real) if len(self._filters) else self._none
        table = self._table if table is None else table
        return fast.Firings(table, self._filters, spare, self._receivers, nt, self._length)

    @cached_property
    def _stretches(self) -> tuple[np.ndarray, ...]:
        return fast.stretches(self._table, self.dims[-1], self.dimsd[0], self._length)

    def _follower(self, operator: object, *records: np.ndarray) -> Follower | None:
        """The solver's single pass, for its data, weights and pull; if that is to be had."""
        if operator is not self or self._coding is not None or records[0].dtype != self._real:
            return None
        (order, steps), nt, size = self._stretches, self.dims[-1], self.shape[1]
        (there, back), plan = map(self._flat, self._gains), (order, steps, self._free)
        energies, gradients = np.empty((self._receivers, LANES)), Stock(size, self._real)

        @cache
        def scratch(_: int) -> tuple[Any, fast.Firings]:
            return (*records, np.empty(steps[1, 2] + 2 * (nt + 1), self._real)), self._firings(nt)

        def follow(x: np.ndarray, momentum: float) -> tuple[np.ndarray, float]:
            shots = writable(x.reshape(size)), there, gradients.empty(), back
            workers = min(_threads.share(self._workers, size), self._receivers)

            def run(n: int) -> None:
                fast.follow(shots, *scratch(n), plan, (n, workers, momentum), energies)

            if workers == 1:
                run(0)
            else:
                _threads.run_all(run, range(workers), workers)
            return shots[2], sum(energies.ravel().tolist())

        return follow

    def _forward(self, x: np.ndarray) -> np.ndarray:
        gain, records = self._gains[0], np.zeros(self.dimsd, self._real)
        if self._coding is not None:
            x, gain = self._coding._forward((x if gain is None else x * gain)[self._rows]), None
        self._move(x, records, True, gain)
        return records

    def _backward(self, y: np.ndarray) -> np.ndarray:
        shots = np.empty(self.dims, self._real)
        shots[self._free] = 0
        if self._coding is None:
            self._move(shots, y, False, self._gains[1])
            return shots
        coded = np.empty(self._coding.dimsd, self._real)
        self._move(coded, y, False)
        shots[self._rows] = self._coding._backward(coded)
        return shots if self._gains[1] is None else shots * self._gains[1]
