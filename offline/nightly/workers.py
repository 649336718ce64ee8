"""Runs independent jobs in other processes, so that one that fails or dies takes no other along."""

import multiprocessing
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from typing import TypeVar

_Job = TypeVar("_Job")
_Result = TypeVar("_Result")

_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def run_jobs(
    work: Callable[[_Job], _Result], jobs: Sequence[_Job], workers: int
) -> Iterator[tuple[int, _Result | Exception]]:
    """Each job's position and outcome, as it ends. With 0 workers they run in this process."""
    if not workers:
        for n, job in enumerate(jobs):
            try:
                yield n, work(job)
            except Exception as error:
                yield n, error
        return
    left = list(range(len(jobs)))
    while left:
        lost = []
        for n, outcome in _in_pool(work, {n: jobs[n] for n in left}, workers):
            if isinstance(outcome, BrokenProcessPool):
                lost.append(n)
            else:
                yield n, outcome
        # Any of those that were running may have killed its process, so each is tried alone.
        for n in sorted(lost)[:workers]:
            yield from _in_pool(work, {n: jobs[n]}, 1)
        left = sorted(lost)[workers:]


def _in_pool(
    work: Callable[[_Job], _Result], jobs: dict[int, _Job], workers: int
) -> Iterator[tuple[int, _Result | Exception]]:
    context = multiprocessing.get_context("spawn")
    pool = ProcessPoolExecutor(min(workers, len(jobs)), context, _end_with_parent)
    try:
        with _one_thread_each():
            futures = {pool.submit(work, job): n for n, job in jobs.items()}
        for future in as_completed(futures):
            error = future.exception()
            yield futures.pop(future), error if isinstance(error, Exception) else future.result()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


@contextmanager
def _one_thread_each() -> Iterator[None]:
    """For the processes started meanwhile, which already fill the cores."""
    unset = [name for name in _THREAD_LIMITS if name not in os.environ]
    os.environ.update(dict.fromkeys(unset, "1"))
    try:
        yield
    finally:
        for name in unset:
            del os.environ[name]


def _end_with_parent() -> None:
    """A killed run would otherwise leave its workers waiting for ever."""

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
