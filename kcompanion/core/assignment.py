"""Assignments to a model's attributes: checked, as if they had been given to the constructor."""

import difflib
import functools
import inspect
from collections.abc import Iterable
from typing import TYPE_CHECKING, Self, TypeVar

import numpy as np

from . import checks
from .errors import warn


@functools.cache
def _constructor(cls: type) -> tuple[type, tuple[str, ...]]:
    """The class that checks, which a subclass may not, and the names of its arguments."""
    base = next(kind for kind in cls.__mro__ if Checked in kind.__bases__)
    return base, tuple(inspect.signature(base).parameters)


def nearest(name: str, known: Iterable[str]) -> str | None:
    """The known name that this one may be a slip for."""
    lowered = {other.lower(): other for other in known}
    found = difflib.get_close_matches(name.lower(), lowered, 1, 0.8)
    return lowered[found[0]] if found else None


class Checked:
    """For a class that keeps each argument of its constructor as an attribute of that name."""

    def _arguments(self) -> dict[str, object]:
        return {name: getattr(self, name) for name in _constructor(type(self))[1]}  # type: ignore[arg-type]

    def _rebuilt(self, **changes: object) -> Self:
        return _constructor(type(self))[0](**self._arguments() | changes)  # type: ignore[arg-type]

    def _assign(self, name: str, value: object) -> None:
        state, names = vars(self), _constructor(type(self))[1]  # type: ignore[arg-type]
        if name not in names:
            if not name.startswith("_") and name not in state and (meant := nearest(name, names)):
                warn(f"a {type(self).__name__} has no {name}, so this has no effect: set {meant}")
            object.__setattr__(self, name, value)
        elif name not in state:  # The constructor is at work.
            state[name] = value
        else:
            state.update(self._changes(name, value))

    def _changes(self, name: str, value: object) -> dict[str, object]:
        old = getattr(self, name)
        try:
            new = vars(self._rebuilt(**{name: value}))
        except ValueError:
            # Resizing takes several assignments. Whether they fit together is checked at each use.
            if isinstance(value, np.ndarray) and value.ndim == 2 and self._is_resized(old, value):
                return {name: value}
            raise
        arrays = (key for key, item in new.items() if isinstance(item, np.ndarray))
        resized = {key: new[key] for key in arrays if new[key].shape != np.shape(vars(self)[key])}
        # An array that needed no conversion stays the caller's own, as with a plain attribute.
        is_ready = type(value) is np.ndarray and value.dtype == float
        same = is_ready and getattr(value, "shape", None) == getattr(new[name], "shape", ())
        return resized | {name: value if same and hasattr(new[name], "shape") else new[name]}

    def _is_resized(self, old: object, new: np.ndarray) -> bool:
        try:
            self._rebuilt()
        except ValueError:
            return True
        return getattr(old, "shape", None) != new.shape

    if not TYPE_CHECKING:  # With it in view, a type checker would accept any attribute.
        __setattr__ = _assign


Model = TypeVar("Model", bound=Checked)


def checked(name: str, model: Model, *kinds: type) -> Model:
    """A model of one of these kinds, as it stands now. Its arrays may have been edited in place."""
    checks.instance(name, model, *kinds)
    return model._rebuilt()
