"""A real Dask scheduler and workers on loopback, started by Dask's own commands."""

import json
import os
import signal
import subprocess
import sys
from contextlib import suppress

from distributed import Client

from tests.support.commands import wait_for
from tests.support.data import ROOT

_ON_LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")


class DaskCluster:
    """All run in `folder`, so that a state folder with a relative path is out of their sight."""

    def __init__(self, folder):
        self._folder, self._processes = folder, []

    def __enter__(self):
        card = self._folder / "scheduler.json"
        self.scheduler = self._start("scheduler", "--port", "0", "--scheduler-file", card)
        try:
            text = wait_for(lambda: card.exists() and card.read_text(), "the Dask scheduler")
            self.address = json.loads(text)["address"]
            self.client = Client(self.address, set_as_default=False)
        except BaseException:
            kill(self.scheduler)
            raise
        return self

    def __exit__(self, *_):
        self.client.close()
        for process in self._processes:
            kill(process)

    def add_worker(self, *options, threads=1, source=ROOT):
        known = len(self.client.nthreads())
        worker = self._start("worker", self.address, "--nthreads", threads, *options, source=source)
        wait_for(lambda: len(self.client.nthreads()) > known, "a Dask worker")
        return worker

    def _start(self, *arguments, source=ROOT):
        settings = {
            "PYTHONPATH": str(source),
            "DASK_TEMPORARY_DIRECTORY": str(self._folder),
            "DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES": "0",  # each death costs seconds
            "DASK_DISTRIBUTED__NANNY__PRE_SPAWN_ENVIRON__OPENBLAS_NUM_THREADS": "2",
        }
        with (self._folder / "dask.log").open("a") as log:
            process = subprocess.Popen(
                [sys.executable, "-m", "dask", *map(str, arguments), *_ON_LOOPBACK],
                cwd=self._folder,
                env=os.environ | settings,
                stdout=log,
                stderr=log,
                start_new_session=True,
            )
        self._processes.append(process)
        return process


def kill(process):
    """With the worker that a nanny has started."""
    if process.returncode is None:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()
