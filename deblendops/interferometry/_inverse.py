"""The direct solutions of a `System`, a few frequencies at a time."""

from __future__ import annotations

from copy import copy
from dataclasses import replace
from functools import lru_cache

import numpy as np

import solvers
from solvers import _arrays
from solvers._arrays import Array, dagger, product

from .. import _threads
from . import _reciprocity, _regularisation
from ._flux import Flux
from ._settings import Settings
from ._system import Matrices, System

BLOCK = 2**17  # matrix entries that a thread works on at once
# Symmetry doubles the equations, and errors in the incident field cancel in part.
_SYMMETRIC = {"tikhonov": 0.18, "iterative": 0.5}  # of the automatic damping
_SYMMETRIC_FLOOR = 0.6  # and of its floor
_SHARED = 30.0  # times the white noise
# Sparsity is added by itself where so many of the sources' singular values exceed a tenth of the
# largest, or where the white noise or the damping at the main frequency is this high.
_SCARCE, _NOISY, _DAMPED = 0.6, 5e-5, 0.08
_SPARSITY, _FEWEST = 0.015, (4, 16)  # its threshold, and the sources and receivers that it needs
# Reciprocity gains where there is this much white noise to average out, or where each source
# lights so much of the line that the steep waves are scarce. Elsewhere it only spreads the errors
# of the line's ends inwards, which costs up to 7 dB.
_QUIET = 1e-6
_BROAD = 0.42
_ALIKE = 0.3  # the correlation of neighbouring receivers, at a low frequency
_MIXTURES = 16  # of the response's receivers, in which its noise is measured
_LOUDER = 2.5  # times their usual energy, from which one is left out


@lru_cache(maxsize=8)
def _mixing(count: int) -> np.ndarray:
    """Each receiver goes into one mixture, with a random sign so that their energies add up."""
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (count, 1))
    return signs * (np.arange(count)[:, None] % _MIXTURES == np.arange(min(count, _MIXTURES)))


class Inverse:
    """What all frequencies share: their damping or the SVD's cut-off, and the choice of method.

    Its `blocks` of bins hold about so many `entries` of a field. `asked` are the system's settings
    with nothing left open; sparsity is chosen only if its solve `fits` in memory.
    """

    def __init__(
        self, system: System, read: Matrices, workers: int, entries: int, fits: bool
    ) -> None:
        self.system, self.workers, asked = system, workers, system.asked
        size = len(system.scale) * max(system.shape[:2])
        self.blocks = _threads.blocks(len(system.frequencies), entries // size)
        energies = _threads.run_all(
            lambda b: solvers._column_energy(read(b)[0]), self.blocks, workers
        )
        self.strength, totals = np.concatenate([[e.max(1), e.sum(1)] for e in energies], axis=1)
        if not self.strength.any():
            raise ValueError(f"the incident field has no energy in the band {asked.band}")
        self.damping: np.ndarray | None = None  # at every frequency, over the largest strength
        self.largest = 0.0  # singular value
        self.symmetry = self._symmetry(read)
        self.singular_values = self._singular_values(read)
        self.in_order = self._is_in_order(read)
        self.wants_sparsity = False
        if asked.method != "svd":
            self._plain = self._damping(read, workers)
            self.wants_sparsity = asked.method == "auto" and self._is_short_of_data()
        self.asked = asked = self._with_reciprocity()
        self.flux = Flux(system.weights, system.frequencies, asked.speed, system.area)
        if asked.method != "svd":
            if self.wants_sparsity and fits:
                self.asked = replace(asked, method="iterative", sparsity=_SPARSITY)
            elif asked.method == "auto":
                self.asked = replace(asked, method="tikhonov")
            self._set_damping()
            return
        for i in np.argsort(-self.strength).tolist():
            if totals[i] > self.largest**2:  # the Frobenius norm bounds the spectral one
                norm = float(np.linalg.norm(_arrays.host(read(slice(i, i + 1))[0])[0], 2))
                self.largest = max(self.largest, norm)

    def _symmetry(self, read: Matrices) -> _reciprocity.Reciprocity | None:
        system = self.system
        if system.shape[0] != system.shape[1]:
            return None
        bins, live = _reciprocity.strongest_bins(self.strength), np.flatnonzero(system.scale)
        live = live[:: -(-len(live) // _reciprocity.SOURCES)]
        pairs = [read(slice(i, i + 1)) for i in bins.tolist()]
        a, y = (np.array([_arrays.host(pair[k])[0, live] for pair in pairs]) for k in (0, 1))
        receivers = system.weights, system.area
        given = (a, y), system.frequencies[bins], receivers, system.asked.speed
        return _reciprocity.Reciprocity.of(*given)

    def _singular_values(self, read: Matrices) -> np.ndarray:
        """Of the incident field at the response's main frequency, if it has few sources."""
        if (live := self.system.scale > 0).sum() >= self.system.shape[0]:
            return np.empty(0)
        energies = np.concatenate([solvers._column_energy(read(b)[1]).sum(1) for b in self.blocks])
        peak = int(np.argmax(energies + 1e-9 * self.strength))
        return np.linalg.svd(
            _arrays.host(read(slice(peak, peak + 1))[0])[0, live], compute_uv=False
        )

    def _is_in_order(self, read: Matrices) -> bool:
        """Whether the receivers lie along a line, on which neighbours record much the same."""
        low = int(_reciprocity.strongest_bins(self.strength)[0])
        pairs = (_arrays.host(x)[0] for x in read(slice(low, low + 1)))
        alike = (abs(np.vdot(x[:, 1:], x[:, :-1])) > _ALIKE * np.vdot(x, x).real for x in pairs)
        return self.system.is_line and all(alike)

    def _with_reciprocity(self) -> Settings:
        """On an area it can spread the errors of the outer receivers, so it must be asked for."""
        asked, symmetry = self.system.asked, self.symmetry
        if asked.reciprocity is not None:
            return asked
        possible = self.in_order and asked.method != "svd" and asked.mask is None
        if possible and symmetry is not None and symmetry.snr > _reciprocity.SURE:
            iterative = self.wants_sparsity or asked.method == "iterative"
            if iterative or self.system.floor > _QUIET or symmetry.lit > _BROAD:
                return replace(asked, reciprocity=True, speed=symmetry.speed)
        return replace(asked, reciprocity=False, speed=None)

    def _is_short_of_data(self) -> bool:
        system, values = self.system, self.singular_values
        sizes = np.count_nonzero(system.scale), min(system.shape[:2])
        if not (isinstance(system.asked.damping, str) and self.in_order):
            return False
        if sizes[0] < _FEWEST[0] or sizes[1] < _FEWEST[1]:
            return False
        scarce = values.size and np.mean(values > 0.1 * values[0]) > _SCARCE
        damping = self._plain[system.bins][np.argmax(self.strength)]
        return bool(scarce or system.floor > _NOISY or damping > _DAMPED)

    def _set_damping(self) -> None:
        system, found = self.system, self._plain.copy()
        if isinstance(self.asked.damping, str):
            if self.asked.reciprocity:
                share = _SYMMETRIC[self.asked.method]
                found = np.maximum(share * found, _SYMMETRIC_FLOOR * _regularisation.FLOOR)
            # Fields that were split from the same sensors share their noise, which then passes for
            # an event at time zero. So frequencies that hold little else are damped hard.
            power = np.maximum(self.strength / self.strength.max(), system.floor + 1e-30)
            found[system.bins] = np.maximum(found[system.bins], _SHARED * system.floor**2 / power)
        self.damping = found
        self.epsilon = found[system.bins] * self.strength.max()

    def without_reciprocity(self, same_method: bool) -> Inverse:
        other = copy(self)
        other.asked = Settings(method="tikhonov", damping=self.asked.damping)
        if same_method:
            other.asked = replace(self.asked, reciprocity=False, speed=None)
        other._set_damping()
        return other

    def _damping(self, read: Matrices, workers: int) -> np.ndarray:
        system, asked = self.system, self.system.asked
        mixing = _mixing(system.shape[1]).astype(np.result_type(system.dtype, np.complex64))

        def normal(bins: np.ndarray) -> _regularisation.Normal:
            given = [read(slice(i, i + 1)) for i in bins.tolist()]
            xp = _arrays.namespace(given[0][0])
            a = _arrays.astype(xp.concat([a for a, _ in given]), complex)
            y = xp.concat([product(y, _arrays.like(mixing, y)) for _, y in given])
            y = _arrays.astype(y, complex)
            energies = solvers._column_energy(y)
            # One noisy receiver must not set the damping of all.
            each = energies / np.abs(mixing).sum(axis=0)
            usual = np.median(each, axis=1, keepdims=True)
            sound = (each <= _LOUDER * usual) | (usual == 0)
            y = y * _arrays.like(sound[:, None].astype(complex), y)
            return product(dagger(a), a), product(dagger(a), y), np.sum(energies * sound, axis=1)

        sizes = int(np.count_nonzero(system.scale)), system.shape[0]
        equations = _regularisation.Equations(self.strength, normal, *sizes, system.floor)
        return _regularisation.relative_damping(
            asked.damping, system.nfft, system.bins, equations, workers
        )

    def solve(self, a: Array, y: Array, block: slice) -> tuple[Array, np.ndarray]:
        """X for these bins; and for the SVD, each one's rank and relative singular values."""
        asked, none = self.asked, np.empty((a.shape[0], 0))
        if asked.method == "svd":
            found = solvers.truncated_svd(
                a, y, cutoff=asked.cutoff * self.largest, relative_to=None
            )
            return found.x, np.c_[found.rank, found.singular_values / self.largest]
        damping = self.epsilon[block]
        if asked.reciprocity:
            return self.flux.solve(a, y, damping, block), none
        if isinstance(asked.damping, str):
            return solvers._rough_least_squares(a, y, damping, self.strength[block]), none
        return solvers.damped_least_squares(a, y, damping=damping, relative_to=None).x, none
