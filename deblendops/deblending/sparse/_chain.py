"""The operators between the model and the records.

    records = Blending @ [links] @ Restriction @ model

The restriction drops the free cells. Anything that acts between the model's traces and the shots is
a link: a user's operator, a filter for each shot, or sampling at true positions. A link need only
be linear. All that the stages ask of it is found here, from the operator and its adjoint.
"""

from __future__ import annotations

import numpy as np
import pylops
from pylops import LinearOperator
from scipy import ndimage

import solvers
from solvers import _arrays
from solvers._arrays import Array

from ... import _threads
from ..._acquisition import Acquisition
from ..._cached import cached
from ...operators import Blending, SmoothGain
from .._cells import by_sample, cell_powers, cell_products
from ..geometry import Layout
from ._envelope import Envelopes

_PROBES = 3  # of noise, that show where the links carry each cell
# Traces and cells over which those are averaged, coarse to fine: if the model's traces are the
# shots, and otherwise.
_SMOOTHING = ((1.5, 0.0), (0.0, 0.0)), ((2.3, 1.5),)
_SEEN = 0.1  # of the usual trace's energy in the shots; a trace with less is only interpolated
# Conjugate gradients through the links stop after so many steps, or at this share of the energy.
_UNDOING = 25
_UNDONE = 1e-7


def checked_operator(
    operator: LinearOperator, plan: Acquisition, receivers: int, kind: Array
) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """The shapes of a user's model, and of the shots that it gives: one gather, or all."""
    shots = (plan.nshots, plan.nt), (plan.nshots, receivers, plan.nt)
    dimsd = next((shape for shape in shots if np.prod(shape) == operator.shape[0]), None)
    dimsd = operator.dimsd if operator.dimsd in shots else dimsd  # one receiver fits both sizes
    if dimsd is None:
        raise ValueError(
            f"operator gives {operator.dimsd}, but must give the shots: {shots[0]} or {shots[1]}"
        )
    solvers._require_axes(operator.dimsd, dimsd, "what the operator gives")
    dims = dimsd if operator.dims == operator.shape[:1] else tuple(map(int, operator.dims))
    if len(dims) < 2:
        raise ValueError("operator needs dims of (traces, ..., time) for its model")
    noise = np.random.default_rng(0).standard_normal(dimsd).astype(_arrays.dtype_of(kind))
    if solvers._is_complex(_arrays.apply_adjoint(operator, _arrays.like(noise, kind))):
        raise ValueError(
            "the operator's model is complex and would lose its imaginary part: give an "
            "operator on real traces, and any Fourier transform as transform"
        )
    solvers._require_adjoint(operator, "operator", kind)
    return dims, dimsd


def reorders(operator: LinearOperator, dims: tuple[int, ...], kind: Array) -> bool:
    """Whether each shot comes from one trace of a model of their shape, but not all from their own.

    Each trace is scaled by its number, which a shot then shows.
    """
    numbers = np.arange(1.0, dims[0] + 1)[:, None]
    noise = np.random.default_rng(0).standard_normal(dims).reshape(dims[0], -1)
    models = (x.astype(_arrays.dtype_of(kind)).ravel() for x in (noise, noise * numbers))
    apply = _arrays.on_host(operator, kind).matvec
    plain, scaled = (apply(x).real.astype(float).reshape(noise.shape) for x in models)
    heard = plain.any(axis=1)
    plain, scaled = plain[heard], scaled[heard]
    shown = (np.vecdot(plain, scaled) / np.vecdot(plain, plain))[:, None]
    alone = np.linalg.norm(scaled - shown * plain) < 1e-4 * np.linalg.norm(scaled)
    return bool(alone and np.any(np.abs(shown - numbers[heard]) > 0.5))


class Chain:
    """A model is (rows, columns, time), and its traces lie in `grid`.

    Without `links`, the grid is the shots' layout and the columns are the receivers. With them,
    they take the whole model to the shots. `kind` is an array like the records.
    """

    def __init__(
        self,
        blending: Blending,
        envelopes: Envelopes,
        grid: Layout,
        links: LinearOperator | None,
        kind: Array,
        threads: int = 1,
    ) -> None:
        self.blending = blending
        self.envelopes = envelopes
        self.grid = grid
        self.links = links
        self.dtype = blending.dtype
        self._kind = kind
        self._threads = threads
        dims = (grid.size, *blending.dims[1:])
        self._to_shots = links or pylops.Restriction(dims, grid.rows, axis=0, dtype=self.dtype)
        self.operator = blending @ self._to_shots
        self.dims = self.operator.dims

    @property
    def traces_are_shots(self) -> bool:
        return self.grid is self.envelopes.layout

    def gain(self, cells: Array) -> SmoothGain:
        """The operator on the model that has these gains, which are given for its traces."""
        cells = _arrays.take(_arrays.like(cells, self._kind), self.grid.nearest)
        nt = self.dims[-1]
        return SmoothGain(cells, self.envelopes.cell, nt, workers=self._threads, dtype=self.dtype)

    def shots(self, model: Array) -> Array:
        """As a new array."""
        if self.links is None:
            return _arrays.take(model, self.grid.rows)
        return _arrays.shaped(_arrays.apply(self.links, model), self.blending.dims)

    def products(self, first: Array, second: Array) -> Array:
        """The mean product by cell of two models' shots."""
        cell = self.envelopes.cell
        if self.links is not None:
            shots = self.shots(first)
            return cell_products(shots, shots if second is first else self.shots(second), cell)
        if _arrays.foreign(first):
            return _arrays.take(cell_products(first, second, cell), self.grid.rows)

        def of_rows(rows: slice) -> np.ndarray:
            own = first[rows]
            return cell_products(own, own if second is first else second[rows], cell)

        parts = _threads.by_parts(of_rows, len(first), first.size, self._threads)
        return np.concatenate(parts)[self.grid.rows]

    def powers(self, model: Array) -> Array:
        return self.products(model, model)

    def back(self, records: Array, comb: Blending, gains: Array, twice: bool = False) -> Array:
        """The model whose shots are those that `comb` cuts from the records, times these gains."""
        if self.links is None:
            gain = self.gain(gains)
            comb = self.operator if comb is self.blending else comb @ self._to_shots
        else:
            gain = self.envelopes.gain(gains, self.dtype)
        traces = _arrays.shaped(_arrays.apply_adjoint(comb @ gain, records), gain.dims)
        traces = gain.apply(traces, out=traces) if twice else traces
        return traces if self.links is None else self._undone(self.links, traces)

    def _undone(self, links: LinearOperator, shots: Array) -> Array:
        """The least model that gives these shots, nearly."""
        left = _arrays.flat(shots)
        gradient = direction = _arrays.apply_adjoint(links, left) * 1
        model = 0 * gradient
        first = energy = _arrays.inner(gradient, gradient)
        for _ in range(_UNDOING):
            if energy <= _UNDONE * first:
                break
            change = _arrays.apply(links, direction)
            step = energy / _arrays.inner(change, change)
            model += step * direction
            left = left - step * change
            gradient = _arrays.apply_adjoint(links, left)
            earlier = energy
            energy = _arrays.inner(gradient, gradient)
            direction = gradient + energy / earlier * direction
        return _arrays.shaped(model, self.dims)

    def _probed(self, factors: np.ndarray | float, adjoint: bool) -> np.ndarray:
        """The power by cell on the far side of the links, of noise that has these factors."""
        links = _arrays.on_host(self._to_shots, self._kind)
        near, far = (self.blending.dims, self.dims)[:: 1 if adjoint else -1]
        total = np.zeros(1)
        for seed in range(_PROBES):
            # One waveform with random signs adds no scatter from trace to trace.
            rng = np.random.default_rng(seed)
            noise = rng.choice([-1, 1], (*near[:-1], 1)) * rng.standard_normal(near[-1]) * factors
            found = (links.H if adjoint else links).matvec(noise.astype(self.dtype).ravel())
            total = total + cell_powers(found.reshape(far), self.envelopes.cell)
        return total

    @cached
    def _sensitivity(self) -> np.ndarray:
        return self._probed(1.0, True)[self.grid.rows]

    @cached
    def seen(self) -> np.ndarray:
        """Which of the model's traces the shots show."""
        if self.links is None:
            return np.ones(len(self.grid.rows), bool)
        energies = self._sensitivity.sum(axis=(1, 2))
        return energies > _SEEN * np.quantile(energies, 0.9)

    def carried(self, gains: np.ndarray) -> np.ndarray:
        """From the shots' gains by cell to those of the model's traces, as noise is carried."""
        if self.links is None:
            return gains
        factors = by_sample(gains, self.envelopes.cell, self.blending.dims[-1])
        sums = np.array([self._probed(factors, True)[self.grid.rows], self._sensitivity])
        # A cell that the links do not see takes after its neighbours.
        unseen = 1e-9 * sums[1].max() or 1.0
        variance = np.mean(gains**2, keepdims=True)
        for traces, cells in _SMOOTHING[not self.traces_are_shots]:
            own, plain = ndimage.gaussian_filter(sums, (0, traces, 0, cells), truncate=6)
            variance = (own + unseen * variance) / (plain + unseen)
        return np.sqrt(variance).astype(self.dtype)

    def of_shots(self, strengths: np.ndarray) -> np.ndarray:
        """What the shots get of the strengths of the model's traces."""
        if self.traces_are_shots:
            return strengths
        if not np.ptp(strengths):
            return np.ones(self.blending.dims[0])
        factors = strengths[self.grid.nearest, None, None]
        uneven, even = (self._probed(x, False).sum(axis=(1, 2)) + 1e-300 for x in (factors, 1.0))
        return np.sqrt(uneven / even)
