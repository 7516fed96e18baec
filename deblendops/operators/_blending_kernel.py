"""Add traces into records at their firing times, and cut them out again.

`move` is the twin of that in `_blending_plain`. `follow` is the misfit's gradient in one pass.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from solvers._native import LANES, Memory, Scalar, Variable, cases, span, traced, vectors

from ._blending_plain import TAPS, Firings

_STRETCH = 2**14  # samples of a record that `follow` holds at once, at least
_RUN = 4 * LANES  # samples filtered together, in four independent sums


def _copy(
    source: Memory, target: Memory, count: Scalar, add: bool, gain: tuple[Memory, Scalar] | None
) -> None:
    """Copy or add so many samples. The `gain` comes with whether it applies."""
    for gained in cases(gain[1], 0, 1) if gain else [0]:
        for i, lanes in vectors(count):
            value = source.load(i, lanes)
            value = value * gain[0].load(i, lanes) if gain and gained else value
            target.store(i, value + target.load(i, lanes) if add else value)


def _clear(target: Memory, start: Scalar, end: Scalar) -> None:
    for i, lanes in vectors(end - start):
        target.store(start + i, target.full(0, lanes))


def _correlate(line: Memory, taps: Memory, step: int, out: Memory, size: Scalar) -> None:
    for i in span(size, 0, _RUN):
        sums = [Variable(line.full(0)) for _ in range(0, _RUN, LANES)]
        for j in span(i.like(TAPS)):
            for k, total in enumerate(sums):
                total.set(total() + taps.splat(step * j) * line.at(i + j).load(k * LANES))
        for k, total in enumerate(sums):
            out.store(i + k * LANES, total())


def scratch(nt: int, dtype: np.dtype) -> np.ndarray:
    """For shots between samples: a line with zeros on either side, and its filtered samples."""
    return np.zeros(2 * ((nt + _RUN) // _RUN * _RUN) + TAPS, dtype)


def _move(
    firings: Firings,
    shot: Scalar,
    traces: list[Memory],
    records: tuple[Memory, Scalar],
    there: bool,
) -> None:
    """One trace, into its record or from it.

    `traces` are the first shot's on this receiver and its gains. The `records` come with their
    distance.
    """
    (table, filters, line, receivers, nt, length), (shots, gains) = firings, traces
    row, record, start, which = (table[4 * shot + k] for k in range(4))
    size, room = (nt + _RUN) // _RUN * _RUN, (length - start).at_least(0)
    taps, out = filters.at(which * TAPS), line.at(size + TAPS)
    whole, longer, at = room.at_most(nt), room.at_most(nt + 1), row * receivers * nt
    window = records[0].at(record * records[1] + start)
    trace, gain = shots.at(at), (gains.at(at), gains.shape[0] > 0)
    for between in cases(which >= 0, 0, 1):
        if there and between:
            _copy(trace, line.at(TAPS // 2), nt, False, gain)
            _correlate(line, taps.at(TAPS - 1), -1, out, size)
            _copy(out, window, longer, True, None)
        elif between:
            _copy(window, line.at(TAPS // 2 - 1), longer, False, None)
            _clear(line.at(TAPS // 2 - 1), longer, nt + 1)
            _correlate(line, taps, 1, out, size)
            _copy(out, trace, nt, False, gain)
            line[TAPS // 2 - 1] = 0  # the other way needs it clear
        elif there:
            _copy(trace, window, whole, True, gain)
        else:
            _copy(window, trace, whole, False, gain)
            _clear(trace, whole, nt)


def _of(receiver: Scalar, firings: Firings, shots: Memory, gains: Memory) -> list[Memory]:
    return [replace(x.at(receiver * firings.nt), shape=x.shape) for x in (shots, gains)]


@traced
def move(arrays: list[Memory], firings: Firings, forward: Scalar) -> None:
    """Add shots into records, or fill shots from them. The third array is gains, or empty."""
    (shots, records, gains), length = arrays, firings.length
    for there in cases(forward, 0, 1):
        for shot in span(firings.table.shape[0]):
            for receiver in span(firings.receivers):
                own = records.at(receiver * length), firings.receivers * length
                _move(firings, shot, _of(receiver, firings, shots, gains), own, bool(there))


def stretches(table: np.ndarray, nt: int, records: int, length: int) -> tuple[np.ndarray, ...]:
    """For `follow`: the shots in the order of firing, and a row for each stretch of the records.

    That holds its record, its first sample and its end, and how many shots have begun and how many
    have ended by then. A row of zeros comes first.
    """
    begins = np.arange(0, length, max(_STRETCH, 8 * nt))
    steps = np.zeros((1 + records * len(begins), 5), np.intp)
    record, ends = np.arange(records)[:, None], np.append(begins[1:], length)
    times = table[:, 1] * length + np.minimum(table[:, 2], length - 1)
    order = np.argsort(times, kind="stable")
    limits = ends, np.append(ends[:-1] - nt, length)
    counts = (times[order].searchsorted(record * length + limit) for limit in limits)
    for column, values in enumerate((record, begins, ends, *counts)):
        steps[1:].reshape(records, -1, 5)[..., column] = values
    return order, steps


def _weigh(arrays: Sequence[Memory], count: Scalar, momentum: Scalar, energies: Memory) -> None:
    """From modelled records, the data and their weights, update the weighted residual.

    The modelled records become that residual, extrapolated by `momentum` from its last value. The
    weighted energy is added to `energies`, a vector of doubles.
    """
    modelled, data, weights, last = arrays
    sums = {lanes: Variable(energies.full(0, lanes)) for lanes in (1, LANES)}
    for i, lanes in vectors(count):
        residual = modelled.load(i, lanes) - data.load(i, lanes)
        weighted = weights.load(i, lanes) * residual
        modelled.store(i, weighted + last.full(momentum, lanes) * (weighted - last.load(i, lanes)))
        last.store(i, weighted)
        sums[lanes].set(sums[lanes]() + residual.double() * weighted.double())
    for lanes, total in sums.items():
        energies.store(0, energies.load(0, lanes) + total())


@traced
def follow(
    shots: list[Memory],
    records: list[Memory],
    firings: Firings,
    plan: list[Memory],
    turn: list[Scalar],
    energies: Memory,
) -> None:
    """Blend, `_weigh` and go back, along the `stretches` of each receiver, so as to stay in cache.

    The `shots` are the model, its gains, the gradient and the gains again. The `records` are the
    data, their weights, the weighted residual, and room for a stretch with ``nt + 1`` samples on
    either side. The `plan` ends with the rows of the model that hold no shot. The `turn` is the
    first receiver, the step to the next, and the momentum. Each receiver has a row of `energies`.
    """
    (*given, room), (order, steps, free), margin = records, plan, firings.nt + 1
    for receiver in span(firings.receivers, turn[0], turn[1]):
        (energy := energies.at(receiver * LANES)).store(0, energies.full(0))
        for n in span(free.shape[0]):
            at = (free[n] * firings.receivers + receiver) * firings.nt
            _clear(shots[2], at, at + firings.nt)
        for step in span(steps.shape[0], 1):
            record, begin, end, begun, ended = (steps[5 * step + k] for k in range(5))
            kept, inside = (begin > 0).choose(2 * margin, 0), room.at(margin)
            _copy(room.at(room.shape[0] - 2 * margin), room, kept, False, None)
            _clear(room, kept, end - begin + 2 * margin)
            window = inside.at(begin * -1), begin.like(0)
            for n in span(begun, steps[5 * step - 2]):
                _move(firings, order[n], _of(receiver, firings, *shots[:2]), window, True)
            at = (record * firings.receivers + receiver) * firings.length + begin
            _weigh([inside, *(x.at(at) for x in given)], end - begin, turn[2], energy)
            for n in span(ended, steps[5 * step - 1]):
                _move(firings, order[n], _of(receiver, firings, *shots[2:]), window, False)
