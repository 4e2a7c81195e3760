"""SciPy's BLAS and LAPACK inside a kernel.

They take matrices by columns, so each of ours is to them its transpose.
"""

from typing import Any

import llvmlite.binding
import numba
from llvmlite import ir
from numba.core import cgutils
from numba.extending import get_cython_function_address

from .intrinsics import intrinsic
from .views import View, start_of

PLAIN, TRANSPOSED, LOWER = b"NTL"
LARGE = 18_000  # Multiplications in one operation, above which tiles do it: from 21 states.
HUGE = 60_000  # Entries of a matrix, above which BLAS does it.


def _fortran(library: str, name: str) -> Any:
    """``routine((arguments))``, which passes each by its address."""
    symbol = f"kcompanion_{name}"  # A cached kernel finds it by name, wherever it is this time.
    llvmlite.binding.add_symbol(
        symbol, get_cython_function_address(f"scipy.linalg.{library}", name)
    )

    @intrinsic
    def routine(typing_context: Any, arguments: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, packed: Any) -> None:
            pointers = []
            for kind, value in zip(arguments, cgutils.unpack_tuple(builder, packed[0])):
                if isinstance(kind, View):
                    pointers.append(start_of(builder, value))
                    continue
                if isinstance(kind, numba.types.Integer):
                    value = builder.trunc(value, ir.IntType(32))
                pointers.append(cgutils.alloca_once_value(builder, value))
            prototype = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t] * len(pointers))
            function = cgutils.get_or_insert_function(builder.module, prototype, symbol)
            builder.call(function, [builder.bitcast(p, cgutils.voidptr_t) for p in pointers])

        return numba.void(arguments), generate

    return routine


dgemm, dsyrk = (_fortran("cython_blas", name) for name in ("dgemm", "dsyrk"))
dgeqrf = _fortran("cython_lapack", "dgeqrf")
