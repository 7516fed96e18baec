"""Whether the firing times are irregular enough to tell the shots apart."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np
from scipy import ndimage

from ... import _checks
from ..._acquisition import Acquisition
from ..._order import median
from .._records import period_of
from ._layout import Layout

ENOUGH = 3.0  # samples
# With less dither than this, in samples and in periods, nine tenths of the crosstalk line up.
_LEAST, _OF_PERIOD = ENOUGH / 2, 1 / 9
_AMPLE = 64  # samples, from which the period need not be measured
_TOUCHING = 16  # samples by which traces may overlap without holding any crosstalk to speak of
_STRETCH = 16  # shots


def overlap_at_all(plan: Acquisition, tail: int = 0) -> bool:
    """Whether any shot, with that `tail`, does more than touch the next."""
    fired = np.lexsort((plan.times, plan.records))
    gaps = np.diff(plan.starts[fired])[np.diff(plan.records[fired]) == 0]
    return bool(np.any(gaps < max(plan.coded_nt + tail - _TOUCHING, plan.coded_nt * 0.9)))


def dither(acquisition: Acquisition, layout: Layout, tail: int = 0) -> float:
    """How far crosstalk typically strays from a straight event, in samples.

    This is the median second difference, along a line, of the time from each shot to the next one
    that overlaps it or its `tail`. It is infinite if too few shots overlap to tell.
    """
    return min(_usual_bends(acquisition, layout, tail, (1, 2)))  # alternating is no dither either


def repeats_after(plan: Acquisition, layout: Layout, most: int, tail: int) -> int:
    """The shots after which a table of delays repeats, or else the `most` that are tried."""
    usual = _usual_bends(plan, layout, tail, tuple(range(3, most)))
    return next((step for step, bend in enumerate(usual, 3) if bend < _LEAST), most)


def _usual_bends(
    plan: Acquisition, layout: Layout, tail: int, steps: tuple[int, ...]
) -> Iterator[float]:
    for bends in _bends(plan, layout, tail, steps):
        bends = bends[np.isfinite(bends)]
        yield median(bends) if bends.size >= max(4, plan.nshots // 4) else np.inf


def _times_by_grid(plan: Acquisition, layout: Layout) -> Iterator[tuple[np.ndarray, int]]:
    """The firing times on each grid, with NaN in free cells; once for each of its axes."""
    for grid, span in layout.spans():
        times = np.append(plan.times, np.nan)[layout.shots[span]].reshape(grid)
        yield from ((times, axis) for axis in range(len(grid)))


def source_interval(plan: Acquisition, layout: Layout) -> float:
    """The usual seconds from a shot to its neighbour along the way that they were fired."""
    steps = (np.abs(np.diff(times, axis=axis)) for times, axis in _times_by_grid(plan, layout))
    return min((median(x[np.isfinite(x)]) for x in steps if np.isfinite(x).any()), default=np.inf)


def source_dither(plan: Acquisition, layout: Layout) -> float:
    """As crews state it: the seconds either way by which a source's times are moved at random.

    If they are drawn evenly from that range, their second difference has twice its square.
    """
    least = np.inf
    for times, axis in _times_by_grid(plan, layout):
        bends = np.abs(np.diff(times, 2, axis))
        if np.isfinite(bends).sum() >= 4:
            usual = bends[bends <= 4 * np.nanmedian(bends)]  # and no pause
            least = min(least, float(np.sqrt(np.mean(usual**2) / 2)))
    return least


def undithered(plan: Acquisition, layout: Layout) -> np.ndarray:
    """Whether each shot lies in a stretch whose times are regular, or repeat every few shots."""
    bends = _bends(plan, layout, -_TOUCHING, (1, 2, 3))
    counts = np.sum([bends < _LEAST, np.isfinite(bends)], axis=2, dtype=float)
    calm, heard = ndimage.uniform_filter1d(counts, _STRETCH, mode="constant")
    found = np.any((calm > 0.9 * heard) & (heard > 0.7), axis=0)
    return ndimage.maximum_filter1d(found, _STRETCH // 2)[layout.cells]


def _bends(plan: Acquisition, layout: Layout, tail: int, steps: tuple[int, ...]) -> np.ndarray:
    """(steps, the shot after and the shot before, the layout's cells); NaN without an overlap."""
    fired = np.lexsort((plan.times, plan.records))
    earlier, later = fired[:-1], fired[1:]
    gaps = (plan.times[later] - plan.times[earlier]) / plan.dt
    apart = (plan.records[later] != plan.records[earlier]) | (gaps >= plan.coded_nt + tail - 1e-6)
    gaps[apart] = np.nan
    lags = np.full((2, layout.size + 2 * max(steps)), np.nan)
    rows = layout.cells + max(steps)
    lags[0, rows[earlier]] = lags[1, rows[later]] = gaps
    near = [lags[:, first : first + layout.size] for first in range(2 * max(steps) + 1)]
    own = max(steps)
    return np.abs([near[own - step] - 2 * near[own] + near[own + step] for step in steps])


def codes_differ(acquisition: Acquisition, layout: Layout) -> bool:
    """Whether the codes of neighbouring shots are unlike enough to stand in for dither."""
    if acquisition.codes is None or acquisition.nshots < 2:
        return False
    spectra = acquisition.codes.spectrum(2 * acquisition.coded_nt, acquisition.dt)
    spectra = spectra[layout.order]
    spectra /= np.linalg.norm(spectra, axis=1, keepdims=True)
    squares = spectra[1:-1] ** 2, spectra[2:] * spectra[:-2]
    pairs = [(spectra[step:], spectra[:-step]) for step in (1, 2, 3) if len(spectra) > 4 * step - 4]
    # Codes that repeat, or turn by the same phase from shot to shot, only tilt the crosstalk.
    for a, b in pairs + [squares] * (len(spectra) > 4):
        sizes = np.linalg.norm(a, axis=1) * np.linalg.norm(b, axis=1)
        if np.mean(np.sum(a * b.conj(), axis=1).real < 0.9 * sizes) <= 0.1:
            return False
    return True


def require_dither(
    plan: Acquisition, layout: Layout, gather: Callable[[], np.ndarray], force: bool
) -> None:
    """Refuse shots that overlap without dither. `gather` gives pseudo-deblended traces."""
    spread, least = dither(plan, layout, -_TOUCHING), _LEAST
    regular = undithered(plan, layout)
    if (spread < _AMPLE or regular.any()) and codes_differ(plan, layout):
        return
    if spread < _AMPLE:
        least = max(least, _OF_PERIOD * period_of(gather()))
    about = f"about {1e3 * spread * plan.dt:.1f} ms from shot to shot"
    remedy = "Check that these are the actual firing times; for dense shots, try the direct method"
    if spread < least:
        codes = "" if plan.codes is None else ", and the codes are too regular to help"
        _checks.refuse(
            f"the firing times have too little dither ({about}){codes}, so the crosstalk is as "
            f"coherent as the signal and would remain. {remedy}",
            force,
        )
    elif count := regular.sum():
        _checks.refuse(
            f"about {count} of the {plan.nshots} shots have no dither, or one that repeats, so "
            f"their crosstalk would remain. {remedy}",
            force,
        )
    elif spread < 2 * least:
        _checks.warn(f"the firing times have little dither ({about}), so much crosstalk remains")
