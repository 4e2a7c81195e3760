"""The runs in progress, on this machine or on a cluster, and what may cut them short."""

import contextlib
import queue
import signal
import threading
import uuid
from collections.abc import Iterator, Mapping
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from typing import Self

from . import cluster, worker
from .worker import Outcome


class Terminated(SystemExit):
    """SIGTERM ends the program, once the sweep has written its results."""

    STATUS = 128 + signal.SIGTERM.value


class Pool:
    """On leaving its context, every run that is still going is killed."""

    _executor: Executor

    def __init__(self, jobs: int, scheduler: str | None, timeout: float | None) -> None:
        self._jobs, self._scheduler, self._timeout = jobs, scheduler, timeout
        self._token = uuid.uuid4().hex
        self._pending: dict[Future[Outcome], tuple[str, str]] = {}  # Their keys and notebooks.
        # Unlike Queue, this may be filled from a signal handler.
        self._events: queue.SimpleQueue[Future[Outcome] | BaseException] = queue.SimpleQueue()
        self._terminated = False

    def __enter__(self) -> Self:
        with contextlib.ExitStack() as stack:
            main = threading.current_thread() is threading.main_thread()
            if main and signal.getsignal(signal.SIGTERM) == signal.SIG_DFL:
                stack.callback(signal.signal, signal.SIGTERM, signal.SIG_DFL)
                signal.signal(signal.SIGTERM, self._terminate)
            if self._scheduler is None:  # Threads are enough: each only waits for its own process.
                self._executor = ThreadPoolExecutor(self._jobs)
                stack.callback(self._executor.shutdown, cancel_futures=True)
                stack.callback(worker.stop, self._token)
            else:
                self._executor = stack.enter_context(
                    cluster.connected(self._scheduler, self._token, self._timeout, self._events.put)
                )
            self._stack = stack.pop_all()
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        self._stack.close()
        if self._terminated and kind is None:
            raise Terminated(Terminated.STATUS)

    def _terminate(self, *_: object) -> None:
        """To raise here could break off the writing of a result."""
        self._terminated = True
        self._events.put(Terminated(Terminated.STATUS))

    def submit(self, key: str, notebook: str, parameters: Mapping[str, object], cwd: str) -> None:
        if self._terminated:
            raise Terminated(Terminated.STATUS)
        try:
            future = self._executor.submit(
                worker.execute, notebook, parameters, cwd, timeout=self._timeout, token=self._token
            )
        except Exception as error:  # A closed client of Dask's raises a bare Exception.
            if self._scheduler is None:
                raise
            raise cluster.lost(self._scheduler) from error
        self._pending[future] = key, notebook
        future.add_done_callback(self._events.put)

    def outcomes(self) -> Iterator[tuple[str, Outcome]]:
        """Each run's key and outcome, as it ends."""
        while self._pending:
            try:
                event = self._events.get(timeout=0.5)  # On Windows, Ctrl-C waits for the time-out.
            except queue.Empty:
                continue
            if isinstance(event, BaseException):
                raise event
            key, notebook = self._pending[event]
            if event.cancelled():  # As Dask does to every run when it loses the scheduler.
                raise cluster.lost(str(self._scheduler))
            if lost := event.exception():  # The worker itself failed.
                outcome = Outcome(notebook, [], f"{type(lost).__name__}: {lost}")
            else:
                outcome = event.result()
            yield key, outcome
            del self._pending[event]

    def salvage(self) -> Iterator[tuple[str, Outcome]]:
        """The runs that have ended but were not yet taken."""
        for future in self._pending:
            if future.done() and not future.cancelled() and not future.exception():
                yield self._pending[future][0], future.result()
