"""Mean products and peaks over the cells of traces, with one cell in each lane of a vector."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from solvers._native import COMPILED, LANES, QUAD, Memory, Scalar, Variable, Vector, span, traced


def takes(cell: int, *traces: np.ndarray) -> bool:
    """Whether the kernels can be used on these arrays."""
    first = traces[0]
    if not COMPILED or first.dtype not in (np.float32, np.float64):
        return False
    alike = all(x.flags.carray and (x.shape, x.dtype) == (first.shape, first.dtype) for x in traces)
    return alike and cell % QUAD == 0 and first.shape[-1] >= cell * LANES


def _reduced(
    step: Callable[..., Vector], traces: list[Memory], cell: Scalar, out: Memory, means: bool
) -> None:
    """From zero, each cell's value takes a `step` with each of its samples in the `traces`."""
    count, nt = traces[0].shape
    whole = nt // cell
    starts = [lane * cell for lane in range(LANES)]
    for i in span(count):
        row = out.at(i * out.shape[1])
        for next_cell in span(whole, 0, LANES):
            first = next_cell.at_most(whole - LANES)
            value = Variable(out.full(0))
            for t in span((first + 1) * cell, first * cell, QUAD):
                columns = [x.at(i * nt + t).columns(starts) for x in traces]
                for samples in zip(*columns, strict=True):
                    value.set(step(value(), *samples))
            row.store(first, value() / out.full(cell) if means else value())
        for last in span(out.shape[1], whole):
            value = Variable(out.full(0, 1))
            for t in span(nt, whole * cell):
                value.set(step(value(), *(x.load(i * nt + t, 1) for x in traces)))
            row.store(last, value() / out.full(nt - whole * cell, 1) if means else value())


@traced
def mean_products(traces: list[Memory], cell: Scalar, out: Memory) -> None:
    """Of two arrays of (traces, samples); or the mean squares of one."""
    _reduced(lambda total, *samples: total + samples[0] * samples[-1], traces, cell, out, True)


@traced
def peaks(traces: list[Memory], cell: Scalar, out: Memory) -> None:
    _reduced(lambda peak, size: size.maximum(peak), traces, cell, out, False)


def run(kernel: Callable[..., None], cell: int, *traces: np.ndarray) -> np.ndarray:
    *others, nt = traces[0].shape
    out = np.empty((*others, -(-nt // cell)), traces[0].dtype)
    kernel(tuple(x.reshape(-1, nt) for x in traces), cell, out.reshape(-1, out.shape[-1]))
    return out
