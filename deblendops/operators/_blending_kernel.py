"""Add traces into records at their firing times, and cut them out again.

`move` and `interpolate` have twins in `_blending_plain`. `follow` is a gradient step in one pass.
They apply no gain if its cells are empty.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from solvers import _arrays
from solvers._arrays import Array
from solvers._native import (
    COMPILED,
    LANES,
    Memory,
    Scalar,
    Variable,
    cases,
    span,
    traced,
    vectors,
    when,
)

from .._toolkit import writable
from . import _blending_plain as plain
from ._blending_plain import TAPS, Gains

BACK, THERE, ENERGY = range(3)
_STRETCH = 2**14  # samples of a record that `follow` holds at once, at least
_CELL = 16  # samples in the usual cell of a gain, which has a loop of its own
_RUN = 4 * LANES  # samples filtered together, in four independent sums


class Firings(NamedTuple):
    """Shots and records are (count, receivers, time), but flat."""

    table: Any  # each shot's row, record, first sample, and filter or -1
    filters: Any
    spare: Any  # scratch
    receivers: Any
    nt: Any
    length: Any  # of a record


def _copy(source: Memory, target: Memory, count: Scalar, add: bool, gain: Memory | None) -> None:
    """Copy or add so many samples."""
    for i, lanes in vectors(count):
        value = source.load(i, lanes)
        value = value * gain.load(i, lanes) if gain else value
        target.store(i, value + target.load(i, lanes) if add else value)


def _expand(gains: Gains, trace: Scalar, out: Memory, nt: Scalar) -> None:
    """One trace's gain at each sample. The usual cell may write past `nt`."""
    (cells, shares), size, last = gains, gains.shares.shape[1], gains.cells.shape[1] - 1
    own = cells.at(trace * cells.shape[1])
    for kind in cases((size > 1).choose(size.equals(_CELL).choose(size.like(1), 2), 0), 0, 1, 2):
        if kind == 0:
            _copy(own, out, nt, False, None)
            continue
        before, here = Variable(own.splat(0)), Variable(own.splat(0))
        for c in span(last + 1):
            near = before(), here(), own.splat((c + 1).at_most(last))
            if kind == 1:
                for n in range(0, _CELL, LANES):
                    a, b, d = (value * shares.load(k * _CELL + n) for k, value in enumerate(near))
                    out.store(c * _CELL + n, a + b + d)
            else:
                for t, lanes in vectors((nt - c * size).at_most(size)):
                    a, b, d = (
                        value.shuffled(value, range(lanes)) * shares.load(k * size + t, lanes)
                        for k, value in enumerate(near)
                    )
                    out.store(c * size + t, a + b + d)
            before.set(near[1])
            here.set(near[2])


@traced
def interpolate(gains: Gains, out: Memory, spare: Memory) -> None:
    for i in span(out.shape[0]):
        _expand(gains, i, spare, out.shape[1])
        _copy(spare, out.at(i * out.shape[1]), out.shape[1], False, None)


@traced
def _scale(gains: Gains, given: Memory, out: Memory, spare: Memory, inverse: Scalar) -> None:
    nt = out.shape[1]
    for i in span(out.shape[0]):
        _expand(gains, i, spare, nt)
        for divides in cases(inverse, 0, 1):
            for t, lanes in vectors(nt):
                value, gain = given.load(i * nt + t, lanes), spare.load(t, lanes)
                out.store(i * nt + t, value / gain if divides else value * gain)


def scale(gains: Gains, given: np.ndarray, out: np.ndarray, inverse: bool) -> None:
    """Set `out` to the (traces, nt) that are `given`, times their gains or divided by them."""
    if COMPILED and given.dtype == out.dtype == gains.cells.dtype:
        spare = np.empty(out.shape[1] + _CELL, out.dtype)
        _scale(gains, writable(np.ascontiguousarray(given)), out, spare, int(inverse))
    else:
        (np.divide if inverse else np.multiply)(given, gain_samples(gains, out.shape[1], out), out)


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


def takes(x: Array) -> bool:
    """Whether the kernels can be used on this array."""
    return COMPILED and not _arrays.foreign(x)


def gain_samples(gains: Gains, nt: int, kind: Array) -> Array:
    """(traces, nt) in an array of this `kind`, by the kernel or its twin."""
    if not takes(kind):
        return plain.interpolate(gains, nt, kind)
    gains = gains._replace(cells=_arrays.host(gains.cells))
    out = np.empty((len(gains.cells), nt), gains.cells.dtype)
    interpolate(gains, out, np.empty(nt + _CELL, out.dtype))
    return out


def scratch(nt: int, dtype: np.dtype) -> np.ndarray:
    """A line with zeros on either side, its filtered samples, and one trace's gain."""
    size = (nt + _RUN) // _RUN * _RUN
    memory = np.zeros(3 * size + TAPS, dtype)
    memory[-size:] = 1
    return memory


def _move(
    firings: Firings,
    trace_of: tuple[Scalar, Scalar],
    model: tuple[Memory, Gains],
    records: tuple[Memory, Scalar],
    way: int,
    add: bool = False,
) -> None:
    """The trace of one shot on one receiver: into its record, or from it.

    The `records` are that receiver's, and come with their distance. On the way back the trace is
    set, unless `add`.
    """
    (table, filters, line, receivers, nt, length), (shots, gains) = firings, model
    row, record, start, which = (table[4 * trace_of[0] + k] for k in range(4))
    size, left = (nt + _RUN) // _RUN * _RUN, (length - start).at_least(0)
    taps, out, gain = filters.at(which * TAPS), line.at(size + TAPS), line.at(2 * size + TAPS)
    whole, longer, number = left.at_most(nt), left.at_most(nt + 1), row * receivers + trace_of[1]
    window, trace = records[0].at(record * records[1] + start), shots.at(number * nt)
    with when(gains.cells.shape[0] > 0):
        _expand(gains, number, gain, nt)
    if way == ENERGY:
        gain[nt] = gain[nt - 1]
        _copy(gain, window, (which >= 0).choose(longer, whole), True, gain)
        return
    for between in cases(which >= 0, 0, 1):
        if way == THERE and between:
            _copy(trace, line.at(TAPS // 2), nt, False, gain)
            _correlate(line, taps.at(TAPS - 1), -1, out, size)
            _copy(out, window, longer, True, None)
        elif between:
            _copy(window, line.at(TAPS // 2 - 1), longer, False, None)
            _clear(line.at(TAPS // 2 - 1), longer, nt + 1)
            _correlate(line, taps, 1, out, size)
            _copy(out, trace, nt, add, gain)
            line[TAPS // 2 - 1] = 0  # the other way needs it clear
        elif way == THERE:
            _copy(trace, window, whole, True, gain)
        else:
            _copy(window, trace, whole, add, gain)
            if not add:
                _clear(trace, whole, nt)


@traced
def move(arrays: list[Memory], gains: Gains, firings: Firings, way: Scalar) -> None:
    (shots, records), length = arrays, firings.length
    for known in cases(way, BACK, THERE, ENERGY):
        for shot in span(firings.table.shape[0]):
            for receiver in span(firings.receivers):
                own = records.at(receiver * length), firings.receivers * length
                _move(firings, (shot, receiver), (shots, gains), own, known)


def stretches(table: np.ndarray, nt: int, records: int, length: int) -> tuple[np.ndarray, ...]:
    """For `follow`: the shots in the order of firing, and a row for each stretch of the records.

    That holds its record, its first sample and its end, and how many shots have begun and how many
    have ended by then. Two rows of zeros come first.
    """
    begins = np.arange(0, length, max(_STRETCH, 8 * nt))
    steps = np.zeros((2 + records * len(begins), 5), np.intp)
    record, ends = np.arange(records)[:, None], np.append(begins[1:], length)
    times = table[:, 1] * length + np.minimum(table[:, 2], length - 1)
    order = np.argsort(times, kind="stable")
    limits = ends, np.append(ends[:-1] - nt, length)
    counts = (times[order].searchsorted(record * length + limit) for limit in limits)
    for column, values in enumerate((record, begins, ends, *counts)):
        steps[2:].reshape(records, -1, 5)[..., column] = values
    return order, steps


def segments(steps: np.ndarray, count: int) -> list[np.ndarray]:
    """Cut those rows into runs that can be followed at the same time, to the same result.

    Each leads in with the stretch before its own, from which it takes no shot back.
    """
    edges = sorted({2 + (len(steps) - 2) * part // count for part in range(count + 1)})
    parts = [steps[first - 2 : end].copy() for first, end in pairwise(edges)]
    for part in parts:
        part[0, 4] = part[1, 4]
    return parts


def _weigh(
    arrays: Sequence[Memory], count: Scalar, turn: Sequence[Scalar], energies: Memory
) -> None:
    """From modelled records, the data and their weights, update the weighted residual.

    The modelled records become that residual, extrapolated by the momentum from its last value and
    times minus the step, both of which `turn` holds. The weighted energy goes into `energies`, a
    vector of doubles.
    """
    modelled, data, weights, last = arrays
    sums = {lanes: Variable(energies.full(0, lanes)) for lanes in (1, LANES)}
    for i, lanes in vectors(count):
        residual = modelled.load(i, lanes) - data.load(i, lanes)
        weighted = weights.load(i, lanes) * residual
        ahead = weighted + last.full(turn[0], lanes) * (weighted - last.load(i, lanes))
        modelled.store(i, -last.full(turn[1], lanes) * ahead)
        last.store(i, weighted)
        sums[lanes].set(sums[lanes]() + residual.double() * weighted.double())
    energies.store(0, sums[LANES]())
    energies.store(0, energies.load(0, 1) + sums[1]())


def _extrapolate(shots: Sequence[Memory], at: Scalar, nt: Scalar, momentum: Scalar) -> None:
    x, previous, out = (array.at(at) for array in shots)
    for i, lanes in vectors(nt):
        now = x.load(i, lanes)
        out.store(i, now + x.full(momentum, lanes) * (now - previous.load(i, lanes)))


@traced
def follow(
    shots: list[Memory],
    gains: Gains,
    records: list[Memory],
    firings: Firings,
    plan: list[Memory],
    turn: list[Scalar],
    energies: Memory,
) -> None:
    """Blend, `_weigh` and go back, along the `stretches` of each receiver, so as to stay in cache.

    The `shots` are the model, the previous one, and the result. The `records` are the data, their
    weights, the weighted residual, and a stretch with ``nt + 1`` spare samples on either side.
    The `plan` ends with the rows of the model that hold no shot. The `turn` is the first receiver,
    the distance to the next, the momentum and the step. The residual and the `energies` are
    (stretches, receivers, ...).
    """
    (data, weights, last, buffer), (order, steps, free) = records, plan
    receivers = firings.receivers
    nt = firings.nt
    margin = nt + 1
    for receiver in span(firings.receivers, turn[0], turn[1]):
        for n in span(free.shape[0]):
            _extrapolate(shots, (free[n] * receivers + receiver) * nt, nt, turn[2])
        for step in span(steps.shape[0], 1):
            record, begin, end, begun, ended = (steps[5 * step + k] for k in range(5))
            kept, inside = (begin > 0).choose(2 * margin, 0), buffer.at(margin)
            _copy(buffer.at(buffer.shape[0] - 2 * margin), buffer, kept, False, None)
            _clear(buffer, kept, end - begin + 2 * margin)
            window = inside.at(begin * -1), begin.like(0)
            for n in span(begun, steps[5 * step - 2]):
                _move(firings, (order[n], receiver), (shots[0], gains), window, THERE)
            at = (record * firings.receivers + receiver) * firings.length + begin
            own = step * receivers + receiver
            arrays = inside, data.at(at), weights.at(at), last.at(own * last.shape[2])
            _weigh(arrays, end - begin, turn[2:], energies.at(own * LANES))
            for n in span(ended, steps[5 * step - 1]):
                row = firings.table[4 * order[n]]
                _extrapolate(shots, (row * receivers + receiver) * nt, nt, turn[2])
                _move(firings, (order[n], receiver), (shots[2], gains), window, BACK, add=True)
