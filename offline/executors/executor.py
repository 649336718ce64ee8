"""The interface that independent fits and pair tests go through."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

Job = TypeVar("Job")
Result = TypeVar("Result")


class Executor(ABC):
    """Runs independent jobs, here or elsewhere.

    The work, the jobs and their results must be picklable.
    """

    slots = 1  # how many jobs can run at once
    sees_our_files = True

    @abstractmethod
    def run(
        self, work: Callable[[Job], Result], jobs: Iterable[Job]
    ) -> Iterator[tuple[int, Result | Exception]]:
        """Each job's position and outcome, as it ends. A job is taken only once it can start.

        A job's failure is its outcome. What is raised is a failure of the executor itself.
        """

    def map(self, work: Callable[[Job], Result], jobs: Iterable[Job]) -> list[Result]:
        """The results in order. Of the jobs that fail, the first in that order raises its error."""
        outcomes, results = dict(self.run(work, jobs)), []
        for n in range(len(outcomes)):
            if isinstance(outcome := outcomes[n], Exception):
                raise outcome
            results.append(outcome)
        return results


class InProcess(Executor):
    def run(
        self, work: Callable[[Job], Result], jobs: Iterable[Job]
    ) -> Iterator[tuple[int, Result | Exception]]:
        return ((n, outcome_of(work, job)) for n, job in enumerate(jobs))


IN_PROCESS = InProcess()


def outcome_of(work: Callable[[Job], Result], job: Job) -> Result | Exception:
    try:
        return work(job)
    except Exception as error:
        return error
