"""Shots to blended records."""

from __future__ import annotations

import copy
import math
from functools import cache, cached_property
from typing import Any

import numpy as np
import pylops
from numpy.typing import DTypeLike

import solvers
from solvers._native import COMPILED, LANES, Stock

from .. import _checks, _threads
from .._acquisition import Acquisition, require_acquisition, require_memory
from .._toolkit import Operator, writable
from . import _blending_kernel as fast
from . import _blending_plain as plain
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
    workers
        Threads for the solvers' fused gradient; None takes all cores. The result does not depend
        on it.
    dtype
        float32 or float64.

    Notes
    -----
    The operator maps (shots, [receivers,] nt) to (records, [receivers,] nsamples):

    .. math:: d_r(t) = \sum_{i \in r} (a_i * m_i)(t - t_i).

    The adjoint, pseudo-deblending, cuts each shot's window out of its record and correlates it
    with the code :math:`a_i`. Nothing wraps round. Times between samples use a 32-point windowed
    sinc, good to -75 dB up to 0.83 of the Nyquist frequency.

    Two products are taken into the operator itself, which saves their passes over memory: one with
    a ``pylops.Restriction`` of the shots, and one with a ``pylops.Diagonal`` or an
    `AmplitudeField`. Each must have this operator's dtype.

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
        workers: int | None = 1,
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
        self._filters = plain.delay_filters(plan.fractions[between]).astype(self._real)
        self._rows: slice | np.ndarray = slice(None)
        self._receivers, self._length = math.prod(middle), length
        self._none = np.empty(0, self._real)
        self._free = np.empty(0, np.intp)  # rows of the model that hold no shot
        self._gain: np.ndarray | None = None
        self._coding, self._workers = None, _threads.worker_count(workers)
        if plan.codes is not None:
            self._coding = PhaseShift(self.dims, plan.codes, dt=plan.dt, dtype=dtype)

    def dot(self, x: Any) -> Any:
        """Apply the operator to an array, or compose it with another operator."""
        if type(self) is Blending and isinstance(x, pylops.LinearOperator):
            fits = (x.dimsd, x.dtype) == (self.dims, self._real)
            gain = x.diag if type(x) is pylops.Diagonal else solvers._declared(x, "_diagonal")
            bare = fits and self._gain is None
            if bare and gain is not None and (gain.shape, gain.dtype) == (self.dims, self._real):
                other = copy.copy(self)
                other._gain = writable(np.ascontiguousarray(gain))
                return other
            picks = type(x) is pylops.Restriction and x.axis == 0 and not x.repeated
            if fits and picks and isinstance(self._rows, slice):
                return self._from_rows(np.asarray(x.iava, np.intp), x.dims[0])
        return super().dot(x)

    def _from_rows(self, rows: np.ndarray, count: int) -> Blending:
        other = copy.copy(self)
        del other._dims, other._shape
        other.dims = (count, *self.dims[1:])
        other._rows, other._free = rows, np.flatnonzero(np.bincount(rows, minlength=count) == 0)
        if self._gain is not None:
            other._gain = np.zeros(other.dims, self._real)
            other._gain[rows] = self._gain
        if self._coding is None:
            other._table = np.column_stack([rows, self._table[:, 1:]])
        return other

    def row_energy(self) -> np.ndarray:
        r"""Return the diagonal of :math:`B B^\dagger`, shaped as the records.

        That is the blending fold, with each shot counted by the square of any gain that has been
        taken in. Codes are left out, and a shot between two samples counts on both.
        """
        gain = np.ones(self.dims, self._real) if self._gain is None else self._gain
        gain = gain if self._coding is None else gain[self._rows]
        records, table = np.zeros(self.dimsd, self._real), self._table.copy()
        table[:, 3] = -1
        self._move(gain, records, True, gain, table)
        if self._filters.size:
            table = table[self._table[:, 3] >= 0] + [0, 0, self.dims[-1], 0]
            self._move(gain[..., -1:] ** 2, records, True, table=table)
        return records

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
        move = fast.move if COMPILED else plain.move
        move(arrays, self._firings(traces.shape[-1], table), forward)

    def _flat(self, gain: np.ndarray | None) -> np.ndarray:
        return self._none if gain is None else gain.ravel()

    def _firings(self, nt: int, table: np.ndarray | None = None) -> plain.Firings:
        spare = fast.scratch(nt, self._real) if len(self._filters) else self._none
        table = self._table if table is None else table
        return plain.Firings(table, self._filters, spare, self._receivers, nt, self._length)

    @cached_property
    def _stretches(self) -> tuple[np.ndarray, ...]:
        return fast.stretches(self._table, self.dims[-1], self.dimsd[0], self._length)

    def fused_gradient(self, data: np.ndarray, weights: np.ndarray) -> solvers._Gradient | None:
        """Offer the misfit's gradient in one pass over memory; not with codes.

        This is one of the solvers' fused steps.
        """
        if not (COMPILED and self._coding is None and data.dtype == weights.dtype == self._real):
            return None
        records = [
            writable(np.ascontiguousarray(x).reshape(self.shape[0])) for x in (data, weights)
        ]
        records.append(np.zeros_like(records[0]))
        (order, steps), nt, size = self._stretches, self.dims[-1], self.shape[1]
        gain, plan = self._flat(self._gain), (order, steps, self._free)
        energies, gradients = np.empty((self._receivers, LANES)), Stock(size, self._real)

        @cache
        def scratch(_: int) -> tuple[Any, plain.Firings]:
            return (*records, np.empty(steps[1, 2] + 2 * (nt + 1), self._real)), self._firings(nt)

        def gradient(x: np.ndarray, momentum: float) -> tuple[np.ndarray, float]:
            x = writable(np.ascontiguousarray(x, self._real).reshape(size))
            shots = x, gain, gradients.empty(), gain
            workers = min(_threads.share(self._workers, size), self._receivers)

            def run(n: int) -> None:
                fast.follow(shots, *scratch(n), plan, (n, workers, float(momentum)), energies)

            if workers == 1:
                run(0)
            else:
                _threads.run_all(run, range(workers), workers)
            return shots[2], sum(energies.ravel().tolist()) / 2

        return gradient

    def _forward(self, x: np.ndarray) -> np.ndarray:
        gain, records = self._gain, np.zeros(self.dimsd, self._real)
        if self._coding is not None:
            x, gain = self._coding._forward((x if gain is None else x * gain)[self._rows]), None
        self._move(x, records, True, gain)
        return records

    def _backward(self, y: np.ndarray) -> np.ndarray:
        shots = np.empty(self.dims, self._real)
        shots[self._free] = 0
        if self._coding is None:
            self._move(shots, y, False, self._gain)
            return shots
        coded = np.empty(self._coding.dimsd, self._real)
        self._move(coded, y, False)
        shots[self._rows] = self._coding._backward(coded)
        return shots if self._gain is None else shots * self._gain
