"""Interferometry by multidimensional deconvolution."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from pylops import LinearOperator
from pyproximal import ProxOperator

from solvers import _arrays
from solvers._arrays import Array

from .. import _checks, _threads
from ._fields import checked_pair, receiver_axes, shares
from ._mending import mended_pair
from ._patches import banded_zeros, joined, warn_once_of_each
from ._result import MDDResult
from ._settings import Settings
from ._solving import Patched, solved
from ._system import System, energies_by_time


@_threads.single_threaded_blas()
def mdd(
    incident: ArrayLike,
    response: ArrayLike,
    *,
    dt: float,
    dx: ArrayLike,
    method: str = "auto",
    damping: str | ArrayLike = "auto",
    cutoff: float = 0.05,
    band: tuple[float, float] | None = None,
    nt: int | None = None,
    two_sided: bool = False,
    balance: bool | None = None,
    mask: ArrayLike | None = None,
    reciprocity: bool | None = False,
    speed: float | None = None,
    sparsity: float | None = None,
    niter: int | None = None,
    transform: LinearOperator | Sequence[LinearOperator] | None = None,
    threshold: str | ProxOperator = "firm",
    denoiser: Callable[[Array, float], Array] | None = None,
    max_offset: float | None = None,
    workers: int | None = None,
) -> MDDResult:
    """Find the Green's function that turns an incident field into its response.

    This inverts `MultiConvolution`. The sources may be single shots or blended groups.

    Parameters
    ----------
    incident, response
        (sources, receivers, time), or (sources, rows, columns, time) over an area. The two arrays
        of receivers may differ in size; those of `incident` become the virtual sources. The result
        has the receiver axes of `incident`, then those of `response`, then time. If `incident` is
        an array of PyTorch, JAX or CuPy, so is the result, and the solve runs on its device.
    dt
        Sample interval in seconds.
    dx
        The length or area that each receiver of `incident` stands for: one value, or one each.
        With four axes, a pair: the spacing of the rows and that of the columns.
    method
        ``"auto"``: as ``"tikhonov"``, but with sparsity if the sources on a line are few, blended
        or noisy and the damping is automatic.
        ``"tikhonov"``: damped least squares. ``"svd"``: truncated SVD. ``"iterative"``: damped
        least squares that allows for the records' end, and takes `mask` and a prior. It is
        `solvers.admm` on a `MultiConvolution`.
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
        Make the result symmetric in its two arrays, which must be the same one. That doubles the
        equations. It does not go with the SVD. None imposes it on a line if the fields show that it
        holds and does no harm, and finds the `speed` too.
    speed
        The speed at the receivers in m/s, for `reciprocity` with pressure fields. It is
        then the flux-normalised response that is symmetric, as it is in any earth. Without it, the
        fields must be flux-normalised already, or the earth flat.
    sparsity
        Also make it sparse in Fourier windows: the last threshold, as a fraction of the largest
        coefficient. It falls with the root of the result's level in time. About 0.01 suits tidy
        data, and 0.003 keeps weaker events.
    niter
        Iterations of the iterative method: by default 8 under `sparsity` alone, and otherwise 20.
    transform, threshold, denoiser
        A prior of your own for that method, as for `deblend`. A transform or a denoiser is given
        the Green's function in the result's shape, at a scale of its own. The level falls from a
        quarter of its largest coefficient or sample to `sparsity`, which is then 0.01 by default.
    max_offset
        In metres, for both fields on one long line or wide area. It is then solved in overlapping
        patches, each with the sources that light it, and the result is zero beyond that offset.
    workers
        Threads; all cores by default.

    Warns
    -----
    DeblendopsWarning
        If the result explains the response poorly, if much of it is cut off at time zero, if the
        sources are too few, if dead traces or spikes are filled in, or if its grade is poor.

    Notes
    -----
    With the default `method`, `damping` and `band`, a causal result and a transient incident field,
    both fields are faded along time, and the result is raised again. That leaves the convolution
    exact, and weakens the error that comes from the records' end.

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
    given = _arrays.detached(incident), _arrays.detached(response)
    incident, response = checked_pair(*given, finite=False)  # `System` sees to that
    rows, columns = map(receiver_axes, given)
    (weights, area), workers = shares(dx, rows), _threads.worker_count(workers)
    if len(rows) == 2 and area is None and speed is not None:
        raise ValueError("over an area, speed needs a pair for dx")
    if mask is not None and len(rows + columns) > 2:
        mask = _flat_mask(np.asarray(mask, bool), rows, columns)
    asked = Settings(
        method=method, damping=damping, cutoff=cutoff, band=band, nt=nt, two_sided=two_sided,
        balance=balance, mask=mask, reciprocity=reciprocity, speed=speed, sparsity=sparsity,
        niter=niter, transform=transform, threshold=threshold, denoiser=denoiser,
    )  # fmt: skip
    dt = _checks.positive(dt, "dt")
    memory = _checks.physical_memory() / 2
    if max_offset is None:
        by_time = _threads.run_all(energies_by_time, (incident, response), workers)
        fields = mended_pair(incident, response, workers, by_time[0])
        known = by_time if fields[0] is incident else None
        system = System(*fields, dt, weights, asked, workers, area, rows + columns, known)
        result = solved(system, fields, workers, memory, slice(None)).result
    elif len(rows) == 2 and area is None:
        raise ValueError("over an area, max_offset needs a pair for dx")
    else:
        fields = _arrays.host(incident), _arrays.host(response)
        patched = Patched(fields, dt, (weights, area), asked, max_offset)
        result = _in_patches(patched, incident, workers, memory)
    return replace(result, data=_arrays.shaped(result.data, (*rows, *columns, -1)))


def _in_patches(patched: Patched, kind: Array, workers: int, memory: float) -> MDDResult:
    _, count, nt = kind.shape
    data = banded_zeros((count, count, patched.asked.lags(nt).length), _arrays.dtype_of(kind))
    results = []
    with _checks.collected_warnings() as notes:
        for number, patch in enumerate(patched.patches):
            gathers = mended_pair(*patched.gathers(number), workers)
            incident, response = (_arrays.like(x, kind) for x in gathers)
            own = patched.solved(number, (incident, response), workers, memory).result
            data[np.ix_(patch.core, patch.around)] = own.data
            results.append(replace(own, data=None))
    warn_once_of_each(notes)
    return replace(joined(results), data=_arrays.like(data, kind))


def _flat_mask(mask: np.ndarray, rows: tuple[int, ...], columns: tuple[int, ...]) -> np.ndarray:
    try:
        whole = np.broadcast_to(mask, (*rows, *columns, mask.shape[-1] if mask.ndim else 1))
    except ValueError:
        cause = f"mask has shape {mask.shape} but the result has {rows + columns} and then time"
        raise ValueError(cause) from None
    return whole.reshape(np.prod(rows), np.prod(columns), -1)
