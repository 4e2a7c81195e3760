"""The process that runs one notebook. It is run as a script, and so loads none of the package."""

import contextlib
import functools
import json
import os
import shutil
import signal
import sys
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

T = TypeVar("T")


def kill_tree(pid: int) -> None:
    """Kill a process and all that it started, the process itself last."""
    import psutil

    try:
        root = psutil.Process(pid)
        if pid != os.getpid():
            root.suspend()  # So that it starts nothing more.
        family = [*root.children(recursive=True), root]
    except psutil.NoSuchProcess:
        return
    for process in family:
        with contextlib.suppress(psutil.Error, OSError):
            # A job that a shell left in the background has no parent, but is in the kernel's group.
            if sys.platform != "win32" and os.getpgid(process.pid) == process.pid:
                os.killpg(process.pid, signal.SIGKILL)
            process.kill()


def _end_with(owner: int, folder: Path) -> None:
    """A sweep or a Dask worker that is killed outright cannot stop its runs, so they watch it."""
    import psutil

    with contextlib.suppress(psutil.NoSuchProcess):
        process = psutil.Process(owner)
        while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
            time.sleep(0.2)
    shutil.rmtree(folder, ignore_errors=True)
    kill_tree(os.getpid())


def started(execute: Callable[[], T]) -> T:
    """Try once more if the kernel never answers, as when two that start together take one port."""
    try:
        return execute()
    except RuntimeError as error:
        if not str(error).startswith(("Kernel didn't respond", "Kernel died before replying")):
            raise
    return execute()


def _run(folder: Path, cwd: str, owner: int) -> None:
    import papermill
    from jupyter_client.kernelspec import KernelSpecManager

    threading.Thread(target=_end_with, args=(owner, folder), daemon=True).start()
    # The "python3" kernel may be registered to another Python, so its search path is emptied.
    KernelSpecManager.kernel_dirs = []  # type: ignore[assignment]
    execute = functools.partial(
        papermill.execute_notebook,
        str(folder / "in.ipynb"),
        str(folder / "out.ipynb"),
        json.loads((folder / "parameters.json").read_text(encoding="utf-8")),
        cwd=cwd,
        kernel_name="python3",
        language="python",
        progress_bar=False,
        request_save_on_cell_execute=False,
    )
    started(execute)


if __name__ == "__main__":
    _run(Path(sys.argv[1]), sys.argv[2], int(sys.argv[3]))
