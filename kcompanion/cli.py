"""The ``kcompanion`` command."""

import argparse
import csv
import importlib.metadata
import re
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from . import datasets
from .core.machine import cores
from .papers import PAPERS
from .sweeps.grid import MOST_RUNS, sweep
from .sweeps.pool import Terminated


def _count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"must be a whole number of at least 1, got {text!r}")
    return int(text)


def _paper(name: str) -> str:
    if name not in PAPERS:
        raise argparse.ArgumentTypeError(f"{name!r} is not one of {', '.join(PAPERS)}")
    return name


def _values(text: str) -> list[object]:
    """One item of a parameter's list. It is never evaluated as code."""
    if match := re.fullmatch(r"(-?\d+)\.\.(-?\d+)", text):
        first, last = map(int, match.groups())
        if not 0 <= last - first < MOST_RUNS:
            raise argparse.ArgumentTypeError(
                f"the range {text} must hold from 1 to {MOST_RUNS:,} values"
            )
        return list(range(first, last + 1))
    if not text or re.fullmatch(r"[-\d.e]+\.\.[-\d.e]*", text):
        raise argparse.ArgumentTypeError(f"{text!r} is not a value, or a range of whole numbers")
    if re.fullmatch(r"[+-]?(0|[1-9]\d*)", text):
        return [int(text)]
    if re.fullmatch(r"[+-]?((\d+\.\d*|\.\d+)(e[+-]?\d+)?|\d+e[+-]?\d+)", text, re.IGNORECASE):
        return [float(text)]
    return [{"true": True, "false": False, "none": None}.get(text.lower(), text)]


def _axis(text: str) -> tuple[str, list[object]]:
    name, _, items = text.partition("=")
    if not items or not name.strip().isidentifier():
        raise argparse.ArgumentTypeError(f"{text!r} is not of the form NAME=VALUE,VALUE")
    parts = next(csv.reader([items], skipinitialspace=True))
    return name.strip(), [value for part in parts for value in _values(part.strip())]


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="kcompanion", description="Five papers on state estimation."
    )
    parser.add_argument(
        "--version", action="version", version=importlib.metadata.version("kcompanion")
    )
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def command(name: str, action: Any) -> argparse.ArgumentParser:
        sub = commands.add_parser(
            name, help=action.__doc__, description=action.__doc__, allow_abbrev=False
        )
        sub.set_defaults(action=action)
        return sub

    sub = command("reproduce", _reproduce)
    sub.add_argument(
        "papers",
        nargs="*",
        type=_paper,
        metavar="PAPER",
        help=f"any of {', '.join(PAPERS)} (default: all)",
    )
    sub.add_argument(
        "--out", type=Path, required=True, metavar="DIR", help="for claims.json and PAPER/figN.png"
    )
    sub.add_argument(
        "--seeds", type=_count, metavar="N", help="use seeds 0..N-1 (default: as in the book)"
    )
    sub.add_argument(
        "--jobs", type=_count, metavar="N", help="processes to use (default: one per core)"
    )

    sub = command("sweep", _sweep)
    sub.add_argument("notebook", type=Path, metavar="NOTEBOOK")
    sub.add_argument(
        "-p",
        "--parameter",
        type=_axis,
        action="append",
        default=[],
        metavar="NAME=VALUES",
        help="such as horizon=10,20,40 or seed=0..9",
    )
    sub.add_argument(
        "--out",
        type=Path,
        required=True,
        metavar="DIR",
        help="for results.csv and the executed notebooks",
    )
    where = sub.add_mutually_exclusive_group()
    where.add_argument(
        "--jobs", type=_count, metavar="N", help="runs at a time (default: one per core)"
    )
    where.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")
    sub.add_argument(
        "--timeout",
        type=float,
        metavar="SECONDS",
        help="kill a run that takes longer, and record it as failed (default: no limit)",
    )

    command("download", _download)
    return parser


def _reproduce(options: argparse.Namespace) -> int:
    """Redraw the papers' figures and judge their claims."""
    from tqdm import tqdm

    from .papers.reproduce import reproduce
    from .papers.tables import claims_table, kind, tally

    names = list(dict.fromkeys(options.papers or PAPERS))
    for results in reproduce(names, options.out, options.seeds, options.jobs or cores()):
        tqdm.write(f"\n{claims_table(results)}\n{tally(map(kind, results))}\n")
    return 0


def _sweep(options: argparse.Namespace) -> int:
    """Run a notebook for every combination of its parameters."""
    grid = dict(options.parameter)
    if len(grid) < len(options.parameter):
        raise ValueError("a parameter is given twice: list all its values in one -p")
    try:
        table = sweep(
            options.notebook,
            grid,
            options.out,
            jobs=options.jobs,
            scheduler=options.scheduler,
            timeout=options.timeout,
        )
    except Terminated:
        print("kcompanion: terminated. What had finished is kept.", file=sys.stderr)
        return Terminated.STATUS
    failed = table[table.status == "failed"]
    for notebook, error in zip(failed.notebook, failed.error):
        print(f"failed: {options.out / notebook}: {error}", file=sys.stderr)
    print(f"{table.notebook.nunique()} runs, {len(failed)} failed: {options.out / 'results.csv'}")
    return 1 if len(failed) else 0


def _download(options: argparse.Namespace) -> int:
    """Fetch the three measured data sets that the book uses (15 MB)."""
    print(*datasets.download_all(), sep="\n")
    return 0


def main(arguments: Sequence[str] | None = None) -> int:
    for stream in sys.stdout, sys.stderr:
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")  # Not every terminal has Greek.
    options = _parser().parse_args(arguments)
    try:
        return options.action(options)
    except (ValueError, OSError) as error:
        print(f"kcompanion: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("kcompanion: interrupted. What had finished is kept.", file=sys.stderr)
        return 130
