"""The service as a process, against a real broker."""

import json
import signal
import socket
from pathlib import Path

import numpy as np
import pytest

from core.storage.checkpoint import checkpoint_path, read_checkpoint
from core.storage.model_store import ModelStore
from monitor.feeds.decoder import encode
from offline.replay.files import replay
from tests.support.commands import PATIENCE_SECONDS, Running, aftershock
from tests.support.kafka_broker import free_port
from tests.support.markets import SPLIT, history, later_events, published, write_files
from tests.support.topics import create_topic, delete_topic, read_all, send

STATE = Path("aftershock-state")


@pytest.fixture(autouse=True)
def _model(_isolated, monkeypatch):
    ModelStore(STATE).publish(published().model, published().history)
    monkeypatch.setenv("AFTERSHOCK_SERVICE__CHECKPOINT_INTERVAL", "200ms")


def messages(events):
    return list(encode(events, published().model.names))


def assert_as_replay(service, kafka, topic):
    engine, output = replay(published(), history(), ["1d"], SPLIT)
    service.wait_until_applied(later_events().size)
    metrics = service.metrics()
    assert (service.total("events"), service.total("rejected")) == (later_events().size, 0)
    stress = [metrics["stress_ratio", name] for name in engine.model.names]
    np.testing.assert_array_equal(stress, engine.snapshot().stress)
    assert service.stop() == 0
    sent = read_all(kafka, f"{topic}-alerts")[0]
    assert list(dict.fromkeys(sent)) == [
        alert.model_dump_json().encode() for alert in output.alerts
    ]
    return sent


def test_several_topics_are_merged_by_event_time(kafka, topic):
    events = later_events()
    for name in (topic, f"{topic}-b"):
        create_topic(kafka, name, 3)
    for market, place in enumerate([(topic, 0), (topic, 2), (f"{topic}-b", 0), (f"{topic}-b", 1)]):
        send(kafka, place[0], messages(events.take(events.market % 4 == market)), place[1])
    with Running("run", "--kafka", kafka, "--topic", topic, "--topic", f"{topic}-b") as service:
        assert_as_replay(service, kafka, topic)


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGKILL], ids=lambda s: s.name)
def test_a_restart_resumes(kafka, topic, how):
    files = write_files(".")
    with Running("run", "--kafka", kafka) as service:
        service.wait_until_ready()
        assert "does not exist yet" in service.get("readyz")[1]
        period = ("--since", "2016-01-01", "--until", "2016-12-31")
        first = aftershock("produce", *files, "--kafka", kafka, *period, "--json").json()
        service.wait_until_applied(first["events"])
        service.wait_for(lambda: read_checkpoint(checkpoint_path(STATE)), "a checkpoint")
        assert service.stop(how) == (0 if how == signal.SIGINT else -signal.SIGKILL)
    aftershock("produce", *files, "--kafka", kafka, "--since", "2017-01-01")
    assert len(read_all(kafka, topic)) == 3
    with Running("run", "--kafka", kafka) as service:
        assert "resuming from the checkpoint" in service.log
        sent = assert_as_replay(service, kafka, topic)
    assert how == signal.SIGKILL or len(sent) == len(set(sent))


def test_a_topic_that_was_recreated_is_read_from_its_start(kafka, topic):
    sent = messages(later_events())
    create_topic(kafka, topic, 1)
    send(kafka, topic, sent[:20])
    with Running("run", "--kafka", kafka) as service:
        service.wait_until_applied(20)
        assert service.stop() == 0
    delete_topic(kafka, topic)
    create_topic(kafka, topic, 1)
    send(kafka, topic, sent[20:])
    with Running("run", "--kafka", kafka) as service:
        assert_as_replay(service, kafka, topic)
    assert "has been recreated" in service.log


def test_bad_messages_are_counted_and_the_stream_goes_on(kafka, topic):
    good = messages(later_events().take(later_events().market == 3))[:3]
    future = json.dumps(json.loads(good[0]) | {"ts": "2150-01-01T00:00:00Z"}).encode()
    bad = [b"\xff{", None, good[0].replace(b"SPX", b"XYZ"), good[0], future]
    create_topic(kafka, topic, 1)
    send(kafka, topic, [good[0], *bad, b"[%b, 7, %b]" % (good[1], good[2])])
    with Running("run", "--kafka", kafka) as service:
        service.wait_until_applied(3)
        metrics = service.metrics()
    rejected = {key[1]: n for key, n in metrics.items() if key[0] == "rejected_total" and n}
    reasons = ["invalid_json", "unknown_symbol", "out_of_order", "future_timestamp", "bad_value"]
    assert rejected == dict.fromkeys(reasons, 1)
    assert metrics[("ignored_total",)] == 1
    assert "'XYZ' is not in the model" in service.log


def test_starting_at_the_latest_offset_skips_the_backlog(kafka, topic, monkeypatch):
    monkeypatch.setenv("AFTERSHOCK_KAFKA__START", "latest")
    create_topic(kafka, topic, 1)
    send(kafka, topic, messages(later_events())[:5])
    with Running("run", "--kafka", kafka) as service:
        service.wait_until_ready()
        send(kafka, topic, messages(later_events())[5:7])
        service.wait_until_applied(2)
        assert service.total("events") == 2


@pytest.mark.process
def test_without_a_broker_it_is_alive_but_not_ready_and_still_stops():
    with Running("run", "--kafka", f"127.0.0.1:{free_port()}") as service:
        service.wait_for(lambda: "cannot read from Kafka" in service.get("readyz")[1], "the fault")
        assert (service.get("healthz")[0], service.get("readyz")[0]) == (200, 503)
        assert service.stop() == 0
    assert "Traceback" not in service.log


@pytest.mark.process
def test_a_port_in_use_is_explained():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        service = Running("run", "--kafka", f"127.0.0.1:{free_port()}", port=taken.getsockname()[1])
        assert service.process.wait(PATIENCE_SECONDS) == 2
    assert "choose another with --port" in service.log


def test_producing_to_an_absent_broker_is_explained():
    absent = f"127.0.0.1:{free_port()}"
    result = aftershock("produce", *write_files("."), "--kafka", absent, expect=2)
    assert "0 events were sent" in result.err
