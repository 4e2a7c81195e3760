"""`read_log` against `pandas.read_csv` on a long log.

pandas is told the separator and the decimal mark, and leaves timestamps as text.
"""

import atexit
import functools
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
from numpy.testing import assert_allclose

import kcompanion as kc

ROWS = 1_000_000
FORMS = "plain", "timestamps", "gaps", "semicolons"
CHANNELS = list("abcde")


def _marks(form: str) -> dict[str, str]:
    return {"sep": ";", "decimal": ","} if form == "semicolons" else {}


@functools.cache
def _file(form: str, rows: int) -> Path:
    folder = tempfile.mkdtemp()
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    random = np.random.default_rng(0)
    values = random.normal(size=(rows, len(CHANNELS))).round(6)
    if form == "gaps":
        values[random.random(values.shape) < 0.1] = np.nan
    table = pd.DataFrame(values, columns=CHANNELS)
    stamps = pd.date_range("2024-03-04 23:00", periods=rows, freq="10ms")
    table.insert(0, "time", stamps if form == "timestamps" else np.arange(rows) / 100)
    table.to_csv(Path(folder, "log.csv"), index=False, **_marks(form))
    return Path(folder, "log.csv")


def _readers(
    form: str, path: Path
) -> tuple[Callable[[], kc.Trajectory], Callable[[], pd.DataFrame]]:
    return (
        lambda: kc.read_log(path, y=CHANNELS, time="time"),
        lambda: pd.read_csv(path, **_marks(form)),
    )


def against_pandas(
    form: str = "plain", rows: int = ROWS
) -> tuple[Callable[[], kc.Trajectory], Callable[[], pd.DataFrame]]:
    """Ours and pandas', each reading all six columns, after checking that they agree."""
    ours, theirs = _readers(form, _file(form, rows))
    log, table = ours(), theirs()
    t = table.time
    if form == "timestamps":
        t = (pd.to_datetime(t) - pd.Timestamp(t[0])).dt.total_seconds()
    assert_allclose(log.y, table[CHANNELS], rtol=1e-15)
    assert_allclose(log.t, t, rtol=1e-15)
    return ours, theirs


def peak_memory(form: str = "plain", rows: int = ROWS) -> tuple[int, int]:
    """The bytes by which ours and pandas' each grow a new process that has its imports done.

    tracemalloc would miss the buffers of pandas' parser, and a used process has memory to spare.
    """
    peaks = []
    for which in "01":
        command = [sys.executable, __file__, form, str(_file(form, rows)), which]
        with psutil.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as child:
            child.stdout.readline()
            before = peak = child.memory_info().rss
            child.stdin.close()
            try:
                while child.poll() is None:
                    peak = max(peak, child.memory_info().rss)
                    time.sleep(0.0005)
            except psutil.NoSuchProcess:
                pass
        if child.returncode:
            raise subprocess.CalledProcessError(child.returncode, command)
        peaks.append(peak - before)
    return peaks[0], peaks[1]


def _read_when_told(form: str, path: str, which: str) -> None:
    print(flush=True)
    sys.stdin.read()
    result = _readers(form, Path(path))[int(which)]()
    time.sleep(0.05)  # So that the last of the growth is seen.
    del result


if __name__ == "__main__":
    _read_when_told(*sys.argv[1:])
