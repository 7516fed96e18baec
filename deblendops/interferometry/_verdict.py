"""How well a Green's function explains the response, and what to warn of."""

from __future__ import annotations

import numpy as np
from scipy import fft

from .. import _checks, _threads
from .._toolkit import Lags, to_matrices, to_traces
from ._inverse import Inverse
from ._result import MDDResult
from ._system import Matrices, System

_PROBES, _SOURCES = 8, 64  # receivers of the response, and sources, that are looked at
_POOR = 0.5  # misfit
_EARLY = 0.15  # of the answer's energy
_INDEPENDENT = 0.3  # the least singular value over the largest, if no source repeats the others


def probed(system: System) -> np.ndarray:
    count = system.shape[1]
    return np.unique(((np.arange(_PROBES) + 0.5) * count / _PROBES).astype(int))


def _fits(
    inverse: Inverse, read: Matrices, x: np.ndarray, y: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """Some of the response's spectra, from the answer as it is returned and as recorded."""
    system, rows = inverse.system, slice(0, None, -(-len(inverse.system.scale) // _SOURCES))
    traces = to_traces(x, system.nfft, system.bins, system.lags, inverse.workers)
    if (mask := system.asked.allowed(system.shape)) is not None:
        traces *= mask[:, probed(system)]
    early = np.exp(2j * np.pi * system.frequencies * system.dt * system.lags.early)
    x = to_matrices(traces, system.nfft, system.bins, inverse.workers)
    x *= early[:, None, None].astype(x.dtype)
    columns = probed(system)

    def fit(block: slice) -> tuple[np.ndarray, np.ndarray]:
        a, given = read(block)
        return a[:, rows] @ x[block], given[:, rows][..., columns] if y is None else y[block, rows]

    fitted, given = zip(*_threads.run_all(fit, inverse.blocks, inverse.workers), strict=True)
    return np.concatenate(fitted), np.concatenate(given)


def warn_of_misfit(value: float) -> None:
    if value > _POOR:
        _checks.warn(
            f"the result leaves {min(value, 1) ** 2:.0%} of the response's energy unexplained: the "
            "fields may be noisy, swapped or poorly separated, or the array too short or sparse"
        )


def warn_of_cut(spectra: np.ndarray, nfft: int, bins: slice, strength: np.ndarray) -> None:
    """For a causal result, from (bins, rows, columns) and the incident field's power."""
    weights = np.sqrt(strength / strength.max()).astype(spectra.real.dtype)[:, None, None]
    energy = np.sum(to_traces(spectra * weights, nfft, bins, Lags(nfft)) ** 2, (0, 1), dtype=float)
    # Noise lies at all times alike, and is better cut off.
    energy = (energy - 2 * np.median(energy[nfft // 2 :])).clip(0)
    if (share := energy[nfft // 2 + 1 :].sum() / (energy.sum() or 1)) > _EARLY:
        _checks.warn(
            f"{share:.0%} of the answer's energy comes before time zero and is cut off. With a "
            "reflector at the receivers, as on the sea bed, ask for a two-sided result; otherwise "
            "the fields may be swapped, or the sources too few"
        )


def warn_of_sources(values: np.ndarray, sources: int, receivers: int) -> None:
    """`values` are the incident field's singular values at the main frequency, largest first."""
    if sources < receivers and values[sources - 1] > _INDEPENDENT * values[0]:
        _checks.warn(
            f"{sources} source(s) are too few for {receivers} virtual ones, so the result is "
            "blurred however well it fits. Cut a continuous record into windows, as NoiseStack does"
        )


def result(
    inverse: Inverse,
    read: Matrices,
    probes: tuple[np.ndarray, np.ndarray | None],
    svd: np.ndarray,
    history: list[float],
) -> MDDResult:
    """All but the data, with warnings. `probes` are of X, and of Y if X has replaced that."""
    system, (fitted, given) = inverse.system, _fits(inverse, read, *probes)
    peak = int(np.argmax(np.linalg.norm(given, axis=(1, 2)) + 1e-9 * inverse.strength))
    a = read(slice(peak, peak + 1))[0][0, system.scale > 0]
    if len(a) < a.shape[1]:
        warn_of_sources(np.linalg.svd(a, compute_uv=False), *a.shape)
    if not system.asked.two_sided:
        warn_of_cut(probes[0], system.nfft, system.bins, inverse.strength)
    fitted -= given
    left, whole = _threads.run_all(
        lambda x: np.linalg.norm(to_traces(x, system.nfft, system.bins, Lags(system.recorded))),
        (fitted, given),
        inverse.workers,
    )
    warn_of_misfit(last := float(left / (whole or 1)))
    frequencies = fft.rfftfreq(system.nfft, system.dt)
    table = np.zeros((len(frequencies), svd.shape[1]))
    table[system.bins] = svd
    return MDDResult(
        np.empty(0),
        (np.arange(system.lags.length) - system.lags.early) * system.dt,
        (float(system.frequencies[0]), float(system.frequencies[-1])),
        frequencies,
        damping=inverse.damping,
        rank=table[:, 0].astype(int) if svd.size else None,
        singular_values=table[:, 1:] if svd.size else None,
        misfit=np.array([*history[:-1], last]),
    )
