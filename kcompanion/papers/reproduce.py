"""Redraw the papers' figures and judge their claims, into a folder."""

import contextlib
import importlib
import io
import json
import operator
import signal
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures.process import BrokenProcessPool, ProcessPoolExecutor
from functools import partial
from itertools import chain, islice
from multiprocessing import get_context
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits
from tqdm import tqdm

from ..core.files import write_atomically
from .claims import judge

# Nearly all their time is work that the seeds share, which every process would repeat.
_TOGETHER = "park", "surana"


def _stored_claims(path: Path) -> list[dict[str, Any]]:
    if not path.exists():
        return []
    try:
        stored = json.loads(path.read_text(encoding="utf-8"))
    except ValueError:
        stored = None
    if not (isinstance(stored, list) and all(isinstance(c, dict) and "paper" in c for c in stored)):
        raise ValueError(f"{path} is not a claims file: move it, or choose another folder")
    return stored


def _paper(name: str) -> Any:
    return importlib.import_module(f".{name}", __package__)


def _batches(name: str, count: int) -> list[range]:
    size = _paper(name).SEEDS if name in _TOGETHER else 1
    return [range(count)[first : first + size] for first in range(0, count, size)]


def _measure(name: str, seeds: range) -> list[dict[str, float]]:
    with threadpool_limits(1):  # The matrices are small, and threads only slow them.
        return list(map(_paper(name).measure, seeds))


def _draw(name: str, index: int) -> bytes:
    image = io.BytesIO()
    with threadpool_limits(1):
        _paper(name).FIGURES[index]().savefig(image, format="png", dpi=160)
    return image.getvalue()


@contextlib.contextmanager
def _results(tasks: Sequence[Callable[[], Any]], jobs: int) -> Iterator[Iterator[Any]]:
    """What each task returns, in their order."""
    if jobs == 1:
        yield map(operator.call, tasks)
        return
    deaf = signal.SIGINT, signal.SIG_IGN  # Ctrl-C is for this process to act on.
    pool = ProcessPoolExecutor(min(jobs, len(tasks)), get_context("spawn"), signal.signal, deaf)
    try:
        yield pool.map(operator.call, tasks)
    except BrokenProcessPool:
        raise OSError("a worker process died. Try again with --jobs 1") from None
    finally:
        pool.shutdown(cancel_futures=True)


def reproduce(
    names: Sequence[str], out: Path, seeds: int | None, jobs: int = 1
) -> Iterator[list[dict[str, Any]]]:
    """Yield each paper's claims once they are stored. Other papers' stored claims are kept."""
    out.mkdir(parents=True, exist_ok=True)
    stored = _stored_claims(out / "claims.json")
    batches = {name: _batches(name, seeds or _paper(name).SEEDS) for name in names}
    tasks: list[Callable[[], Any]] = []
    for name in names:
        tasks += [partial(_measure, name, batch) for batch in batches[name]]
        tasks += [partial(_draw, name, index) for index in range(len(_paper(name).FIGURES))]
    with _results(tasks, jobs) as results, tqdm(results, total=len(tasks)) as progress:
        done = iter(progress)
        for name in names:
            progress.set_description(name)
            claims = judge(_paper(name), list(chain(*islice(done, len(batches[name])))))
            stored = [claim for claim in stored if claim["paper"] != name] + claims
            text = json.dumps(stored, indent=1, allow_nan=False)
            write_atomically(out / "claims.json", text + "\n")
            for index, image in enumerate(islice(done, len(_paper(name).FIGURES)), start=1):
                write_atomically(out / name / f"fig{index}.png", image)
            yield claims
        next(done, None)  # The bar counts a task when it is asked for the next.
