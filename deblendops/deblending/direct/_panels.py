"""The direct method's matrices, in overlapping panels of neighbouring groups.

With ``A`` the (records, shots) blending matrix of one frequency, the shots are
``G A.H (A G A.H + e I)^-1 d``: the papers' formula, transposed.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft, special

import solvers
from solvers._native import COMPILED

from ... import _checks, _geometry, _threads
from ..._acquisition import Acquisition, require_acquisition
from ..._toolkit import Passband, fft_length
from ._spread_kernel import blend_twice, blend_twice_plain

_WHOLE = 256  # up to this many groups are solved together
_CORE = 128  # otherwise a panel answers for at most this many
_HALO = {1: 24, 2: 4}  # and sees this many more on every side, on a line and over an area
_BLOCK = 2**19  # matrix entries held at once by a thread


@dataclass(frozen=True)
class Panel:
    records: np.ndarray
    shots: np.ndarray  # sorted by record
    groups: np.ndarray  # each shot's place in `records`
    core: np.ndarray  # places in `shots` of those that this panel answers for


class DirectSystem:
    """An acquisition, its pass band and its damping."""

    def __init__(
        self,
        acquisition: Acquisition,
        velocity: float,
        max_angle: float,
        damping: ArrayLike,
        nsamples: int | None,
    ) -> None:
        self.plan = plan = require_acquisition(acquisition)
        if plan.positions is None:
            raise ValueError(
                "the direct method needs the shots' positions: give Acquisition(positions=...)"
            )
        if plan.nshots > 1 and not np.ptp(plan.positions, axis=0).any():
            raise ValueError("all shots have the same position; the direct method needs real ones")
        if _checks.positive(velocity, "velocity (in m/s)") < 30:
            raise ValueError(f"velocity {velocity:g} is slower than any seismic wave: give m/s")
        self.band = Passband.of(plan.positions, velocity, max_angle)
        self.nsamples = plan.nsamples if nsamples is None else _checks.count(nsamples, "nsamples")
        self.nfft = fft_length(max(self.nsamples, plan.nsamples))
        self.frequencies = fft.rfftfreq(self.nfft, plan.dt)
        self._bins: slice | np.ndarray = slice(None)
        self.damping = _checks.real_array(damping, "damping").astype(float)
        if self.damping.shape not in ((), self.frequencies.shape) or self.damping.min() <= 0:
            raise ValueError(
                f"damping must be positive: one number, or one for each of the "
                f"{len(self.frequencies)} frequencies rfftfreq({self.nfft}, dt)"
            )
        # Over an area the band limit couples all shots; along a coordinate, those of one line.
        self.lines = np.unique(plan.lines, return_inverse=True)[1] * (not self.band.areal)
        order = np.argsort(plan.records, kind="stable")
        self.records, first = np.unique(plan.records[order], return_index=True)
        self.members = np.split(order, first[1:])

    def keep_only(self, nfft: int, bins: np.ndarray) -> None:
        """Before anything is computed: drop all frequencies but these of an FFT of that length."""
        frequencies = fft.rfftfreq(nfft, self.plan.dt)[bins]
        if self.damping.ndim:
            self.damping = np.interp(frequencies, self.frequencies, self.damping)
        self.nfft, self._bins, self.frequencies = nfft, bins, frequencies

    def codes(self, shots: np.ndarray) -> np.ndarray:
        """(frequencies, shots), firing delays included."""
        plan = self.plan
        codes = np.exp(-2j * np.pi * self.frequencies[:, None] * plan.times[shots])
        if plan.codes is not None:
            codes *= plan.codes[shots].spectrum(self.nfft, plan.dt).T[self._bins]
        return codes

    def pairs(self, shots: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The distinct distances, and each pair's index among them; one more for two lines."""
        distance = self.band.distances(shots, shots)
        distinct, index = np.unique(distance.round(9), return_inverse=True)
        index[self.lines[shots, None] != self.lines[shots]] = len(distinct)
        return distinct, index.astype(np.uint32)

    def gamma(self, bins: np.ndarray | slice, distinct: np.ndarray) -> np.ndarray:
        return np.pad(self.band.spread(self.frequencies[bins], distinct), ((0, 0), (0, 1)))

    @cached_property
    def epsilon(self) -> np.ndarray:
        """The absolute damping. The largest entry of a Gram matrix lies on its diagonal."""
        largest = 0.0
        for shots in self.members:
            codes, (distinct, index) = self.codes(shots), self.pairs(shots)
            for bins in _threads.blocks(len(codes), _BLOCK // index.size):
                a, gamma = codes[bins], self.gamma(bins, distinct)[:, index]
                parts = np.stack([a.real, a.imag], axis=-1)
                largest = max(largest, np.sum(parts * (gamma @ parts), axis=(1, 2)).max())
        return np.broadcast_to(self.damping * largest, self.frequencies.shape)

    @cached_property
    def panels(self) -> list[Panel]:
        centres = np.array([self.band.points[shots].mean(axis=0) for shots in self.members])
        cores = [np.arange(len(centres))]
        while len(centres) > _WHOLE and max(map(len, cores)) > _CORE:
            cores = [half for core in cores for half in _halves(core, centres)]
        reach = (_HALO[centres.shape[1]] + 0.5) * _geometry.spacing(centres)
        panels = []
        for core in cores:
            low, high = centres[core].min(axis=0) - reach, centres[core].max(axis=0) + reach
            near = np.flatnonzero(np.all((centres >= low) & (centres <= high), axis=1))
            groups = np.repeat(np.arange(len(near)), [len(self.members[i]) for i in near])
            shots = np.concatenate([self.members[i] for i in near])
            own = np.flatnonzero(np.isin(near[groups], core))
            panels.append(Panel(self.records[near], shots, groups, own))
        return panels


def _halves(groups: np.ndarray, centres: np.ndarray) -> list[np.ndarray]:
    longest = np.ptp(centres[groups], axis=0).argmax()
    return np.array_split(groups[np.argsort(centres[groups, longest], kind="stable")], 2)


class PanelSolver:
    """Builds and solves one panel's systems, a block of frequencies at a time."""

    def __init__(self, system: DirectSystem, panel: Panel) -> None:
        self.system, self.panel, self.epsilon = system, panel, system.epsilon
        self.codes = system.codes(panel.shots)
        self.distinct, self.index = system.pairs(panel.shots)
        self.on_one_line = not system.band.areal and np.ptp(system.lines[panel.shots]) == 0

    def gram(self, bins: np.ndarray, dtype: np.dtype) -> tuple[np.ndarray, np.ndarray]:
        """``G A.H`` and ``A G A.H``."""
        shots, records = len(self.panel.shots), len(self.panel.records)
        spread = np.empty((len(bins), shots, records), dtype)
        gram = np.empty((len(bins), records, records), complex)
        gamma = self.system.gamma(bins, self.distinct)
        multiply = blend_twice if COMPILED else blend_twice_plain
        multiply(gamma, self.index, self.codes[bins], self.panel.groups, (spread, gram))
        return spread, gram

    def _wavenumber_count(self, frequency: float) -> int:
        """Gauss-Legendre nodes that integrate the pass band to about 1e-10 across the panel."""
        phase = np.pi * self.system.band.slowness * frequency * self.distinct[-1]
        return 2 * int((phase + 5 * phase ** (1 / 3) + 6) / 2)

    def plane_waves(self, bins: np.ndarray) -> np.ndarray:
        """A real factor ``L`` of ``G = L L.T``: (frequencies, shots, wavenumbers)."""
        system, frequencies = self.system, self.system.frequencies[bins]
        count = self._wavenumber_count(frequencies.max())
        nodes, weights = (half[count // 2 :] for half in special.roots_legendre(count))
        k = 2 * np.pi * system.band.slowness * frequencies[:, None, None]
        places = system.band.points[self.panel.shots]
        phase, size = k * nodes * (places - places.mean()), np.sqrt(k * weights / np.pi)
        return np.concatenate([size * np.cos(phase), size * np.sin(phase)], axis=-1)

    def _solve_block(self, bins: np.ndarray, data: np.ndarray) -> np.ndarray:
        panel, epsilon = self.panel, self.epsilon[bins]
        waves = self._wavenumber_count(self.system.frequencies[bins].max())
        if self.on_one_line and waves < len(panel.records):
            # Fewer plane waves than records: solve for their amplitudes.
            factor = self.plane_waves(bins)
            first = np.flatnonzero(np.diff(panel.groups, prepend=-1))
            blended = np.add.reduceat(self.codes[bins, :, None] * factor, first, axis=1)
            x = solvers.damped_least_squares(blended, data, damping=epsilon, relative_to=None).x
            return factor[:, panel.core].astype(data.dtype) @ x.astype(data.dtype)
        # Light damping leaves large terms that cancel, which single precision would not survive.
        dtype = data.dtype if self.system.damping.min() >= 1e-5 else np.dtype(complex)
        spread, gram = self.gram(bins, dtype)
        x = solvers.damped_solve(gram, data, damping=epsilon, relative_to=None).x
        return spread[:, panel.core] @ x.astype(dtype)

    def solve(self, bins: np.ndarray, data: np.ndarray, workers: int) -> np.ndarray:
        """(frequencies, records, columns) to (frequencies, shots of the core, columns)."""
        out = np.empty((len(bins), len(self.panel.core), data.shape[2]), data.dtype)

        def fill(block: slice) -> None:
            out[block] = self._solve_block(bins[block], data[block])

        size = max(len(self.panel.shots) * max(data.shape[1:]), len(self.distinct))
        _threads.run_all(fill, _threads.blocks(len(bins), min(_BLOCK // size, 16)), workers)
        return out
