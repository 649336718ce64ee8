"""Runs jobs on a Dask cluster. Only this module needs the `dask` extra."""

import asyncio
import logging
import pickle
import time
import uuid
from collections.abc import Callable, Collection, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import contextmanager, suppress
from typing import Any

import dask.config
from dask.utils import funcname, parse_timedelta
from distributed import Client, KilledWorker

from core.errors import FitError, InputError
from offline.executors.executor import Job, Result
from offline.executors.parcel import OtherSoftwareError, parcel, unpacked
from offline.executors.pool import Pool, WorkerDiedError

_POLL_SECONDS = 1
_REMEDY = "install on every worker what is installed here, and restart them"


@contextmanager
def dask_cluster(address: str) -> Iterator["Cluster"]:
    """Connect to a Dask cluster.

    One that is unusable from the start counts as bad input; a later failure does not.
    """
    # Dask would log each of its retries, and we report a fault once.
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    patience = parse_timedelta(dask.config.get("distributed.comm.timeouts.connect"))
    try:
        client: Any = Client(address, timeout=patience, set_as_default=False)  # type: ignore[no-untyped-call]
    except Exception as error:
        cause = f"no answer in {patience:g} s" if isinstance(error, OSError) else _cause(error)
        raise InputError(
            f"cannot reach a Dask scheduler at {address} ({cause}); give the address that "
            "`dask scheduler` prints, such as tcp://10.0.0.5:8786"
        ) from error
    try:
        cluster = Cluster(client, address, patience)
        try:
            cluster.check()
        except FitError as error:
            raise InputError(str(error)) from error
        with dask.config.set({"distributed.admin.large-graph-warning-threshold": "1 TB"}):
            yield cluster  # whose jobs carry their data on purpose
    finally:
        with suppress(OSError):
            client.close(timeout=patience)


class Cluster(Pool):
    """A pool whose workers are a Dask cluster's. `dask_cluster` makes it.

    Dask moves a dead worker's jobs to another worker, but with none left it would wait for ever, so
    this class watches for that.
    """

    sees_our_files = False

    def __init__(self, client: Any, address: str, patience: float) -> None:
        self._client, self._patience = client, patience
        self._name = f"the Dask cluster at {address}"
        self._polled = -float("inf")

    def check(self) -> None:
        """Try a job on every worker.

        If there is none, one job waits, so that the cluster may start some.
        """
        workers: list[str | None] = [*self._workers()]
        trials = {
            self._start(bool, None, workers=worker, allow_other_workers=bool(worker)): worker
            for worker in workers or [None]
        }
        while trials:
            ended = self._next_ended(trials)
            if isinstance(self._outcome(ended, trials.pop(ended)), WorkerDiedError):
                raise FitError(f"the workers of {self._name} die on any job; see their logs")
        self._workers()

    def _start(self, work: Callable[[Job], Result], job: Job, **placing: Any) -> Future[Any]:
        key, packed = f"aftershock-{funcname(work)}-{uuid.uuid4().hex}", parcel(work, job)

        async def result() -> Any:
            return await self._client.submit(pickle.loads, packed, key=key, **placing)

        # Dask's own `result()` can block with no end, if a worker dies while it is being fetched.
        return asyncio.run_coroutine_threadsafe(result(), self._client.loop.asyncio_loop)

    def _next_ended(self, futures: Collection[Future[Any]]) -> Future[Any]:
        manned = time.monotonic()
        while True:
            ended = wait(futures, _POLL_SECONDS, FIRST_COMPLETED).done
            if time.monotonic() - self._polled >= _POLL_SECONDS and self._workers():
                manned = time.monotonic()
            if ended:
                return ended.pop()
            if time.monotonic() - manned > max(self._patience, 2 * _POLL_SECONDS):
                raise FitError(
                    f"{self._name} has had no working worker for {self._patience:g} s; start some "
                    "with `dask worker`, or see their logs"
                )

    def _outcome(self, ended: Future[Any], worker: str | None = None) -> Any:
        """A job's own error is inside its result, so any other is the cluster's."""
        who = f"the Dask worker at {worker}" if worker else f"a worker of {self._name}"
        try:
            return unpacked(ended.result())
        except KilledWorker:
            return WorkerDiedError(
                "each Dask worker that tried it died, perhaps for lack of memory"
            )
        except OtherSoftwareError as error:
            raise FitError(f"{who} has {error}; {_REMEDY}") from error
        except ImportError as error:
            raise FitError(f"{who} lacks this Aftershock ({error}); {_REMEDY}") from error
        except Exception as error:
            raise FitError(f"{self._name} was lost ({_cause(error)})") from error

    def _workers(self) -> list[str]:
        """The workers that take jobs, or are paused for lack of memory but still have one."""
        client = self._client
        try:
            found = client.sync(
                client.scheduler.identity, n_workers=-1, callback_timeout=self._patience
            )["workers"]
        except Exception as error:
            raise FitError(f"{self._name} was lost (its scheduler does not answer)") from error
        working = {
            address: worker["nthreads"]
            for address, worker in found.items()
            if worker["status"] == "running"
            or worker["metrics"].get("task_counts", {}).get("executing")
        }
        self._polled, self.slots = time.monotonic(), max(sum(working.values()), 1)
        return list(working)


def _cause(error: Exception) -> str:
    return " ".join(str(error).split())[:200] or type(error).__name__
