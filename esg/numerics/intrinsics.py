"""Single machine operations that numba has no name for. They work only inside kernels."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic


@intrinsic
def fma(_: Any, a: Any, b: Any, c: Any) -> Any:
    """Return a·b + c with one rounding, which gives the same bits on every machine."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.fma(*values)

    return types.float64(types.float64, types.float64, types.float64), emit


@intrinsic
def polynomial(_: Any, x: Any, coefficients: Any) -> Any:
    """Return the value at x of a polynomial, given as a tuple with the lowest power first.

    Even and odd powers form two chains, which halves the time that each waits on itself.
    """

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        terms = [builder.extract_value(values[1], k) for k in range(len(coefficients))]
        square = builder.fmul(values[0], values[0])
        chains = []
        for chain in (terms[0::2], terms[1::2]):
            total = chain[-1]
            for term in reversed(chain[:-1]):
                total = builder.fma(total, square, term)
            chains.append(total)
        return builder.fma(chains[1], values[0], chains[0])

    return types.float64(types.float64, coefficients), emit


@intrinsic
def select(_: Any, condition: Any, chosen: Any, otherwise: Any) -> Any:
    """Return `chosen` if the condition holds and else `otherwise`, without a branch."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.select(*values)

    return types.float64(types.boolean, types.float64, types.float64), emit


@intrinsic
def to_bits(_: Any, x: Any) -> Any:
    """Return the 64 bits of a float as an unsigned integer."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.bitcast(values[0], ir.IntType(64))

    return types.uint64(types.float64), emit


@intrinsic
def from_bits(_: Any, bits: Any) -> Any:
    """Return the float that has these 64 bits."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.bitcast(values[0], ir.DoubleType())

    return types.float64(types.uint64), emit
