"""What the Fourier kernel does with the coefficients of `LANES` windows.

Each job is compiled apart. `do` works in place on one frequency, or for `Predict` on a run of them.
A job with a `floor` is spared those at which no squared coefficient can exceed it.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import reduce
from operator import add, or_
from typing import Any, NamedTuple

from solvers._native import ITEM, LANES, Complex, Memory, Scalar, Variable, Vector, cases, fft, span

from ._fourier_plain import FLOOR, RUN, SOCIAL, TINY
from ._fourier_plan import SweepPlan


class Cells(NamedTuple):
    plan: SweepPlan
    work: Memory  # (frequencies, wavenumbers)
    leaf: Scalar  # points of the last pass, which is left to `Shrink`
    corner: tuple[Scalar, Scalar, Scalar]  # the band, the window in it, and the first in time
    frequency: Scalar


class Shrink(NamedTuple):
    """The firm map, between a leaf and its adjoint."""

    level: Any
    slope: Any

    def floor(self, like: Memory) -> Vector:
        return like.full(self.level) * like.full(self.level)

    def firm(self, items: list[Complex], like: Memory, left: Variable) -> Iterator[Any]:
        """Yields what is kept of the `items`, and None where nothing is. The first sets `left`."""
        zero, one, cut, slope = map(like.full, (0, 1, self.level, self.slope))
        floor, values = self.floor(like), fft.dft(items)
        powers = [z.power() for z in values]
        # Not the largest power: that would lose a NaN.
        some = reduce(or_, [power.any_above(floor) for power in powers])
        for kept in cases(some, 0, 1):
            if not kept:
                yield None
                continue
            left.set(some)
            gains = (slope * (one - cut / power.sqrt()) for power in powers)
            yield fft.undo([
                z * power.where_above(floor, gain.where_above(one, one, gain), zero)
                for z, power, gain in zip(values, powers, gains, strict=True)
            ])  # fmt: skip

    def do(self, cells: Cells) -> Scalar:
        work, left, zero = cells.work, Variable(cells.leaf < 0), cells.work.full(0)
        for radix in cases(cells.leaf, 1, 4, 8):
            for n in span(cells.plan.mirror.shape[0], 0, radix):
                items = work.at(n * ITEM)
                for found in self.firm([items.get(k) for k in range(radix)], work, left):
                    for k, z in enumerate(found or [Complex(zero, zero)] * radix):
                        items.put(k, z)
        return left()


class ShrinkCube(Shrink):
    """The same where `SweepPlan.shares_columns`."""


class Peak(NamedTuple):
    """Raise `peaks` to each lane's largest squared coefficient."""

    peaks: Any

    def floor(self, like: Memory) -> Vector:
        return self.peaks.load(0)

    def do(self, cells: Cells) -> None:
        for n in span(cells.plan.mirror.shape[0]):
            power, peak = cells.work.get(n).power(), self.peaks.load(0)
            self.peaks.store(0, power.maximum(peak) + (peak - peak))  # which keeps a NaN


class Predict(NamedTuple):
    """Apply `_fourier_plain.predict`, with so many wavenumbers kept `apart`.

    Frequencies from `end` on are predicted to be zero.
    """

    apart: Any
    end: Any

    def floor(self, like: Memory) -> Vector:
        return like.full(0)

    def do(self, cells: Cells) -> None:
        work, mirror, count = cells.work, cells.plan.mirror, cells.plan.mirror.shape[0]
        powers = work.at(RUN * count * ITEM)
        pending = powers.at(RUN * count * LANES)  # one frequency's values in progress
        zero, one, own, social = map(work.full, (0, 1, 1 - SOCIAL, SOCIAL / 2))
        share = work.full(count // self.apart)
        for n in span(RUN * count):
            powers.store(n * LANES, work.get(n).power() + work.full(TINY))
        for f in span(count.like(RUN)):
            below, above = (f > 0).choose(f - 1, 1), (f < RUN - 1).choose(f + 1, RUN - 2)
            values, here = work.at(f * count * ITEM), powers.at(f * count * LANES)
            for first in span(self.apart):
                inverses, slopes, rests = (Variable(zero) for _ in range(3))
                for n in span(count, first, self.apart):
                    beside = (powers.load((g * count + mirror[n]) * LANES) for g in (below, above))
                    inverse = one / (own * here.load(n * LANES) + social * reduce(add, beside))
                    pending.store(n * LANES, inverse)
                    inverses.set(inverses() + inverse)
                floor = work.full(FLOOR) * share / inverses()
                for n in span(count, first, self.apart):
                    power, inverse = here.load(n * LANES), pending.load(n * LANES)
                    square = (floor * inverse) * (floor * inverse)
                    rest = square / (one + square)
                    pull = (own + own) * (one - rest) * (power * inverse)
                    slopes.set(slopes() + rest * (one - pull))
                    rests.set(rests() + rest)
                    pending.store(n * LANES, rest)
                gain = share / slopes().maximum(work.full(0.1) * rests())
                for n in span(count, first, self.apart):
                    values.put(n, values.get(n) * (one - gain * pending.load(n * LANES)))


def _coefficients(pairs: Memory, cells: Cells) -> Iterator[tuple[Memory, Memory, Vector]]:
    """Each one's place in `work` and in `pairs`, and the sign between their imaginary parts."""
    (band, window, first), odd = cells.corner, cells.frequency & 1
    _, windows, times, count, width = pairs.shape
    sign = pairs.full(odd * -2 + 1, 1)
    for lane in span((times - first).at_most(LANES)):
        own = pairs.at(((band * windows + window) * times + first + lane) * count * width)
        for n in span(count):
            at = cells.plan.wavenumbers[odd * count + n] * width + 2 * cells.frequency
            yield cells.work.at(n * ITEM + lane), own.at(at), sign


class Analyse(NamedTuple):
    """Fill `pairs`: (bands, windows in one, windows in time, wavenumbers, real pairs)."""

    pairs: Any

    def do(self, cells: Cells) -> None:
        for item, pair, sign in _coefficients(self.pairs, cells):
            pair[0] = item[0]
            pair.store(1, sign * item.load(LANES, 1))


class Synthesise(NamedTuple):
    """The way back."""

    pairs: Any

    def do(self, cells: Cells) -> None:
        for n in span(2 * cells.plan.mirror.shape[0]):
            cells.work.store(n * LANES, cells.work.full(0))
        for item, pair, sign in _coefficients(self.pairs, cells):
            item[0] = pair[0]
            item.store(LANES, sign * pair.load(1, 1))


SweepJob = Shrink | Peak | Predict | Analyse | Synthesise
