"""Models that change while the service runs, and the commands that change them."""

import sys
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest

from core.config.method import Method
from core.engine.engine import Engine
from core.events import CLOSE
from core.storage.model_store import ModelStore, Published
from core.times import parse_utc
from monitor.feeds.decoder import encode
from offline.calibration.calibrate import calibrate
from tests.support import ticks
from tests.support.commands import Running, aftershock, samples
from tests.support.markets import history, later_events, published, write_files
from tests.support.pipelines import NOW, deliver, exposition, restarted, start, warmed
from tests.support.topics import create_topic, read_all, send

STATE = Path("aftershock-state")
NIGHT = parse_utc("2016-09-01")
WITH_A_SLOW_DISK = """
import os, time
from core.storage import checkpoint_store
from monitor.cli.app import main

def slowly(path, checkpoint, write=checkpoint_store.write_checkpoint):
    while checkpoint.header.model_version == 2 and not os.path.exists("written"):
        time.sleep(0.05)
    write(path, checkpoint)

checkpoint_store.write_checkpoint = slowly
main()
"""


@cache
def refitted(without=None):
    names = [name for name in history().markets if name != without]
    fewer = replace(
        history(),
        markets={name: history().markets[name] for name in names},
        events=history().events.renamed(list(history().markets), names),
    )
    result = calibrate(fewer, Method(), until=NIGHT)
    return Published(2, result.model, result.recent, f"refitted without {without}")


def fresh_snapshot(model, until):
    engine, events = Engine(model), history().events
    engine.process(
        events.take(events.ts <= until).renamed(list(history().markets), model.names), complete=True
    )
    return engine.snapshot()


def test_after_a_swap_the_gauges_are_a_fresh_replays_and_alerts_do_not_fire_again():
    pipeline, events = start(), later_events()
    deliver(pipeline, events.take(events.ts <= NIGHT))
    rest = events.take(events.ts > NIGHT)
    for n in range(0, rest.size, 5):
        deliver(pipeline, rest.take(slice(n, n + 5)))
        if sum(alert.name != "LargeMove" for alert in pipeline.engine.firing) > 1:
            break
    firing, announced, now = (
        pipeline.engine.firing,
        len(pipeline.outbox.queues["kafka"]),
        pipeline.engine.now,
    )
    assert len(firing) > 1

    pipeline.swap(warmed(refitted()), NOW)
    expected = fresh_snapshot(refitted().model, now)
    for name in ("stress", "var", "probability", "shares"):
        np.testing.assert_allclose(
            getattr(pipeline.engine.snapshot(), name), getattr(expected, name)
        )
    assert (pipeline.engine.firing, len(pipeline.outbox.queues["kafka"])) == (firing, announced)
    assert samples(exposition(restarted(pipeline, refitted()))) == samples(exposition(pipeline))


def test_markets_can_go_and_come_with_events_still_waiting():
    pipeline, events = start(), later_events()
    early = events.take(events.ts <= NIGHT)
    waiting = events.take(slice(early.size, early.size + 8))
    deliver(pipeline, early)
    deliver(pipeline, waiting, drained=-1.0)
    assert (held := pipeline.intake.merger.pending).size > 0

    pipeline.swap(warmed(refitted(without="FTSE")), NOW)
    deliver(pipeline, events.take(slice(0)))
    found = samples(exposition(pipeline))
    assert ("stress_ratio", "FTSE") not in found
    assert found["rejected_total", "unknown_symbol"] == np.sum(held.market == 0)
    expected = fresh_snapshot(refitted(without="FTSE").model, waiting.ts[-1])
    np.testing.assert_allclose(pipeline.engine.snapshot().stress, expected.stress)

    pipeline.swap(warmed(refitted()), NOW)
    assert ("stress_ratio", "FTSE") in samples(exposition(pipeline))


@pytest.mark.parametrize("restart", [False, True])
def test_a_new_model_keeps_the_unfinished_bars_and_the_bursts(restart):
    events, steady, swapped = ticks.last_day(), start(ticks.published()), start(ticks.published())
    other = replace(ticks.published(), version=2, fingerprint="other")
    deliver(steady, events)
    burst = next(a for a in steady.outbox.queues["kafka"] if a.name == "ActivityBurst")
    cut = np.searchsorted(events.ts, parse_utc(burst.time), side="right") + 3
    deliver(swapped, events.take(slice(cut)))
    if restart:
        swapped = restarted(swapped, other)
    else:
        swapped.swap(warmed(other), NOW)
    assert np.isnan(swapped.engine.snapshot().activity.intensity).all()
    deliver(swapped, events.take(slice(cut, None)))
    np.testing.assert_array_equal(
        swapped.running.recent.values[:, CLOSE], steady.running.recent.values[:, CLOSE]
    )
    assert [(a.id, a.status) for a in swapped.outbox.queues["kafka"]] == [
        (a.id, a.status) for a in steady.outbox.queues["kafka"]
    ]
    ours, theirs = (p.engine.snapshot().activity.intensity for p in (swapped, steady))
    np.testing.assert_allclose(ours, theirs, rtol=1e-3)  # the lost excitation has all but faded


def test_a_rollback_holds_until_it_is_released():
    files = write_files(".")[:2]

    def current():
        return [
            row["version"]
            for row in aftershock("models", "list", "--json").json()["models"]
            if row["current"]
        ]

    assert "run `aftershock calibrate" in aftershock("models", "list", expect=2).err
    aftershock("calibrate", *files, "--until", "2015-12-31")
    assert "none to go back to" in aftershock("models", "rollback", expect=2).err
    aftershock("calibrate", *files)
    aftershock("models", "rollback")
    assert "model 1 stays in use" in aftershock("calibrate", *files).err
    assert current() == [1]
    assert "through 2015-12-31" in aftershock("models", "show").out
    assert aftershock("models", "show", 3, "--json").json()["history_end"].startswith("2017")
    assert "there is no model 9" in aftershock("models", "rollback", 9, expect=2).err

    (STATE / "models/000002/model.json").write_text("{")
    assert "is damaged" in aftershock("models", "rollback", 2, expect=2).err
    assert all(word in aftershock("models", "list").out for word in ("held", "damaged"))
    aftershock("models", "release")
    assert current() == [3]


def test_the_service_swaps_refuses_a_damaged_model_and_rolls_back(kafka, topic):
    store, events, names = ModelStore(STATE), later_events(), published().model.names
    store.publish(published().model, published().history)
    create_topic(kafka, topic, 1)
    days = np.array_split(np.unique(events.ts[events.ts > NIGHT]), 4)
    parts = [np.flatnonzero(np.isin(events.ts, times)) for times in days]

    def stream(rows, model):
        send(kafka, topic, list(encode(events.take(rows), names)), 0)
        service.wait_until_applied(rows[-1] + 1)
        service.wait_for(lambda: service.metrics()["model_version",] == model.version, "the swap")
        stress = [service.metrics()["stress_ratio", name] for name in names]
        np.testing.assert_allclose(stress, fresh_snapshot(model.model, events.ts[rows[-1]]).stress)

    program = (sys.executable, "-c", WITH_A_SLOW_DISK)
    with Running("run", "--kafka", kafka, program=program) as service:
        stream(np.arange(parts[0][-1] + 1), published())
        service.wait_for(
            lambda: not service.metrics()["alerts_unsent", "kafka"], "the alerts so far"
        )
        store.publish(refitted().model, refitted().history, "2016-09-01T23:00:00Z")
        service.wait_for(lambda: service.metrics()["model_version",] == 2, "the swap")
        before = read_all(kafka, f"{topic}-alerts")[0]
        stream(parts[1], refitted())  # events flow before the swap is saved, but no alert leaves
        assert read_all(kafka, f"{topic}-alerts")[0] == before
        assert service.metrics()["alerts_unsent", "kafka"] > 0
        Path("written").touch()
        service.wait_for(
            lambda: not service.metrics()["alerts_unsent", "kafka"], "the alerts that waited"
        )
        assert service.metrics()["model_published_timestamp_seconds",] == 1472770800
        store.path(3).mkdir()
        service.wait_for(lambda: "model 2 keeps running" in service.log, "the refusal")
        stream(parts[2], refitted())
        aftershock("models", "rollback", 1)
        stream(parts[3], published())
        assert (service.total("events"), service.total("rejected")) == (events.size, 0)
        assert service.stop() == 0
    sent = read_all(kafka, f"{topic}-alerts")[0]
    assert len(sent) == len(set(sent)) > 0
