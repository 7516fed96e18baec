"""A vector of eight floats for Numba kernels.

LLVM maps the vector onto whatever registers the CPU has, so the kernels are portable, and their
speed does not hang on the auto-vectoriser. Indices are offsets into an array's contiguous memory
and are not checked. Numba does not notice edits to this file: delete ``__pycache__`` after one.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from ._jit import helper

LANES = 8
ITEM = 2 * LANES  # a complex vector in memory: its real parts, then its imaginary ones


class _Vector(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(name=f"solvers.Vector({dtype})")


def _ir_type(dtype: Any) -> Any:
    return ir.VectorType(ir.FloatType() if dtype.bitwidth == 32 else ir.DoubleType(), LANES)


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: _Vector) -> None:
        super().__init__(manager, vector, _ir_type(vector.dtype))


def _address(context: Any, builder: Any, array_type: Any, array: Any, index: Any) -> Any:
    data = context.make_array(array_type)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [index]), _ir_type(array_type.dtype).as_pointer())


def _shuffle(builder: Any, a: Any, b: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(a, b, ir.Constant(ir.VectorType(ir.IntType(32), LANES), order))


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """Return ``array[index : index + LANES]``."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, array, *args), align=1)

    return _Vector(array.dtype)(array, types.intp), build


@intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    """Set ``array[index : index + LANES]``."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], _address(context, builder, array, *args[:2]), align=1)

    return types.void(array, types.intp, _Vector(array.dtype)), build


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Ask for ``array[index]`` to be brought into cache. Any index is harmless."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> None:
        address = builder.bitcast(_address(context, builder, array, *args), cgutils.voidptr_t)
        form = ir.FunctionType(ir.VoidType(), [address.type, *[cgutils.int32_t] * 3])
        function = builder.module.declare_intrinsic("llvm.prefetch", [address.type], form)
        builder.call(function, [address, *map(cgutils.int32_t, (0, 3, 1))])  # read, keep, data

    return types.void(array, types.intp), build


@intrinsic
def splat(_: Any, like: Any, value: Any) -> Any:
    """Return `value` in every lane, in the precision of the array or vector `like`."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        empty = ir.Constant(_ir_type(like.dtype), ir.Undefined)
        first = builder.insert_element(empty, args[1], ir.IntType(32)(0))
        return _shuffle(builder, first, empty, [0] * LANES)

    return _Vector(like.dtype)(like, like.dtype), build


@intrinsic
def transpose(_: Any, source: Any, start: Any, step: Any, target: Any, to: Any, by: Any) -> Any:
    """Transpose the square whose rows lie at ``start + i step`` into rows at ``to + i by``."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> None:
        def row(array_type: Any, array: Any, first: Any, stride: Any, i: int) -> Any:
            index = builder.add(first, builder.mul(stride, stride.type(i)))
            return _address(context, builder, array_type, array, index)

        rows = [builder.load(row(source, args[0], args[1], args[2], i), align=1) for i in lanes]
        half = LANES // 2
        for _ in range(LANES.bit_length() - 1):  # perfect shuffles, log2(LANES) of them
            rows = [
                _shuffle(builder, a, b, [part + i // 2 + i % 2 * LANES for i in lanes])
                for a, b in zip(rows[:half], rows[half:], strict=True)
                for part in (0, half)
            ]
        for i in lanes:
            builder.store(rows[i], row(target, args[3], args[4], args[5], i), align=1)

    lanes = range(LANES)
    return types.void(source, types.intp, types.intp, target, types.intp, types.intp), build


@intrinsic
def sqrt(_: Any, value: Any) -> Any:
    """Return each lane's square root."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        name = f"llvm.sqrt.v{LANES}f{value.dtype.bitwidth}"
        form = ir.FunctionType(args[0].type, [args[0].type])
        return builder.call(cgutils.get_or_insert_function(builder.module, form, name), args)

    return value(value), build


@intrinsic
def where_above(_: Any, a: Any, b: Any, yes: Any, no: Any) -> Any:
    """Return `no` in the lanes where ``a <= b`` and `yes` in the others, NaN included."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.select(builder.fcmp_unordered(">", *args[:2]), *args[2:])

    return a(a, a, a, a), build


@intrinsic
def any_above(_: Any, a: Any, b: Any) -> Any:
    """Return False if ``a <= b`` in every lane."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        bits = builder.bitcast(builder.fcmp_unordered(">", *args), ir.IntType(LANES))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(a, a), build


def _define(symbol: Callable[..., Any], instruction: str) -> None:
    @intrinsic
    def apply(_: Any, a: Any, b: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return getattr(builder, instruction)(*args, flags=("contract",))

        return a(a, b), build

    @overload(symbol, strict=False)
    def choose(a: Any, b: Any) -> Any:
        return (lambda a, b: apply(a, b)) if isinstance(a, _Vector) and a == b else None


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")


@helper
def get(buffer: np.ndarray, item: int) -> Any:
    return load(buffer, item * ITEM), load(buffer, item * ITEM + LANES)


@helper
def put(buffer: np.ndarray, item: int, z: Any) -> None:
    store(buffer, item * ITEM, z[0])
    store(buffer, item * ITEM + LANES, z[1])
