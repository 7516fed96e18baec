"""How well a Green's function explains the response, and what to warn of."""

from __future__ import annotations

import numpy as np
from scipy import fft

from solvers import _arrays

from .. import _checks, _threads
from .._metrics import POOR
from .._order import median
from .._toolkit import Lags, to_matrices, to_traces
from .._warning import EarlyWarning
from ._expected import coherent_share, expected_snr, probed
from ._inverse import Inverse
from ._result import MDDResult
from ._system import Matrices, System

_SOURCES = 32  # that are looked at
_POOR = 0.5  # misfit
_USELESS = 6.0  # decibels; under a poor grade, since the expected SNR errs on the low side
_EARLY = 0.15  # of the answer's energy
_INDEPENDENT = 0.3  # the least singular value over the largest, if no source repeats the others


def _as_returned(system: System, x: np.ndarray) -> np.ndarray:
    """The spectra of the probed columns, once they have been cut to the answer's lags and mask."""
    traces = to_traces(x, system.nfft, system.bins, system.lags)
    if (mask := system.asked.allowed(system.shape)) is not None:
        traces *= mask[:, probed(system)]
    x = to_matrices(traces, system.nfft, system.bins)
    if early := system.lags.early:
        advance = np.exp(2j * np.pi * system.frequencies * system.dt * early)
        x *= advance.astype(x.dtype)[:, None, None]
    return x


def _left(inverse: Inverse, read: Matrices, x: np.ndarray, y: np.ndarray | None) -> np.ndarray:
    """What `x` leaves of some of the response's spectra; and as further rows, those spectra."""
    system, columns = inverse.system, probed(inverse.system)
    rows = slice(0, None, -(-len(system.scale) // _SOURCES))
    both = np.empty((len(x), 2 * len(system.scale[rows]), len(columns)), x.dtype)
    left, given = np.split(both, 2, axis=1)

    def fit(block: slice) -> None:
        a, whole = read(block)
        recorded = _arrays.take(whole[:, rows, :], columns, -1) if y is None else y[block, rows]
        given[block] = _arrays.host(recorded)
        np.subtract(_arrays.host(a[:, rows, :]) @ x[block], given[block], out=left[block])

    _threads.run_all(fit, inverse.blocks, inverse.workers)
    return both


def warn_of_misfit(value: float) -> None:
    if value > _POOR:
        _checks.warn(
            f"the result leaves {min(value, 1) ** 2:.0%} of the response's energy unexplained: the "
            "fields may be noisy, swapped or poorly separated, or the array too short or sparse"
        )


def early_share(
    spectra: np.ndarray, nfft: int, bins: slice, strength: np.ndarray, faded: System | None = None
) -> float:
    """Of the energy before time zero, from (bins, rows, columns) and the incident power."""
    weights = np.sqrt(strength / strength.max()).astype(spectra.real.dtype)[:, None, None]
    early = (nfft - 1) // 2 if faded is None else nfft - faded.causal
    traces = to_traces(spectra * weights, nfft, bins, Lags(nfft, early))
    energy = np.einsum("ijt,ijt->t", traces, traces).astype(float)
    # Noise lies at all times alike, and is better cut off.
    energy = (energy - 2 * median(energy[: max(early, 1)])).clip(0)
    energy *= 1 if faded is None else faded.fade(nfft, -2)
    return float(energy[:early].sum() / (energy.sum() or 1))


def warn_of_cut(share: float) -> None:
    """For a causal result, with its `early_share`."""
    if share > _EARLY:
        _checks.warn(
            f"{share:.0%} of the answer's energy comes before time zero and is cut off. With a "
            "reflector at the receivers, as on the sea bed, ask for a two-sided result; otherwise "
            "the fields may be swapped, or the sources too few",
            EarlyWarning,
        )


def warn_of_sources(values: np.ndarray, sources: int, receivers: int, remedy: str) -> bool:
    """`values` are the incident field's singular values at the main frequency, largest first."""
    if few := bool(sources < receivers and values[sources - 1] > _INDEPENDENT * values[0]):
        _checks.warn(
            f"{sources} source(s) are too few for {receivers} virtual ones, so the result is "
            f"blurred however well it fits. {remedy}"
        )
    return few


def warn_of_grade(expected: float | None, cause: str) -> None:
    if expected is not None and expected < _USELESS:
        _checks.warn(f"the result is poor, with an expected SNR of {expected:.0f} dB: {cause}")


def _warn_of_quality(inverse: Inverse, expected: float | None) -> None:
    asked, values = inverse.asked, inverse.singular_values
    remedies = ["Add sources, or deblend them first if they are blended"]
    if not asked.reciprocity and expected is not None:
        remedies.append("impose reciprocity")
    if asked.sparsity is None and inverse.wants_sparsity:
        remedies.append("give the sparse solve more memory, or limit the offset")
    elif asked.sparsity is None:
        remedies.append("use the iterative method with sparsity")
    remedy = "; or ".join(remedies)
    if len(values) == 1:
        remedy = "Give it as separate shots, or as many windows if it is a continuous record"
    doubted = values.size and (expected is None or expected < POOR)
    if doubted and warn_of_sources(values, len(values), inverse.system.shape[0], remedy):
        return
    warn_of_grade(expected, f"the sources may be few, noisy or all on one side. {remedy}")


def result(
    inverse: Inverse,
    read: Matrices,
    probes: tuple[np.ndarray, np.ndarray | None],
    svd: np.ndarray,
    history: list[float],
) -> MDDResult:
    """All but the data, with warnings. `probes` are of X, and of Y if X has replaced that."""
    system, x, causal = inverse.system, probes[0], not inverse.system.asked.two_sided
    given = x, system.nfft, system.bins, inverse.strength, system if system.decay else None
    returned, early = _threads.together(
        lambda: _as_returned(system, x),
        lambda: early_share(*given) if causal else 0.0,
        workers=inverse.workers,
    )
    compared = _left(inverse, read, returned, probes[1])
    warn_of_cut(early)
    lags, rise = Lags(system.recorded), system.fade(system.recorded, -1)
    both = to_traces(compared, system.nfft, system.bins, lags, inverse.workers, taper=rise)
    left, whole = np.split(both, 2)
    warn_of_misfit(last := float(np.linalg.norm(left) / (np.linalg.norm(whole) or 1)))
    expected = expected_snr(inverse, read, probes, coherent_share(left, whole, system))
    _warn_of_quality(inverse, expected)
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
        fade=float(20 / np.log(10) * system.decay * system.recorded),
        expected_snr=expected,
        sparsity=inverse.asked.sparsity,
        reciprocity=bool(inverse.asked.reciprocity),
        speed=inverse.asked.speed,
    )
