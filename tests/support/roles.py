"""Drives workers' shards and the markets process with lists for topics, and no event loop."""

import asyncio
from math import inf
from unittest.mock import patch

import msgspec
import numpy as np

from core.config.settings import Config
from core.storage.checkpoint import Position
from core.storage.model_store import ModelStore
from monitor.feeds.decoder import encode
from monitor.ingest.counters import Counters
from monitor.ingest.source import Delivery, Partition, Records
from monitor.metrics.worker import worker_metrics
from monitor.roles.claim import claim_partition
from monitor.roles.derived_intake import DerivedIntake, markets_config
from monitor.roles.derived_message import decode
from monitor.roles.shard import Shard
from monitor.roles.stream_time import StreamTime
from monitor.state.resume import open_pipeline
from monitor.state.saver import Saver
from tests.support.markets import published
from tests.support.pipelines import NOW, exposition, saver_of, start

CONFIG = Config(kafka={"topics": ["t"]})
DERIVED = Partition(CONFIG.kafka.derived_topic, 0)


class Owner:
    def __init__(self, number, stream, now):
        claim = claim_partition(CONFIG, number, ModelStore(CONFIG.state).current())
        self.shard = Shard(CONFIG, claim, Counters({}), stream, now)
        self._saver = Saver(CONFIG, self.shard, claim.store, claim.archive)

    def save(self):
        asyncio.run(self._saver.save())


class Cluster:
    def __init__(self, partitions, now=NOW):
        self.now, self.logs = now, [[] for _ in range(partitions)]
        self.derived, self.alerts, self.stream = [], [], StreamTime()
        self.owners = [Owner(number, self.stream, now) for number in range(partitions)]
        self.start_markets()

    def start_markets(self):
        config = markets_config(CONFIG)
        with patch("monitor.state.resume.now", lambda: self.now):
            self.markets = open_pipeline(config, ModelStore(config.state).current(), DerivedIntake)
        self.save_markets = lambda: asyncio.run(saver_of(config, self.markets).save())

    def produce(self, events, names, partition_of):
        for number, message in zip(partition_of(events), encode(events, names), strict=True):
            self.logs[number].append(message)

    def wait(self, seconds):
        wall, monotonic = self.now
        self.now = self.now._make([wall + round(seconds * 1e9), monotonic + seconds])

    def read(self, number, count=10**9):
        shard, partition = self.owners[number].shard, Partition("t", number)
        delivery = self._fetched(self.logs[number], partition, shard.intake, count)
        shard.ingest(delivery, self.now)

    def publish(self, number):
        self.relay(self.owners[number].shard.derived_outbox)
        self._send_alerts(self.owners[number].shard.outbox)

    def relay(self, derived_outbox):
        for message in (due := derived_outbox.due()):
            message.partitions = max(len(self.logs), 1)
            self.derived.append(msgspec.json.encode(message))
            self.stream.hear(decode(self.derived[-1]), self.now.monotonic)
        derived_outbox.sent(len(due))

    def apply(self, count=10**9):
        self.markets.ingest(
            self._fetched(self.derived, DERIVED, self.markets.intake, count), self.now
        )
        self._send_alerts(self.markets.outbox)

    def settle(self, numbers=None, rounds=8):
        for _ in range(rounds):
            self.wait(1.5)
            for number in range(len(self.logs)) if numbers is None else numbers:
                self.read(number)
                self.owners[number].save()
                self.publish(number)
            self.apply()

    def worker_exposition(self):
        shards = [owner.shard.view() for owner in self.owners]
        found = worker_metrics(CONFIG, shards[0].published, shards, Counters({}))
        return "".join(metric.text() for metric in found)

    def _fetched(self, log, partition, intake, count):
        first = intake.positions.get(partition, Position(0)).offset
        end = min(first + count, len(log))
        drained = self.now.monotonic if end == len(log) else -inf
        records = {partition: Records(log[first:end])} if end > first else {}
        return Delivery(records, {partition: Position(end)}, {partition: drained})

    def _send_alerts(self, outbox):
        self.alerts += (unsent := list(outbox.queues["kafka"]))
        outbox.done("kafka", unsent)


def of_every_role():
    """The scrapes of one process, the markets process and a worker, one after another."""
    model = published()
    ModelStore(CONFIG.state).publish(model.model, model.history)
    cluster = Cluster(1)
    return exposition(start()) + exposition(cluster.markets) + cluster.worker_exposition()


def by_market(*numbers):
    return lambda events: np.array(numbers)[events.market]
