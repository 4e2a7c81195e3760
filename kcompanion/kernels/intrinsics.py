"""The operations that kernels need and Numba lacks, written as LLVM instructions."""

from typing import Any

import numba.extending
from llvmlite import ir

from .records import array_at

intrinsic: Any = numba.extending.intrinsic  # It supplies the first argument of each function.


def pointers(context: Any, builder: Any, signature: Any, arguments: Any) -> list[Any]:
    """The data of each array among the arguments."""
    return [
        context.make_array(kind)(context, builder, value).data
        for kind, value in zip(signature.args, arguments)
        if isinstance(kind, numba.types.Array)
    ]


@intrinsic
def call(typing_context: Any, address: Any, x: Any, u: Any, out: Any) -> Any:
    """Call the compiled ``function(x, u, out)`` at ``address`` on three contiguous arrays.

    A bare address lets one cached kernel serve every model, and is the cheapest to pass.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        data = pointers(context, builder, signature, arguments)
        prototype = ir.FunctionType(ir.VoidType(), [pointer.type for pointer in data])
        builder.call(builder.inttoptr(arguments[0], prototype.as_pointer()), data)

    return numba.void(address, x, u, out), generate


@intrinsic
def reshaped(typing_context: Any, flat: Any, rows: Any, columns: Any) -> Any:
    """The start of a vector, seen as a matrix. Numba's own ``reshape`` is a slow call."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        (data,) = pointers(context, builder, signature, arguments)
        return array_at(context, builder, signature.return_type, data, list(arguments[1:]))

    return numba.float64[:, ::1](flat, numba.intp, numba.intp), generate
