"""Plain lines through pandas' compiled parser. Whatever is in doubt is left to the caller."""

import io

import numpy as np
from numpy.typing import NDArray

from .cells import MISSING, Values
from .samples import Sieve

Places = NDArray[np.intp]
Types = dict[int, type]  # By position: float, str, or int for "whole numbers, if all are".

_MISSING = sorted({"NaN", "-NaN"} | {f(m) for m in MISSING for f in (str, str.upper, str.title)})
_NUMBER_STARTS = list(b"0123456789+-.,nN")  # With NaN, NA and null.


def _widths(raw: bytes, starts: Places, ends: Places, separator: str) -> Places:
    """The number of cells in each line, or 0 if a quotation runs past its end."""
    data = np.frombuffer(raw, np.uint8)
    if separator == " ":
        marks = data <= ord(" ")
        marks[1:] &= ~marks[:-1]  # The ends of words.
        marks[0] = False
    else:
        marks = data == ord(separator)
        marks[ends] = True
    if b'"' in raw:
        inside = np.logical_xor.accumulate(data == ord('"'))
        if inside[ends].any():
            return np.zeros_like(ends)
        marks &= ~inside
    narrowest = np.min_scalar_type((ends - starts).max() + 1)  # The sum is then quickest.
    return np.add.reduceat(marks.view(np.uint8), starts, dtype=narrowest)


def _plain_width(raw: bytes, sieve: Sieve) -> int:
    """The most cells in a line, or 0 if the sieve has to see one of the lines."""
    data, separator = np.frombuffer(raw, np.uint8), sieve.separator
    ends = np.flatnonzero(data == ord("\n"))
    starts = np.concatenate([[0], ends[:-1] + 1])
    widths = _widths(raw, starts, ends, separator)
    trailing = data[ends - 1] == ord(separator) if separator != " " else 0
    if widths.min() < sieve.usual or (widths - trailing).max() > len(sieve.header):
        return 0
    # Where the first column has numbers, a letter there may begin the label of a summary.
    lettered = sieve.key != 0 or str(sieve.last[-1].cells[0])[:1].isalpha()
    padding, allowed = np.zeros(256, bool), np.full(256, lettered)
    padding[list(f' \t"{separator}'.encode())] = allowed[_NUMBER_STARTS] = True
    allowed[list(b"\n#%/'=")] = allowed[128:] = False
    while (padded := padding[data[starts]]).any():
        starts += padded
    return int(widths.max()) if allowed[data[starts]].all() else 0


def _read(
    raw: bytes, width: int, separator: str, types: Types, decimal: str, **options: str
) -> dict[int, Values]:
    import pandas as pd

    kinds = {float: np.dtype(float), str: np.dtype(object)}
    frame = pd.read_csv(
        io.BytesIO(raw),
        sep=r"\s+" if separator == " " else separator,
        decimal=decimal,
        names=range(width),
        usecols=list(types),
        dtype={i: kinds[kind] for i, kind in types.items() if kind in kinds},
        na_values=_MISSING,
        keep_default_na=False,
        skipinitialspace=b" " in raw,
        low_memory=False,
        **options,
    )
    return {i: np.asarray(frame[i], "S" if kind is str else None) for i, kind in types.items()}


def _read_exactly(
    raw: bytes, width: int, separator: str, types: Types, decimal: str
) -> dict[int, Values]:
    """Before 3.1, pandas' quick conversion is exact only for 15 digits times 10 to the ±22."""
    import pandas as pd

    if tuple(map(int, pd.__version__.split(".")[:2])) >= (3, 1):
        return _read(raw, width, separator, types, decimal)
    if b"0" * 17 not in raw.translate(bytes.maketrans(f"123456789{decimal}".encode(), b"0" * 10)):
        columns = _read(raw, width, separator, types, decimal)
        sizes = (np.abs(column) for column in columns.values() if column.dtype.kind == "f")
        if not any(((size > 1e22) | (size < 1e-7) & (size > 0)).any() for size in sizes):
            return columns
    return _read(raw, width, separator, types, decimal, float_precision="round_trip")


def parse(text: str, sieve: Sieve, types: Types, decimal: str | None) -> dict[int, Values] | None:
    """The columns in ``types``, with a row for each line, or None if a line is not plain."""
    raw = text.encode()
    if not (width := _plain_width(raw, sieve)):
        return None
    counted = sieve.may_repeat and all(name.isdecimal() for name in sieve.names if name)
    if counted and f"\n{sieve.separator.join(sieve.names)}\n" in f"\n{text}":
        return None
    try:  # While the decimal mark is unknown, only whole numbers pass.
        columns = _read_exactly(raw, width, sieve.separator, types, decimal or "\x01")
    except (ValueError, TypeError, OverflowError):
        return None
    fit = (c.dtype.kind in ("S" if types[i] is str else "if") for i, c in columns.items())
    return columns if all(fit) and max(c.itemsize for c in columns.values()) <= 100 else None
