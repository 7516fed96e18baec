"""Judge an acquisition before any data exist."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ... import _geometry
from ..._acquisition import Acquisition, fold_counts
from ..._toolkit import band_bins
from ..geometry import arrange_without_data, dither
from ._panels import DirectSystem, PanelSolver

_PROBES = 128  # frequencies at which the matrices are examined
_LONGEST = 2**14  # samples in the FFT whose frequencies those are
_CONTINUOUS = 4  # times the highest fold; a record with more shots holds no group
_DITHERED = 0.012  # seconds
_SHOTS = {False: 2048, True: 512}  # in the matrices, on a line and over an area


@dataclass(frozen=True, eq=False)
class DesignCheck:
    """What `check_design` found.

    Attributes
    ----------
    alias_frequency : float
        In hertz. Above it the groups are too far apart for the direct method. In a continuous
        record it is that of the shots, thinned by the mean fold. With dither the sparse method goes
        far beyond it: `compare_plans` shows how far.
    neighbours : bool
        Whether the shots of a group lie together, as the direct method needs.
    fold : int
        The most shots that sound at once.
    mean_fold : float
        Their mean number, while any sounds.
    dither : float
        In seconds, how far crosstalk typically strays from a straight event. The sparse method
        needs at least three samples. Infinite if too few shots overlap to tell.
    frequencies : ndarray
        In hertz, for the next two.
    condition : ndarray
        Condition number of the damped point-spread matrix. It is high, and held by the damping,
        where the records are more than enough, and falls where they are aliased.
    expected_snr : ndarray
        In decibels, for noise-free waves that arrive equally from all angles in the pass band.
    """

    alias_frequency: float
    neighbours: bool
    fold: int
    mean_fold: float
    dither: float
    frequencies: np.ndarray
    condition: np.ndarray
    expected_snr: np.ndarray

    def __repr__(self) -> str:
        if not self.neighbours and np.isfinite(self.dither) and self.dither > _DITHERED:
            return (
                f"<DesignCheck: for the sparse method, fold up to {self.fold} (mean "
                f"{self.mean_fold:.1f}), dither {self.dither:.3g} s>"
            )
        return (
            f"<DesignCheck: aliased above {self.alias_frequency:.1f} Hz, groups "
            f"{'of neighbours' if self.neighbours else 'scattered'}, fold up to {self.fold} "
            f"(mean {self.mean_fold:.1f}), dither {self.dither:.3g} s>"
        )


def sampling(system: DirectSystem) -> tuple[float, bool]:
    """The alias frequency, and whether the groups are made of neighbours."""
    points, groups = system.band.points, system.members
    extents = np.array([np.ptp(points[shots], axis=0).max() for shots in groups])
    sizes = np.array([len(shots) for shots in groups])
    lines = [np.flatnonzero(system.lines == line) for line in np.unique(system.lines)]
    steps = [_geometry.spacing(points[shots]) for shots in lines]
    step = float(np.median(steps))
    apart = np.array([np.ptp(system.lines[shots]) > 0 for shots in groups])
    neighbours = bool(np.mean(apart | (extents > 2 * sizes * step)) <= 0.25)
    if system.band.areal:
        interval = step * np.sqrt(sizes.mean())
        interval = max(interval, np.median(extents) + step) if neighbours else interval
    else:
        interval = np.dot(steps, [len(shots) for shots in lines]) / len(groups)
    if sizes.max() == 1 or interval == 0:
        interval = step
    return float(0.5 / (system.band.slowness * interval)) if interval else np.inf, neighbours


def _middle(system: DirectSystem) -> Acquisition:
    """The groups in the middle of the survey; or the middle of one that is too large."""
    plan, points, most = system.plan, system.band.points, _SHOTS[system.band.areal]
    if plan.nshots <= most:
        return plan
    sizes, middle = np.bincount(plan.records)[plan.records], np.median(points, axis=0)
    centres = np.stack([np.bincount(plan.records, x)[plan.records] / sizes for x in points.T], 1)
    own, group = (np.linalg.norm(x - middle, axis=1) for x in (points, centres))
    shots = np.lexsort((own, plan.records, group))[:most]
    if (last := plan.records[shots[-1]]) != plan.records[shots[0]]:
        shots = shots[plan.records[shots] != last]
    assert plan.positions is not None
    return Acquisition(
        plan.times[shots], plan.dt, plan.nt, lines=plan.lines[shots],
        positions=plan.positions[shots],
        records=np.unique(plan.records[shots], return_inverse=True)[1],
        codes=None if plan.codes is None else plan.codes[shots],
    )  # fmt: skip


def check_design(
    acquisition: Acquisition,
    *,
    velocity: float,
    max_angle: float = 90.0,
    damping: ArrayLike = 1e-4,
    band: tuple[float, float] | None = None,
) -> DesignCheck:
    """Predict how well an acquisition can be deblended.

    Parameters
    ----------
    acquisition, velocity, max_angle, damping, band
        As for `deblend_direct`. On a large survey the matrices are those of its middle part.

    Examples
    --------
    >>> import numpy as np, deblendops as dbo
    >>> shot = np.arange(64)
    >>> times = np.random.default_rng(0).uniform(0, 1, 64)
    >>> plan = dbo.Acquisition(times, dt=0.004, nt=300, records=shot // 8, positions=5.0 * shot)
    >>> dbo.check_design(plan, velocity=2000).alias_frequency
    25.0
    """
    whole = DirectSystem(acquisition, velocity, max_angle, damping, None)
    nfft = min(whole.nfft, _LONGEST)
    bins = np.arange(nfft // 2 + 1)[band_bins(band, nfft, acquisition.dt)]
    bins = bins[bins > 0][:: max(len(bins) // _PROBES, 1)]
    # The damping is relative to the largest entry at any frequency, inside the band or not.
    probes = np.union1d(bins, np.linspace(0, nfft // 2, _PROBES // 8).astype(int))
    system = DirectSystem(_middle(whole), velocity, max_angle, damping, whole.nsamples)
    system.keep_only(nfft, probes)
    solver, bins = (
        PanelSolver(system, system.panels[len(system.panels) // 2]),
        probes.searchsorted(bins),
    )
    condition, missed = np.empty((2, len(bins)))
    for i, at in enumerate(bins[:, None]):
        (spread,), (gram,) = solver.gram(at, np.dtype(complex))
        values, vectors = np.linalg.eigh(gram)
        values = np.maximum(values, 0) + system.epsilon[at]
        condition[i] = values[-1] / values[0]
        # For a wavefield of covariance G, the error's covariance is (I - R) G (I - R).H.
        gains = np.sum(np.abs(spread[solver.panel.core] @ vectors) ** 2, axis=0)
        total = len(solver.panel.core) * system.gamma(at, np.zeros(1))[0, 0]
        missed[i] = 1 - gains @ ((values + system.epsilon[at]) / values**2) / total
    counts = fold_counts(acquisition)
    layout = arrange_without_data(acquisition)
    alias, neighbours = sampling(whole)
    mean_fold = float(np.average(np.arange(1, len(counts) + 1), weights=counts))
    if max(map(len, whole.members)) > _CONTINUOUS * len(counts):
        lines = (whole.band.points[whole.lines == line] for line in np.unique(whole.lines))
        step = np.median([_geometry.spacing(points) for points in lines])
        alias = 0.5 / (whole.band.slowness * step * mean_fold ** (0.5 if whole.band.areal else 1))
        neighbours = False
    return DesignCheck(
        float(alias),
        neighbours,
        fold=len(counts),
        mean_fold=mean_fold,
        dither=dither(acquisition, layout) * acquisition.dt,
        frequencies=system.frequencies[bins],
        condition=condition,
        expected_snr=-10 * np.log10(np.maximum(missed, 1e-15)),
    )
