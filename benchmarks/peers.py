"""The same jobs as a user of PyLops or NumPy would do them."""

import warnings
from collections.abc import Callable

import numpy as np
import pylops
from pylops.signalprocessing import FFT2D, FFTND, Patch2D, Patch3D, patch2d_design, patch3d_design

import deblendops as dbo


def patches(
    dims: tuple[int, int], window: tuple[int, int], nffts: tuple[int, int], single: bool
) -> pylops.LinearOperator:
    """Fourier coefficients of half-overlapping windows to a gather."""
    options = {"engine": "scipy", "dtype": "float32"} if single else {}
    fourier = FFT2D(window, nffts=nffts, real=True, **options)
    overlap = (window[0] // 2, window[1] // 2)
    model = patch2d_design(dims, window, overlap, fourier.dimsd)[1]
    return Patch2D(fourier.H, model, dims, window, overlap, fourier.dimsd, tapertype="hanning")


def pylops_deblend(
    blended: np.ndarray,
    plan: dbo.Acquisition,
    tuned: bool,
    watch: Callable[[Callable[[], np.ndarray]], None] | None = None,
) -> np.ndarray:
    """Sixty FISTA iterations: with the settings of PyLops's deblending tutorial, or tuned.

    Tuned means single precision, little padding, one batched shift and a known step.
    """
    dims, kind = (plan.nshots, plan.nt), "complex64" if tuned else "complex128"
    record = np.append(blended, 0).astype(kind)
    with warnings.catch_warnings(action="ignore"):
        synthesis = patches(dims, (20, 80), (32, 80) if tuned else (128, 128), tuned)
        chain = pylops.waveeqprocessing.BlendingContinuous(
            plan.nt, 1, plan.nshots, plan.dt, plan.times + 1e-9,
            nttot=record.size, shiftall=tuned, dtype="float32" if tuned else kind,
        ) @ synthesis  # fmt: skip
        if tuned:
            weight, step = np.abs(chain.H @ record).max(), 1 / (plan.fold().max() + 0.2)
            decay = np.geomspace(1, 1e-3, 60)
        else:
            weight, step = 5, 1 / np.abs((chain.H @ chain).eigs(1, niter=5, ncv=5, tol=0.05))[0]
            decay = (np.exp(-np.arange(60) / 20) + 0.2) / 1.2

        def gather(x: np.ndarray) -> np.ndarray:
            return synthesis.matvec(x.ravel()).real.reshape(dims)

        found = pylops.optimization.sparsity.fista(
            chain, record, niter=60, eps=weight, alpha=step, decay=decay,
            callback=watch and (lambda x: watch(lambda: gather(x))),
        )  # fmt: skip
        return gather(found[0])


def pylops_carpet(blended: np.ndarray, plan: dbo.Acquisition, order: np.ndarray) -> np.ndarray:
    """Sixty tuned FISTA iterations in three-dimensional patches. `order` is the shots' grid.

    On CuPy, all the patches are transformed at once.
    """
    dims, window, overlap = (*order.shape, plan.nt), (16, 16, 80), (8, 8, 40)
    xp = pylops.utils.backend.get_array_module(blended)
    record = xp.append(blended, 0).astype("complex64")
    with warnings.catch_warnings(action="ignore"):
        fourier = FFTND(window, real=True, engine="scipy", dtype="float32")
        each = fourier.dimsd
        counts, model = patch3d_design(dims, window, overlap, each)[:2]
        if xp is not np:
            fourier = FFTND((*counts, *window), real=True, dtype="float32")
        synthesis = Patch3D(fourier.H, model, dims, window, overlap, each, tapertype="hanning")
        chain = pylops.waveeqprocessing.BlendingContinuous(
            plan.nt, 1, plan.nshots, plan.dt, plan.times[order.ravel()] + 1e-9,
            nttot=record.size, shiftall=True, dtype="float32",
        ) @ synthesis  # fmt: skip
        found = pylops.optimization.sparsity.fista(
            chain, record, niter=60, eps=float(xp.abs(chain.H @ record).max()),
            alpha=1 / (plan.fold().max() + 0.2), decay=xp.asarray(np.geomspace(1, 1e-4, 60), "f4"),
        )  # fmt: skip
        shots = synthesis.matvec(found[0].ravel()).real.reshape(-1, plan.nt)
        return shots[xp.asarray(order.argsort(None))]


def dense_direct(blended: np.ndarray, plan: dbo.Acquisition, velocity: float) -> np.ndarray:
    """The published formula with dense matrices, a frequency at a time."""
    nfft = blended.shape[-1] + blended.shape[-1] % 2
    spectra, offsets = np.fft.rfft(blended, nfft), plan.positions[:, None] - plan.positions
    systems = []
    for frequency in np.fft.rfftfreq(nfft, plan.dt):
        code = np.zeros((plan.nshots, plan.nrecords), complex)
        code[np.arange(plan.nshots), plan.records] = np.exp(-2j * np.pi * frequency * plan.times)
        width = 2 * frequency / velocity
        spread = code.conj().T @ (width * np.sinc(width * offsets))
        systems.append((spread @ code, spread))
    damping = 1e-4 * max(np.abs(gram).max() for gram, _ in systems) * np.eye(plan.nrecords)
    shots = np.empty((len(systems), blended.shape[1], plan.nshots), complex)
    for i, (gram, spread) in enumerate(systems):
        shots[i] = spectra[..., i].T @ np.linalg.solve(gram + damping, spread)
    return np.fft.irfft(shots.T, nfft)[..., : plan.nt]


def pylops_mdd(down: np.ndarray, up: np.ndarray, dt: float, dx: float, top: float) -> np.ndarray:
    """Thirty LSQR iterations up to `top` hertz, in physical units."""
    nt = down.shape[-1]
    options = {"iter_lim": 30, "atol": 0, "btol": 0}
    if not isinstance(down, np.ndarray):  # on CuPy it runs conjugate gradients
        options = {"niter": 30, "tol": 0}
    with warnings.catch_warnings(action="ignore"):
        both_sides = pylops.waveeqprocessing.MDD(
            down, up, dt=dt, dr=dx, nfmax=int(top * 2 * nt * dt), twosided=True, add_negative=True,
            **options,
        )  # fmt: skip
    return np.sqrt(2 * nt - 1) * both_sides[..., nt - 1 :]
