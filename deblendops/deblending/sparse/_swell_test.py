"""Suspected swell stands only if a model of the shots cannot explain its band."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pylops

import solvers

from ...operators import Blending
from .._cells import cell_powers
from .._result import Stage
from .._tuning import TUNING
from ..faults import low_band
from . import _frames
from ._group import GroupRecords
from ._hypothesis import Hypothesis, Swell, trusted, with_field, with_noise


def try_swell(records: GroupRecords, hypothesis: Hypothesis, log: list[Stage]) -> Hypothesis:
    """Keep the suspected swell that is no signal. Then the amplitude field can be learnt."""
    masks, dt = trusted(records, hypothesis), records.setup.plan.dt
    tried: list[Swell | None] = [None] * len(masks)
    for i, faults in enumerate(records.faults):
        if not faults.swell:
            continue
        swell = Swell(faults.swell, low_band(records.data[:, i], masks[i], faults.swell, dt))
        if _lasts(swell.band, dt):
            solution = fit_band(records, swell, masks[i], hypothesis.tail)
            stands = (left := solution.misfit[-1] ** 2) >= TUNING.swell_left
            tried[i] = swell if stands else None
            note = (
                f"A model of the shots leaves {left:.0%} of the energy under {swell.hertz:.2g} Hz, "
                f"so that band is {'swell' if stands else 'signal'}."
            )
            log.append(Stage("swell test", len(solution.misfit), (note,)))
    return with_field(records, with_noise(records, replace(hypothesis, swell=tuple(tried))))


def _lasts(band: np.ndarray, dt: float) -> bool:
    """Swell lasts. The ground roll of a few near shots does not, however rough it is."""
    powers = cell_powers(band, round(TUNING.swell_window / dt))
    return bool(np.quantile(powers, TUNING.swell_quantiles[0]) > TUNING.swell_lasts * powers.mean())


def fit_band(
    records: GroupRecords, swell: Swell, trust: np.ndarray | None, tail: int
) -> solvers.SparseSolution:
    """Fit the shots to one receiver's low band, until they explain it or find no more.

    `trust` weighs the samples. The threshold stays clear above the residual. Signal lines up from
    shot to shot, so it stands far above its own RMS in a Fourier window. It passes, the residual
    shrinks, and the threshold follows. Swell does not line up, and is left.
    """
    parts, layout, dtype = records.operators(tail, 1), records.setup.layout, swell.band.dtype
    nt, dt = parts.plan.nt, parts.plan.dt
    blending = Blending(parts.plan, nsamples=swell.band.shape[1], dtype=dtype)
    operator = blending @ pylops.Restriction((layout.size, nt), layout.rows, axis=0, dtype=dtype)
    weights = parts.weights.combined(
        parts.weights.diagonal * (True if trust is None else trust[:, None])
    )
    stretch = max(round(min(TUNING.swell_window / dt, nt) / TUNING.line_windows[0][1]), 1)
    sizes = _frames.WindowSizes(None, 1, 1 << stretch.bit_length() - 1)
    combed = (operator.H @ (weights * swell.band.ravel())).reshape(-1, nt)[layout.rows]
    # The RMS coefficient, if the band's energy were spread evenly over its frequencies.
    rms, left = float(np.sqrt(np.mean(combed**2) / (4 * swell.hertz * dt))), 1.0

    def thresholds(niter: int, level: float) -> Iterator[float]:
        while True:
            yield (level := max(TUNING.swell_pace * level, TUNING.swell_factor * rms * left))

    for solution in solvers.iterate(
        operator,
        swell.band,
        transform=_frames.fourier(layout, (nt,), sizes, 1, dtype),
        threshold="firm",
        schedule=thresholds,
        niter=TUNING.swell_iterations,
        momentum=0.0,
        step=1.0,
        weights=weights,
    ):
        if (left := solution.misfit[-1]) ** 2 < TUNING.swell_left:
            break
    return solution
