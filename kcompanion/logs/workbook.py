"""From an xlsx workbook to rows of cells."""

import datetime
import io
import zipfile

from .cells import Cell, Row


def _cell(value: object) -> Cell:
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    return value if isinstance(value, int | float) else "" if value is None else str(value)


def sheets(data: bytes, sheet: str | None) -> list[list[Row]]:
    """The rows of each sheet. A formula that has no stored value stays a formula."""
    import openpyxl  # pandas would read an error such as #DIV/0! as an empty cell.

    try:
        book = openpyxl.load_workbook(io.BytesIO(data))
        pages = [page for page in book.worksheets if sheet in (None, page.title)]
        formulas = [c for page in pages for row in page for c in row if c.data_type == "f"]
        values = openpyxl.load_workbook(io.BytesIO(data), data_only=True) if formulas else book
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            settings = b"".join(archive.read(n) for n in archive.namelist() if "workbook.xml" in n)
    except Exception as error:  # openpyxl and zipfile raise many kinds.
        raise ValueError(f"it is not a readable xlsx workbook: {error}") from None
    if not pages:
        raise ValueError(f"there is no sheet {sheet!r}; the sheets are {book.sheetnames}")
    stored = [values[cell.parent.title][cell.coordinate] for cell in formulas]
    # XlsxWriter stores 0 for every formula, and asks that they be calculated on opening.
    zeros = b'fullCalcOnLoad="1"' in settings and all(cell.value == 0 for cell in stored)
    for formula, cell in zip(formulas, stored):
        if zeros or cell.value is None and cell.data_type == "n":
            cell.value = str(getattr(formula.value, "text", formula.value))
    return [
        [Row(line, list(map(_cell, row))) for line, row in enumerate(values[page.title].values, 1)]
        for page in pages
    ]
