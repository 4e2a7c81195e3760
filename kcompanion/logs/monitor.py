"""What a serial monitor prints: its time stamps, and lines such as ``angle:0.5,speed:2``."""

import re
from collections.abc import Iterable

from .cells import COMMENT, UNIT, Doubts, Row, is_number, is_value
from .names import Name, loose, matches

_CLOCK = r"(?:\d{4}-\d\d-\d\d[ T])?\d\d?:\d\d:\d\d(?:[.,:]\d+)?"
_STAMP = re.compile(rf"^(?:({_CLOCK}) -?>|\[({_CLOCK})\](?= )) ?", re.MULTILINE)
_PAIR = re.compile(
    r"[\s>]*([^\W\d][^:=,;|\t]*?)\s*[:=]\s*([^\s,;|:=]+?)"  # The label, the value and its unit.
    rf"((?<=\d) ?{UNIT}(?!\s*[:=])| [^\s\d:=,;|.+-][^\s:=,;|]*(?=\s*(?:[,;|\t]|$)))?(?:[\s,;|]+|$)"
)


def is_stamped(lines: list[str]) -> bool:
    return (
        sum(bool(_STAMP.match(line)) for line in lines) > sum(map(bool, map(str.strip, lines))) / 2
    )


def unstamped(text: str, separator: str) -> str:
    """Each line with its stamp as a first cell, or without it if the line has no number."""
    numbered = r"(?=(?:.*[ \t,;|])?(?:[-+.]*\d|nan\b))"
    text = re.sub(_STAMP.pattern + numbered, rf'"\1\2"{separator}', text, flags=re.MULTILINE)
    return _STAMP.sub("", text)


def means_stamp(name: Name) -> bool:
    return isinstance(name, str) and loose(name) in ("time", "timestamp")


def with_stamp(header: list[str], width: int) -> list[str]:
    """The stamps are the column "time", or "timestamp" if the board prints a time of its own."""
    own = header[1:] if is_value(header[0]) or not header[0] and len(header) >= width else header
    return ["timestamp" if matches("time", own) else "time", *own]


def _pairs(line: str) -> list[tuple[str, str]]:
    line, pairs, end = _STAMP.sub("", line).strip(), [], 0
    while match := _PAIR.match(line, end):
        # With its unit in its name, a column that changes its unit cannot pass for one column.
        pairs.append((f"{match[1]} ({match[3].strip()})" if match[3] else match[1], match[2]))
        end = match.end()
    return pairs if end == len(line) and len(dict(pairs)) == len(pairs) else []


def is_labelled(lines: list[str]) -> bool:
    """Whether most lines are labels and values. Unlike a file's settings, these come again."""
    last = [line for line in lines[-50:] if line.strip()]
    labels = [pairs[0][0] for pairs in map(_pairs, last) if any(is_number(v) for _, v in pairs)]
    if last and len(labels) == len(last):
        return True
    table = any(re.match(r"\W*\d", _STAMP.sub("", line)) for line in last[-2:])
    return not table and len(last) / 2 <= len(labels) > len(set(labels))


def labelled(lines: Iterable[str], doubts: Doubts) -> tuple[list[str], list[Row]]:
    """The labels and the samples. A sample ends where one of its labels comes again."""
    labels: dict[str, None] = {}
    samples: list[tuple[int, str, dict[str, str]]] = []
    usual = 0
    for number, line in enumerate(lines, start=1):
        pairs = dict(_pairs(line))
        if not line.endswith("\n") and samples and len(pairs) < usual:
            doubts.add(number, "at the end cut off, and left out: complete or delete it")
        elif pairs:
            if not samples or pairs.keys() & samples[-1][2].keys():
                stamp = _STAMP.match(line)
                samples.append((number, stamp[1] or stamp[2] if stamp else "", {}))
            samples[-1][2].update(pairs)
            labels.update(dict.fromkeys(pairs))
            usual = len(pairs)
        elif (said := _STAMP.sub("", line).strip()) and not said.startswith(COMMENT):
            if samples and any(re.search(rf"\b{re.escape(n)}\s*[:=]", said) for n in labels):
                raise ValueError(f"line {number} is not a list of labels and values: {said!r}")
            if samples or re.search(r"[:=]\s*[-+.]*\d", said):
                doubts.add(number, "without labels and values passed over: check that none is data")
    rows = [Row(line, [own.get(label, "") for label in labels]) for line, _, own in samples]
    if not any(stamp for _, stamp, _ in samples):
        return list(labels), rows
    for row, (_, time, _) in zip(rows, samples):
        row.cells.insert(0, time)
    return with_stamp(list(labels), 0), rows
