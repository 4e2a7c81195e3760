"""Gather a table's columns: in bulk where its lines are plain, and otherwise cell by cell."""

import io
import itertools
import re
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor

import numpy as np

from ..core.checks import Array
from ..core.machine import cores
from . import bulk, cells, monitor, text, times
from .cells import Column, Doubts, Row, Table, Values
from .layout import Layout
from .names import Name, position
from .samples import Sieve

PIECE = 8192  # Characters. Odd text is halved until it is this short.
_DATE_THEN_TIME = re.compile(r"^([ \t]*\d+[-/.]\w+[-/.]\d+)[ \t]+(?=\d+:)", re.MULTILINE)
_WHOLE = re.compile(r"[+-]?[1-8]?[0-9]{1,18}")  # It fits in 64 bits.


class _Lines:
    """The line of each sample. A stretch read in bulk is a range, which takes no memory."""

    def __init__(self) -> None:
        self.pieces: list[Sequence[int]] = []

    def __iter__(self) -> Iterator[int]:
        return itertools.chain(*self.pieces)


class Body:
    """The columns asked for. Give it `text` or `rows`, and then call `table`."""

    def __init__(
        self, layout: Layout, wanted: dict[str, list[Name]], decimal: str | None, doubts: Doubts
    ) -> None:
        header, sample = layout.header, layout.sample
        # Spaces also separate a date from its time.
        self.joined = layout.separator == " " and any(
            len(row) == len(header) + 1 and _DATE_THEN_TIME.match(f"{row[0]} {row[1]}")
            for row in sample[:1]
        )
        if self.joined:
            layout = layout._replace(sample=[row[1:] for row in sample])
        self.layout, self.decimal = layout, decimal
        self.roles = {role: [position(n, header) for n in names] for role, names in wanted.items()}
        self.sieve = Sieve(layout, self.roles, doubts)
        self.time = self.roles.get("time", [None])[0]
        self.types: bulk.Types = dict.fromkeys(self.sieve.asked, float)
        self.times: list[Values] = []
        # These grow in place.
        self.values = {role: bytearray() for role in wanted if role != "time"}
        self.lines = _Lines()
        self.line = 1  # Of the text that comes next.
        self.unclosed: list[str] = []  # Lines inside a quotation.
        self.waiting: list[Row] = []  # Samples, until a later one shows the decimal mark.

    def text(self, blocks: Iterator[tuple[str, bool]]) -> None:
        # pandas' parser frees the interpreter, so the next blocks are parsed in the meantime.
        threads = min(cores(), 4)
        ahead: deque[tuple[str, Future[dict[int, Values] | None]]] = deque()
        with ThreadPoolExecutor(threads) as pool:
            for block, last in self._below_header(blocks):
                while len(ahead) >= (1 if last else threads):
                    earlier, parsed = ahead.popleft()
                    self._halving(earlier, parsed.result())
                if last:
                    self._by_cell(block, last=True)
                elif block and self.lines.pieces:
                    job = pool.submit(bulk.parse, block, self.sieve, self.types, self.decimal)
                    ahead.append((block, job))
                elif block:
                    self._halving(block)

    def _below_header(self, blocks: Iterator[tuple[str, bool]]) -> Iterator[tuple[str, bool]]:
        for block, last in blocks:
            if self.line < self.layout.start:
                *above, block = block.split("\n", self.layout.start - self.line)
                self.line += len(above)
            if self.layout.stamped:
                separator = self.layout.separator
                block = "".join(monitor.unstamped(line, separator) for line in io.StringIO(block))
            if self.line >= self.layout.start:
                yield _DATE_THEN_TIME.sub(r"\1_", block) if self.joined else block, last

    def _halving(self, block: str, parsed: dict[int, Values] | None = None) -> None:
        idle = self.sieve.is_idle and not self.unclosed and not self.waiting
        if idle and (columns := parsed or bulk.parse(block, self.sieve, self.types, self.decimal)):
            count = len(next(iter(columns.values())))
            self._keep(range(self.line, self.line + count), columns)
            self.line += count
            return
        middle = block.rfind("\n", 0, len(block) // 2) + 1
        if len(block) > PIECE and middle:
            self._halving(block[:middle])
            self._halving(block[middle:])
        else:
            self._by_cell(block)

    def _by_cell(self, block: str, last: bool = False) -> None:
        separator, first = self.layout.separator, self.line - len(self.unclosed)
        lines = self.unclosed + list(io.StringIO(block))
        self.line, self.unclosed = first + len(lines), []
        rows = list(text.split(lines if last else [*lines, "end"], separator, first))
        if not last:  # The extra line is a row of its own, unless a quotation is open.
            self.unclosed = lines[rows.pop().line - first :]
        for line, row in rows if any('"' in line for line in lines) else ():
            inside = (later for cell in row for later in str(cell).split("\n")[1:])
            if any(c.count(separator) >= max(len(self.layout.header) - 1, 1) for c in inside):
                raise ValueError(f"line {line} opens a quotation that swallows the rows after it")
        unended = rows.pop() if last and rows and not lines[-1].endswith("\n") else None
        samples = self.sieve.sift(rows)
        self.convert(samples + self.sieve.finish(unended) if last else samples, last)

    def rows(self, rows: list[Row]) -> None:
        below = [row for row in rows if row.line >= self.layout.start]
        self.convert(self.sieve.sift(below) + self.sieve.finish(None), last=True)

    def _columns(self, rows: list[Row], positions: Sequence[int]) -> list[Column]:
        lines = [line for line, _ in rows]
        return [
            Column(self._name(i), lines, [row[i] if i < len(row) else "" for _, row in rows])
            for i in positions
        ]

    def _name(self, position: int) -> str:
        return self.layout.header[position] or str(position)

    def convert(self, rows: list[Row], last: bool) -> None:
        asked = list(dict.fromkeys(i for columns in self.roles.values() for i in columns))
        in_doubt = bool(self.waiting)
        self.waiting += rows
        if self.decimal is None:
            table = self._columns(self.waiting if last else rows, range(len(self.layout.header)))
            own = [table[i] for i in asked]
            try:
                self.decimal = cells.decimal_mark(own, table, self.layout.separator)
            except ValueError:
                if last:
                    raise
                in_doubt = True
            if in_doubt and self.decimal is None:
                return
        rows, self.waiting = self.waiting, []
        if not rows:
            return
        columns: dict[int, Values] = {}
        for i, column in zip(asked, self._columns(rows, asked)):
            if i == self.time and not self.lines.pieces:
                self.types[i] = int if cells.is_number(column.cells[0]) else str
            if self.types[i] is str:
                columns[i] = times.as_bytes(column)
            elif self.types[i] is int and all(_WHOLE.fullmatch(str(c)) for c in column.cells):
                columns[i] = np.array([int(cell) for cell in column.cells], np.int64)
            else:
                columns[i] = cells.numbers(column, self.decimal or ".")
        self._keep([line for line, _ in rows], columns)

    def _keep(self, lines: Sequence[int], columns: dict[int, Values]) -> None:
        self.lines.pieces.append(lines)
        for role, values in self.values.items():
            chosen = [Column(self._name(i), lines, columns[i]) for i in self.roles[role]]
            values += cells.stacked(chosen, gaps=role != "u").data
        if self.time is not None:
            self.times.append(columns[self.time])

    def table(self) -> Table:
        if not self.lines.pieces:
            raise ValueError("there are no rows of data below the header")
        arrays: dict[str, Array] = {
            role: np.frombuffer(values).reshape(-1, len(self.roles[role]))
            for role, values in self.values.items()
        }
        if self.time is None:
            return Table(arrays, None)
        return Table(arrays, Column(self._name(self.time), self.lines, np.concatenate(self.times)))
