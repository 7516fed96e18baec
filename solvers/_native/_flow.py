"""Loops, branches and variables that a codelet leaves for run time.

The body of a ``for`` or a ``with`` is traced once. A value that it changes must be a `Variable`.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Generic, TypeVar

from llvmlite import ir
from numba.core import cgutils

from ._codelets import Index, Scalar, Vector
from ._jit import LANES

Value = TypeVar("Value", Scalar, Vector)


class Variable(Generic[Value]):
    """Call it for its value."""

    def __init__(self, first: Value) -> None:
        self._first: Value = first
        self._cell = cgutils.alloca_once_value(first.code, first.value)

    def __call__(self) -> Value:
        return type(self._first)(self._first.code, self._first.code.load(self._cell))

    def set(self, value: Value) -> None:
        value.code.store(value.value, self._cell)


def span(stop: Scalar, start: Index = 0, step: Index = 1) -> Iterator[Scalar]:
    """A loop over ``range(start, stop, step)``, with a positive step."""
    code, counter = stop.code, Variable(stop.like(start))
    test, body, done = (code.append_basic_block() for _ in range(3))
    code.branch(test)
    code.position_at_end(test)
    code.cbranch(((index := counter()) < stop).value, body, done)
    code.position_at_end(body)
    yield index
    counter.set(index + step)
    # Unrolling it, or vectorising it again, would only lengthen the compilation.
    hints = ir.MDValue(code.module, [], str(len(code.module.metadata)))
    names = "llvm.loop.unroll.disable", "llvm.loop.disable_nonforced"
    hints.operands = hints, *(code.module.add_metadata([name]) for name in names)
    code.branch(test).set_metadata("llvm.loop", hints)
    code.position_at_end(done)


def vectors(count: Scalar) -> Iterator[tuple[Scalar, int]]:
    """Cover so many elements with whole vectors and then singly: yields a place and its lanes."""
    whole = count.at_least(0) & -LANES
    for i in span(whole, 0, LANES):
        yield i, LANES
    for i in span(count, whole):
        yield i, 1


@contextmanager
def when(condition: Scalar) -> Iterator[None]:
    with condition.code.if_then(condition.value):
        yield


def cases(number: Scalar, *values: int) -> Iterator[int]:
    """Trace the body for each of the `values`, of which `number` must be one."""
    code = number.code
    *blocks, done = (code.append_basic_block() for _ in range(len(values) + 1))
    switch = code.switch(number.value, blocks[-1])
    for value, block in zip(values, blocks, strict=True):
        switch.add_case(value, block)
        code.position_at_end(block)
        yield value
        code.branch(done)
    code.position_at_end(done)
