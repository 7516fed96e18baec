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
from . import _iterative, _verdict
from ._fields import checked_pair, receiver_axes, shares
from ._inverse import BLOCK, Inverse
from ._result import MDDResult
from ._settings import Settings
from ._system import System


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
    speed: float | None = None,
    sparsity: float | None = None,
    niter: int = 20,
    transform: LinearOperator | Sequence[LinearOperator] | None = None,
    threshold: str | ProxOperator = "firm",
    denoiser: Callable[[Array, float], Array] | None = None,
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
        equations. It does not go with the SVD.
    speed
        The speed at the receivers in m/s, for `reciprocity` with pressure fields. It is
        then the flux-normalised response that is symmetric, as it is in any earth. Without it, the
        fields must be flux-normalised already, or the earth flat.
    sparsity
        Also make it sparse in Fourier windows: the last threshold, as a fraction of the largest
        coefficient. About 0.01 suits tidy data, and 0.003 keeps weaker events.
    niter
        Iterations of the iterative method.
    transform, threshold, denoiser
        A prior of your own for that method, as for `deblend`. A transform or a denoiser is given
        the Green's function in the result's shape, at a scale of its own. The level falls from a
        quarter of its largest coefficient or sample to `sparsity`, which is then 0.01 by default.
    workers
        Threads; all cores by default.

    Warns
    -----
    DeblendopsWarning
        If the result explains the response poorly, if much of it is cut off at time zero, or if the
        sources are too few.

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
    given = incident, response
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
    system = System(incident, response, dt, weights, asked, workers, area, rows + columns)
    result, x = _solved(system, *system.matrices(incident, response, slice(None), workers), workers)
    data = system.traces(x, slice(None), workers)
    return replace(result, data=_arrays.shaped(data, system.result_shape))


def _flat_mask(mask: np.ndarray, rows: tuple[int, ...], columns: tuple[int, ...]) -> np.ndarray:
    try:
        whole = np.broadcast_to(mask, (*rows, *columns, mask.shape[-1] if mask.ndim else 1))
    except ValueError:
        cause = f"mask has shape {mask.shape} but the result has {rows + columns} and then time"
        raise ValueError(cause) from None
    return whole.reshape(np.prod(rows), np.prod(columns), -1)


def _solved(system: System, a: Array, y: Array, workers: int) -> tuple[MDDResult, Array]:
    """The result without its data, and X."""

    def read(block: slice) -> tuple[Array, Array]:
        return a[block, ...], y[block, ...]

    entries = _arrays.size(a) + _arrays.size(y) if _arrays.foreign(a) else BLOCK
    inverse = Inverse(system, read, workers, entries)
    columns = _verdict.probed(system)
    observed = _arrays.host(_arrays.take(y, columns, -1))
    svd = np.empty((a.shape[0], 0))
    history = [0.0]
    if system.asked.method == "iterative":
        x, history = _iterative.solve(inverse, a, y, workers)
    elif _arrays.foreign(a):
        x, svd = inverse.solve(a, y, slice(None))
    else:
        x, svd = _in_place(inverse, a, y)
    probes = _arrays.host(_arrays.take(x, columns, -1))
    return _verdict.result(inverse, read, (probes, observed), svd, history), x


def _in_place(inverse: Inverse, a: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`Inverse.solve` on threads, a block of bins each. X takes the place of Y where it can."""
    count, sources, rows = a.shape
    x = y[:, :rows] if sources >= rows else np.empty((count, rows, y.shape[2]), y.dtype)

    def fill(block: slice) -> np.ndarray:
        x[block], svd = inverse.solve(a[block], y[block], block)
        return svd

    step = inverse.blocks[0].stop
    blocks = _threads.tapered(count, step, max(step // 6, 1))
    return x, np.concatenate(_threads.run_all(fill, blocks, inverse.workers))
