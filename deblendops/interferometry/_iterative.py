"""Deconvolution in the time domain, under constraints that the frequency domain cannot express."""

from __future__ import annotations

import numpy as np
from pylops import FunctionOperator
from scipy import fft, linalg
from scipy.sparse.linalg import LinearOperator, cg

import solvers

from .._toolkit import Lags, MatrixFilter, to_traces
from ..operators import WindowedFourier
from ._system import System


class Constraints:
    """A call projects orthogonally onto Green's functions that are reciprocal and inside a mask."""

    def __init__(
        self, system: System, mask: np.ndarray | None, reciprocity: bool, sparsity: float | None
    ) -> None:
        self.mask, self.reciprocity, self.sparsity = mask, reciprocity, sparsity
        if mask is not None and reciprocity:
            self.mask = mask & mask.swapaxes(0, 1)
        # The unknown is root[x] g[x, b], and it is g that is symmetric.
        root = system.root[:, None, None]
        self.root, self.share = root, root / (root**2 + root.swapaxes(0, 1) ** 2)

    def __call__(self, x: np.ndarray) -> np.ndarray:
        if self.reciprocity:
            weighted = self.root * x
            x = self.share * (weighted + weighted.swapaxes(0, 1))
        return x if self.mask is None else x * self.mask


def solve(
    system: System, damping: np.ndarray, project: Constraints, axis: Lags, niter: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the scaled Green's function on the time `axis`, and the misfit of each iteration."""
    length, nfft, bins, workers = axis.length, system.nfft, system.bins, system.workers
    a, epsilon = system.a, system.absolute(damping)
    receivers, sparsity = system.y.shape[2], project.sparsity
    start = to_traces(system.tikhonov(damping, True), nfft, bins, axis, workers)
    start, dims, dtype = project(start), start.shape, start.dtype

    def as_filter(matrices: np.ndarray, out: Lags) -> MatrixFilter:
        matrices = matrices.astype(a.dtype, copy=False)
        return MatrixFilter(matrices, (nfft, bins), receivers, (axis, out), workers)

    def constrained(x: np.ndarray) -> np.ndarray:
        return project(x.reshape(dims)).ravel()

    if sparsity is not None:
        # Whitened equations, for which one gradient step is a damped least-squares solve.
        whitened, data = np.empty_like(a), np.empty_like(system.y)
        for i, matrix in enumerate(a.astype(complex)):
            lower = np.linalg.cholesky(matrix @ matrix.conj().T + epsilon[i] * np.eye(len(matrix)))
            whitened[i] = linalg.solve_triangular(lower, matrix, lower=True)
            data[i] = linalg.solve_triangular(lower, system.y[i], lower=True)
        projection = FunctionOperator(constrained, constrained, start.size, dtype=dtype)
        frames = [
            WindowedFourier(dims, shift=(turn, 3 * turn, 13 * turn), workers=workers, dtype=dtype)
            for turn in range(4)
        ]
        found = solvers.fista(
            as_filter(whitened, Lags(nfft)) @ projection,
            to_traces(data, nfft, bins, Lags(nfft), workers),
            transform=frames, threshold="firm", niter=niter, momentum=0.5, step=1.0, x0=start,
            schedule=solvers.Exponential(max(0.2, sparsity), sparsity),
        )  # fmt: skip
        return project(found.x.reshape(dims)), found.misfit

    # Conjugate gradients on the damped normal equations, preconditioned by the direct inverse.
    # The model is cut where the records are, so their truncation is no longer an error.
    kernel, gram = as_filter(a, Lags(system.recorded)), a.conj().swapaxes(1, 2) @ a
    units = np.broadcast_to(np.eye(a.shape[2], dtype=a.dtype), gram.shape)
    inverse = solvers.damped_solve(gram, units, damping=epsilon, relative_to=None).x
    inverse = as_filter(inverse, axis)
    data = to_traces(system.y, nfft, bins, Lags(system.recorded), workers)
    rhs = constrained(kernel.rmatvec(data.ravel()))
    penalty = np.full(nfft // 2 + 1, epsilon.max(), dtype)
    penalty[bins] = epsilon

    def apply(x: np.ndarray) -> np.ndarray:
        spectra = fft.rfft(x.reshape(dims), nfft, workers=workers) * penalty
        damped = fft.irfft(spectra, nfft, workers=workers)[..., :length]
        return constrained(kernel.rmatvec(kernel.matvec(x)) + damped.ravel())

    def precondition(x: np.ndarray) -> np.ndarray:
        return constrained(inverse.matvec(x))

    def record(x: np.ndarray) -> None:
        misfit.append(float(np.linalg.norm(kernel.matvec(x) - data.ravel())) / scale)

    misfit: list[float] = []
    shape, scale = (start.size,) * 2, float(np.linalg.norm(data)) or 1.0
    x, _ = cg(
        LinearOperator(shape, apply, dtype=dtype), rhs, start.ravel(), rtol=1e-5, maxiter=niter,
        M=LinearOperator(shape, precondition, dtype=dtype), callback=record,
    )  # fmt: skip
    if not misfit:
        record(x)
    return x.reshape(dims), np.array(misfit)
