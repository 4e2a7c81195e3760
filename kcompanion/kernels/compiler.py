"""How Numba is set to compile and cache a kernel. A reader waits for this, so it is kept short."""

import contextlib
import gc
import sys
from collections.abc import Callable, Iterator
from typing import Any

import numba
from numba.core import compiler, event
from numba.core.errors import NumbaError
from numba.core.registry import cpu_target

from .builtins import with_own_builtins

Function = Callable[..., Any]
Kinds = tuple[numba.types.Type, ...]

_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    # Full fastmath would assume that NaN never occurs, and NaN marks a missing measurement.
    "fastmath": {"reassoc", "contract"},
    "no_cfunc_wrapper": True,
    "_nrt": False,  # Compiled code allocates nothing, so it need not count references.
}
# These passes are for closures, `with`, optional arguments and whole-array expressions.
_IDLE = {"inline_closure_likes", "with_lifting", "dead_branch_prune", "nopython_rewrites"}


class _Lean(compiler.Compiler):
    def define_pipelines(self) -> Any:
        (pipeline,) = super().define_pipelines()
        pipeline.passes = [pair for pair in pipeline.passes if pair[0].name() not in _IDLE]
        pipeline.finalize()
        return [pipeline]


def translate(function: Function, kinds: Kinds, inline: bool) -> Any:
    """A step of a kernel, as LLVM's instructions. They are optimised with each kernel, whole."""
    typing_context, context = cpu_target.typing_context, cpu_target.target_context
    flags: Any = compiler.Flags()
    options = {"nopython": True, "no_cpython_wrapper": True, "forceinline": inline}
    cpu_target.options.parse_as_flags(flags, _OPTIONS | options)
    flags.no_compile = True
    library = context.codegen().create_library(function.__name__)
    vars(library).update(  # If Numba renames these, it merely does the work twice.
        _optimize_functions=lambda module: None,
        _optimize_final_module=lambda: None,
        _finalize_final_module=lambda: setattr(library, "_finalized", True),
    )
    return compiler.compile_extra(
        typing_context, context, with_own_builtins(function), kinds, None, flags, {}, library, _Lean
    )


class _Notice(event.Listener):
    """Tell a person who is waiting why, once. A script's output is left alone."""

    said = False

    def on_start(self, _: object) -> None:
        is_watched = "ipykernel" in sys.modules or (sys.stderr and sys.stderr.isatty())
        if is_watched and not self.said:
            self.said = True
            print(
                "kcompanion: compiling, which takes some seconds the first time.", file=sys.stderr
            )

    def on_end(self, _: object) -> None:
        pass


_NOTICE = _Notice()


@contextlib.contextmanager
def _without_collection() -> Iterator[None]:
    """Compiling makes many objects that stay, and the collector would keep looking at them."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


def machine_code(function: Function, signature: Any, for_python: bool) -> Any:
    """Numba's result of compiling, from the cache on disk if it is there."""
    options: Any = _OPTIONS | {"no_cpython_wrapper": not for_python, "pipeline_class": _Lean}
    function = with_own_builtins(function)
    dispatcher = numba.njit(**options)(function)
    with contextlib.suppress(RuntimeError):  # No folder can be written, or it has no file.
        dispatcher.enable_caching()
    with event.install_listener("numba:compile", _NOTICE), _without_collection():
        try:
            dispatcher.compile(signature)
        except NumbaError:
            raise
        except Exception:  # A damaged cache file, or a full disk. Numba raises many kinds.
            try:
                dispatcher.recompile()  # This empties the cache's index.
                dispatcher.compile(signature)
            except Exception:
                dispatcher = numba.njit(**options)(function)
                dispatcher.compile(signature)
    (result,) = dispatcher.overloads.values()
    return result


def address_of(result: Any) -> int:
    """Where compiled code calls it, by Numba's own convention."""
    return result.library.get_pointer_to_function(result.fndesc.llvm_func_name)
