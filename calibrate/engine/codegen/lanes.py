"""SIMD for numba: Python arithmetic on `Lanes` writes vector instructions, one lane for each parameter set.

A function marked `traced` runs once, while numba compiles its caller, and leaves its instructions there. Plain Python
loops are therefore unrolled, and `Rows.loop` makes a loop that runs later. Against leaving loops to LLVM's vectoriser,
this cannot fall back to scalar code and compiles in time linear in the model.

On complex memory the same function runs on dual numbers: each imaginary part holds the derivative of its real part
along some direction. So every kernel has an exact forward derivative, with no code of its own.
"""

import inspect
from collections.abc import Callable, Iterable, Iterator, Sequence

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.typing import Signature
from numba.extending import intrinsic

from calibrate.arrays import Array

LANES = 16
DOUBLE, INTEGER, POSITION = ir.DoubleType(), ir.IntType(64), ir.IntType(32)
VECTOR, BITS = ir.VectorType(DOUBLE, LANES), ir.VectorType(INTEGER, LANES)
ROUTINE = ir.FunctionType(ir.VoidType(), [INTEGER, INTEGER])


# What the tangent of each operand adds to that of the result, from it, both operands and the result.
CHAIN_RULES: dict[str, tuple[Callable[..., "Lanes"], ...]] = {
    "fadd": (lambda change, x, y, z: change, lambda change, x, y, z: change),
    "fsub": (lambda change, x, y, z: change, lambda change, x, y, z: -change),
    "fmul": (lambda change, x, y, z: change * y, lambda change, x, y, z: change * x),
    "fdiv": (lambda change, x, y, z: change * (1.0 / y), lambda change, x, y, z: change * -(z * (1.0 / y))),
}


def _arithmetic(instruction: str, reflected: bool = False) -> Callable[..., "Lanes"]:
    def operate(self: "Lanes", other: "Lanes | float") -> "Lanes":
        operands = [self, self.lift(other)][:: -1 if reflected else 1]
        # Fused multiply-add is the only liberty taken, so NaN and infinity still mean what they should.
        result = self.like(getattr(self.builder, instruction)(*(each.value for each in operands), flags=("contract",)))
        return result.changing_by(
            rule(each.tangent, *(operand.primal for operand in operands), result)
            for each, rule in zip(operands, CHAIN_RULES[instruction], strict=True)
            if each.tangent
        )

    return operate


def _comparison(operator: str) -> Callable[..., "Lanes"]:
    return lambda self, other: self.like(self.builder.fcmp_ordered(operator, self.value, self.lift(other).value))


class Lanes:
    """A float in every lane, or after a comparison a truth value. Comparisons with NaN are false."""

    def __init__(self, builder: ir.IRBuilder, value: ir.Value, tangent: "Lanes | None" = None) -> None:
        self.builder = builder
        self.value = value
        self.tangent = tangent

    __add__ = __radd__ = _arithmetic("fadd")
    __mul__ = __rmul__ = _arithmetic("fmul")
    __sub__, __rsub__ = _arithmetic("fsub"), _arithmetic("fsub", reflected=True)
    __truediv__, __rtruediv__ = _arithmetic("fdiv"), _arithmetic("fdiv", reflected=True)
    __lt__, __le__, __gt__, __ge__ = _comparison("<"), _comparison("<="), _comparison(">"), _comparison(">=")
    equals = _comparison("==")

    def __neg__(self) -> "Lanes":
        return self * -1.0

    def __abs__(self) -> "Lanes":
        size = self.instruction("fabs")
        return size.changing_by([(self < 0.0).choose(-self.tangent, self.tangent)] if self.tangent else [])

    def __and__(self, other: "Lanes") -> "Lanes":
        return self.like(self.builder.and_(self.value, other.value))

    def __or__(self, other: "Lanes") -> "Lanes":
        return self.like(self.builder.or_(self.value, other.value))

    def __invert__(self) -> "Lanes":
        return self.like(self.builder.xor(self.value, ir.Constant(self.value.type, [1] * LANES)))

    def like(self, value: ir.Value) -> "Lanes":
        return Lanes(self.builder, value)

    @property
    def primal(self) -> "Lanes":
        return self.like(self.value)

    def changing_by(self, terms: Iterable["Lanes"]) -> "Lanes":
        """With the sum of `terms` for its tangent."""
        terms = list(terms)
        return Lanes(self.builder, self.value, sum(terms[1:], terms[0]) if terms else None)

    def lift(self, other: "Lanes | float") -> "Lanes":
        return other if isinstance(other, Lanes) else self.like(ir.Constant(VECTOR, [float(other)] * LANES))

    def choose(self, chosen: "Lanes | float", otherwise: "Lanes | float") -> "Lanes":
        chosen, otherwise = self.lift(chosen), self.lift(otherwise)
        tangents = chosen.tangent or 0.0, otherwise.tangent or 0.0
        result = self.like(self.builder.select(self.value, chosen.value, otherwise.value))
        return result.changing_by([self.choose(*tangents)] if any(tangents) else [])

    def at_least(self, bound: "Lanes | float") -> "Lanes":
        return (self < bound).choose(bound, self)

    def at_most(self, bound: "Lanes | float") -> "Lanes":
        return (self > bound).choose(bound, self)

    def instruction(self, name: str) -> "Lanes":
        """Like `library` and `bitwise`, it drops any tangent. `elementary` has the functions that keep one."""
        return self.like(self._call(f"llvm.{name}.v{LANES}f64", self.value))

    def library(self, name: str) -> "Lanes":
        """A function of the C library, a lane at a time."""
        result = self.value
        for lane in map(POSITION, range(LANES)):
            scalar = self._call(name, self.builder.extract_element(self.value, lane))
            result = self.builder.insert_element(result, scalar, lane)
        return self.like(result)

    def bitwise(self, *operations: tuple[str, int]) -> "Lanes":
        """Apply integer instructions to the bits of each float."""
        bits = self.builder.bitcast(self.value, BITS)
        for instruction, operand in operations:
            bits = getattr(self.builder, instruction)(bits, ir.Constant(BITS, [operand] * LANES))
        return self.like(self.builder.bitcast(bits, VECTOR))

    def _call(self, name: str, argument: ir.Value) -> ir.Value:
        signature = ir.FunctionType(argument.type, [argument.type])
        return self.builder.call(cgutils.get_or_insert_function(self.builder.module, signature, name), [argument])


class Index:
    """A whole number that is not known until the code runs."""

    def __init__(self, builder: ir.IRBuilder, value: ir.Value) -> None:
        self.builder = builder
        self.value = value

    def __add__(self, other: "Index | int") -> "Index":
        return Index(self.builder, self.builder.add(self.value, _integer(other)))

    def __mul__(self, other: "Index | int") -> "Index":
        return Index(self.builder, self.builder.mul(self.value, _integer(other)))

    __radd__ = __add__


def _integer(number: Index | int) -> ir.Value:
    return number.value if isinstance(number, Index) else INTEGER(number)


class Integers:
    """An array of whole numbers, such as the rows that the turns of a loop work on."""

    def __init__(self, builder: ir.IRBuilder, pointer: ir.Value) -> None:
        self.builder = builder
        self.pointer = pointer

    @classmethod
    def at(cls, address: Index) -> "Integers":
        return cls(address.builder, address.builder.inttoptr(address.value, POSITION.as_pointer()))

    def __getitem__(self, place: Index | int) -> Index:
        return Index(self.builder, self.builder.sext(self.builder.load(self.after(place).pointer), INTEGER))

    def after(self, place: Index | int) -> "Integers":
        return Integers(self.builder, self.builder.gep(self.pointer, [_integer(place)]))


class Rows:
    """Memory seen as rows of `Lanes`."""

    row_type = VECTOR

    def __init__(self, builder: ir.IRBuilder, pointer: ir.Value) -> None:
        self.builder = builder
        self.pointer = pointer

    def __getitem__(self, row: Index | int) -> Lanes:
        return Lanes(self.builder, self.builder.load(self.after(row).pointer, align=8))

    def __setitem__(self, row: Index | int, value: Lanes | float) -> None:
        self.builder.store(Lanes(self.builder, None).lift(value).value, self.after(row).pointer, align=8)

    def after(self, row: Index | int) -> "Rows":
        return type(self)(self.builder, self.builder.gep(self.pointer, [_integer(row)]))

    def at(self, address: Index) -> "Rows":
        """Other memory of the same kind."""
        return type(self)(self.builder, self.builder.inttoptr(address.value, self.row_type.as_pointer()))

    def loop(self, start: Index | int, stop: Index | int) -> Iterator[Index]:
        """The body of `for index in rows.loop(...)` is traced once. Carry values between turns in rows."""
        with cgutils.for_range_slice(self.builder, _integer(start), _integer(stop), INTEGER(1)) as (index, _):
            yield Index(self.builder, index)

    def table(self, numbers: Array) -> Integers:
        """32-bit numbers that are stored with the machine code."""
        stored = cgutils.global_constant(self.builder, "table", cgutils.make_bytearray(numbers.tobytes()))
        stored.align = 4
        return Integers(self.builder, self.builder.bitcast(stored, POSITION.as_pointer()))

    def call(self, address: Index, argument: int) -> None:
        """Run the compiled routine at `address` on this memory."""
        routine = self.builder.inttoptr(address.value, ROUTINE.as_pointer())
        self.builder.call(routine, [self.builder.ptrtoint(self.pointer, INTEGER), INTEGER(argument)])


class DualRows(Rows):
    """Complex memory, seen as rows of `Lanes` with their tangents."""

    row_type = ir.VectorType(DOUBLE, 2 * LANES)

    def _picked(self, first: ir.Value, second: ir.Value, places: list[int]) -> ir.Value:
        return self.builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(POSITION, len(places)), places))

    def __getitem__(self, row: Index | int) -> Lanes:
        pairs = super().__getitem__(row).value
        value, tangent = (self._picked(pairs, pairs, [*range(part, 2 * LANES, 2)]) for part in (0, 1))
        return Lanes(self.builder, value, Lanes(self.builder, tangent))

    def __setitem__(self, row: Index | int, value: Lanes | float) -> None:
        lanes = Lanes(self.builder, None).lift(value)
        places = [lane + part for lane in range(LANES) for part in (0, LANES)]
        super().__setitem__(row, lanes.like(self._picked(lanes.value, (lanes.tangent or lanes.lift(0)).value, places)))


class Sum:
    """A running total that stays in registers, even across the turns of a `Rows.loop`."""

    def __init__(self, rows: Rows, start: Lanes | float = 0.0) -> None:
        self.cell = type(rows)(rows.builder, cgutils.alloca_once(rows.builder, rows.row_type))
        self.cell[0] = start

    def add(self, term: Lanes) -> None:
        self.cell[0] = self.cell[0] + term

    @property
    def total(self) -> Lanes:
        return self.cell[0]


def traced(function: Callable[..., Lanes | None]) -> Callable[..., bool]:
    """Make `function(rows, *indices)` callable from numba as `function(address, (integers...))`.

    The address is a whole number, or what `address_of` gives. It returns whether the truth value that `function`
    returns holds in any lane.
    """

    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: Sequence[ir.Value]
    ) -> ir.Value:
        kind = DualRows if signature.args[0] == types.CPointer(types.complex128) else Rows
        cast = builder.inttoptr if signature.args[0] == types.int64 else builder.bitcast
        rows = kind(builder, cast(arguments[0], kind.row_type.as_pointer()))
        indices = [Index(builder, value) for value in cgutils.unpack_tuple(builder, arguments[1])]
        truth = function(rows, *indices)
        if truth is None:
            return cgutils.false_bit
        return cgutils.is_not_null(builder, builder.bitcast(truth.value, ir.IntType(LANES)))

    count = len(inspect.signature(function).parameters) - 1
    return intrinsic(
        lambda context, address, indices: (
            types.boolean(
                address if isinstance(address, types.CPointer) else types.int64, types.UniTuple(types.int64, count)
            ),
            generate,
        )
    )


@intrinsic
def address_of(_: object, array: types.Array) -> tuple[Signature, Callable[..., ir.Value]]:
    """Of an array's memory, with the type that tells `traced` whether it holds dual numbers."""
    return types.CPointer(array.dtype)(
        array
    ), lambda context, builder, signature, arguments: context.make_array(array)(context, builder, arguments[0]).data
