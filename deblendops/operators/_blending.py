"""Shots to blended records."""

from __future__ import annotations

import copy
import math
from functools import cache, cached_property
from itertools import product
from typing import Any

import numpy as np
import pylops
from numpy.typing import DTypeLike

import solvers
from solvers import _arrays
from solvers._arrays import Array
from solvers._native import LANES

from .. import _checks, _threads
from .._acquisition import Acquisition, require_acquisition, require_memory
from .._toolkit import Operator, writable
from . import _blending_kernel as fast
from . import _blending_plain as plain
from ._phase_shift import PhaseShift

_BATCH = 2**19  # samples of shots that a thread moves at once, at least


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
        Threads for large arrays; None takes all cores. The result does not depend on it.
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
    a ``pylops.Restriction`` of the shots, and one with a ``pylops.Diagonal``, a
    `SmoothGain` or an `AmplitudeField`. Each must have this operator's dtype.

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
        self._receivers = math.prod(middle)
        self._length = length
        self._workers = _threads.worker_count(workers)
        self._rows: np.ndarray | None = None  # of the model, that hold the shots
        self._shots = np.arange(plan.nshots)  # and each row's shot, or one past the last
        self._free = self._shots[:0]  # the rows that hold no shot
        self._gain: plain.Gains | None = None
        self._coding = None
        if plan.codes is not None:
            self._coding = PhaseShift(self.dims, plan.codes, dt=plan.dt, dtype=dtype)
        self._superpositions: dict[int, plain.Superposition] = {}  # shared by the products

    def dot(self, x: Any) -> Any:
        """Apply the operator to an array, or compose it with another operator."""
        if type(self) is Blending and isinstance(x, pylops.LinearOperator):
            fits = (x.dimsd, x.dtype) == (self.dims, self._real)
            if fits and self._gain is None and (gain := self._gains_of(x)):
                other = copy.copy(self)
                other._gain = gain
                return other
            picks = type(x) is pylops.Restriction and x.axis == 0 and not x.repeated
            if fits and picks and self._rows is None:
                return self._from_rows(np.array(x.iava, np.intp), x.dims[0])
        return super().dot(x)

    def _gains_of(self, x: pylops.LinearOperator) -> plain.Gains | None:
        if type(x) is pylops.Diagonal and (x.diag.shape, x.diag.dtype) == (self.dims, self._real):
            samples = writable(np.ascontiguousarray(x.diag)).reshape(-1, self.dims[-1])
            return plain.Gains(samples, np.array([[0], [1], [0]], self._real))
        return offer() if (offer := solvers._declared(x, "_gains")) else None

    def _from_rows(self, rows: np.ndarray, count: int) -> Blending:
        other = copy.copy(self)
        del other._dims, other._shape
        other.dims = (count, *self.dims[1:])
        other._rows = rows
        other._shots = np.full(count, len(rows))
        other._shots[rows] = np.arange(len(rows))
        other._free = np.flatnonzero(other._shots == len(rows))
        if self._gain is not None:
            cells = other._in_rows(_arrays.shaped(self._gain.cells, (len(rows), -1)))
            cells = _arrays.shaped(cells, (count * self._receivers, -1))
            other._gain = self._gain._replace(cells=cells)
        if self._coding is None:
            other._table = np.column_stack([rows, self._table[:, 1:]])
        return other

    def _of_shots(self, model: Array) -> Array:
        return model if self._rows is None else _arrays.take(model, self._rows)

    def _in_rows(self, shots: Array) -> Array:
        return shots if self._rows is None else _arrays.take_or_zero(shots, self._shots)

    def _kernel_gain(self, applied: bool = True) -> plain.Gains:
        if self._gain is None or not applied:
            return plain.Gains(*np.ones((2, 0, 1), self._real))
        return self._gain._replace(cells=_arrays.host(self._gain.cells))

    def _superposition(self, nt: int) -> plain.Superposition:
        if nt not in self._superpositions:
            shape = nt, self.dimsd[0], self._length
            self._superpositions[nt] = plain.Superposition(
                self._table[:, 1:], self._filters, *shape
            )
        return self._superpositions[nt]

    def _as_cube(self, x: Array) -> Array:
        return _arrays.shaped(x, (x.shape[0], self._receivers, x.shape[-1]))

    def row_energy(self) -> Array:
        r"""Return the diagonal of :math:`B B^\dagger`, shaped as the records.

        That is the blending fold, with each shot counted by the square of any gain that has been
        taken in, and in that gain's kind of array. Codes are left out, and a shot between two
        samples counts on both.
        """
        kind = self._filters if self._gain is None else self._gain.cells
        if not fast.takes(kind):
            gains = self._of_shots(self._scaled(_arrays.zeros(self.dims, kind) + 1))
            records = self._superposition(self.dims[-1]).energy(self._as_cube(gains))
            return _arrays.shaped(records, self.dimsd)
        records = np.zeros(self.dimsd, self._real)
        table = self._table.copy()
        table[:, 0] = self._of_shots(np.arange(self.dims[0]))
        self._move(np.empty((0, self.dims[-1]), self._real), records, fast.ENERGY, table)
        return records

    def _move(
        self, traces: np.ndarray, records: np.ndarray, way: int, table: np.ndarray | None = None
    ) -> None:
        # The kernel checks no index, so these reshapes must.
        table = self._table if table is None else table
        traces = self._as_cube(traces)
        arrays = writable(traces.ravel()), writable(records.reshape(self.dimsd).ravel())
        gains = self._kernel_gain(self._coding is None or way == fast.ENERGY)

        def run(shots: np.ndarray | slice) -> None:
            fast.move(arrays, gains, self._firings(traces.shape[-1], table[shots]), way)

        if len(self._batches) == 1:
            return run(slice(None))
        for turn in (0, 1):  # batches that are next but one do not overlap
            threads = _threads.share(self._workers, self.shape[1])
            _threads.passes(run, self._batches[turn::2], threads)

    @cached_property
    def _batches(self) -> list[np.ndarray]:
        """The shots in the order of firing, cut into runs that last longer than a shot does."""
        plan, least = self.acquisition, _BATCH // (self._receivers * self.dims[-1]) + 1
        if plan.nshots < 4 * least:
            return [np.arange(plan.nshots)]
        order = np.lexsort((plan.starts, plan.records))
        clock, cuts = (plan.records * (plan.nsamples + 2) + plan.starts)[order], [0]
        while cuts[-1] < plan.nshots:
            clear = clock.searchsorted(clock[cuts[-1]] + plan.coded_nt + 2)
            cuts.append(max(cuts[-1] + least, clear))
        return np.split(order, cuts[1:-1])

    def _firings(self, nt: int, table: np.ndarray) -> fast.Firings:
        spare = fast.scratch(nt, self._real)
        return fast.Firings(table, self._filters, spare, self._receivers, nt, self._length)

    @cached_property
    def _stretches(self) -> tuple[np.ndarray, ...]:
        return fast.stretches(self._table, self.dims[-1], self.dimsd[0], self._length)

    def fused_gradient(
        self, data: np.ndarray, weights: np.ndarray, step: float
    ) -> solvers._GradientStep | None:
        """Offer a gradient step in one pass over memory; not with codes.

        This is one of the solvers' fused steps.
        """
        if not fast.takes(data) or self._coding or not data.dtype == weights.dtype == self._real:
            return None
        records = [
            writable(np.ascontiguousarray(x).reshape(self.shape[0])) for x in (data, weights)
        ]
        order, steps = self._stretches
        nt = self.dims[-1]
        size = self.shape[1]
        longest = steps[2, 2]
        # Threads share the receivers, or else the record of a single one.
        parts = fast.segments(steps, _threads.share(self._workers, size * (self._receivers == 1)))
        plans = [(order, part, self._free[:0] if n else self._free) for n, part in enumerate(parts)]
        residuals = [np.zeros((len(part), self._receivers, longest), self._real) for part in parts]
        energies = [np.zeros((len(part), self._receivers, LANES)) for part in parts]
        gains = self._kernel_gain()

        @cache
        def scratch(part: int, _: int) -> tuple[Any, fast.Firings]:
            buffer = np.zeros(longest + 2 * (nt + 1), self._real)
            return (*records, residuals[part], buffer), self._firings(nt, self._table)

        def descend(
            x: np.ndarray, earlier: np.ndarray, momentum: float
        ) -> tuple[np.ndarray, float]:
            given = (np.ascontiguousarray(v, self._real).reshape(size) for v in (x, earlier))
            shots = *map(writable, given), np.empty(size, self._real)
            workers = min(_threads.share(self._workers, size), self._receivers)

            def run(job: tuple[int, int]) -> None:
                part, first = job
                turn = first, workers, float(momentum), float(step)
                fast.follow(shots, gains, *scratch(*job), plans[part], turn, energies[part])

            jobs = list(product(range(len(parts)), range(workers)))
            _threads.passes(run, jobs, len(jobs))
            return shots[2], float(np.concatenate([own[2:] for own in energies]).sum()) / 2

        return descend

    def _forward(self, x: Array) -> Array:
        if self._coding is not None or not fast.takes(x):
            x = self._of_shots(self._scaled(x))
        if self._coding is not None:
            x = self._coding._forward(x)
        if not fast.takes(x):
            return _arrays.shaped(
                self._superposition(x.shape[-1]).blend(self._as_cube(x)), self.dimsd
            )
        records = np.zeros(self.dimsd, self._real)
        self._move(x, records, fast.THERE)
        return records

    def _added_to(self, records: Array, shots: Array) -> Array:
        """Blend uncoded shots into `records`, which may be overwritten."""
        if not fast.takes(records):
            return records + _arrays.shaped(_arrays.apply(self, shots), records.shape)
        self._move(shots.reshape(self.dims), records, fast.THERE)
        return records

    def _backward(self, y: Array) -> Array:
        if self._coding is None and fast.takes(y):
            model = np.empty(self.dims, self._real)
            model[self._free] = 0
            self._move(model, y, fast.BACK)
            return model
        shape = self._coding.dimsd if self._coding else (self.acquisition.nshots, *self.dims[1:])
        if fast.takes(y):
            shots = np.empty(shape, self._real)
            self._move(shots, y, fast.BACK)
        else:
            shots = _arrays.shaped(self._superposition(shape[-1]).comb(self._as_cube(y)), shape)
        if self._coding is not None:
            shots = self._coding._backward(shots)
        return self._scaled(self._in_rows(shots))

    def _scaled(self, model: Array) -> Array:
        """The gain in a pass of its own, where the kernel cannot apply it."""
        if self._gain is None:
            return model
        gain = fast.gain_samples(self._gain, self.dims[-1], model)
        return model * _arrays.shaped(gain, self.dims)
