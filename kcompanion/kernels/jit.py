"""The kinds of compiled function: the kernels that Python calls, and three kinds of step."""

import functools
import hashlib
import typing
from collections.abc import Callable
from pathlib import Path
from typing import Any, Generic, ParamSpec, TypeVar

from numba import extending, types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global

from .compiler import Function, Kinds, address_of, machine_code, translate
from .records import Packed, numba_type

P = ParamSpec("P")
T = TypeVar("T")
F = TypeVar("F", bound=Function)

_files: set[str] = set()
_digest = hashlib.sha256()


def _note_source(file: str) -> None:
    if file not in _files and Path(file).is_file():
        _files.add(file)
        _digest.update(Path(file).read_bytes())


for _path in sorted(Path(__file__).parent.glob("*.py")):
    _note_source(str(_path))


def _name_cache(function: Function) -> None:
    """Numba notices changes to a function's own file only.

    Naming its cache after all the compiled source imported so far makes a change to a block
    elsewhere recompile it too.
    """
    _note_source(function.__code__.co_filename)
    function.__qualname__ += "_" + _digest.hexdigest()[:8]


def _teach(function: Function, signature: Callable[[Kinds], Any], call: Function) -> None:
    """Let compiled code call a function. ``call`` writes the instructions that do so."""

    class Template(AbstractTemplate):
        key = function

        def generic(self, kinds: Kinds, keywords: dict[str, Any]) -> Any:
            return None if keywords else signature(tuple(map(types.unliteral, kinds)))

    infer_global(function, types.Function(Template))
    extending.lower_builtin(function, types.VarArg(types.Any))(call)


def _linked(function: F, inline: bool) -> F:
    _note_source(function.__code__.co_filename)
    translated = functools.cache(lambda kinds: translate(function, kinds, inline))

    def call(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        step = translated(signature.args)
        context.add_linking_libs([step.library])
        return context.call_internal(builder, step.fndesc, signature, arguments)

    _teach(function, lambda kinds: translated(kinds).signature, call)
    return function


def block(function: F) -> F:
    """Compile a step of a kernel. Only compiled code may call it."""
    return _linked(function, inline=True)


def routine(function: F) -> F:
    """A block that is called, not copied into each caller. For long steps: it compiles faster."""
    return _linked(function, inline=False)


def _annotated(function: Function) -> Any:
    *kinds, result = map(numba_type, typing.get_type_hints(function, include_extras=True).values())
    return result(*kinds)


_deferred: dict[str, Callable[[], Any]] = {}


def _resolve(name: str) -> int:
    return address_of(_deferred[name]())


def deferred(function: F) -> F:
    """A routine that is compiled only if it is reached, and then once for all kernels.

    It is for what many models never need. Its annotations give its types.
    """
    name = f"{function.__module__}.{function.__qualname__}"
    _name_cache(function)
    _deferred[name] = functools.cache(
        lambda: machine_code(function, _annotated(function), for_python=False)
    )

    def call(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        slot = builder.module.get_unique_name("deferred")
        slot = cgutils.add_global_variable(builder.module, cgutils.voidptr_t, slot)
        slot.initializer, slot.linkage = cgutils.voidptr_t(None), "internal"
        with cgutils.if_unlikely(builder, cgutils.is_null(builder, builder.load(slot))):
            builder.store(_ask_python(context, builder, functools.partial(_resolve, name)), slot)
        status, value = call_at(context, builder, builder.load(slot), signature, arguments)
        with cgutils.if_unlikely(builder, status.is_error):
            context.call_conv.return_status_propagate(builder, status)
        return value

    _teach(function, lambda kinds: _annotated(function), call)
    return function


def _ask_python(context: Any, builder: Any, request: Callable[[], int]) -> Any:
    """In LLVM: the address that ``request()`` returns. Its exception ends the kernel."""
    python = context.get_python_api(builder)  # A kernel never gives up the interpreter's lock.

    def checked(answer: Any) -> Any:
        with cgutils.if_unlikely(builder, cgutils.is_null(builder, answer)):
            context.call_conv.return_exc(builder)
        return answer

    function = checked(python.unserialize(python.serialize_object(request)))
    return python.long_as_voidptr(checked(python.call_function_objargs(function, ())))


def call_at(context: Any, builder: Any, pointer: Any, signature: Any, arguments: Any) -> Any:
    """In LLVM: call a compiled function by its address. Returns its status and its result."""
    kinds = signature.return_type, signature.args
    function = builder.bitcast(pointer, context.call_conv.get_function_type(*kinds).as_pointer())
    return context.call_conv.call_function(builder, function, *kinds, arguments)


class Kernel(Generic[P, T]):
    """A function of records that is compiled at its first use, and cached on disk."""

    def __init__(self, function: Callable[P, T]) -> None:
        _name_cache(function)
        self._function = function

    @functools.cached_property
    def _code(self) -> Any:
        return machine_code(self._function, _annotated(self._function), for_python=True)

    @functools.cached_property
    def entry(self) -> Callable[..., T]:
        """The machine code. It takes the `Packed` address of each record, and checks nothing."""
        return self._code.entry_point

    @functools.cached_property
    def address(self) -> int:
        """For `call_at`."""
        return address_of(self._code)

    def __call__(self, *records: P.args, **_: P.kwargs) -> T:
        """Run on the records' own arrays. What it writes to their numbers is not kept."""
        packed = [Packed(item, share=True) for item in records]
        return self.entry(*[item.address for item in packed])


def kernel(function: Callable[P, T]) -> Kernel[P, T]:
    """Compile a function that Python calls. Annotate its result, and each argument as a record."""
    return Kernel(function)
