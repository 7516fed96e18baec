"""Single vector operations, for kernels whose loops are too plain to need a codelet."""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic, overload

from ._codelets import Memory, Scalar, Vector, VectorType, codelet
from ._jit import LANES

load = codelet(Memory.load)
store = codelet(Memory.store)


@codelet
def scale(buffer: Memory, item: Scalar, gain: Vector) -> None:
    buffer.put(item, buffer.get(item) * gain)


@intrinsic
def splat(_: Any, like: Any, value: Any) -> Any:
    """Return `value` in every lane, in the precision of the array or vector `like`."""

    def build(context: Any, code: Any, signature: Any, args: Any) -> Any:
        empty = ir.VectorType(args[1].type, LANES)(ir.Undefined)
        first = Vector(code, code.insert_element(empty, args[1], cgutils.int32_t(0)))
        return first.shuffled(first, [0] * LANES).value

    return VectorType(like.dtype)(like, like.dtype), build


def _define(symbol: Callable[[Vector, Vector], Vector]) -> None:
    @codelet
    def apply(a: Vector, b: Vector) -> Vector:
        return symbol(a, b)

    @overload(symbol, strict=False)
    def choose(a: Any, b: Any) -> Any:
        return (lambda a, b: apply(a, b)) if isinstance(a, VectorType) and a == b else None


for _symbol in (operator.add, operator.sub, operator.mul, operator.truediv):
    _define(_symbol)
