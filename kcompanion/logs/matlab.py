"""From a MAT-file to columns: its vectors by name, or its one matrix by position."""

import io
import itertools
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from .cells import Column, Table, stacked
from .names import Name, matches, position

Variable = NDArray[np.generic]


def _flattened(name: str, value: object) -> Iterator[tuple[str, Variable]]:
    """The arrays in a variable, named as in MATLAB."""
    if isinstance(value, dict):
        for field, inner in value.items():
            if not field.startswith("__"):
                yield from _flattened(f"{name}.{field}" if name else field, inner)
    elif isinstance(value, list):  # An array of structs. Fields of one number make vectors.
        structs = [dict(_flattened(name, inner)) for inner in value]
        for field in dict.fromkeys(itertools.chain(*structs)):
            if all(field in struct and struct[field].ndim == 0 for struct in structs):
                yield field, np.array([struct[field] for struct in structs])
            else:
                for i, struct in enumerate(structs, start=1):
                    if field in struct:
                        yield field.replace(name, f"{name}({i})", 1), struct[field]
    else:
        yield name, np.asarray(value)


def _described(name: str, value: Variable) -> str:
    shape = " × ".join(map(str, value.shape)) or "1"
    kinds = {"c": f"{shape}, complex", "U": "text", **dict.fromkeys("biuf", shape)}
    return f"{name!r} ({kinds.get(value.dtype.kind, 'a cell array or an object')})"


def table(data: bytes, wanted: dict[str, list[Name]]) -> Table:
    from scipy.io import loadmat

    try:
        variables = dict(_flattened("", loadmat(io.BytesIO(data), simplify_cells=True)))
    except NotImplementedError:
        raise ValueError("it is a MAT-file of version 7.3: save it with the option -v7") from None
    except Exception as error:  # SciPy and zlib raise many kinds.
        raise ValueError(f"it is not a readable MAT-file: {error}") from None
    listed = "the variables are " + (
        ", ".join(itertools.starmap(_described, variables.items())) or "none"
    )
    real = {name: value for name, value in variables.items() if value.dtype.kind in "biuf"}
    full = list(variables)

    def column(name: Name) -> Column:
        if isinstance(name, int):
            arrays = [value for value in real.values() if value.ndim]
            if len(arrays) != 1 or arrays[0].ndim > 2:
                raise ValueError(f"a position needs a file with one matrix; {listed}")
            matrix = arrays[0].reshape(len(arrays[0]), -1)
            values = matrix[:, position(name, [""] * matrix.shape[1])]
        else:
            found = matches(name, full) or matches(name, [n.rpartition(".")[2] for n in full])
            if len(found) > 1:
                raise ValueError(f"{name!r} could be any of {[full[i] for i in found]}")
            if not found:
                raise ValueError(f"there is no variable {name!r}; {listed}")
            if full[found[0]] not in real or (values := real[full[found[0]]]).ndim != 1:
                raise ValueError(f"{name!r} is not one vector of real numbers; {listed}")
        cells = values.astype(np.int64) if values.dtype.kind in "iu" else values.astype(np.float64)
        return Column(str(name), [range(1, len(values) + 1)], cells, "element")

    chosen = {role: [column(name) for name in names] for role, names in wanted.items()}
    lengths = {len(c.cells) for group in chosen.values() for c in group}
    if len(lengths) > 1 or 0 in lengths:
        raise ValueError(f"the vectors asked for are empty or differ in length; {listed}")
    time = chosen.pop("time")[0] if "time" in chosen else None
    return Table({role: stacked(group, role != "u") for role, group in chosen.items()}, time)
