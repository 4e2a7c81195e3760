"""Loops written as LLVM instructions, for `vectors` and `tiles`.

Left to itself, LLVM gives each use of a loop several unrolled and guarded versions. That takes
most of the time of compiling, and slows the short loops of a small model. Here each is one loop
over `LANES` numbers at a time, and one over the rest.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.core import cgutils

LANES = 8
DOUBLE, INDEX, FUSE = ir.DoubleType(), ir.IntType(64), ("contract",)
WIDE, HALF = ir.VectorType(DOUBLE, LANES), ir.VectorType(DOUBLE, LANES // 2)


def at(builder: Any, data: Any, index: Any, kind: Any) -> Any:
    return builder.bitcast(builder.gep(data, [index]), kind.as_pointer())


def load(builder: Any, data: Any, index: Any, kind: Any) -> Any:
    return builder.load(at(builder, data, index, kind), align=8)


def repeated(builder: Any, number: Any, kind: Any) -> Any:
    if kind == DOUBLE:
        return number
    first = builder.insert_element(kind(None), number, INDEX(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), kind.count)(None))


def loop(builder: Any, start: Any, stop: Any, step: int, body: Callable[[Any], None]) -> None:
    """A loop that LLVM leaves as it is."""
    builder.function.attributes.add("optsize")  # Nor does it unroll the loops around this one.
    with builder.if_then(builder.icmp_signed("<", start, stop), likely=True):
        before, inside, after = builder.block, *(builder.append_basic_block() for _ in range(2))
        builder.branch(inside)
        builder.position_at_end(inside)
        index = builder.phi(INDEX)
        body(index)
        following = builder.add(index, INDEX(step), flags=["nsw"])
        index.add_incoming(start, before)
        index.add_incoming(following, builder.block)
        latch = builder.cbranch(builder.icmp_signed("<", following, stop), inside, after)
        module = builder.module
        hints = [["llvm.loop.unroll.disable"], ["llvm.loop.isvectorized", ir.IntType(32)(1)]]
        name = ir.MDValue(module, [], name=str(len(module.metadata)))  # It must refer to itself.
        name.operands = (name, *map(module.add_metadata, hints))
        latch.set_metadata("llvm.loop", name)
        builder.position_at_end(after)


def each(
    builder: Any,
    size: Any,
    body: Callable[[Any, Any], None],
    then: Callable[[], None] = lambda: None,
) -> None:
    """``body(index, kind)`` for groups of numbers, ``then``, and ``body`` for those left over."""
    done = cgutils.alloca_once_value(builder, INDEX(0))
    with builder.if_then(builder.icmp_signed(">=", size, INDEX(LANES)), likely=False):
        whole, halves = (builder.and_(size, INDEX(-lanes)) for lanes in (LANES, LANES // 2))
        loop(builder, INDEX(0), whole, LANES, lambda i: body(i, WIDE))
        with builder.if_then(builder.icmp_signed("<", whole, halves)):
            body(whole, HALF)
        then()
        builder.store(halves, done)
    loop(builder, builder.load(done), size, 1, lambda i: body(i, DOUBLE))


def accumulate(builder: Any, total: Any, a: Any, b: Any) -> None:
    product = builder.fmul(a, b, flags=FUSE)
    builder.store(builder.fadd(builder.load(total), product, flags=FUSE), total)


def folded(builder: Any, vector: Any) -> Any:
    """The sum of its two halves."""
    lanes = vector.type.count // 2
    picks = ir.VectorType(ir.IntType(32), lanes)
    halves = (picks(list(range(start, start + lanes))) for start in (0, lanes))
    return builder.fadd(*(builder.shuffle_vector(vector, vector, half) for half in halves))


def summed(builder: Any, vector: Any) -> Any:
    while vector.type.count > 1:
        vector = folded(builder, vector)
    return builder.extract_element(vector, INDEX(0))
