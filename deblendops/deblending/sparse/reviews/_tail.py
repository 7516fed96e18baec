"""Signal that outlasts the traces shows as events that line up in the residual after them."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from .... import _checks
from ...._order import quantile
from ..._cells import by_sample, cell_powers, cell_sums
from ..._short_spectra import frame_starts, power, spectra
from ..._tuning import TUNING
from ...faults import outliers
from ...geometry import FEWEST_SHOTS, Layout
from .._fit import Fit
from .._hypothesis import Hypothesis, above_swell, with_field
from ._revision import Repeat, Revision

_SHORTEST = 48  # samples in a trace
_SHOTS = 2048  # more are not needed to tell
_WATCHED = 4  # receivers; those that are solved together look alike, so a few show a tail


class LongTailError(ValueError):
    """The signal outlasts the longest tail that there is room for."""


def review_tail(hypothesis: Hypothesis, fit: Fit) -> Revision | None:
    records, parts = fit.problem.records, fit.problem.parts
    setup, plan = records.setup, records.setup.plan
    sought = setup.options.tail == "auto" and not setup.options.custom
    enough = plan.nt >= _SHORTEST and plan.nshots >= FEWEST_SHOTS
    if not (sought and enough and fit.shows_more):
        return None
    stride = max(records.extent.receivers // _WATCHED, 1)
    # The suspected bursts count, since a loud tail looks like them; but swell must not.
    residual = fit.unweighted_residual
    if any(hypothesis.swell):
        residual = above_swell(records, hypothesis, fit.residual.copy())
    residual = _balanced(residual[:, stride // 2 :: stride], 2 * parts.envelopes.cell)
    for i, live in enumerate(records.live[stride // 2 :: stride]):
        residual[:, i] *= True if live is None else live
    dither = min(setup.dither(), setup.dither(max(plan.nt, hypothesis.tail)))
    # Once there is a tail, it is followed across quiet spells.
    for skipped in range(TUNING.tail_steps if hypothesis.tail else 1):
        beyond = parts.beyond(residual.shape[1], skipped)
        combed = beyond.rmatvec(residual.ravel()).reshape(beyond.dims)
        if _lines_up(combed, setup.layout, dither, hypothesis.stretch):
            break
    else:
        return None
    longest = math.ceil(plan.nt * setup.tail_limit)
    if hypothesis.tail >= longest:
        remedy = "Give a larger nt, or the tail in samples"
        if setup.tail_limit < TUNING.longest_tail:
            remedy = "Raise --max-memory"
        _checks.refuse(
            f"the signal outlasts the traces by over {longest} samples, which is the longest tail "
            f"that is sought, so its crosstalk would remain. {remedy}",
            setup.options.force,
            LongTailError,
        )
        return None
    tail = min(hypothesis.tail + (1 + skipped) * combed.shape[-1], longest)
    # Loud events in the tail were taken for bursts, so the suspects are sought again.
    suspects = tuple(
        outliers(fit.problem.data[:, i], records.live[i], setup.shot_times(tail))
        if runs.size
        else runs
        for i, runs in enumerate(hypothesis.outliers)
    )
    return Revision(
        with_field(records, replace(hypothesis, tail=tail, outliers=suspects)),
        f"Events line up after the end of the model, so it is made {tail} samples longer than nt.",
        Repeat.ALL,
    )


def _balanced(residual: np.ndarray, cell: int) -> np.ndarray:
    """The records with each cell scaled to unit RMS, apart from the quietest."""
    sizes = np.sqrt(cell_powers(residual, cell))
    if not sizes.any():
        return residual.copy()
    least = max(quantile(sizes[sizes > 0], TUNING.quiet), 1e-3 * sizes.max())
    return residual * by_sample(1 / np.maximum(sizes, least), cell, residual.shape[-1])


def _lines_up(combed: np.ndarray, layout: Layout, dither: float, stretch: int) -> bool:
    """Whether events line up from shot to shot in (shots, receivers, samples) past the model.

    Crosstalk does so too, at periods that are long against the `dither`, so those are left out.
    """
    size = min(TUNING.tail_window[1] * stretch, combed.shape[-1] // 2)
    order = layout.order[max(len(combed) - _SHOTS, 0) // 2 :][:_SHOTS]
    rows, starts = layout.cells[order], frame_starts(combed.shape, size, size // 2)
    values = spectra(combed, size, starts[order].transpose(1, 2, 0))  # with the shots last
    values = values[int(max(0.8 * size / max(dither, 0.5), 1)) + 1 :]
    excess = variance = usual = 0.0
    for lag, least in enumerate(TUNING.tail_evidence, 1):
        pairs = np.flatnonzero(rows[lag:] - rows[:-lag] == lag)
        if not (values.size and pairs.size):
            return False
        # On flat arrays this is one loop. Pairs that span two rows of them are passed over.
        products = np.conj(values)
        products.ravel()[:-lag] *= values.ravel()[lag:]
        products = (
            products[..., : pairs.size] if pairs[-1] < pairs.size else products.take(pairs, -1)
        )
        sums, chance = (cell_sums(x, TUNING.tail_window[0]) for x in (products, power(products)))
        # Receivers that are solved together share their chance patterns, so they count as one.
        excess += float((power(sums) - chance).sum()) / sums.shape[1]
        variance += float(np.sum(chance.sum(axis=1, dtype=float) ** 2)) / sums.shape[1] ** 2
        usual += float(chance.sum()) / sums.shape[1]
        if excess <= least * variance**0.5:
            return False
    return excess > TUNING.tail_effect * usual
