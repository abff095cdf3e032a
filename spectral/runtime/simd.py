"""Vectors of floats as values in Numba code.

Numba's own vectoriser cannot produce the shuffles that the kernels need, so these intrinsics emit
LLVM vector types directly. LLVM splits them into whatever registers the processor has. Loads and
stores are not bounds-checked. A vector has the precision of the array that it was loaded from.
"""

from __future__ import annotations

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

_INDEX = ir.IntType(32)


class Lanes(types.Type):
    """The Numba type of `width` floats."""

    def __init__(self, width: int, dtype: Any = types.float64) -> None:
        self.width, self.dtype = width, dtype
        super().__init__(name=f"Lanes{width}x{dtype}")


def _llvm_type(lanes: Lanes) -> Any:
    element = ir.FloatType() if lanes.dtype == types.float32 else ir.DoubleType()
    return ir.VectorType(element, lanes.width)


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        super().__init__(manager, lanes, _llvm_type(lanes))


def _address(context: Any, builder: Any, signature: Any, args: Any, width: int) -> Any:
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    offset = context.cast(builder, args[1], signature.args[1], types.intp)
    kind = _llvm_type(Lanes(width, signature.args[0].dtype))
    return builder.bitcast(builder.gep(data, [offset]), kind.as_pointer())


def _shuffle(builder: Any, vector: Any, lanes: list[int]) -> Any:
    order = ir.Constant(ir.VectorType(_INDEX, len(lanes)), lanes)
    return builder.shuffle_vector(vector, vector, order)


def _spread(context: Any, builder: Any, value: Any, kind: Any, lanes: Lanes) -> Any:
    if isinstance(kind, Lanes):
        return value
    scalar = context.cast(builder, value, kind, lanes.dtype)
    first = builder.insert_element(ir.Constant(_llvm_type(lanes), ir.Undefined), scalar, _INDEX(0))
    return _shuffle(builder, first, [0] * lanes.width)


def _loader(width: int) -> Any:
    @intrinsic
    def load(typing: Any, array: Any, offset: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            address = _address(context, builder, signature, args, width)
            return builder.load(address, align=array.dtype.bitwidth // 8)

        return Lanes(width, array.dtype)(array, offset), emit

    return load


load8 = _loader(8)
load16 = _loader(16)
load32 = _loader(32)


@intrinsic
def store(typing: Any, array: Any, offset: Any, vector: Any) -> Any:
    """Write `vector` into `array`, from flat position `offset` on."""
    if array.dtype != vector.dtype:
        return None

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = _address(context, builder, signature, args, vector.width)
        builder.store(args[2], address, align=array.dtype.bitwidth // 8)
        return context.get_dummy_value()

    return types.none(array, offset, vector), emit


def _prefetcher(lines: int) -> Any:
    @intrinsic
    def prefetch(typing: Any, array: Any, offset: Any) -> Any:
        """Ask for cache lines of 8 doubles to be brought in. The address need not be valid."""

        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            first = _address(context, builder, signature, args, 8)
            pointer = ir.IntType(8).as_pointer()
            kind = ir.FunctionType(ir.VoidType(), [pointer, _INDEX, _INDEX, _INDEX])
            function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
            for line in range(lines):
                address = builder.bitcast(builder.gep(first, [_INDEX(line)]), pointer)
                builder.call(function, [address, _INDEX(0), _INDEX(2), _INDEX(1)])
            return context.get_dummy_value()

        return types.none(array, offset), emit

    return prefetch


prefetch8, prefetch32 = _prefetcher(1), _prefetcher(4)


def _binary(instruction: str) -> Any:
    @intrinsic
    def operation(typing: Any, left: Any, right: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            first = _spread(context, builder, args[0], left, right)
            return getattr(builder, instruction)(first, args[1])

        return right(left, right), emit

    return operation


# The left operand may be a scalar.
add = _binary("fadd")
sub = _binary("fsub")
mul = _binary("fmul")


@intrinsic
def fma(typing: Any, factor: Any, vector: Any, total: Any) -> Any:
    """factor · vector + total. The factor may be a scalar."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = _llvm_type(vector)
        name = f"llvm.fmuladd.v{vector.width}f{vector.dtype.bitwidth}"
        function = cgutils.get_or_insert_function(
            builder.module, ir.FunctionType(kind, [kind] * 3), name
        )
        first = _spread(context, builder, args[0], factor, vector)
        return builder.call(function, [first, args[1], args[2]])

    return vector(factor, vector, total), emit


@intrinsic(prefer_literal=True)
def flip(typing: Any, vector: Any, mask: Any) -> Any:
    """Lane i of the result is lane i ^ mask. The mask must be a constant."""
    if not isinstance(mask, types.IntegerLiteral):
        return None

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _shuffle(builder, args[0], [i ^ mask.literal_value for i in range(vector.width)])

    return vector(vector, mask), emit


@intrinsic(prefer_literal=True)
def keep(typing: Any, vector: Any, mask: Any) -> Any:
    """Lane i of the result is lane i & mask, for a constant mask. Other lanes are never loaded."""
    if not isinstance(mask, types.IntegerLiteral):
        return None

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _shuffle(builder, args[0], [i & mask.literal_value for i in range(vector.width)])

    return vector(vector, mask), emit


@intrinsic
def forget(typing: Any) -> Any:
    """Make the compiler load again what it has loaded so far. This is no instruction.

    It would otherwise keep more vectors than there are registers, and copy them to the stack.
    """

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.fence("seq_cst", "singlethread")
        return context.get_dummy_value()

    return types.none(), emit


@intrinsic
def lane_sum(typing: Any, vector: Any) -> Any:
    """The sum of the lanes, in a fixed order."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        total, width = args[0], vector.width
        while width > 1:
            width //= 2
            low = _shuffle(builder, total, list(range(width)))
            total = builder.fadd(low, _shuffle(builder, total, list(range(width, 2 * width))))
        return builder.extract_element(total, _INDEX(0))

    return vector.dtype(vector), emit


@intrinsic
def powers8(typing: Any, base: Any) -> Any:
    """1, u, u², …, u⁷."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        ones = ir.Constant(_llvm_type(Lanes(8)), [1.0] * 8)
        result, square = ones, _spread(context, builder, args[0], base, Lanes(8))
        for bit in (1, 2, 4):
            chosen = ir.Constant(ir.VectorType(ir.IntType(1), 8), [i & bit > 0 for i in range(8)])
            result = builder.fmul(result, builder.select(chosen, square, ones))
            square = builder.fmul(square, square)
        return result

    return Lanes(8)(base), emit
