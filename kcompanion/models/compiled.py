"""Compile SymPy expressions to machine code that the cached kernels call by address."""

import functools
import math
from collections.abc import Iterable, Sequence
from typing import Any

import numba
import numpy as np
import sympy as sp
from sympy.printing.pycode import PythonCodePrinter

from ..core.checks import Array
from ..kernels.intrinsics import call
from ..kernels.jit import kernel
from ..kernels.records import Function, Matrix, record


class _Printer(PythonCodePrinter):
    def _print_Float(self, number: sp.Number) -> str:
        return repr(float(number))  # SymPy's default drops the last two digits.

    _print_Rational = _print_Half = _print_Float

    def _print_Integer(self, number: sp.Integer) -> str:
        return str(number) if abs(number) < 2**31 else self._print_Float(number)


@functools.cache  # Never evicted: kernels hold the address, not the function.
def _compile(source: str) -> Any:
    namespace: dict[str, Any] = {"math": math}
    exec(source, namespace)
    pointer = numba.types.CPointer(numba.float64)
    signature = numba.void(pointer, pointer, pointer)
    return numba.cfunc(signature, error_model="numpy")(namespace["function"])


@record
class Table:
    function: Function
    x: Matrix
    u: Matrix
    out: Matrix


@kernel
def _fill(table: Table) -> None:
    for k in range(len(table.x)):
        call(table.function, table.x[k], table.u[k], table.out[k])


class Compiled:
    """``function(x, u, out)``, which writes the expressions into ``out``. Pickles as source."""

    def __init__(
        self, x: Sequence[sp.Symbol], u: Sequence[sp.Symbol], expressions: Iterable[sp.Expr]
    ) -> None:
        # Users' names never reach the generated source.
        slots = {s: sp.Symbol(f"x{i}", real=True) for i, s in enumerate(x)}
        slots |= {s: sp.Symbol(f"u{i}", real=True) for i, s in enumerate(u)}
        expressions = [sp.S(e).xreplace(slots) for e in expressions]
        unknown = set().union(*(e.free_symbols for e in expressions)) - set(slots.values())
        if unknown:
            names = ", ".join(sorted(map(str, unknown)))
            raise ValueError(f"the parameters {names} need values: set them with .subs()")
        shared, results = sp.cse(expressions, sp.numbered_symbols("t", real=True), order="none")
        show = _Printer({"strict": True}).doprint
        try:
            lines = [f"{slot} = {slot.name[0]}[{slot.name[1:]}]" for slot in slots.values()]
            lines += [f"{name} = {show(value)}" for name, value in shared]
            lines += [f"out[{i}] = {show(value)}" for i, value in enumerate(results)]
        except NotImplementedError as error:
            raise ValueError(f"cannot compile the model: {str(error).splitlines()[0]}") from None
        self.source = "\n    ".join(["def function(x, u, out):", *lines])
        self.size = len(results)

    @property
    def address(self) -> int:
        try:
            return _compile(self.source).address
        except numba.TypingError as error:
            reason = str(error).splitlines()[1]
            raise ValueError(f"cannot compile the model to real arithmetic: {reason}") from None

    def __call__(self, x: Array, u: Array | None = None) -> Array:
        """Evaluate on every row of x and u."""
        out = np.empty((len(x), self.size))
        _fill(Table(self, x, np.empty((len(x), 0)) if u is None else u, out))
        return out
