"""From a file to text and to rows of cells, whatever its compression and encoding."""

import codecs
import contextlib
import csv
import gzip
import io
import itertools
import re
import tempfile
from collections.abc import Generator, Iterator
from pathlib import Path

from .cells import Row

BLOCK = 1 << 20  # Characters read at a time.
TAIL = 128  # Lines at the end, in which a footer is looked for.
# Tried in turn for a file that is not UTF. The numbers read the same in all of them, so a code
# page only has to spell the columns that were asked for.
CODE_PAGES = (
    "cp1252", "mac_roman", "cp850", "cp1250", "cp1251", "cp1253", "cp1254", "cp932", "cp949",
    "gbk", "utf-8",
)  # fmt: skip


def opened(path: Path) -> io.BufferedReader | gzip.GzipFile:
    """The file's bytes, unpacked if need be."""
    with path.open("rb") as file:
        packed = file.read(2) == b"\x1f\x8b"
    return gzip.open(path) if packed else path.open("rb")


@contextlib.contextmanager
def on_disk(path: Path) -> Iterator[Path]:
    """The file, or a copy of it if it is a pipe, which can be read only once."""
    if path.is_file():
        yield path
        return
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        Path(folder, "log").write_bytes(path.read_bytes())
        yield Path(folder, "log")


def encodings(head: bytes, given: str | None) -> list[tuple[str, str]]:
    """The encodings to try, each with its way of handling a byte that does not fit."""
    if given is not None:
        try:
            b"\0\0\0\0".decode(given, "ignore")
        except LookupError:
            raise ValueError(f"encoding={given!r} is not a known encoding") from None
        return [(given, "strict")]
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return [("utf-32", "strict")]
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return [("utf-16", "strict")]
    start = head[:2000]
    if start.count(0) > len(start) / 4 and b"\0" * 8 not in start:  # UTF-16 without its mark.
        little = start[1::2].count(0) > start[::2].count(0)
        return [("utf-16-le" if little else "utf-16-be", "strict")]
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return [(page, "replace") for page in CODE_PAGES]
    return [("utf-8", "replace")]


def _decoded(path: Path, encoding: str, errors: str) -> Iterator[str]:
    with opened(path) as file:
        if file.read(3) != codecs.BOM_UTF8:
            file.seek(0)
        try:
            with io.TextIOWrapper(file, encoding, errors, newline="") as stream:
                yield stream.read(BLOCK).removeprefix("\ufeff")
                yield from iter(lambda: stream.read(BLOCK), "")
        except UnicodeError:
            with opened(path) as again:
                before = again.read().decode(encoding, "replace").partition("\ufffd")[0]
            line = before.count("\n") + 1
            raise ValueError(f"line {line} is not valid {encoding}") from None


def blocks(path: Path, encoding: str, errors: str) -> Generator[tuple[str, bool], None, None]:
    """The text in blocks of whole lines, each with whether it is the file's last lines."""
    rest = ""
    for block in _decoded(path, encoding, errors):
        text = rest + block
        if "\r" in text:  # A final one waits for the line feed that may follow.
            text = text.replace("\r\n", "\n")
            text = re.sub(r"\r+\n|\r(?!\r*\Z)", "\n", text) if "\r" in text else text
        if "\0" in text.rstrip("\0"):
            raise ValueError("it is not a text file, an xlsx workbook or a MAT-file")
        end = len(text)
        for _ in range(TAIL + 1):
            end = text.rfind("\n", 0, max(end, 0))
        rest = text[end + 1 :]
        yield text[: end + 1], False
    yield re.sub(r"\r+\Z", "\n", rest.rstrip("\0\x1a")), True


def head(source: Iterator[tuple[str, bool]], size: int) -> list[str]:
    lines = (line for text, _ in source for line in io.StringIO(text))
    return list(itertools.islice(lines, size))


def split(lines: list[str], separator: str, first: int = 1) -> Iterator[Row]:
    """The cells of lines that are numbered from ``first``."""

    def prepared(line: str) -> str:
        line = line.replace("\t", " ").strip() if separator == " " else line.removesuffix("\n")
        if line.lstrip().startswith("#"):  # A stray quotation mark would swallow the next lines.
            line = line.replace('"', "")
        return "NaN\n" if line == '""' else line + "\n"  # That is a lone empty cell.

    reader = csv.reader(map(prepared, lines), delimiter=separator, skipinitialspace=True)
    line = first
    try:
        for cells in reader:
            yield Row(line, list(cells))
            line = first + reader.line_num
    except csv.Error as error:
        raise ValueError(
            f"line {line} has a quotation mark that is never closed ({error})"
        ) from None
