"""Deconvolution under constraints in time, which the frequency domain cannot express.

It is `solvers.admm` on a `MultiConvolution`, with the direct solve as its inverse. Both span the
FFT's whole length, over which that inverse is exact. The prior confines the model to the lags that
were asked for. The response after the records' end counts as missing, so that end is no error.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pylops
from pyproximal import ProxOperator
from scipy import ndimage

import solvers
from solvers import _arrays
from solvers._arrays import Array, dagger, product

from .._toolkit import Lags, MatrixFilter, in_blocks, to_matrices, to_traces
from ..operators import MultiConvolution
from ._inverse import Inverse
from ._settings import Settings
from ._sparsity import ResponsePrior, coarse_length, windowed_priors
from ._system import System

_MARGIN = 0.7  # periods
_FIRST = 0.25  # threshold, as a fraction of the largest coefficient
_WINDOWS = ((32, 32, 32),)
_PULL = 4.0  # towards the prior, over the damping; with less, the constraints converge more slowly
# Without sparsity, and with it: what is kept of the damping, whose place sparsity takes; and of the
# multipliers, which must fade where frames and thresholds change.
_KEPT = {False: 1.0, True: 0.05}
_MEMORY = {False: 1.0, True: 0.6}
_SYNTHESIS_STEPS = 20  # that stand in for the threshold, in a transform that is not tight


def _length(system: System) -> int:
    """Of the FFT. A user's mask and prior are made for the result's own samples."""
    own = system.asked.mask is not None or system.asked.own_prior
    return system.nfft if own else coarse_length(system.nfft, system.bins.stop)


class _Axis(NamedTuple):
    """The model's time axis, which is coarser than the result's where that can be."""

    nfft: int
    length: int  # the samples that may be other than zero
    margin: int  # and those of them that lie before the result, and after it
    early: int
    recorded: int

    @classmethod
    def of(cls, inverse: Inverse) -> _Axis:
        """An event within the band rings on either side.

        If that is forbidden, the fit makes up for it with false events at depth. So every edge in
        time gives way by most of a period.
        """
        system = inverse.system
        nfft = _length(system)
        length, early, recorded = (x * nfft // system.nfft for x in (*system.lags, system.recorded))
        cycles = np.average(system.frequencies, weights=inverse.strength) * system.dt
        period = nfft / system.nfft / (cycles or np.inf)
        margin = int(min(_MARGIN * period, (nfft - length) // 2))
        return cls(nfft, max(length + 2 * margin, 1), margin, early + margin, recorded)


class _DampedInverse(MatrixFilter):
    """From a response to the Green's function that the direct solve gives for it.

    It uses the eigenvectors of the point-spread matrices, which also give a symmetric answer.
    """

    def __init__(self, inverse: Inverse, a: Array, columns: int, lags: Lags, workers: int) -> None:
        system, nfft = inverse.system, lags.length
        dtype = _arrays.dtype_of(a)
        xp = _arrays.namespace(a)
        self._symmetric = inverse.asked.reciprocity
        values = np.empty((a.shape[0], a.shape[2]))

        def vectors(block: slice) -> Array:
            own = _arrays.astype(a[block, ...], complex)
            found = xp.linalg.eigh(product(dagger(own), own))
            values[block] = _arrays.host(found[0])
            return _arrays.astype(found[1], dtype)

        self._vectors = in_blocks(vectors, a, inverse.blocks[0].stop // 4, workers)
        damped = values.clip(0) + _PULL * inverse.epsilon[:, None]
        self._values = _arrays.like(damped.astype(system.dtype)[..., None], a)
        matrices = dagger(product(a, self._vectors))
        if not self._symmetric:
            matrices = product(self._vectors, matrices / self._values)
        super().__init__(matrices, (nfft, system.bins), columns, (Lags(nfft), lags), workers)

    def _product(self, spectra: Array, adjoint: bool) -> Array:
        if not self._symmetric:
            return super()._product(spectra, adjoint)
        given = spectra if adjoint else super()._product(spectra, False)

        def solved(block: slice) -> Array:
            vectors = self._vectors[block, ...]
            values = self._values[block, ...]
            both = product(dagger(vectors), given[block, ...]) if adjoint else given[block, ...]
            both = product(both, dagger(vectors).mT)
            both = product((both + both.mT) / (values + values.mT), vectors.mT)
            return both if adjoint else product(vectors, both)

        found = in_blocks(solved, given, 2**17 // given.shape[1] ** 2, self._workers)
        return super()._product(found, True) if adjoint else found


class _Constraints(ProxOperator):
    """All that is known of the Green's function: its lags, mask, damping, symmetry and `prior`."""

    def __init__(
        self,
        asked: Settings,
        axis: _Axis,
        shape: tuple[int, int],
        mask: np.ndarray,
        prior: ProxOperator | None,
    ) -> None:
        super().__init__(None, False)
        self._symmetric = asked.reciprocity
        self._mask = mask
        self._prior = prior
        self._dims = (*shape, axis.nfft)
        self._length = axis.length
        # A user's parts are made for the result's own lags.
        self._skipped = axis.margin if asked.own_prior else 0

    def __call__(self, x: np.ndarray) -> float:
        return 0.0

    def _seen(self, x: Array) -> Array:
        return x[..., self._skipped : self._length - self._skipped]

    def largest(self, x: Array) -> float:
        return solvers._largest(self._prior, self._seen(_arrays.shaped(x, self._dims)))

    def prox(self, x: Array, tau: float) -> Array:
        xp = _arrays.namespace(x)
        x = _arrays.shaped(x, self._dims)[..., : self._length]
        if self._prior is not None:
            seen = self._seen(x)
            seen = _arrays.shaped(self._prior.prox(_arrays.flat(seen), tau), seen.shape)
            ends = x[..., : self._skipped], x[..., self._length - self._skipped :]
            x = xp.concat([ends[0], seen, ends[1]], axis=-1)
        if self._symmetric:
            x = (x + xp.permute_dims(x, (1, 0, 2))) / 2
        x = x * _arrays.held(self._mask, x)
        return _arrays.flat(_arrays.padded(x, 0, self._dims[-1] - self._length))


def _priors(inverse: Inverse, axis: _Axis, kind: Array, workers: int) -> list[ProxOperator | None]:
    system, asked = inverse.system, inverse.asked
    if asked.sparsity is None:
        return [None]
    if asked.denoiser is not None:
        return [solvers.Denoiser(asked.denoiser, system.result_shape)]
    if asked.transform is None:
        dims = system.shape[0], kind.shape[1], axis.length
        priors = windowed_priors(dims, _WINDOWS, asked.threshold, system.dtype, workers)
        return [ResponsePrior(prior, dims, balanced=True) for prior in priors]
    given = asked.transform if isinstance(asked.transform, list | tuple) else [asked.transform]
    return [_own_transform(system, transform, kind) for transform in given]


def _own_transform(system: System, transform: pylops.LinearOperator, kind: Array) -> ProxOperator:
    threshold = system.asked.threshold
    frame = solvers._oriented(transform, [system.result_shape, system.shape], kind)[0]
    if (tight := solvers._as_tight(frame, kind, even=True)) is not None:
        return solvers.Sparsity(tight, threshold=threshold)
    identity = pylops.Identity(frame.shape[1], inplace=False, dtype=system.dtype)

    def synthesised(model: Array, level: float) -> Array:
        schedule = solvers.Constant(level / (_arrays.peak(model) or 1))
        options = {"threshold": threshold, "schedule": schedule, "niter": _SYNTHESIS_STEPS}
        return solvers.fista(identity, model, transform=frame, **options).x

    return solvers.Denoiser(synthesised, frame.shape[1:])


def memory(system: System) -> int:
    """About the bytes that a sparse solve takes, with the fields' spectra."""
    sources, (rows, columns, _) = len(system.scale), system.shape
    traces = 9 * rows * columns + 6 * sources * max(rows, columns) + 2 * rows**2
    return traces * _length(system) * system.dtype.itemsize


def solve(inverse: Inverse, a: Array, y: Array, workers: int) -> tuple[Array, list[float]]:
    """Return X, and the misfit of each iteration."""
    system = inverse.system
    asked, columns = inverse.asked, y.shape[2]
    axis = _Axis.of(inverse)
    band, margin = (axis.nfft, system.bins), axis.margin
    lags, whole = Lags(axis.nfft, axis.early), Lags(axis.nfft)
    sparse = asked.sparsity is not None
    if asked.reciprocity:
        a, y = inverse.flux.forward(a, y)
    mask = np.array([_PULL / (_PULL + _KEPT[sparse])], system.dtype)
    if (allowed := system.asked.allowed(system.shape)) is not None:
        allowed = np.pad(allowed, ((0, 0), (0, 0), (margin, margin)))
        mask = mask * ndimage.maximum_filter1d(allowed, 2 * margin + 1)
    response = to_traces(y, *band, whole, workers)
    priors = _priors(inverse, axis, response, workers)
    last = asked.sparsity or _FIRST
    found = solvers.admm(
        MultiConvolution._of_spectra(a, band, columns, (lags, whole), workers),
        response,
        inverse=_DampedInverse(inverse, a, columns, lags, workers),
        prior=[_Constraints(asked, axis, (a.shape[2], columns), mask, prior) for prior in priors],
        schedule=solvers.Exponential(max(_FIRST, last) if asked.iterations > 1 else last, last),
        recorded=np.arange(axis.nfft) < axis.recorded,
        niter=asked.iterations,
        memory=_MEMORY[sparse],
    )
    x = to_matrices(_arrays.namespace(a).roll(found.x, -lags.early, axis=-1), *band, workers)
    return inverse.flux.back(x) if asked.reciprocity else x, found.misfit.tolist()
