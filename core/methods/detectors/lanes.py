"""The means to write numba kernels that work on several pixels at once.

*Lanes* are a numba type that holds one float64 for each of LANES pixels. Arithmetic on it (+, −, ×,
÷, also with a plain number) compiles to the processor's vector instructions and rounds as scalars
do. Plain loops over pixels would be shorter, but whether LLVM vectorises them differs between numba
versions, and the difference is fivefold.

The intrinsics can be called only from compiled code, and without their first parameter, which is
numba's. Only the modules named `kernels` import this one, since numba is optional.
"""

from __future__ import annotations

import math
import operator
from typing import Any, Callable

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

#: Pixels in a vector. A judgement: several registers' worth, so that their instructions overlap.
LANES = 16
_FLOATS = ir.VectorType(ir.DoubleType(), LANES)
_INTEGERS = ir.VectorType(ir.IntType(64), LANES)
_CACHE_LINE = 64  # bytes
#: The bits of 1, √½ and 2⁵² as IEEE 754 doubles.
_ONE, _ROOT_HALF, _TWO_TO_52 = 0x3FF0000000000000, 0x3FE6A09E667F3BCD, 0x4330000000000000
#: ln 2 in two parts. The first has so few bits that its multiples are exact.
_LN2_HIGH, _LN2_LOW = 0.693145751953125, 1.4286068203094173e-06


class _Lanes(types.Type):
    """The type as numba sees it."""


_LANES = _Lanes("sarchange.lanes")


@register_model(_Lanes)
class _Model(models.PrimitiveModel):
    """The type as LLVM sees it."""

    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _FLOATS)


def kernel(function: Callable[..., Any]) -> Any:
    """Compile `function` for calls from Python, and cache it on disk where that is possible.

    Kernels release the GIL and run on the engine's threads: numba's own `parallel=True` aborts the
    process when two jobs overlap. `fastmath` stays off so that NumPy gives the same answers.
    """
    try:
        return numba.njit(function, nogil=True, error_model="numpy", cache=True)
    except RuntimeError:  # no writable folder for the cache
        return numba.njit(function, nogil=True, error_model="numpy")


def inline(function: Callable[..., Any]) -> Any:
    """Have LLVM compile `function` into its callers. numba's own inlining takes minutes here."""
    return numba.njit(function, error_model="numpy", forceinline=True)


@intrinsic
def repeated(_context: Any, number: Any) -> Any:
    """`number` in every lane."""
    return _operation(lambda _, x: x, _LANES, number)


@intrinsic
def where_above(_context: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    """`then` in the lanes where `a` > `b`, and `otherwise` in the rest. Any may be a number."""

    def emit(builder: Any, x: Any, y: Any, yes: Any, no: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", x, y), yes, no)

    return _operation(emit, _LANES, a, b, then, otherwise)


@inline
def larger(a: Any, b: Any) -> Any:
    """The larger of `a` and `b` in each lane; `b` where `a` is NaN."""
    return where_above(a, b, a, b)


@inline
def smaller(a: Any, b: Any) -> Any:
    """The smaller of `a` and `b` in each lane; `b` where `a` is NaN."""
    return where_above(b, a, a, b)


@intrinsic
def single(_context: Any, number: Any) -> Any:
    """`number` rounded to float32."""

    def emit(builder: Any, x: Any) -> Any:
        return builder.fpext(builder.fptrunc(x, ir.VectorType(ir.FloatType(), LANES)), _FLOATS)

    return _operation(emit, _LANES, number)


@intrinsic
def any_above(_context: Any, a: Any, b: Any) -> Any:
    """Whether `a` > `b` in any lane."""

    def emit(builder: Any, x: Any, y: Any) -> Any:
        bits = builder.bitcast(builder.fcmp_ordered(">", x, y), ir.IntType(LANES))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return _operation(emit, types.boolean, a, b)


@intrinsic
def load(_context: Any, array: Any, _index: Any) -> Any:
    """LANES values of a contiguous float `array` from the flat `_index` on, without any check."""
    if not (array.is_contig and isinstance(array.dtype, types.Float)):
        return None

    def generate(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
        stored = ir.VectorType(context.get_value_type(array.dtype), LANES)
        values = builder.load(_pointer(context, builder, signature, operands, stored), align=4)
        return builder.fpext(values, _FLOATS)

    return _LANES(array, types.intp), generate


@intrinsic
def prefetch(_context: Any, array: Any, _index: Any) -> Any:
    """Have the processor fetch the flat `_index` of `array` for later. Any index is harmless."""

    def generate(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
        address, number = (
            _pointer(context, builder, signature, operands, ir.IntType(8)),
            ir.IntType(32),
        )
        kind = ir.FunctionType(ir.VoidType(), [address.type, number, number, number])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0i8")
        builder.call(function, [address, number(0), number(2), number(1)])
        return context.get_dummy_value()

    return types.none(array, types.intp), generate


@kernel
def scratch(rows: int) -> np.ndarray:
    """Zeros (rows, LANES) that begin on a cache line. Loads across two take twice as long."""
    spare = np.zeros((rows + 1) * LANES)
    first = -np.int64(spare.ctypes.data) % _CACHE_LINE // 8
    return spare[first : first + rows * LANES].reshape(rows, LANES)


@intrinsic
def store(_context: Any, array: Any, _index: Any, _values: Any) -> Any:
    """Write the lanes `_values` to a contiguous float64 `array` from the flat `_index` on."""
    if not (array.is_contig and array.dtype == types.float64):
        return None

    def generate(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
        builder.store(
            operands[2], _pointer(context, builder, signature, operands, _FLOATS), align=8
        )
        return context.get_dummy_value()

    return types.none(array, types.intp, _LANES), generate


@inline
def log(x: Any) -> Any:
    """ln of positive, normal `x` = 2ᵏ·m to about 1e-15, as k·ln 2 + 2·atanh((m − 1)/(m + 1))."""
    exponent, m = _split(x)
    z = (m - 1) / (m + 1)
    w = z * z
    w2 = w * w
    w4 = w2 * w2
    low, high = _cubic(w, w2, 2, 2 / 3, 2 / 5, 2 / 7), _cubic(w, w2, 2 / 9, 2 / 11, 2 / 13, 2 / 15)
    series = _fused(w4, _fused(w4, 2 / 17, high), low)
    return _fused(exponent - (2.0**52 + 1023), math.log(2), z * series)


@inline
def exp(x: Any) -> Any:
    """eˣ for |x| < 700 to about 1e-15, as 2ᵏ times Taylor's series of what is left, r."""
    shifted = _fused(x, 1 / math.log(2), 2.0**52 + 1023)  # whose last bits are k + 1023
    k = shifted - (2.0**52 + 1023)
    r = _fused(k, -_LN2_LOW, _fused(k, -_LN2_HIGH, x))
    r2 = r * r
    r4 = r2 * r2
    low = _cubic(r, r2, 1, 1, 1 / 2, 1 / 6)
    middle = _cubic(r, r2, 1 / 24, 1 / 120, 1 / 720, 1 / 5040)
    high = _cubic(r, r2, 1 / 40320, 1 / 362880, 1 / 3628800, 1 / 39916800)
    return _fused(r4, _fused(r4, _fused(r4, 1 / 479001600, high), middle), low) * _as_exponent(
        shifted
    )


@inline
def _cubic(x: Any, x2: Any, a: float, b: float, c: float, d: float) -> Any:
    """a + b·x + c·x² + d·x³, in two halves that the processor can work on at once."""
    return _fused(x2, _fused(x, d, c), _fused(x, b, a))


@intrinsic
def _fused(_context: Any, a: Any, b: Any, c: Any) -> Any:
    """`a` × `b` + `c`, in one instruction where the processor has it."""

    def emit(builder: Any, x: Any, y: Any, z: Any) -> Any:
        return builder.fadd(builder.fmul(x, y, flags=["contract"]), z, flags=["contract"])

    return _operation(emit, _LANES, a, b, c)


@intrinsic
def _as_exponent(_context: Any, number: Any) -> Any:
    """2ᵏ, given 2⁵² + k + 1023."""

    def emit(builder: Any, x: Any) -> Any:
        return builder.bitcast(builder.shl(builder.bitcast(x, _INTEGERS), _INTEGERS(52)), _FLOATS)

    return _operation(emit, _LANES, number)


@intrinsic
def _split(_context: Any, number: Any) -> Any:
    """k + 2⁵² + 1023 and m, such that the number is 2ᵏ·m with m in [√½, √2)."""

    def generate(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
        bits = builder.add(builder.bitcast(operands[0], _INTEGERS), _INTEGERS(_ONE - _ROOT_HALF))
        exponent = builder.or_(builder.lshr(bits, _INTEGERS(52)), _INTEGERS(_TWO_TO_52))
        mantissa = builder.add(builder.and_(bits, _INTEGERS(2**52 - 1)), _INTEGERS(_ROOT_HALF))
        parts = [builder.bitcast(part, _FLOATS) for part in (exponent, mantissa)]
        return context.make_tuple(builder, signature.return_type, parts)

    return types.UniTuple(_LANES, 2)(number), generate


def _pointer(context: Any, builder: Any, signature: Any, operands: Any, vector: Any) -> Any:
    """The address of an element, given the array and a flat index, as that of a `vector`."""
    array = context.make_array(signature.args[0])(context, builder, operands[0])
    return builder.bitcast(builder.gep(array.data, [operands[1]]), vector.as_pointer())


def _operation(emit: Callable[..., Any], returns: Any, *kinds: Any) -> tuple[Any, Any]:
    """An intrinsic that hands `emit` its operands as vectors, repeating a number in all lanes."""

    def generate(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
        vectors = []
        for value, kind in zip(operands, signature.args):
            if kind != _LANES:
                number = context.cast(builder, value, kind, types.float64)
                first = builder.insert_element(_FLOATS(None), number, ir.IntType(32)(0))
                value = builder.shuffle_vector(
                    first, first, ir.VectorType(ir.IntType(32), LANES)(0)
                )
            vectors.append(value)
        return emit(builder, *vectors)

    return returns(*kinds), generate


def _define(function: Callable[..., Any], instruction: str) -> None:
    """Make an operator work on lanes, by this LLVM instruction."""

    @intrinsic
    def apply(_context: Any, a: Any, b: Any) -> Any:
        return _operation(lambda builder, x, y: getattr(builder, instruction)(x, y), _LANES, a, b)

    @overload(function, jit_options={"forceinline": True})
    def _(a, b):  # type: ignore[no-untyped-def]  # numba compares this signature with the lambda's
        return (lambda a, b: apply(a, b)) if _LANES in (a, b) else None


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")
