"""Runs jobs in other processes on this machine."""

import multiprocessing
import os
import threading
from collections.abc import Callable, Collection, Iterator
from concurrent.futures import Future, ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager, suppress
from typing import Any

from offline.executors.executor import Job, Result
from offline.executors.pool import Pool, WorkerDiedError, perform

_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Processes(Pool):
    """A pool of worker processes on this machine, which it starts when needed and ends on `close`.

    Each process has a `ProcessPoolExecutor` of its own, because one death ends a whole such
    executor.
    """

    def __init__(self, count: int) -> None:
        self.slots = count
        self._idle: list[ProcessPoolExecutor] = []
        self._busy: dict[Future[Any], ProcessPoolExecutor] = {}

    def close(self) -> None:
        for process in (*self._idle, *self._busy.values()):
            process.shutdown(wait=False, cancel_futures=True)

    def _start(self, work: Callable[[Job], Result], job: Job) -> Future[Any]:
        while self._idle:
            with suppress(BrokenProcessPool):  # it has died, in its last job or since
                return self._give(self._idle.pop(), work, job)
        context = multiprocessing.get_context("spawn")
        with _one_thread_each():
            return self._give(ProcessPoolExecutor(1, context, _end_with_parent), work, job)

    def _give(
        self, process: ProcessPoolExecutor, work: Callable[[Job], Result], job: Job
    ) -> Future[Any]:
        self._busy[future := process.submit(perform, work, job)] = process
        return future

    def _next_ended(self, futures: Collection[Future[Any]]) -> Future[Any]:
        self._idle.append(self._busy.pop(ended := next(as_completed(futures))))
        return ended

    def _outcome(self, ended: Future[Any]) -> Any:
        if isinstance(error := ended.exception(), BrokenProcessPool):
            return WorkerDiedError("its process died, perhaps for lack of memory")
        return error if isinstance(error, Exception) else ended.result()


@contextmanager
def _one_thread_each() -> Iterator[None]:
    """Limit new processes to one thread.

    Each would otherwise start an idle thread for every core.
    """
    unset = [name for name in _THREAD_LIMITS if name not in os.environ]
    os.environ.update(dict.fromkeys(unset, "1"))
    try:
        yield
    finally:
        for name in unset:
            del os.environ[name]


def _end_with_parent() -> None:
    """End this worker when its parent ends.

    A killed run would otherwise leave it waiting for ever.
    """

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
