"""The connection to a Dask scheduler, and a watch on its health."""

import contextlib
import logging
import sys
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from typing import TYPE_CHECKING

from . import worker

if TYPE_CHECKING:
    from distributed import Client

CONNECT = 10  # Seconds to reach a scheduler.
SILENCE = 60  # Seconds without an answer, after which it counts as lost.
PULSE = 0.5  # Seconds between questions.
_RESUME = "What had finished is kept, and the same sweep again runs the rest"


def lost(address: str) -> ValueError:
    return ValueError(f"the connection to the Dask scheduler at {address} is lost. {_RESUME}")


def _watch(
    client: "Client", address: str, patience: float | None, over: threading.Event
) -> ValueError | None:
    """Wait until the sweep is over or cannot go on, and say why it cannot."""
    from tqdm import tqdm

    staffed, told = time.monotonic(), False
    while not over.wait(PULSE):
        try:
            workers = client.nthreads(callback_timeout=SILENCE)
        except Exception:  # Dask raises many kinds, by how far its client has closed.
            return lost(address)
        if workers:
            staffed, told = time.monotonic(), False
            continue
        idle = f"the Dask scheduler at {address} has no workers"
        cure = f"Start one with: dask worker {address}"
        if patience is not None and time.monotonic() - staffed > patience:
            return ValueError(f"{idle}, and none came within {patience:g} s. {_RESUME}. {cure}")
        if not told:  # A cluster that grows on demand may take long to get its first.
            tqdm.write(f"kcompanion: {idle}, so the sweep waits. {cure}", sys.stderr)
            told = True
    return None


@contextlib.contextmanager
def connected(
    address: str, token: str, patience: float | None, abort: Callable[[BaseException], None]
) -> Iterator[Executor]:
    """An executor on the cluster. ``abort`` is called if the cluster cannot run the sweep."""
    from distributed import Client

    def watch() -> None:
        if reason := _watch(client, address, patience, over):
            aborted.set()
            abort(reason)

    def quiet(record: logging.LogRecord) -> bool:
        """Dask's client logs tracebacks of a lost connection, which the watch puts in a line."""
        return record.levelno < logging.WARNING or client.status == "running"

    try:
        client = Client(address, timeout=CONNECT, set_as_default=False)
    except OSError as error:
        raise ValueError(f"no Dask scheduler answers at {address}: {error}") from None
    over, aborted = threading.Event(), threading.Event()
    log = logging.getLogger("distributed.client")
    log.addFilter(quiet)
    try:
        threading.Thread(target=watch, daemon=True).start()
        yield client.get_executor(pure=False)
    finally:
        over.set()
        if client.status == "running" and not aborted.is_set():
            with contextlib.suppress(Exception):  # Dask cannot itself stop a task that has begun.
                client.sync(client.run, worker.stop, token, callback_timeout=CONNECT)
        with contextlib.suppress(Exception):
            client.close(timeout=2)
        log.removeFilter(quiet)
