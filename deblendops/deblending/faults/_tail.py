"""Signal that outlasts the traces shows as events that line up in the residual after them."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from solvers import _arrays

from ... import _checks
from ..._order import quantile
from .._cells import QUIET, by_sample, cell_powers, cell_sums
from .._short_spectra import frame_starts, power, spectra
from ..geometry import FEWEST_SHOTS, Layout, repeats_after
from ._outliers import outliers
from ._receiver import Repeat, Revision

if TYPE_CHECKING:
    from ..sparse import Fit

LONGEST_TAIL = 4.0  # times `nt`; runs on files keep memory and pauses for that much
_STEPS = 3  # in which it grows to `nt`, or doubles: repeated stages against memory
_WINDOW = (16, 64)  # shots and samples over which an event is straight
# Standard deviations at lags of 1 to 4 shots. Crosstalk passes the first, but not them all.
_EVIDENCE = (1.8, 3.0, 4.0, 5.0)
# The events' coherent energy over that of chance. Crosstalk under a small dither reaches 0.12,
# which is significant among enough shots; a tail that matters has over 0.4.
_EFFECT = 0.2
_SHORTEST = 48  # samples in a trace
_SHOTS = 2048  # more are not needed to tell
_WATCHED = 4  # receivers; those that are solved together look alike, so a few show a tail


class LongTailError(ValueError):
    """The signal outlasts the longest tail that may be sought."""


def review_tail(fit: Fit) -> Revision | None:
    problem = fit.problem
    setup = problem.setup
    sought = setup.options.tail == "auto" and setup.keeps_time
    enough = setup.plan.nt >= _SHORTEST and setup.plan.nshots >= FEWEST_SHOTS
    more = _samples_more(fit) if sought and enough and fit.shows_more else 0
    if not more:
        return None
    longest = math.ceil(setup.plan.nt * setup.tail_limit)
    if problem.tail >= longest:
        remedy = "Give a larger nt, or the tail in samples"
        if setup.tail_limit < LONGEST_TAIL:
            remedy = "Raise --max-memory"
        _checks.refuse(
            f"the signal outlasts the traces by over {longest} samples, which is the longest tail "
            f"that is sought, so its crosstalk would remain. {remedy}",
            setup.options.force,
            LongTailError,
        )
        return None
    tail = min(problem.tail + more, longest)
    # Loud events in the tail were taken for bursts, so the suspects are sought again.
    suspects = [receiver.outliers for receiver in problem.receivers]
    for i, receiver in enumerate(problem.receivers):
        if receiver.outliers.size:
            suspects[i] = outliers(problem.corrected[:, i], receiver.live, setup.shot_times(tail))
    return Revision(
        replace(problem, tail=tail).with_each(outliers=suspects).with_field(),
        f"Events line up after the end of the model, so it is made {tail} samples longer than nt.",
        Repeat.ALL,
    )


def _samples_more(fit: Fit) -> int:
    """By which the model must grow to hold the next events that line up after its end, or 0."""
    problem = fit.problem
    setup = problem.setup
    # The suspected bursts count, since a loud tail looks like them; but swell must not.
    residual = _arrays.host(fit.unweighted_residual)
    if high_pass := problem.above_swell(problem.mask):
        residual = high_pass @ _arrays.host(fit.residual)
    stride = max(len(problem.receivers) // _WATCHED, 1)
    residual = _balanced(residual[:, stride // 2 :: stride], 2 * problem.chain.envelopes.cell)
    for i, receiver in enumerate(problem.receivers[stride // 2 :: stride]):
        if receiver.live is not None:
            residual[:, i] *= receiver.live
    reach = max(setup.plan.nt, problem.tail)
    dither = min(setup.dither(), setup.dither(reach))
    step = -(-reach // _STEPS)
    # Once there is a tail, it is followed across quiet spells.
    for skipped in range(_STEPS if problem.tail else 1):
        beyond = setup.beyond(problem.tail + skipped * step, step, residual.shape[1])
        combed = beyond.rmatvec(residual.ravel()).reshape(beyond.dims)
        lines_up = partial(_lines_up, combed, setup.layout, dither, problem.stretch)
        if not lines_up(_WINDOW[0]):
            continue
        # Under a short table of delays the crosstalk repeats, and must not be summed twice.
        span = repeats_after(setup.plan, setup.layout, _WINDOW[0], reach)
        if span == _WINDOW[0] or lines_up(span):
            return (1 + skipped) * step
    return 0


def _balanced(residual: np.ndarray, cell: int) -> np.ndarray:
    """The records with each cell scaled to unit RMS, apart from the quietest."""
    sizes = np.sqrt(cell_powers(residual, cell))
    if not sizes.any():
        return residual.copy()
    least = max(quantile(sizes[sizes > 0], QUIET), 1e-3 * sizes.max())
    return residual * by_sample(1 / np.maximum(sizes, least), cell, residual.shape[-1])


def _lines_up(combed: np.ndarray, layout: Layout, dither: float, stretch: int, span: int) -> bool:
    """Whether events line up over a `span` of shots in (shots, receivers, samples) past the model.

    Crosstalk does so too, at periods that are long against the `dither`, so those are left out.
    """
    size = min(_WINDOW[1] * stretch, combed.shape[-1] // 2)
    order = layout.order[max(len(combed) - _SHOTS, 0) // 2 :][:_SHOTS]
    rows = layout.cells[order]
    starts = frame_starts(combed.shape, size, size // 2)
    values = spectra(combed, size, starts[order].transpose(1, 2, 0))  # with the shots last
    values = values[int(max(0.8 * size / max(dither, 0.5), 1)) + 1 :]
    excess = variance = usual = 0.0
    for lag, least in enumerate(_EVIDENCE, 1):
        pairs = np.flatnonzero(rows[lag:] - rows[:-lag] == lag)
        if not (values.size and pairs.size):
            return False
        # On flat arrays this is one loop. Pairs that span two rows of them are passed over.
        products = np.conj(values)
        products.ravel()[:-lag] *= values.ravel()[lag:]
        products = (
            products[..., : pairs.size] if pairs[-1] < pairs.size else products.take(pairs, -1)
        )
        sums, chance = (cell_sums(x, span) for x in (products, power(products)))
        # Receivers that are solved together share their chance patterns, so they count as one.
        excess += float((power(sums) - chance).sum()) / sums.shape[1]
        variance += float(np.sum(chance.sum(axis=1, dtype=float) ** 2)) / sums.shape[1] ** 2
        usual += float(chance.sum()) / sums.shape[1]
        if excess <= least * variance**0.5:
            return False
    return excess > _EFFECT * usual
