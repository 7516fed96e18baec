"""The two wavefields as one linear system per frequency, and its direct solutions."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import fft

import solvers

from .. import _checks, _threads
from .._toolkit import band_bins, fft_length, to_matrices
from . import _regularisation

_BLOCK = 2**16  # matrix entries that a thread works on at once
_WEAKEST = 0.5  # of the median; a weaker source is a misfire or far away, and is raised no further


def _row_norms(field: np.ndarray) -> np.ndarray:
    return np.array([np.linalg.norm(gather.astype(float)) for gather in field])


def _power(field: np.ndarray, scale: np.ndarray, nfft: int) -> np.ndarray:
    """The mean spectrum of some thousand traces, drawn from every source."""
    stride, power = max(len(field) * field.shape[1] // 1024, 1), np.zeros(nfft // 2 + 1)
    for i, (gather, factor) in enumerate(zip(field, scale, strict=True)):
        traces = gather[i % min(stride, len(gather)) :: stride] * float(factor)
        power += np.sum(np.abs(fft.rfft(traces, nfft)) ** 2, axis=0)
    return power


@dataclass(frozen=True, eq=False)
class Settings:
    """The arguments of `mdd` that shape its equations, checked."""

    dt: float
    weights: np.ndarray  # the length or area of each receiver
    nt: int
    band: tuple[float, float] | None
    damping: str | np.ndarray
    balance: bool
    workers: int


class System:
    """``A X = Y``, scaled to about one. X times `units` is the Green's function's spectrum."""

    def __init__(self, incident: np.ndarray, response: np.ndarray, asked: Settings) -> None:
        weights, band, workers = asked.weights, asked.band, asked.workers
        self.workers, self.recorded = workers, incident.shape[-1]
        self.nfft = nfft = fft_length(self.recorded + max(asked.nt, self.recorded) - 1)
        norms, echoes = _row_norms(incident), _row_norms(response)
        live = norms > 0
        self.scale = live / np.median(norms[live])
        if asked.balance:
            # Errors grow with either field, so a source counts as strong if either one is.
            relative = np.maximum(norms * self.scale, echoes / (np.median(echoes[live]) or np.inf))
            self.scale /= np.maximum(relative, _WEAKEST)
        self.gain = 1 / (float(np.max(echoes * self.scale)) or 1.0)
        power = _power(incident, self.scale, nfft)
        if not power.any():  # a sparse field, whose live traces were all passed over
            power += 1
        self.floor = _regularisation.white_floor(power) / power.max()
        self.bins = band_bins(band, nfft, asked.dt)
        if band is None:
            self.bins = _regularisation.useful_bins(power, asked.damping)
        self.a = to_matrices(incident, nfft, self.bins, workers, self.scale)
        self.y = to_matrices(response, nfft, self.bins, workers, self.scale * self.gain)
        # With the root of the weights on either side, the damping is on the integral of g^2.
        self.root = np.sqrt(weights / weights.mean()).astype(incident.dtype)
        if np.ptp(weights):
            self.a *= self.root
        self.units = (self.root / (weights * asked.dt * self.gain)).astype(incident.dtype)[
            :, None, None
        ]
        self.strength = solvers._column_energy(self.a).max(axis=1)
        if not self.strength.any():
            raise ValueError(f"the incident field has no energy in the band {band}")

    def damping(self, damping: str | np.ndarray) -> np.ndarray:
        """The relative damping at every frequency."""

        def normal(i: int) -> _regularisation.Normal:
            a, y = self.a[i].astype(complex), self.y[i].astype(complex)
            return a.conj().T @ a, a.conj().T @ y, float(np.vdot(y, y).real)

        sources = int(np.count_nonzero(self.scale))
        equations = _regularisation.Equations(self.strength, normal, sources, self.floor)
        return _regularisation.relative_damping(
            damping, self.nfft, self.bins, equations, self.workers
        )

    def absolute(self, damping: np.ndarray) -> np.ndarray:
        return damping[self.bins] * self.strength.max()

    def _solve(self, solve: Callable[[slice], np.ndarray], keep: bool) -> np.ndarray:
        """Solve block by block. Unless the system is to be kept, X takes the place of Y."""
        count, sources, columns = self.a.shape
        in_place = sources >= columns and not keep
        x = (
            self.y[:, :columns]
            if in_place
            else np.empty((count, columns, self.y.shape[2]), self.y.dtype)
        )

        def fill(block: slice) -> None:
            x[block] = solve(block)

        step = _BLOCK // max(self.a[0].size, self.y[0].size)
        _threads.run_all(fill, _threads.blocks(count, step), self.workers)
        if not keep:
            del self.a, self.y
        return x

    def tikhonov(self, damping: np.ndarray, keep: bool = False) -> np.ndarray:
        epsilon = self.absolute(damping)
        return self._solve(
            lambda block: (
                solvers.damped_least_squares(
                    self.a[block], self.y[block], damping=epsilon[block], relative_to=None
                ).x
            ),
            keep,
        )

    def svd(self, cutoff: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """X, and at every frequency the relative singular values and the rank."""
        if not _checks.positive(cutoff, "cutoff", or_zero=True) < 1:
            raise ValueError(f"cutoff is a fraction of the largest singular value, not {cutoff}")
        largest = 0.0
        for i in np.argsort(-self.strength):
            if np.linalg.norm(self.a[i]) > largest:  # the Frobenius norm bounds the spectral one
                largest = max(largest, float(np.linalg.norm(self.a[i], 2)))
        values = np.zeros((self.nfft // 2 + 1, min(self.a.shape[1:])))
        rank = np.zeros(len(values), int)

        def solve(block: slice) -> np.ndarray:
            found = solvers.truncated_svd(
                self.a[block], self.y[block], cutoff=cutoff * largest, relative_to=None
            )
            values[self.bins][block] = found.singular_values / largest
            rank[self.bins][block] = found.rank
            return found.x

        return self._solve(solve, keep=False), values, rank
