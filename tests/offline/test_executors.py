"""The executors, and the nightly run on a real Dask cluster."""

import json
import os
import shutil
import socket
import sys
from collections import Counter
from contextlib import closing
from pathlib import Path

import dask.config
import pytest
from distributed import get_task_stream

from core.errors import FitError
from core.storage.archive.history import add_history
from core.storage.archive.layout import Archive
from core.storage.model_store import ModelStore
from core.storage.nightly_status import read_status
from offline.executors.cluster import dask_cluster
from offline.executors.executor import IN_PROCESS
from offline.executors.pool import WorkerDiedError
from offline.executors.processes import Processes
from offline.nightly import candidate
from tests.benchmarks.nightly import fill_archive
from tests.support.commands import aftershock
from tests.support.dask_cluster import DaskCluster, kill
from tests.support.data import ROOT
from tests.support.markets import history, published

STATE = Path("aftershock-state")
BLAS_THREADS = "{pool['num_threads'] for pool in __import__('threadpoolctl').threadpool_info()}"


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with DaskCluster(tmp_path_factory.mktemp("dask")) as cluster:
        cluster.add_worker()
        cluster.add_worker(threads=2)
        yield cluster


@pytest.fixture
def empty_cluster(tmp_path_factory):
    with DaskCluster(tmp_path_factory.mktemp("dask")) as cluster:
        yield cluster


@pytest.fixture
def impatient():
    with dask.config.set({"distributed.comm.timeouts.connect": "2s"}):
        yield


@pytest.fixture
def bars():
    """A model, and two years of bars and events that it has not seen."""
    add_history(Archive(STATE), history().events, history().markets, history().spans)
    ModelStore(STATE).publish(published().model, published().history)


def night(state, *options):
    """The model and the report, but for when they were written."""
    aftershock("nightly", "--state", state, *options)
    store = ModelStore(Path(state))
    folder = store.path(store.current_version())
    model, report = (json.loads((folder / f).read_text()) for f in ("model.json", "report.json"))
    del model["published"], report["written"]
    return model, (folder / "history.parquet").read_bytes(), report


def both_nights(cluster):
    """Holds the two to be equal. Gives the report, and how many jobs of each kind Dask ran."""
    shutil.copytree(STATE, "copy")
    with get_task_stream(cluster.client) as tasks:
        on_dask = night(STATE, "--dask", cluster.address)
    assert on_dask == night("copy")
    return on_dask[2], Counter(task["key"].split("-")[1] for task in tasks.data)


def refused(address, expect=2):
    """The one message of a run that published nothing, which the service can then alert on."""
    errors = aftershock("nightly", "--dask", address, expect=expect).err.split("Error: ", 1)[1]
    assert (ModelStore(STATE).versions(), read_status(STATE).outcome) == ([1], "failed")
    assert errors.count("\n") == 1
    return errors


@pytest.mark.process
def test_dask_publishes_what_one_process_does_from_bars_and_events(cluster, bars):
    report, jobs = both_nights(cluster)
    assert (report["model"], report["network"]["test"]) == (2, "qs")
    assert [market["status"] for market in report["markets"]] == ["refitted"] * 5
    assert (jobs["refit_symbol"], jobs["fitted"]) == (5, 5)
    assert jobs["_compare_each"] > 1


@pytest.mark.process
def test_dask_publishes_what_local_processes_do_from_ticks_that_it_cannot_see(cluster):
    fill_archive(STATE, symbols=2, ticks_a_day=4000)
    Path("aftershock.toml").write_text(
        "[activity]\ncomponents = 1\nspillover = 'none'\nsize_power = 0\n[nightly]\nworkers = 2"
    )
    report, jobs = both_nights(cluster)
    assert report["network"]["test"] == "q1"
    assert all(link["p_value"] for link in report["network"]["links"])
    assert all(market["activity"] for market in report["markets"])
    assert (jobs["refit_symbol"], jobs["_compare_each"]) == (2, 2)


@pytest.mark.process
@pytest.mark.parametrize("where", ["processes", "dask"])
def test_a_job_that_fails_or_kills_its_worker_takes_no_other_along(where, request, monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "2")
    address = where == "dask" and request.getfixturevalue("cluster").address
    jobs = ["1 + 1", "__import__('os')._exit(1)", "1 / 0", "__import__('os').getpid()"]
    with dask_cluster(address) if address else closing(Processes(2)) as executor:
        found = dict(executor.run(eval, [*jobs, BLAS_THREADS]))
    assert [type(found[n]) for n in (1, 2, 3)] == [WorkerDiedError, ZeroDivisionError, int]
    assert (found[0], found[4]) == (2, {1})
    assert found[3] != os.getpid()


def test_of_several_failures_the_first_in_order_is_raised():
    with pytest.raises(ZeroDivisionError):
        IN_PROCESS.map(eval, ["1", "1 / 0", "unknown"])


def test_a_missing_extra_or_scheduler_is_bad_input(bars, impatient, monkeypatch):
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unused.getsockname()[1]}"
        assert f"cannot reach a Dask scheduler at {address} (no answer" in refused(address)
        assert "missing port" in refused("127.0.0.1")
        monkeypatch.delitem(sys.modules, "offline.executors.cluster")
        monkeypatch.setitem(sys.modules, "distributed", None)
        assert "needs the dask extra" in refused(address)


@pytest.mark.process
def test_absent_workers_and_those_with_other_software_are_refused(bars, impatient, empty_cluster):
    assert "no working worker for 2 s" in refused(empty_cluster.address)

    Path("lacking/offline").mkdir(parents=True)
    Path("lacking/offline/__init__.py").touch()
    worker = empty_cluster.add_worker("--no-nanny", source=Path("lacking").resolve())
    assert "lacks this Aftershock (No module named" in refused(empty_cluster.address)
    empty_cluster.client.retire_workers(list(empty_cluster.client.nthreads()))
    kill(worker)

    for package in ("core", "offline"):
        shutil.copytree(ROOT / package, f"other/{package}", ignore=lambda *_: ["__pycache__"])
    with Path("other/offline/causality_result.py").open("a") as source:
        source.write("MIN_EVENTS = 11\n")
    empty_cluster.add_worker("--no-nanny", source=Path("other").resolve())
    (address,) = empty_cluster.client.nthreads()
    assert f"worker at {address} has Aftershock" in refused(empty_cluster.address)


@pytest.mark.process
def test_a_run_ends_and_publishes_nothing_if_the_cluster_is_lost(
    bars, impatient, empty_cluster, monkeypatch
):
    worker, refit = empty_cluster.add_worker("--no-nanny"), candidate._refit_symbols
    monkeypatch.setattr(candidate, "_refit_symbols", lambda *given: kill(worker) or refit(*given))
    with dask_cluster(empty_cluster.address) as executor:
        assert "no working worker" in refused(empty_cluster.address, expect=1)
        kill(empty_cluster.scheduler)
        with pytest.raises(FitError, match="was lost"):
            executor.map(abs, [1])
