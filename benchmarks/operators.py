"""Each operator beside its peer, and the main kernel beside the machine's limits."""

import warnings
from collections.abc import Callable, Iterator

import numpy as np
import pylops
from threadpoolctl import threadpool_limits

import deblendops as dbo

from . import peers
from .measure import race, ratio, row


def _there_and_back(operator: pylops.LinearOperator, x: np.ndarray) -> Callable[[], object]:
    return lambda: operator.rmatvec(operator.matvec(x.ravel()))


def against_pylops() -> Iterator[str]:
    rng = np.random.default_rng(0)
    shots = rng.standard_normal((128, 32, 1500), np.float32)
    times = (np.arange(128) + rng.uniform(0, 1, 128)) * 750
    on, off = (
        dbo.Blending(dbo.Acquisition(t * 0.004, 0.004, 1500), receivers=32, dtype="float32")
        for t in (times.round(), times)
    )
    copies, ours = race(lambda: shots.copy().copy(), _there_and_back(on, shots), rounds=15)
    yield ratio("Blending on the grid: time over two copies of the shots", ours, copies)

    with warnings.catch_warnings(action="ignore"):
        modes = [
            pylops.waveeqprocessing.BlendingContinuous(
                1500, 32, 128, 0.004, times * 0.004, shiftall=mode, dtype="float32"
            )
            for mode in (True, False)
        ]
        ours, *theirs = race(*(_there_and_back(op, shots) for op in (off, *modes)))
        yield ratio("Blending off the grid: times BlendingContinuous", min(theirs), ours)

        gather = shots[:, 0, :1472].copy()
        frame = dbo.WindowedFourier(gather.shape, window=(16, 64), dtype="float32")
        patches = peers.patches(gather.shape, (16, 64), (16, 64), single=True).H
        times = race(*(_there_and_back(op, gather) for op in (patches, frame)), rounds=15)
        yield ratio("WindowedFourier: times Patch2D over FFT2D", *times)

        # Both do the linear convolution of 512 samples, up to 70 Hz; MDC needs padding for that.
        incident, green = rng.standard_normal((2, 64, 64, 512), np.float32)
        kernel = dbo.MultiConvolution(incident, dt=0.004, dx=15, band=(0, 70))
        spectra = np.fft.rfft(incident, 1024)[..., :287].transpose(2, 0, 1).copy()
        padded = np.pad(green.transpose(2, 0, 1), ((0, 512), (0, 0), (0, 0))).copy()
        modes = [
            pylops.waveeqprocessing.MDC(
                spectra, 1024, 64, dt=0.004, dr=15.0, twosided=False, usematmul=m, fftengine=e
            )
            for m in (True, False)
            for e in ("numpy", "scipy")
        ]
        # Our first turn shares the cores with the BLAS threads that MDC left spinning.
        others = (_there_and_back(op, padded) for op in modes)
        *theirs, _, ours = race(*others, *[_there_and_back(kernel, green)] * 2)
        yield ratio("MultiConvolution: times MDC", min(theirs), ours)


def kernel() -> Iterator[str]:
    """One core, on noise with a threshold too low to skip anything."""
    data = np.random.default_rng(0).standard_normal((128, 1504), np.float32)
    frame = dbo.WindowedFourier(data.shape, window=(16, 64), dtype="float32")
    square, large = np.ones((768, 768), np.float32), np.ones(2**26, np.float32)
    target = np.empty_like(large)
    with threadpool_limits(1):
        shrink, product, copy = race(
            lambda: frame.shrink(data, 1e-6, 2.0),
            lambda: square @ square,
            lambda: np.copyto(target, large),
            rounds=15,
        )
    # An FFT of n points counts as 5 n log2 n. Time: 32 points and a fold of 8 per value, on half as
    # many values as there are coefficients. Across: 16 points and a taper of 3. Shrinkage: 10.
    flops = frame.shape[0] * (2 * (5 * 5 + 8) / 2 + 2 * (5 * 4 + 3) + 10)
    rate, limit = flops / shrink / 1e9, 2 * 768**3 / product / 1e9
    yield row(
        "fused kernel: share of the matrix-multiply rate",
        rate / limit,
        f"{rate:.0f} / {limit:.0f} GFLOP/s",
    )
    rate, limit = 2 * data.nbytes / shrink / 1e9, 2 * large.nbytes / copy / 1e9
    yield row(
        "fused kernel: share of the memory bandwidth",
        rate / limit,
        f"{rate:.1f} / {limit:.1f} GB/s",
    )
    yield row("fused kernel: nanoseconds per sample", 1e9 * shrink / data.size)
