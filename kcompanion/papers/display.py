"""Tables and numbers for the notebooks and the terminal."""

import contextlib
import html
import math
import numbers
import warnings
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from ..core.errors import KcompanionWarning

_SUPERSCRIPT = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


class Markup(str):
    """A table cell that has its own HTML. As a string, it is its plain text."""

    html: str

    def __new__(cls, text: str, markup: str) -> "Markup":
        cell = super().__new__(cls, text)
        cell.html = markup
        return cell


def number(value: Any, digits: int = 3) -> str:
    """A number with few enough digits to be the same on every machine."""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, numbers.Integral) or not isinstance(value, numbers.Real):
        return "–" if value is None else str(value)
    value = float(value)
    if not math.isfinite(value):
        return "–" if math.isnan(value) else "∞" if value > 0 else "−∞"
    if abs(value) < 1e-10:
        return "0" if value == 0 else "< 10⁻¹⁰"
    if 1e-3 <= abs(value) < 1e5:
        return f"{float(f'{value:.{digits}g}'):g}".replace("-", "−")
    mantissa, exponent = f"{value:.1e}".split("e")
    return f"{mantissa.replace('-', '−')}×10{str(int(exponent)).translate(_SUPERSCRIPT)}"


def interval(values: Any) -> tuple[float, float, float]:
    """The median and the 5th and 95th percentiles. Infinite values are allowed."""
    low, high = (
        np.quantile(values, 0.05, method="lower"),
        np.quantile(values, 0.95, method="higher"),
    )
    return float(np.median(values)), float(low), float(high)


def with_range(median: Any, low: Any, high: Any, digits: int = 3) -> Markup:
    middle, low, high = (number(value, digits) for value in (median, low, high))
    reach = "" if low == high else f" [{low}, {high}]"
    return Markup(middle + reach, f"{html.escape(middle)}<small>{html.escape(reach)}</small>")


def spread(values: Any, digits: int = 2) -> str:
    return with_range(*interval(values), digits)


def glue(name: str, value: object) -> None:
    """Store a value with the cell's outputs, unseen, in the form that the book's pages look up."""
    from IPython.core.formatters import format_display_data
    from IPython.display import display

    prefix, (forms, metadata) = "application/papermill.record/", format_display_data(value)
    metadata["scrapbook"] = {"name": name, "mime_prefix": prefix}
    display({prefix + kind: form for kind, form in forms.items()}, raw=True, metadata=metadata)


def quote(**values: object) -> None:
    """Offer numbers to the page's prose."""
    for name, value in values.items():
        glue(name, number(value))


@contextlib.contextmanager
def warnings_shown() -> Iterator[None]:
    """For a failure made on purpose: print its warnings, so that they stay on the page."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", KcompanionWarning)
        yield
    ours = [str(found.message) for found in caught if found.category is KcompanionWarning]
    if not ours:
        raise AssertionError("this was meant to bring a warning")
    for message in dict.fromkeys(ours):
        print(f"KcompanionWarning: {message}")


def warnings_ignored() -> warnings.catch_warnings:
    """For scoring many runs, of which some are meant to be poor. The score says how poor."""
    return warnings.catch_warnings(action="ignore", category=KcompanionWarning)


class Table:
    """Shown as HTML in a notebook, and as aligned text elsewhere."""

    def __init__(
        self, header: Sequence[Any], rows: Iterable[Sequence[Any]], digits: int = 3
    ) -> None:
        self.rows = [
            [cell if isinstance(cell, str) else number(cell, digits) for cell in row]
            for row in (header, *rows)
        ]

    def __repr__(self) -> str:
        widths = [max(map(len, column)) for column in zip(*self.rows)]
        return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in self.rows)

    def _repr_html_(self) -> str:
        def line(row: list[str], tag: str) -> str:
            cells = (c.html if isinstance(c, Markup) else html.escape(c) for c in row)
            return "<tr>" + "".join(f"<{tag}>{cell}</{tag}>" for cell in cells) + "</tr>\n"

        head, body = line(self.rows[0], "th"), "".join(line(row, "td") for row in self.rows[1:])
        table = f"<table><thead>{head}</thead><tbody>\n{body}</tbody></table>"
        return f'<div class="results">{table}</div>'
