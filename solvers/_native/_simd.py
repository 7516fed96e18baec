"""Single vector operations, for kernels whose loops are too plain to need a codelet."""

from __future__ import annotations

from typing import Any

from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

from ._codelets import Memory, Scalar, Vector, VectorType, codelet
from ._jit import LANES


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
