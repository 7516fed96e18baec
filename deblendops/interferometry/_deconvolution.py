"""Interferometry by multidimensional deconvolution."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from .. import _checks, _threads
from .._toolkit import lag_axis, receiver_weights, to_traces
from . import _iterative
from ._fields import checked_pair, require_signal
from ._regularisation import checked_damping
from ._result import MDDResult
from ._system import Settings, System


@_threads.single_threaded_blas()
def mdd(
    incident: ArrayLike,
    response: ArrayLike,
    *,
    dt: float,
    dx: ArrayLike,
    method: str = "tikhonov",
    damping: str | ArrayLike = "auto",
    cutoff: float = 0.05,
    band: tuple[float, float] | None = None,
    nt: int | None = None,
    two_sided: bool = False,
    balance: bool | None = None,
    mask: ArrayLike | None = None,
    reciprocity: bool = False,
    sparsity: float | None = None,
    niter: int = 20,
    workers: int | None = None,
) -> MDDResult:
    """Find the Green's function that turns an incident field into its response.

    This inverts `MultiConvolution`. The sources may be single shots or blended groups.

    Parameters
    ----------
    incident, response
        (sources, receivers, time). The two arrays of receivers may differ in size; those of
        `incident` become the virtual sources.
    dt
        Sample interval in seconds.
    dx
        The length or area that each receiver of `incident` stands for: one value, or one each.
    method
        ``"tikhonov"``: damped least squares. ``"svd"``: truncated SVD. ``"iterative"``: from the
        damped answer on, in the time domain, under `mask`, `reciprocity` and `sparsity`.
    damping
        ``"auto"`` follows the noise found at each frequency. Otherwise a fraction of the
        point-spread matrix's largest entry over all frequencies: one number, or an array of any
        length whose values lie evenly from 0 Hz to Nyquist.
    cutoff
        The SVD keeps singular values above this fraction of the largest over all frequencies.
    band
        (lowest, highest) frequency in hertz. By default, where `incident` stands above its noise.
    nt
        Causal samples of the result; by default as many as recorded.
    two_sided
        Return ``2 nt - 1`` samples, with time zero in the middle.
    balance
        Scale the sources to equal energy first. By default this goes with automatic damping.
    mask
        True where the Green's function may be non-zero, such as after the first possible arrival;
        anything that broadcasts to the result.
    reciprocity
        Make the result symmetric in its two arrays, which must be the same one.
    sparsity
        Also make it sparse in Fourier windows: the last threshold, as a fraction of the largest
        coefficient. About 0.01 suits a few percent of noise.
    niter
        Iterations of the iterative method.
    workers
        Threads; all cores by default.

    Examples
    --------
    >>> import numpy as np, deblendops as dbo
    >>> incident = np.zeros((12, 3, 60))
    >>> incident[..., :20] = np.random.default_rng(0).standard_normal((12, 3, 20))
    >>> green = np.zeros((3, 3, 60))
    >>> green[0, 1, 25] = 5.0
    >>> response = dbo.MultiConvolution(incident, dt=0.004, dx=10.0) @ green
    >>> round(float(dbo.mdd(incident, response, dt=0.004, dx=10.0).data[0, 1, 25]), 1)
    5.0
    """
    incident, response = checked_pair(incident, response)
    require_signal(incident)
    dt, damping = _checks.positive(dt, "dt"), checked_damping(damping)
    nt = incident.shape[-1] if nt is None else _checks.count(nt, "nt")
    length, early = lags = lag_axis(nt, two_sided)
    shape = (incident.shape[1], response.shape[1], length)
    _checks.choice(method, "method", ("tikhonov", "svd", "iterative"))
    allowed = _checked_constraints(method, shape, mask, reciprocity, sparsity)
    if balance is None:
        balance = isinstance(damping, str) and method != "svd"
    weights, workers = receiver_weights(dx, shape[0]), _threads.worker_count(workers)
    system = System(incident, response, Settings(dt, weights, nt, band, damping, balance, workers))

    extras: dict[str, Any] = {}
    if method == "svd":
        spectra, extras["singular_values"], extras["rank"] = system.svd(cutoff)
    else:
        extras["damping"] = system.damping(damping)
    if method == "iterative":
        constraints = _iterative.Constraints(system, allowed, reciprocity, sparsity)
        data, extras["misfit"] = _iterative.solve(
            system, extras["damping"], constraints, lags, _checks.count(niter, "niter")
        )
    else:
        if method == "tikhonov":
            spectra = system.tikhonov(extras["damping"])
        data = to_traces(spectra, system.nfft, system.bins, lags, workers)
    data *= system.units
    frequencies = fft.rfftfreq(system.nfft, dt)
    low, high = frequencies[system.bins][[0, -1]].tolist()
    return MDDResult(data, (np.arange(length) - early) * dt, (low, high), frequencies, **extras)


def _checked_constraints(
    method: str,
    shape: tuple[int, ...],
    mask: ArrayLike | None,
    reciprocity: bool,
    sparsity: float | None,
) -> np.ndarray | None:
    if method != "iterative" and (mask is not None or reciprocity or sparsity is not None):
        raise ValueError("mask, reciprocity and sparsity need the 'iterative' method")
    if reciprocity and shape[0] != shape[1]:
        raise ValueError(
            f"reciprocity needs one array, but incident has {shape[0]} receivers "
            f"and response has {shape[1]}"
        )
    if sparsity is not None and not _checks.positive(sparsity, "sparsity") < 1:
        raise ValueError(f"sparsity is a fraction of the largest coefficient, not {sparsity}")
    if mask is None:
        return None
    try:
        return np.broadcast_to(np.asarray(mask, bool), shape)
    except ValueError:
        raise ValueError(f"mask has shape {np.shape(mask)} but the result has {shape}") from None
