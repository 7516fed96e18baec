"""Straight runs of vector code, written as plain Python and traced into a Numba kernel.

A *codelet* runs once, when its kernel is compiled, on stand-ins that write an LLVM instruction for
each operation. Its loops, lists and calls are gone by then, so a whole butterfly stays in
registers. Loops and branches that are left for run time come from `_flow`. Indices are offsets into
an array's contiguous memory, and are not checked.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from types import FunctionType
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

from ._jit import LANES, kernel

ITEM = 2 * LANES  # a complex vector in memory: its real parts, then its imaginary ones
_PLACE = ("filename", "firstlineno", "name", "qualname")
QUAD = 4  # lanes among which any processor shuffles cheaply


class VectorType(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(name=f"solvers.Vector({dtype})")


@register_model(VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: VectorType) -> None:
        element = manager[vector.dtype].get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, LANES))


def _arithmetic(instruction: str, *flags: str) -> Callable[[Any, Any], Any]:
    def apply(self: Any, other: Any) -> Any:
        value = other.value if isinstance(other, Scalar | Vector) else self.value.type(other)
        found = getattr(self.code, instruction)(self.value, value, flags=flags)
        return type(self)(self.code, found)

    return apply


def _comparison(symbol: str) -> Callable[[Any, Any], Any]:
    return lambda a, b: Scalar(a.code, a.code.icmp_signed(symbol, a.value, a.like(b).value))


@dataclass(eq=False)
class Scalar:
    """An index, a truth value, or a number that is only passed on."""

    code: Any
    value: Any

    __add__ = __radd__ = _arithmetic("add")
    __mul__ = __rmul__ = _arithmetic("mul")
    __sub__, __floordiv__ = _arithmetic("sub"), _arithmetic("udiv")  # the latter needs no sign
    __and__, __or__ = _arithmetic("and_"), _arithmetic("or_")
    __lt__, __le__, __gt__, __ge__, equals = map(_comparison, ("<", "<=", ">", ">=", "=="))

    def __bool__(self) -> bool:
        raise TypeError("this is known only at run time: use `when` or `choose`")

    def like(self, other: Scalar | int) -> Scalar:
        return other if isinstance(other, Scalar) else Scalar(self.code, self.value.type(other))

    def choose(self, yes: Scalar, no: Scalar | int) -> Scalar:
        return Scalar(self.code, self.code.select(self.value, yes.value, yes.like(no).value))

    def at_least(self, other: Scalar | int) -> Scalar:
        return (self > other).choose(self, other)

    def at_most(self, other: Scalar | int) -> Scalar:
        return (self < other).choose(self, other)


Index = Scalar | int


@dataclass
class Vector:
    """`LANES` floats. LLVM maps them onto whatever registers the processor has."""

    code: Any
    value: Any

    __add__, __sub__ = _arithmetic("fadd", "contract"), _arithmetic("fsub", "contract")
    __mul__, __truediv__ = _arithmetic("fmul", "contract"), _arithmetic("fdiv")

    def __neg__(self) -> Vector:
        return Vector(self.code, self.code.fneg(self.value))

    def full(self, number: float) -> Vector:
        return Vector(self.code, self.value.type(number))

    def sqrt(self) -> Vector:
        kind = self.value.type
        name = f"llvm.sqrt.v{LANES}{kind.element.intrinsic_name}"
        root = cgutils.get_or_insert_function(self.code.module, ir.FunctionType(kind, [kind]), name)
        return Vector(self.code, self.code.call(root, [self.value]))

    def where_above(self, bound: Vector, yes: Vector, no: Vector) -> Vector:
        """`no` in the lanes that are at most `bound`, and `yes` in the others, NaN included."""
        above = self.code.fcmp_unordered(">", self.value, bound.value)
        return Vector(self.code, self.code.select(above, yes.value, no.value))

    def double(self) -> Vector:
        kind = ir.VectorType(ir.DoubleType(), self.value.type.count)
        return Vector(self.code, self.code.fpext(self.value, kind))

    def maximum(self, other: Vector) -> Vector:
        return self.where_above(other, self, other)

    def any_above(self, bound: Vector) -> Scalar:
        above = self.code.fcmp_unordered(">", self.value, bound.value)
        bits = self.code.bitcast(above, ir.IntType(LANES))
        return Scalar(self.code, self.code.icmp_unsigned("!=", bits, bits.type(0)))

    def shuffled(self, other: Vector, order: Sequence[int]) -> Vector:
        """The lanes that `order` picks from this vector, followed by `other`."""
        picks = ir.VectorType(cgutils.int32_t, len(order))(list(order))
        return Vector(self.code, self.code.shuffle_vector(self.value, other.value, picks))


@dataclass
class Complex:
    re: Vector
    im: Vector

    def __add__(self, other: Complex) -> Complex:
        return Complex(self.re + other.re, self.im + other.im)

    def __sub__(self, other: Complex) -> Complex:
        return Complex(self.re - other.re, self.im - other.im)

    def __mul__(self, other: Complex | Vector | complex) -> Complex:
        if isinstance(other, Vector):
            return Complex(self.re * other, self.im * other)
        if other in (1, 1j, -1j):
            return {1: self, 1j: Complex(-self.im, self.re), -1j: Complex(self.im, -self.re)}[other]
        a, b = (other.re, other.im) if isinstance(other, Complex) else (other.real, other.imag)
        return Complex(self.re * a - self.im * b, self.re * b + self.im * a)

    def conj(self) -> Complex:
        return Complex(self.re, -self.im)

    def power(self) -> Vector:
        return self.re * self.re + self.im * self.im


def _transposed(rows: Sequence[Vector]) -> list[Vector]:
    """Transpose the square that four vectors have in each of their quads."""

    def mixed(a: Vector, b: Vector, *picks: int) -> Vector:
        return a.shuffled(b, [first + pick for first in range(0, LANES, QUAD) for pick in picks])

    low, high = (
        [mixed(rows[i], rows[i + 1], j, LANES + j, j + 1, LANES + j + 1) for i in (0, 2)]
        for j in (0, 2)
    )
    return [mixed(a, b, j, j + 1, LANES + j, LANES + j + 1) for a, b in (low, high) for j in (0, 2)]


@dataclass
class Memory:
    """An array."""

    code: Any
    data: Any
    element: Any
    shape: Sequence[Scalar] = ()

    def at(self, index: Index) -> Memory:
        """The rest of it. Offsets from there that a loop does not change stay in registers."""
        return Memory(self.code, self.address(index), self.element)

    def aligned(self) -> Memory:
        """From its first whole cache line on, so that no vector straddles two."""
        skip = Scalar(self.code, self.code.neg(self.code.ptrtoint(self.data, cgutils.intp_t))) & 63
        return self.at(skip // {"float": 4}.get(str(self.element), 8))

    def address(self, index: Index, lanes: int = 0) -> Any:
        offset = index.value if isinstance(index, Scalar) else cgutils.intp_t(index)
        found = (
            self.data
            if isinstance(index, int) and not index
            else self.code.gep(self.data, [offset])
        )
        kind = ir.VectorType(self.element, lanes) if lanes else self.element
        return self.code.bitcast(found, kind.as_pointer())

    def __getitem__(self, index: Index) -> Scalar:
        return Scalar(self.code, self.code.load(self.address(index)))

    def __setitem__(self, index: Index, value: Index) -> None:
        given = value.value if isinstance(value, Scalar) else self.element(value)
        self.code.store(given, self.address(index))

    def full(self, number: Scalar | float, lanes: int = LANES) -> Vector:
        """An index, a truth value or a double in every lane, in this array's precision."""
        kind = ir.VectorType(self.element, lanes)
        if not isinstance(number, Scalar):
            return Vector(self.code, kind(float(number)))
        whole = isinstance(number.value.type, ir.IntType)
        value = self.code.zext(number.value, cgutils.intp_t) if whole else number.value
        value = (self.code.sitofp if whole else self.code.fptrunc)(value, self.element)
        one = Vector(self.code, self.code.insert_element(kind(None), value, cgutils.int32_t(0)))
        return one.shuffled(one, [0] * lanes)

    def prefetch(self, index: Index) -> None:
        """Ask for an element to be brought into cache. Any index is harmless."""
        address = self.code.bitcast(self.address(index), cgutils.voidptr_t)
        form = ir.FunctionType(ir.VoidType(), [address.type, *[cgutils.int32_t] * 3])
        function = self.code.module.declare_intrinsic("llvm.prefetch", [address.type], form)
        self.code.call(function, [address, *map(cgutils.int32_t, (0, 3, 1))])  # read, keep, data

    def load(self, index: Index, lanes: int = LANES) -> Vector:
        return Vector(self.code, self.code.load(self.address(index, lanes), align=1))

    def store(self, index: Index, vector: Vector) -> None:
        self.code.store(vector.value, self.address(index, vector.value.type.count), align=1)

    def splat(self, index: Index, lanes: int = LANES) -> Vector:
        """One element in every lane."""
        one = self.load(index, 1)
        return one.shuffled(one, [0] * lanes)

    def factor(self, row: Index) -> Complex:
        """A row of a table of real pairs, in every lane."""
        return Complex(self.splat(2 * row), self.splat(2 * row + 1))

    def get(self, item: Index) -> Complex:
        here = self.at(item * ITEM)
        return Complex(here.load(0), here.load(LANES))

    def put(self, item: Index, z: Complex) -> None:
        here = self.at(item * ITEM)
        here.store(0, z.re)
        here.store(LANES, z.im)

    def pairs(self, index: Index) -> Complex:
        """`LANES` complex numbers as NumPy stores them."""
        low, high = self.load(index), self.load(index + LANES)
        return Complex(*(low.shuffled(high, range(part, ITEM, 2)) for part in (0, 1)))

    def set_pairs(self, index: Index, z: Complex) -> None:
        self.store(index, z.re.shuffled(z.im, [i // 2 + i % 2 * LANES for i in range(ITEM)]))

    def columns(self, starts: Sequence[Index]) -> list[Vector]:
        """The first four columns of the `LANES` rows that have these starts."""
        rows = []
        for first in range(QUAD):
            parts = [self.load(start, QUAD) for start in starts[first::QUAD]]
            while len(parts) > 1:
                both = range(2 * LANES // len(parts))
                parts = [a.shuffled(b, both) for a, b in zip(parts[::2], parts[1::2], strict=True)]
            rows += parts
        return _transposed(rows)

    def set_columns(self, starts: Sequence[Index], columns: Sequence[Vector]) -> None:
        """The way back."""
        rows = _transposed(columns)
        for lane in range(LANES):
            row, first = rows[lane % QUAD], lane - lane % QUAD
            self.store(starts[lane], row.shuffled(row, range(first, first + QUAD)))


def _stand_in(context: Any, code: Any, kind: Any, value: Any) -> Any:
    if isinstance(kind, types.Array):
        array = context.make_array(kind)(context, code, value)
        shape = [Scalar(code, size) for size in cgutils.unpack_tuple(code, array.shape)]
        return Memory(code, array.data, context.get_data_type(kind.dtype), shape)
    if isinstance(kind, types.BaseTuple):
        parts = zip(kind, cgutils.unpack_tuple(code, value), strict=True)
        found = [_stand_in(context, code, *part) for part in parts]
        return kind.instance_class(*found) if isinstance(kind, types.BaseNamedTuple) else found
    return (Vector if isinstance(kind, VectorType) else Scalar)(code, value)


def codelet(function: Callable[..., Any], *constants: Any) -> Callable[..., Any]:
    """Make `function` callable from kernels, with `constants` as its first arguments.

    It is annotated to return None, a `Scalar` that is true or false, or a `Vector` in the precision
    of the kernel's first argument.
    """
    returns = function.__annotations__["return"]

    def typed(_: Any, *kinds: Any) -> Any:
        def build(context: Any, code: Any, signature: Any, args: Any) -> Any:
            found = function(*constants, *_stand_in(context, code, signature.args[0], args[0]))
            return context.get_dummy_value() if found is None else found.value

        result = {"None": types.void, "Scalar": types.boolean}.get(returns)
        given = types.StarArgTuple.from_types([types.unliteral(kind) for kind in kinds])
        return (result or VectorType(kinds[0].dtype))(given), build

    typed.__name__, typed.__doc__ = function.__name__, function.__doc__
    return intrinsic(typed)


def traced(function: Callable[..., None]) -> Callable[..., None]:
    """A kernel that is one codelet. It compiles several times sooner, as Numba infers no types."""

    def call(*arguments: Any) -> None:
        body(*arguments)  # type: ignore[name-defined]  # noqa: F821

    # It takes the place of `function`, by whose file and name the compiled code is kept.
    place = {f"co_{name}": getattr(function.__code__, f"co_{name}") for name in _PLACE}
    names = {"body": codelet(function), "__name__": function.__module__}
    return kernel(FunctionType(call.__code__.replace(**place), names), _nrt=False)
