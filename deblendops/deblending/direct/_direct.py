"""Deblending by direct inversion."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike, DTypeLike
from scipy import fft

import solvers
from solvers import _arrays
from solvers._arrays import Array

from ... import _checks, _threads
from ..._acquisition import Acquisition
from ..._toolkit import Lags, Operator, band_bins, to_matrices, to_traces
from ..._warning import AliasingWarning, DeblendopsWarning
from ...operators import Blending
from .._deblend import deblend
from .._records import checked_records, receiver_count
from .._result import DeblendResult, pooled
from ._design import sampling
from ._panels import DirectSystem, PanelSolver

_EMPTY = 1e-8  # the weakest frequencies, holding this share of the energy together, are skipped
_UNEXPLAINED = 0.5  # the misfit; noise alone seldom leaves so much
_ALIASED = 0.05  # this share of the energy limits the SNR to about 25 dB, and a fifth to 15
_REMEDY = "Turn refine on, use the sparse method, or fire smaller groups of closer shots"


class DirectInverse(Operator):
    r"""The direct method's deblending matrices, factored once and kept: records to shots.

    Parameters
    ----------
    acquisition, velocity, max_angle, damping, band, workers
        As for `deblend_direct`. Without data to go by, the default band holds all frequencies;
        a narrower one saves memory in proportion.
    receivers, nsamples, dtype
        As for `Blending`.

    Notes
    -----
    At each frequency the forward is
    :math:`\hat P = P_{bl} (B^\dagger \Gamma B + \epsilon^2 I)^{-1} B^\dagger \Gamma`, and the
    adjoint multiplies by the conjugate transpose of the same matrix.

    Examples
    --------
    >>> import deblendops as dbo
    >>> shots, plan = dbo.synthetic.grouped_survey(shots=96, group=2, receivers=2)
    >>> inverse = dbo.DirectInverse(plan, velocity=2000, band=(0, 80), receivers=2)
    >>> dbo.snr(shots, inverse @ dbo.blend(shots, plan)) > 30
    True
    """

    def __init__(
        self,
        acquisition: Acquisition,
        *,
        velocity: float,
        max_angle: float = 90.0,
        damping: ArrayLike = 1e-4,
        band: tuple[float, float] | None = None,
        receivers: int | None = None,
        nsamples: int | None = None,
        workers: int | None = None,
        dtype: DTypeLike = "float64",
    ) -> None:
        self._system = system = DirectSystem(acquisition, velocity, max_angle, damping, nsamples)
        blending = Blending(acquisition, receivers=receivers, nsamples=nsamples, dtype=dtype)
        super().__init__(blending.dimsd, blending.dims, dtype)
        self.acquisition, self._workers = acquisition, _threads.worker_count(workers)
        self._bins = band_bins(band, system.nfft, acquisition.dt)
        bins, self._factors = np.arange(len(system.frequencies))[self._bins], []
        for panel in system.panels:
            unit = np.eye(len(panel.records), dtype=np.result_type(self._real, np.complex64))
            units = np.broadcast_to(unit, (len(bins), *unit.shape))
            matrices = PanelSolver(system, panel).solve(bins, units, self._workers)
            self._factors.append((panel.records, panel.shots[panel.core], matrices))

    def _multiply(self, x: Array, dims: tuple[int, ...], adjoint: bool) -> Array:
        cube = _arrays.shaped(x, (x.shape[0], -1, x.shape[-1]))
        nfft = self._system.nfft
        out = _arrays.zeros((dims[0], cube.shape[1], dims[-1]), x)
        for source, target, table in self._factors:
            matrices = _arrays.held(table, x)
            if adjoint:
                source, target = target, source
                matrices = _arrays.dagger(matrices)
            spectra = to_matrices(_arrays.take(cube, source), nfft, self._bins, self._workers)
            spectra = _arrays.product(matrices, spectra)
            traces = to_traces(spectra, nfft, self._bins, Lags(dims[-1]), self._workers)
            out = _arrays.replaced(out, target, _arrays.take(out, target) + traces)
        return out

    def _forward(self, x: Array) -> Array:
        return self._multiply(x, self.dimsd, False)

    def _backward(self, y: Array) -> Array:
        return self._multiply(y, self.dims, True)


@_threads.single_threaded_blas()
def deblend_direct(
    blended: ArrayLike,
    acquisition: Acquisition,
    *,
    velocity: float,
    max_angle: float = 90.0,
    damping: ArrayLike = 1e-4,
    band: tuple[float, float] | None = None,
    refine: bool = False,
    workers: int | None = None,
) -> DeblendResult:
    """Separate groups of dense, neighbouring shots without iterating (Wapenaar et al., 2012).

    Parameters
    ----------
    blended
        (records, [receivers,] samples), one record per group.
    acquisition
        The firing plan, with `records` and `positions`.
    velocity
        The lowest velocity at the shots, in m/s.
    max_angle
        The steepest propagation angle from the vertical, in degrees.
    damping
        As a fraction of the point-spread matrix's largest entry over all frequencies: one number,
        or one per frequency. Raise it for noisy records.
    band
        (lowest, highest) frequency in hertz. By default, those that hold energy.
    refine
        Go on from the answer with `deblend`, which also recovers the aliased frequencies.
    workers
        Threads; all cores by default.

    Warns
    -----
    DeblendopsWarning
        If the shots of a group are not neighbours, or if much of the records is left unexplained.
    AliasingWarning
        If over 5% of the energy is aliased and `refine` is off.

    Examples
    --------
    >>> import deblendops as dbo
    >>> shots, plan = dbo.synthetic.grouped_survey(shots=96, group=2, receivers=2)
    >>> result = dbo.deblend_direct(dbo.blend(shots, plan), plan, velocity=2000)
    >>> dbo.snr(shots, result.data) > 30
    True
    """
    records = _arrays.host(checked_records(blended, acquisition))
    workers = _threads.worker_count(workers)
    result, doubt = inverted(records, acquisition, velocity, max_angle, damping, band, workers)
    if not refine:
        if doubt:
            warn_of(doubt, refined=False)
        return result
    schedule = refining_schedule(result)
    refined = deblend(records, acquisition, x0=result.data, schedule=schedule, workers=workers)
    return replace(refined, damping=result.damping)


def warn_of(doubt: Warning, refined: bool) -> None:
    sequel = "The sparse method goes on from its answer" if refined else _REMEDY
    _checks.warn(f"{doubt}, so the direct method leaves crosstalk. {sequel}", type(doubt))


def inverted(
    records: np.ndarray,
    acquisition: Acquisition,
    velocity: float,
    max_angle: float,
    damping: ArrayLike,
    band: tuple[float, float] | None,
    workers: int,
) -> tuple[DeblendResult, Warning | None]:
    """The direct answer, and why it is poor if that is known."""
    cube = records if records.ndim == 3 else records[:, None]
    system = DirectSystem(acquisition, velocity, max_angle, damping, records.shape[-1])
    energy = _energy_shares(cube, system.nfft)
    weakest = np.argsort(energy)
    bins = np.sort(weakest[np.cumsum(energy[weakest]) > _EMPTY])
    if band is not None:
        bins = np.arange(len(energy))[band_bins(band, system.nfft, acquisition.dt)]

    alias, neighbours = sampling(system)
    aliased = energy[system.frequencies > alias].sum()
    doubt: Warning | None = None
    if not neighbours:
        doubt = DeblendopsWarning("the shots of a group are not neighbours")
    elif aliased > _ALIASED:
        doubt = AliasingWarning(f"{aliased:.0%} of the energy is aliased (above {alias:.3g} Hz)")

    shots = np.zeros((acquisition.nshots, cube.shape[1], acquisition.nt), cube.dtype)
    scale = _arrays.peak(cube) or 1.0
    for panel in system.panels if bins.size else ():
        data = to_matrices(cube[panel.records] / scale, system.nfft, bins, workers)
        spectra = PanelSolver(system, panel).solve(bins, data, workers)
        traces = to_traces(spectra, system.nfft, bins, Lags(acquisition.nt), workers)
        traces *= scale
        shots[panel.shots[panel.core]] = traces
    shots = shots if records.ndim == 3 else shots[:, 0]
    used = float(system.damping) if system.damping.ndim == 0 else system.damping
    each, norms = _misfit(records, shots, acquisition)
    misfit = pooled(each[:, None], norms)
    if doubt is None and band is None and misfit[-1] > _UNEXPLAINED:
        doubt = DeblendopsWarning(
            f"{misfit[-1] ** 2:.0%} of the energy is left unexplained, as by positions that are "
            "not in metres, too high a velocity, or DC offsets"
        )
    return DeblendResult(shots, misfit, each, damping=used), doubt


def refining_schedule(direct: DeblendResult) -> solvers.Exponential:
    """Start at the size of the direct answer's error, which its misfit betrays."""
    start = float(np.clip(0.3 * direct.misfit[-1], 2e-3, 0.1))
    return solvers.Exponential(start, start / 100)


def _energy_shares(cube: np.ndarray, nfft: int) -> np.ndarray:
    """The spectrum, summing to one, with every live receiver counted alike."""
    shares = np.zeros(nfft // 2 + 1)
    for gather in cube.swapaxes(0, 1):
        if size := _arrays.peak(gather):
            power = np.sum(np.abs(fft.rfft(gather / size, nfft)) ** 2, axis=0, dtype=float)
            shares += power / power.sum()
    return shares / (shares.sum() or 1)


def _misfit(
    records: np.ndarray, shots: np.ndarray, plan: Acquisition
) -> tuple[np.ndarray, np.ndarray]:
    """Each receiver's relative misfit, and the norm that it is relative to."""
    length = records.shape[-1]
    blending = Blending(plan, receivers=receiver_count(records), nsamples=length, dtype=shots.dtype)
    fold, scale = plan.fold(length), _arrays.peak(records) or 1.0
    weights = ((fold > 0) / np.maximum(fold, 1)).astype(shots.dtype)
    left, total = (
        np.einsum("rkt,rt->k", (part.reshape(len(fold), -1, length) / scale) ** 2, weights)
        for part in (blending.matvec(shots.ravel()) - records.ravel(), records)
    )
    return np.sqrt(left / np.where(total > 0, total, np.inf), dtype=float), np.sqrt(total)
