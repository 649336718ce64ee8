"""What executors with workers share: a job that kills its worker takes no other job along."""

from abc import abstractmethod
from collections.abc import Callable, Collection, Iterable, Iterator
from concurrent.futures import Future
from itertools import islice
from typing import Any

from threadpoolctl import threadpool_limits

from offline.executors.executor import Executor, Job, Result, outcome_of


class WorkerDiedError(Exception):
    """The outcome of a job whose process ended under it."""


class Pool(Executor):
    """An executor that gives jobs to workers, `slots` at a time.

    It retries a job whose worker died. `Processes` and `Cluster` supply the workers.
    """

    def run(
        self, work: Callable[[Job], Result], jobs: Iterable[Job]
    ) -> Iterator[tuple[int, Result | Exception]]:
        waiting, running, lost = enumerate(jobs), dict[Future[Any], tuple[int, Job]](), []
        while True:
            for n, job in islice(waiting, max(self.slots - len(running), 0)):
                running[self._start(work, job)] = n, job
            if not running:
                break
            future = self._next_ended(running)
            (n, job), outcome = running.pop(future), self._outcome(future)
            if isinstance(outcome, WorkerDiedError):
                lost.append((n, job))
            else:
                yield n, outcome
        # Another job may have been to blame, or have had the memory that this one needed.
        for n, job in lost:
            yield n, self._outcome(self._next_ended([self._start(work, job)]))

    @abstractmethod
    def _start(self, work: Callable[[Job], Result], job: Job) -> Future[Any]:
        """Has a worker call `perform`."""

    @abstractmethod
    def _next_ended(self, futures: Collection[Future[Any]]) -> Future[Any]: ...

    @abstractmethod
    def _outcome(self, ended: Future[Any]) -> Any: ...


def perform(work: Callable[[Job], Result], job: Job) -> Result | Exception:
    """Run a job on a worker. BLAS gets one thread, as its rounding depends on their number."""
    threadpool_limits(1)  # not undone, since another of the worker's threads may have a job
    return outcome_of(work, job)
