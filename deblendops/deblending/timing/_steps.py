"""Find where a receiver's clock jumps: from there on, all its shots lie earlier or later."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from ... import _threads
from ..._acquisition import Acquisition
from .._findings import Findings
from .._result import DeblendResult
from ..geometry import Layout

_AT_ONCE = 2**18, 64  # samples of the pairs of shots, and the fewest pairs
_BESIDE = 3  # pairs on either side, that show what is usual
_LONGEST = 6  # pairs over which a step may be spread
_EXPLAINED = 0.35  # of the pairs' departure from the usual; field gathers reach 0.3 without a step
_MATTERS = 0.3  # the least size of a step, over that of the usual correlation
_ODD_SHOT = 1.5  # usual correlations that are lost; a step loses one, and an odd shot two
_STEADY = 0.6  # of the usual correlation, that each pair beside a step must have
_ROUGH = 0.9, 0.3  # a quantile of the other pairs' departures, and how much of it counts against
_ALIKE = 0.65  # the correlation of one pair with the next, under which no step can show
_WHITENED = 0.05  # of the largest power, down to which the spectrum is made flat


class Step(NamedTuple):
    shot: int  # about the first that is moved
    seconds: float  # by which it lies later; 0 if there is no step


def clock_step(shots: np.ndarray, plan: Acquisition, layout: Layout) -> Step:
    """The clearest step in one receiver's deblended (shots, time).

    The shots that sound at the moment of a jump are moved only in part. So the correlations of
    each shot with the next along its line are summed over as many pairs as overlap. On a carpet
    they change too quickly near the receiver for that.
    """
    pairs = np.c_[layout.order[:-1], layout.order[1:]]
    pairs = pairs[np.diff(layout.cells[pairs])[:, 0] == 1]
    gaps = np.diff(plan.starts[pairs])[:, 0]
    if layout.areal or len(pairs) < 2 * (_LONGEST + _BESIDE) or not shots.any():
        return Step(0, 0.0)
    span = min(round(plan.nt / max(np.median(np.abs(gaps)), 1)) + 1, _LONGEST) | 1
    best, reach = (_EXPLAINED, Step(0, 0.0)), span + 2 * _BESIDE
    count = max(_AT_ONCE[0] // plan.nt, _AT_ONCE[1])
    for first in range(0, len(pairs) - reach + 1, count):
        share, at, lag = _clearest(_cross_spectra(shots, pairs[first:][: count + reach]), span)
        forwards = gaps[first + at] >= 0
        step = Step(int(pairs[first + at, int(forwards)]), (lag if forwards else -lag) * plan.dt)
        best = max(best, (share, step))
    return best[1]


def _cross_spectra(shots: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """Whitened, of traces with equal energy. Slopes are blind to swell."""
    used, places = np.unique(pairs, return_inverse=True)
    slopes = shots[used, 2:] - shots[used, :-2]
    slopes /= np.abs(slopes).max() or 1
    slopes /= np.sqrt(np.vecdot(slopes, slopes))[:, None] + 1e-30
    spectra = fft.rfft(slopes, 2 * fft.next_fast_len(3 * slopes.shape[1] // 4 + 1, real=True))
    earlier, later = places.reshape(pairs.shape).T
    spectra = spectra[later] * spectra[earlier].conj()
    power = ndimage.uniform_filter1d(np.abs(spectra).mean(axis=0), 16)
    spectra *= 1 / (power + _WHITENED * power.max() + 1e-30)
    return spectra


def _clearest(spectra: np.ndarray, span: int) -> tuple[float, int, int]:
    """The share that a step explains best, the pair at which it lies, and its lag in samples.

    A step takes one usual correlation out of the sum over `span` pairs, and adds it at its lag.
    What the mere loss explains does not count, since any odd shot gives that.
    """
    if np.vdot(spectra[1:], spectra[:-1]).real < _ALIKE * np.vdot(spectra, spectra).real:
        return 0.0, 0, 0
    reach = span + 2 * _BESIDE
    windows = [spectra[n : len(spectra) - reach + 1 + n] for n in range(reach)]
    inner = reduce(np.add, windows[_BESIDE:-_BESIDE])
    usual = reduce(np.add, windows[:_BESIDE] + windows[-_BESIDE:]) * (0.5 / _BESIDE)
    excess = inner - span * usual
    own = fft.irfft(usual.real**2 + usual.imag**2)
    unit = own[:, :1] + 1e-30
    gains = fft.irfft(excess * usual.conj())
    lost = (-gains[:, :1] / unit).clip(0)
    gains += own
    gains -= gains[:, :1].copy()
    count = gains.shape[1]
    lags = gains.argmax(axis=1, keepdims=True)
    gain = 2 * np.take_along_axis(gains, lags, axis=1) / unit
    departures = 2 * np.vecdot(excess, excess).real[:, None] / count / unit
    rough = _ROUGH[1] * np.quantile(departures, _ROUGH[0])
    shares = (gain - lost**2) / (departures - lost**2 + rough + 1e-6)
    shares[(gain < _MATTERS) | (lost > _ODD_SHOT)] = 0
    at = int(shares.argmax())
    beside = np.delete(spectra[at : at + reach], np.s_[_BESIDE:-_BESIDE], axis=0)
    kept = np.vecdot(usual[at], beside).real
    steady = kept.min() > _STEADY * kept.mean()  # a misplaced shot steps away, and then back
    lag = (int(lags[at, 0]) + count // 2) % count - count // 2
    return float(shares[at, 0]) if steady and abs(lag) > 1 else 0.0, at + reach // 2, lag


def with_clock_steps(
    result: DeblendResult, plan: Acquisition, layout: Layout, workers: int | None
) -> DeblendResult:
    """With each receiver's step in its findings."""
    if result.found is None:
        return result
    threads = _threads.worker_count(workers)
    steps = _threads.run_all(
        lambda shots: clock_step(shots, plan, layout), list(result.data.swapaxes(0, 1)), threads
    )
    shots, seconds = map(np.array, zip(*steps, strict=True))
    return replace(result, found=replace(result.found, clock_jump=seconds, clock_shot=shots))


def clock_jumps(found: Findings, receivers: Sequence[object], shots: Sequence[object]) -> list[str]:
    """A warning, if any clock jumps, with these names for the receivers and the shots."""
    jumps = []
    for i in np.flatnonzero(found.clock_jump).tolist():
        shot = shots[found.clock_shot[i]]
        jumps.append(f"{receivers[i]} ({1e3 * found.clock_jump[i]:+.4g} ms from shot {shot})")
    if not jumps:
        return []
    more = f" and {len(jumps) - 10} more" if len(jumps) > 10 else ""
    return [
        f"the clock of receiver(s) {', '.join(jumps[:10])}{more} seems to jump, so that all later "
        "traces are shifted by that much. The records cannot show which part is right. If all "
        "receivers jump together, it is the log that does, or there is a step in the statics"
    ]
