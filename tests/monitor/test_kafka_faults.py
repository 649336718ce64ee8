"""The source against a real broker that misbehaves, and the service where it must be whole."""

import asyncio
import logging
import time
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import pytest
from aiokafka import AIOKafkaProducer, TopicPartition
from aiokafka.admin import NewPartitions, RecordsToDelete
from aiokafka.errors import KafkaError

from core.config.kafka import KafkaConfig
from core.storage.model_store import ModelStore
from monitor.feeds.decoder import encode
from monitor.ingest.source import Gap
from monitor.kafka import consumer as consumer_module
from monitor.kafka.consumer import KafkaSource
from monitor.kafka.producer import send_events
from tests.support.commands import PATIENCE_SECONDS, Running, aftershock, samples
from tests.support.markets import later_events, published, write_files
from tests.support.pipelines import CONFIG, NOW, exposition, start
from tests.support.security import KEY_PASSWORD, PASSWORD, USER
from tests.support.topics import administer, create_topic, delete_topic, send

MESSAGES = [b"%d" % n for n in range(10)]


class Reader:
    def __init__(self, runner, config, topic, positions):
        self._runner, self.source = runner, KafkaSource(config, [topic], positions)
        self.values, self.deliveries = [], []

    def until(self, condition):
        deadline = time.monotonic() + PATIENCE_SECONDS
        while not condition():
            assert time.monotonic() < deadline, self.source.problem
            self.deliveries.append(self._runner.run(self.source.poll(set(), urgent=True)))
            self.values += [v for r in self.deliveries[-1].records.values() for v in r.values]

    def has(self, count):
        self.until(lambda: len(self.values) >= count and not self.source.problem)
        return self.values

    @property
    def gaps(self):
        return [gap for delivery in self.deliveries for gap in delivery.gaps]


@contextmanager
def reading(address, topic, positions=None, **settings):
    with asyncio.Runner() as runner:
        reader = Reader(runner, KafkaConfig(brokers=address, **settings), topic, positions or {})
        try:
            yield reader
        finally:
            runner.run(reader.source.close())


def filled(kafka, topic, messages=MESSAGES, **options):
    create_topic(kafka, topic, 1)
    send(kafka, topic, messages, **options)


def test_a_topic_that_appears_late_and_gains_partitions_is_read_whole(kafka, topic):
    with reading(kafka, topic, start="latest") as reader:
        reader.until(lambda: reader.source.notice)
        filled(kafka, topic, MESSAGES[:5])
        reader.has(5)
        administer(kafka, lambda admin: admin.create_partitions({topic: NewPartitions(2)}))
        send(kafka, topic, MESSAGES[5:], partition=1)
        assert (reader.has(10), reader.gaps) == (MESSAGES, [])


def test_a_topic_deleted_under_us_is_not_made_again_and_its_successor_is_read(kafka, topic, caplog):
    filled(kafka, topic, MESSAGES[:3])
    with reading(kafka, topic) as reader:
        reader.has(3)
        delete_topic(kafka, topic)
        reader.until(lambda: reader.source.notice)
        assert topic not in administer(kafka, lambda admin: admin.list_topics())
        filled(kafka, topic, MESSAGES[3:])
        assert (reader.has(10), reader.gaps) == (MESSAGES, [Gap("recreated")])
    assert "has been recreated" in caplog.text


def test_an_expired_offset_is_reported_with_the_size_of_the_gap(kafka, topic, caplog):
    filled(kafka, topic, MESSAGES[:2])
    with reading(kafka, topic) as reader:
        reader.has(2)
    send(kafka, topic, MESSAGES[2:])
    expiry = {TopicPartition(topic, 0): RecordsToDelete(before_offset=7)}
    administer(kafka, lambda admin: admin.delete_records(expiry))
    with reading(kafka, topic, reader.deliveries[-1].positions) as reader:
        assert reader.has(3) == MESSAGES[7:]
    assert f"5 messages of {topic}-0 were MISSED: offsets 2 to 6" in caplog.text
    pipeline = start()
    for delivery in reader.deliveries:
        pipeline.ingest(delivery, NOW)
    metrics = samples(exposition(pipeline))
    assert (metrics["offset_gaps_total", "expired"], metrics[("missed_messages_total",)]) == (1, 5)


def test_aborted_transactions_are_skipped_and_an_open_one_is_waited_for(kafka, topic):
    create_topic(kafka, topic, 1)
    with reading(kafka, topic) as reader, asyncio.Runner() as runner:

        async def connect():
            await (
                made := AIOKafkaProducer(bootstrap_servers=kafka, transactional_id=topic)
            ).start()
            return made

        def write(message):
            runner.run(producer.begin_transaction())
            batch = producer.create_batch()
            for _ in range(20):  # enough to be taken whole
                batch.append(key=None, value=message, timestamp=None)
            runner.run(
                asyncio.wait_for(runner.run(producer.send_batch(batch, topic, partition=0)), None)
            )

        producer = runner.run(connect())
        write(b"aborted")
        runner.run(producer.abort_transaction())
        write(b"open")
        began = time.monotonic()
        reader.until(
            lambda: (
                min(reader.deliveries[-1].drained.values(), default=0) > began
                if reader.deliveries
                else False
            )
        )
        assert reader.values == []
        runner.run(producer.commit_transaction())
        runner.run(producer.stop())
        reader.until(lambda: [*reader.deliveries[-1].ends.values()] == [42] and reader.values)
    assert reader.values == [b"open"] * 20
    pipeline = start()
    pipeline.ingest(reader.deliveries[-1], NOW)
    assert list(pipeline.intake.progress.lag.values()) == [0]


@pytest.mark.parametrize("codec", ["gzip", "snappy", "lz4", "zstd"])
def test_every_codec_is_read(kafka, topic, codec):
    messages = [message * 500 for message in MESSAGES]
    filled(kafka, topic, messages, compression_type=codec, linger_ms=20)
    with reading(kafka, topic) as reader:
        assert reader.has(10) == messages


@pytest.mark.parametrize("codec", [None, "zstd"])
def test_long_batches_can_be_left_and_taken_up_at_any_record(kafka, topic, codec, monkeypatch):
    monkeypatch.setattr(consumer_module, "_MAX_RECORDS", 7)
    messages, times = [b"%d" % n for n in range(100)], [10**12 + n for n in range(100)]
    create_topic(kafka, topic, 1, {"retention.ms": "-1"})
    for part in (slice(40), slice(40, 43), slice(43, 100)):
        send(kafka, topic, messages[part], times_ms=times[part], compression_type=codec)
    with reading(kafka, topic) as reader:
        assert reader.has(100) == messages
    read = [delivery for delivery in reader.deliveries if delivery.records]
    assert [ms for d in read for r in d.records.values() for ms in r.times_ms] == times
    offsets = [at.offset for delivery in read for at in delivery.positions.values()]
    assert offsets == [*range(7, 100, 7), 100]
    with reading(kafka, topic, read[2].positions) as reader:
        assert (reader.has(79), reader.gaps) == (messages[21:], [])


def test_an_oversized_record_and_a_tombstone_do_not_hold_up_the_partition(kafka, topic):
    good = list(encode(later_events().take(slice(2)), published().model.names))
    create_topic(kafka, topic, 1, {"max.message.bytes": "20000000"})
    send(kafka, topic, [good[0], b" " * 12_000_000, None, good[1]], max_request_size=20_000_000)
    with reading(kafka, topic) as reader:
        reader.has(4)
    pipeline = start()
    for delivery in reader.deliveries:
        pipeline.ingest(delivery, NOW._replace(monotonic=time.monotonic()))
    assert pipeline.counters.counts["rejected"] == {("too_large",): 1}
    assert pipeline.counters.counts["ignored"][()] == 1
    assert pipeline.pending_events.size + pipeline.counters.counts["events"].total() == 2


def test_a_broker_that_is_absent_restarts_and_hangs_loses_nothing_and_cannot_delay_a_stop(
    broker, topic
):
    kafka, events = broker.address, list(encode(later_events(), published().model.names))
    ModelStore(CONFIG.state).publish(published().model, published().history)
    filled(kafka, topic, events[:300])

    def is_unready():
        return "cannot read from Kafka" in service.get("readyz")[1]

    with ExitStack() as stack:
        with reading(kafka, topic) as across_the_restart:
            across_the_restart.has(300)
            with broker.away():
                across_the_restart.until(lambda: across_the_restart.source.problem)
                service = stack.enter_context(Running("run", "--kafka", kafka))
                service.wait_for(is_unready, "the absence to be noticed")
            service.wait_until_applied(300)
            send(kafka, topic, events[300:])
            assert across_the_restart.has(len(events)) == events
        service.wait_until_applied(len(events))

        def committed():
            with suppress(KafkaError):  # the group may have no coordinator yet
                found = administer(kafka, lambda admin: admin.list_consumer_group_offsets(topic))
                return [entry.offset for entry in found.values()]

        service.wait_for(lambda: committed() == [len(events)], "the group's offsets")
        metrics = service.metrics()
        assert (service.total("events"), service.total("rejected")) == (len(events), 0)
        assert metrics["consumer_lag_messages", "0", topic] == 0
        assert metrics[("processing_latency_seconds_count",)] == len(events)
        with broker.hung():
            service.wait_for(is_unready, "the hang to be noticed")
            service.wait_for(lambda: service.metrics()[("watermark_delay_seconds",)] > 9, "delay")
            assert not any(key[0] == "consumer_lag_messages" for key in service.metrics())
            assert service.stop() == 0
    assert "nothing answers there" in service.log
    assert "Traceback" not in service.log


def secured(broker, listener, **settings):
    folder = broker.security.folder
    common = {"tls": True, "ca_file": folder / "ca.pem"}
    if listener == "MUTUAL":
        common |= {"certificate_file": folder / "client.pem", "key_file": folder / "client.key"}
        common |= {"key_password": KEY_PASSWORD}
    if listener == "LOGIN":
        common |= {"username": USER, "password": PASSWORD}
    return broker.security.addresses[listener], common | settings


@pytest.mark.parametrize(
    ("listener", "sasl"),
    [
        ("TLS", None),
        ("MUTUAL", None),
        *(("LOGIN", s) for s in ("PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512")),
    ],
)
def test_each_kind_of_security_carries_events_both_ways(broker, topic, listener, sasl, caplog):
    caplog.set_level(logging.INFO)
    address, settings = secured(broker, listener, sasl=sasl)
    events, names = later_events().take(slice(5)), published().model.names

    async def batches():
        yield events

    config = KafkaConfig(brokers=address, topics=[topic], **settings)
    asyncio.run(send_events(config, batches(), names, 1))
    with reading(address, topic, **settings) as reader:
        assert reader.has(5) == list(encode(events, names))
    assert "not-for-logs" not in caplog.text + repr(config) + config.model_dump_json()


@pytest.mark.parametrize(
    ("listener", "wrong", "cause"),
    [
        ("TLS", {"ca_file": None}, "certificate is not trusted"),
        ("TLS", {"tls": False, "ca_file": None}, "check kafka.tls"),
        (
            "MUTUAL",
            dict.fromkeys(["certificate_file", "key_file", "key_password"]),
            "certificate_file",
        ),
        ("LOGIN", {"sasl": "PLAIN", "password": "bad-not-for-logs"}, "refused the login of desk"),
        ("LOGIN", {"sasl": "SCRAM-SHA-512", "password": "bad-not-for-logs"}, "refused the login"),
    ],
)
def test_a_refused_connection_is_explained(broker, topic, listener, wrong, cause, caplog):
    address, settings = secured(broker, listener, **wrong)
    with reading(address, topic, **settings) as reader:
        reader.until(lambda: reader.deliveries)
    assert cause in caplog.text
    assert "not-for-logs" not in caplog.text


def test_a_new_cause_of_an_outage_is_logged_too(broker, topic, caplog, monkeypatch):
    monkeypatch.setattr(consumer_module, "_EXPLAIN_SECONDS", 0)
    login = {"sasl": "PLAIN", "password": None, "password_file": "absent"}
    address, settings = secured(broker, "LOGIN", **login)
    with reading(address, topic, **settings) as reader:
        reader.until(lambda: len(reader.deliveries) == 2)
        Path("absent").write_text("wrong")
        reader.until(lambda: len(reader.deliveries) == 3)
    assert [caplog.text.count(c) for c in ("cannot read the secret", "refused the login")] == [1, 1]


def test_a_certificate_for_another_name_is_refused(broker, topic, caplog):
    address, settings = secured(broker, "TLS")
    with reading(address.replace("127.0.0.1", "localhost"), topic, **settings) as reader:
        reader.until(lambda: reader.deliveries)
    assert "Hostname mismatch" in caplog.text


def test_a_wrong_key_password_stops_a_command_before_it_connects(broker, monkeypatch):
    address, settings = secured(broker, "MUTUAL", key_password="bad-not-for-logs")
    for key, value in settings.items():
        monkeypatch.setenv(f"AFTERSHOCK_KAFKA__{key.upper()}", str(value))
    error = aftershock("produce", *write_files("."), "--kafka", address, expect=2).err
    assert "needs kafka.key_password" in error
    assert "not-for-logs" not in error
