"""The usual `step`, in compiled code. Python would spend five times the kernel's time on it.

If anything at all is unusual, the attempt leaves no trace, and `Estimator.step` does it again.
"""

import math
from typing import Any

from numba import types
from numba.core import cgutils

from ..kernels.algebra import all_finite
from ..kernels.intrinsics import intrinsic
from ..kernels.jit import call_at, kernel
from ..kernels.records import Function, Integers, Vector, record
from ..kernels.vectors import copy
from ..kernels.views import start_of

RECORDS = 5  # That an estimator's kernel takes.


@record
class Attempt:
    """Its arrays are the stepper's own."""

    kernel: Function
    addresses: Integers  # Of the kernel's records.
    count: Integers  # The samples so far.
    y: Vector
    u: Vector
    doubts: Integers
    memory: Vector  # The whole buffer of that record,
    results: Vector  # and of this one.
    saved: Vector  # Room for both.


@intrinsic
def _run(typing_context: Any, address: Any, addresses: Any) -> Any:
    """The rows that the kernel finished, or 0 if it raised an exception."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        words = start_of(builder, arguments[1])
        words = builder.bitcast(words, cgutils.voidptr_t.as_pointer())
        records = [builder.load(cgutils.gep(builder, words, i)) for i in range(RECORDS)]
        pointer = builder.inttoptr(arguments[0], cgutils.voidptr_t)
        kind = types.int64(*[types.voidptr] * RECORDS)
        status, done = call_at(context, builder, pointer, kind, records)
        return builder.select(status.is_error, done.type(0), done)

    return types.int64(address, addresses), generate


@intrinsic
def _pass_on_exception(typing_context: Any) -> Any:
    """Such as Ctrl-C while a deferred routine was being compiled."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        pending = context.get_python_api(builder).err_occurred()
        with builder.if_then(cgutils.is_not_null(builder, pending)):
            context.call_conv.return_exc(builder)

    return types.void(), generate


@kernel
def attempt(step: Attempt) -> bool:
    count, size = step.count[0], len(step.memory)
    usual = count & (count - 1) != 0 and all_finite(step.u)  # Rows 0, 1, 2, 4, ... are reviewed.
    for i in range(len(step.y)):
        usual &= not math.isinf(step.y[i])
    if not usual:
        return False
    copy(step.saved, step.memory, size)
    copy(step.saved[size:], step.results, len(step.results))
    usual = _run(step.kernel, step.addresses) == 1
    for kind in range(len(step.doubts)):
        usual &= step.doubts[kind] == 0
    if usual:
        step.count[0] = count + 1
    else:
        copy(step.memory, step.saved, size)
        copy(step.results, step.saved[size:], len(step.results))
        _pass_on_exception()
    return usual
