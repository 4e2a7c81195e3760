"""The operations that kernels need and Numba lacks, written as LLVM instructions."""

from typing import Any

import numba.extending
from llvmlite import ir

from .views import View, start_of, view_at

intrinsic: Any = numba.extending.intrinsic  # It supplies the first argument of each function.


def pointers(builder: Any, signature: Any, arguments: Any) -> list[Any]:
    """The data of each array among the arguments."""
    pairs = zip(signature.args, arguments)
    return [start_of(builder, value) for kind, value in pairs if isinstance(kind, View)]


@intrinsic
def call(typing_context: Any, address: Any, x: Any, u: Any, out: Any) -> Any:
    """Call the compiled ``function(x, u, out)`` at ``address`` on three contiguous arrays.

    A bare address lets one cached kernel serve every model, and is the cheapest to pass.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        data = pointers(builder, signature, arguments)
        prototype = ir.FunctionType(ir.VoidType(), [pointer.type for pointer in data])
        builder.call(builder.inttoptr(arguments[0], prototype.as_pointer()), data)

    return numba.void(address, x, u, out), generate


@intrinsic
def reshaped(typing_context: Any, flat: Any, rows: Any, columns: Any) -> Any:
    """The start of a vector, seen as a matrix."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        (data,) = pointers(builder, signature, arguments)
        return view_at(context, builder, signature.return_type, data, list(arguments[1:]))

    return View(numba.float64, 2)(flat, numba.intp, numba.intp), generate


@intrinsic
def rarely(typing_context: Any, condition: Any) -> Any:
    """``bool(condition)``. The code that it guards is laid aside, so the usual path stays short."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        truth, bit = context.is_true(builder, condition, arguments[0]), ir.IntType(1)
        prototype = ir.FunctionType(bit, [bit, bit])
        expect = builder.module.declare_intrinsic("llvm.expect", [bit], prototype)
        return builder.call(expect, [truth, bit(0)])

    return numba.boolean(condition), generate


@intrinsic
def count_bits(typing_context: Any, bits: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.ctpop(arguments[0])

    return numba.int64(numba.int64), generate
