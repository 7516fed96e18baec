"""The direct solutions of a `System`, a few frequencies at a time."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

import solvers
from solvers import _arrays
from solvers._arrays import Array, dagger, product

from .. import _threads
from . import _regularisation
from ._flux import Flux
from ._system import Matrices, System

BLOCK = 2**17  # matrix entries that a thread works on at once
# Symmetry doubles the equations, and errors in the incident field cancel in part.
_SYMMETRIC = {"tikhonov": 0.18, "iterative": 0.5}  # of the automatic damping
_SYMMETRIC_FLOOR = 0.6  # and of its floor
_SHARED = 30.0  # times the white noise
_MIXTURES = 16  # of the response's receivers, in which its noise is measured


@lru_cache(maxsize=8)
def _mixing(count: int) -> np.ndarray:
    """Each receiver goes into one mixture, with a random sign so that their energies add up."""
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (count, 1))
    return signs * (np.arange(count)[:, None] % _MIXTURES == np.arange(min(count, _MIXTURES)))


class Inverse:
    """What all frequencies share: their damping, or the SVD's cut-off.

    Its `blocks` of bins hold about so many `entries` of a field.
    """

    def __init__(self, system: System, read: Matrices, workers: int, entries: int = BLOCK) -> None:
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
        self.flux = Flux(system.weights, system.frequencies, asked.speed, system.area)
        if asked.method != "svd":
            self.damping = self._damping(read, workers)
            self.epsilon = self.damping[system.bins] * self.strength.max()
            return
        for i in np.argsort(-self.strength).tolist():
            if totals[i] > self.largest**2:  # the Frobenius norm bounds the spectral one
                norm = float(np.linalg.norm(_arrays.host(read(slice(i, i + 1))[0])[0], 2))
                self.largest = max(self.largest, norm)

    def _damping(self, read: Matrices, workers: int) -> np.ndarray:
        system, asked = self.system, self.system.asked
        mixing = _mixing(system.shape[1]).astype(np.result_type(system.dtype, np.complex64))

        def normal(bins: np.ndarray) -> _regularisation.Normal:
            given = [read(slice(i, i + 1)) for i in bins.tolist()]
            xp = _arrays.namespace(given[0][0])
            a = _arrays.astype(xp.concat([a for a, _ in given]), complex)
            y = xp.concat([product(y, _arrays.like(mixing, y)) for _, y in given])
            y = _arrays.astype(y, complex)
            energies = solvers._column_energy(y).sum(axis=1)
            return product(dagger(a), a), product(dagger(a), y), energies

        sizes = int(np.count_nonzero(system.scale)), system.shape[0]
        equations = _regularisation.Equations(self.strength, normal, *sizes, system.floor)
        found = _regularisation.relative_damping(
            asked.damping, system.nfft, system.bins, equations, workers
        )
        if not isinstance(asked.damping, str):
            return found
        if asked.reciprocity:
            share = _SYMMETRIC[asked.method]
            found = np.maximum(share * found, _SYMMETRIC_FLOOR * _regularisation.FLOOR)
        # Fields that were split from the same sensors share their noise, which then passes for an
        # event at time zero. So frequencies that hold little else are damped hard.
        noise = system.floor / np.maximum(self.strength / self.strength.max(), system.floor + 1e-30)
        found[system.bins] = np.maximum(found[system.bins], _SHARED * system.floor * noise)
        return found

    def solve(self, a: Array, y: Array, block: slice) -> tuple[Array, np.ndarray]:
        """X for these bins; and for the SVD, each one's rank and relative singular values."""
        asked, none = self.system.asked, np.empty((a.shape[0], 0))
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
