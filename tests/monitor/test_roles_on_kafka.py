"""Workers and the markets process, on real Kafka."""

import json
import re
import signal
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest

from core.events import QUOTE, is_tick
from core.storage.archive.layout import Archive
from core.storage.locks import shared_lock, try_lock
from core.storage.model_store import ModelStore
from monitor.feeds.decoder import encode
from offline.nightly.archive_reader import ArchiveIndex
from tests.support.commands import Running, aftershock, read_alerts, samples
from tests.support.pipelines import archived, deliver, exposition, start
from tests.support.ticks import last_day, published
from tests.support.topics import administer, create_topic, read_all, send_spread

STATE = Path("aftershock-state")
GAUGES = {"jumps_total", "stress_ratio", "var_exceedances_total", "trade_intensity", "burst_ratio"}


def compared(metrics):
    return {key: value for key, value in metrics.items() if key[0] in GAUGES}


def partitions_of(worker):
    code, text = worker.get("readyz")
    return set(map(int, re.findall(r"\d+", text))) if code == 200 else set()


def wait_until_shared(*workers):
    def is_shared():
        held = list(map(partitions_of, workers))
        return all(held) and sorted(n for numbers in held for n in numbers) == [0, 1, 2, 3]

    workers[0].wait_for(is_shared, "each partition to have one worker")


def test_workers_give_what_one_process_does_though_one_is_killed_and_one_hangs(
    kafka, topic, monkeypatch
):
    model, events, quotes = published(), last_day(), f"{topic}-quotes"
    ModelStore(STATE).publish(model.model, model.history)
    monkeypatch.setenv("AFTERSHOCK_KAFKA__TOPICS", json.dumps([topic, quotes]))
    monkeypatch.setenv("AFTERSHOCK_RISK__REFRESH", "0s")
    for name in (topic, quotes):
        create_topic(kafka, name, 4)
    deliver(whole := start(model), events)
    bars = whole.running.recent

    # Cut between timestamps, since one that has been applied is over.
    cuts = np.searchsorted(events.ts, np.quantile(events.ts, [0.2, 0.4, 0.6, 0.8]).astype(int))
    parts = iter(np.split(np.arange(events.size), cuts))

    def produce():
        part = events.take(next(parts))
        topics = np.where(part.kind == QUOTE, quotes, topic).tolist()
        send_spread(
            kafka, zip(topics, part.market.tolist(), encode(part, model.model.names), strict=True)
        )
        return int(np.count_nonzero(bars.ts <= part.ts[-1]))

    with ExitStack() as stack:

        def run(role):
            return stack.enter_context(Running("run", "--role", role, "--kafka", kafka))

        markets, first, second = run("markets"), run("ticks"), run("ticks")
        wait_until_shared(first, second)
        markets.wait_until_applied(produce())

        before, due = first.total("events"), produce()
        first.wait_until_applied(before + 1)
        first.stop(signal.SIGKILL)
        third = run("ticks")
        markets.wait_until_applied(due)
        wait_until_shared(second, third)

        second.process.send_signal(signal.SIGSTOP)
        markets.wait_until_applied(produce())
        assert partitions_of(third) == {0, 1, 2, 3}
        due = produce()
        second.process.send_signal(signal.SIGCONT)
        markets.wait_until_applied(due)
        wait_until_shared(second, third)

        markets.wait_until_applied(produce())
        assert markets.total("rejected") == markets.total("late_events") == 0
        assert markets.get("readyz") == (200, "ready\n")
        expected = compared(samples(exposition(whole)))
        assert {key[0] for key in expected} == GAUGES
        markets.wait_for(
            lambda: compared(markets.metrics() | second.metrics() | third.metrics()) == expected,
            "the gauges of one process",
        )

        ModelStore(STATE).publish(model.model, model.history)
        for process in (markets, second, third):
            process.wait_for(lambda p=process: p.metrics()["model_version",] == 2, "the swap")
        assert [process.stop() for process in (second, third, markets)] == [0, 0, 0]
        assert "Traceback" not in markets.log + second.log + third.log

    kept = archived("bars").query("length != 0")  # without the prices that could not wait
    np.testing.assert_array_equal(kept["ts"].astype("int64"), bars.ts)
    np.testing.assert_array_equal(kept[["open", "high", "low", "close", "length"]], bars.values)
    alerts = {value.decode() for value in read_all(kafka, f"{topic}-alerts")[0]}
    raised = list(whole.outbox.queues["kafka"])
    assert alerts == {alert.model_dump_json() for alert in raised}
    assert {"ActivityBurst", "JumpCluster", "SystemStress"} <= {alert.name for alert in raised}

    held = ArchiveIndex(Archive(STATE), int(events.ts[-1]), 1, 30)
    for m, market in enumerate(model.model.markets):
        read = (
            held.of(market.name, market.config, int(events.ts[-1]), None).read(market.config).events
        )
        read = read.take(is_tick(read.kind))  # the markets process has archived their bars too
        np.testing.assert_array_equal(read.values, events.values[events.market == m])
    aftershock("replay", "--archive", "--out", "out")
    assert [a["id"] for a in read_alerts("out")] == [
        a.id for a in raised if a.name != "ActivityBurst"
    ]
    committed = administer(kafka, lambda admin: admin.list_consumer_group_offsets(topic))
    assert sum(found.offset for found in committed.values()) == events.size


@pytest.mark.parametrize(
    ("role", "lock", "complaint"),
    [
        ("ticks", lambda: try_lock(STATE / ".feeds.lock"), "a service with no --role is using"),
        ("all", lambda: shared_lock(STATE / ".feeds.lock"), "workers are using"),
        ("markets", lambda: try_lock(STATE / ".service.lock"), "another service is using"),
    ],
)
def test_roles_that_would_read_the_same_messages_cannot_share_a_folder(role, lock, complaint):
    ModelStore(STATE).publish(published().model, published().history)
    with lock():
        assert complaint in aftershock("run", "--role", role, expect=2).err


def test_the_roles_say_what_they_need(monkeypatch):
    assert "there is no model" in aftershock("run", "--role", "ticks", expect=2).err
    clash = ("--topic", "aftershock-derived")
    assert "of its own" in aftershock("run", "--role", "markets", *clash, expect=2).err
    monkeypatch.setenv("AFTERSHOCK_KAFKA__GROUP", "")
    assert "kafka.group" in aftershock("run", "--role", "ticks", expect=2).err
