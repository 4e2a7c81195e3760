"""The kinds of compiled function: blocks and routines, and the kernels that Python calls."""

import contextlib
import functools
import hashlib
import sys
import typing
from collections.abc import Callable
from pathlib import Path
from typing import Any, Generic, ParamSpec, TypeVar

import numba
from numba.core import compiler, event
from numba.core.errors import NumbaError

from .records import Packed, numba_type

P = ParamSpec("P")
T = TypeVar("T")
F = TypeVar("F", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    # Full fastmath would assume that NaN never occurs, and NaN marks a missing measurement.
    "fastmath": {"reassoc", "contract"},
    "no_cfunc_wrapper": True,
    "_nrt": False,  # Compiled code allocates nothing, so it need not count references.
}


class _OptimizedLater(compiler.Compiler):
    """LLVM optimises a kernel whole. To do so first to each of its steps is slower both ways."""

    def compile_extra(self, function: Any) -> Any:
        library = self.state.targetctx.codegen().create_library(function.__name__)
        vars(library)["_optimize_final_module"] = lambda: None  # Harmless if Numba renames it.
        self.state.library = library
        return super().compile_extra(function)


_INNER: dict[str, Any] = _OPTIONS | {"no_cpython_wrapper": True, "pipeline_class": _OptimizedLater}

_files: set[str] = set()
_digest = hashlib.sha256()


def _note_source(file: str) -> None:
    if file not in _files and Path(file).is_file():
        _files.add(file)
        _digest.update(Path(file).read_bytes())


for _path in sorted(Path(__file__).parent.glob("*.py")):
    _note_source(str(_path))


def block(function: F) -> F:
    """Compile a step of a kernel. Only compiled code may call it."""
    _note_source(function.__code__.co_filename)
    return numba.njit(**_INNER, forceinline=True)(function)


def routine(function: F) -> F:
    """A block that is called, not copied into each caller. For long steps: it compiles faster."""
    _note_source(function.__code__.co_filename)
    return numba.njit(**_INNER)(function)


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


class Kernel(Generic[P, T]):
    """A function of records that is compiled at its first use, and cached on disk."""

    def __init__(self, function: Callable[P, T]) -> None:
        # Numba notices changes to a kernel's own file only. Naming the cache after all the
        # compiled source imported so far makes a change to a block elsewhere recompile it too.
        _note_source(function.__code__.co_filename)
        function.__qualname__ += "_" + _digest.hexdigest()[:8]
        self._function = function

    @functools.cached_property
    def entry(self) -> Callable[..., T]:
        """The machine code. It takes the `Packed` address of each argument, and checks nothing."""
        hints = typing.get_type_hints(self._function)
        signature = tuple(numba_type(hint) for name, hint in hints.items() if name != "return")
        dispatcher = numba.njit(**_OPTIONS)(self._function)
        with contextlib.suppress(RuntimeError):  # No folder can be written, or it has no file.
            dispatcher.enable_caching()
        with event.install_listener("numba:compile", _NOTICE):
            try:
                return dispatcher.compile(signature)
            except NumbaError:
                raise
            except Exception:  # A damaged cache file, or a full disk. Numba raises many kinds.
                with contextlib.suppress(Exception):
                    dispatcher.recompile()  # This empties the cache's index.
                    return dispatcher.compile(signature)
                return numba.njit(**_OPTIONS)(self._function).compile(signature)

    def __call__(self, *records: P.args, **_: P.kwargs) -> T:
        """Run on the records' own arrays. What it writes to their numbers is not kept."""
        packed = [Packed(item, share=True) for item in records]
        return self.entry(*[item.address for item in packed])


def kernel(function: Callable[P, T]) -> Kernel[P, T]:
    """Compile a function that Python calls. Each of its arguments is annotated as a record."""
    return Kernel(function)
