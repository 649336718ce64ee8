"""The two stages apart, against one process. The topics are lists here."""

import json

import numpy as np
import pytest

from core.errors import InputError
from core.events import EVENT, TRADE, concatenate, is_tick
from core.storage.archive.layout import Archive
from core.storage.model_store import ModelStore
from core.storage.partition_store import LostError
from core.times import HOUR, MINUTE, SECOND
from monitor.ingest.source import Now, Partition
from monitor.roles.changeover import follow_workers
from offline.nightly.archive_reader import ArchiveIndex
from tests.support import markets as daily
from tests.support.commands import samples
from tests.support.pipelines import NOW, archived, deliver, exposition, opened, served, start
from tests.support.roles import CONFIG, Cluster, Owner, by_market
from tests.support.ticks import OPEN, last_day, published, ticks

ACTIVITY = ("trade_intensity", "quote_intensity", "spot_volatility_ratio", "burst_ratio")
ACROSS = ("stress_ratio", "contagion_ratio", "jumps_total", "var_exceedances_total")


def cluster_of(model, partitions, now=NOW):
    ModelStore(CONFIG.state).publish(model.model, model.history)
    return Cluster(partitions, now)


def alone(model, events):
    deliver(pipeline := start(model), events)
    return pipeline


def named(found, names):
    return {key: value for key, value in found.items() if key[0] in names}


def assert_alike(cluster, whole):
    assert set(cluster.alerts) == set(whole.outbox.queues["kafka"]) != set()
    np.testing.assert_equal(cluster.markets.running.recent, whole.running.recent)
    expected, found = (samples(exposition(p)) for p in (whole, cluster.markets))
    assert named(found, ACROSS) == named(expected, ACROSS)
    assert named(samples(cluster.worker_exposition()), ACTIVITY) == named(expected, ACTIVITY)
    assert not named(found, ACTIVITY)
    assert not +cluster.markets.counters.counts["rejected"]


def stumble(cluster, rng, steps, most):
    """Any process reads, saves, sends or crashes, in any order."""
    for _ in range(steps):
        cluster.wait(0.3)
        number = int(rng.integers(len(cluster.logs)))
        cluster.read(number, int(rng.integers(1, most)))
        if rng.random() < 0.5:
            cluster.owners[number].save()
        if rng.random() < 0.7:
            cluster.publish(number)
        if rng.random() < 0.2:
            cluster.owners[number] = Owner(number, cluster.stream, cluster.now)
        cluster.apply(int(rng.integers(3)))
        if rng.random() < 0.1:
            cluster.save_markets()
        if rng.random() < 0.05:
            cluster.start_markets()


@pytest.mark.parametrize("seed", range(2))
def test_ticks_give_what_one_process_does_whoever_crashes(seed):
    model, events = published(), last_day()
    past = events.ts % MINUTE  # some ticks are moved to the very end of a bar
    events = events._replace(ts=events.ts - past * (past < SECOND)).in_time_order()
    # One symbol falls silent, and one partition never has any.
    events = events.take((events.market != 3) | (events.ts < OPEN + 3 * HOUR))
    cluster = cluster_of(model, 4)
    cluster.produce(events, model.model.names, by_market(0, 1, 0, 3))
    stumble(cluster, np.random.default_rng(seed), 100, events.size // 20)
    cluster.settle()

    assert_alike(cluster, alone(model, events))
    assert {"ActivityBurst", "JumpCluster"} <= {alert.name for alert in cluster.alerts}
    assert cluster.markets.counters.counts["duplicate_events"][()] > 0
    kept = archived("ticks").sort_values("ts")
    np.testing.assert_array_equal(kept["ts"].astype("int64"), events.ts)


@pytest.mark.slow
def test_daily_bars_and_reported_jumps_pass_through_once():
    model, events = daily.published(), daily.later_events()
    reported = np.flatnonzero(events.kind == EVENT)
    events = concatenate([events, events.take(reported[:5])]).in_time_order()  # two on one date
    cluster = cluster_of(model, 3)
    cluster.produce(events, model.model.names, lambda batch: batch.market % 3)
    stumble(cluster, np.random.default_rng(0), 60, events.size // 15)
    cluster.settle()
    assert reported.size >= 5
    assert_alike(cluster, alone(model, events))


def test_a_worker_that_has_lost_its_partition_sends_no_new_bar():
    cluster = cluster_of(published(), 1)
    cluster.settle(rounds=1)
    cluster.produce(last_day().take(slice(3000)), published().model.names, by_market(0, 0, 0, 0))
    Owner(0, cluster.stream, cluster.now)
    cluster.read(0)
    with pytest.raises(LostError):
        cluster.owners[0].save()
    cluster.publish(0)
    assert cluster.owners[0].shard.derived_outbox.waits_for_save
    assert not any(json.loads(text)["events"] for text in cluster.derived)
    assert not (CONFIG.state / "archive" / "ticks").exists()


def test_live_bars_end_by_the_clock_also_beside_an_empty_partition():
    cluster = cluster_of(published(), 2, Now(OPEN + 50 * SECOND, 0))
    cluster.produce(ticks((48, 200), (49, 201)), published().model.names, by_market(0))
    cluster.settle(rounds=7)
    assert cluster.markets.running.recent.size == 0
    cluster.settle(rounds=2)  # which is 3.5 seconds after the minute
    assert cluster.markets.running.recent.ts.tolist() == [OPEN + MINUTE]


@pytest.mark.slow
def test_a_thin_symbol_s_bars_do_not_end_by_the_clock_while_a_delayed_feed_is_coming(caplog):
    cluster, names = cluster_of(published(), 3, Now(OPEN + 5 * SECOND, 0)), published().model.names
    busy = ticks(*((t / 2, 200) for t in range(300)))
    thin = ticks((1, 100), (20, 100.01), (59, 100.02), (70, 100.01), (119, 100.03), market=1)
    events = concatenate([busy, thin]).in_time_order()
    for step in range(100):
        since = events.ts - OPEN - round(step * 1.5 * SECOND)
        cluster.produce(events.take((since >= 0) & (since < 1.5 * SECOND)), names, by_market(0, 1))
        cluster.settle(rounds=1)
    made = cluster.markets.running.recent
    assert made.values[made.market == 1, 3].tolist() == [100.02, 100.03]
    np.testing.assert_equal(made, alone(published(), events).running.recent)
    assert "come late" not in caplog.text

    cluster.settle(rounds=30)  # in silence, so that the clock takes over
    cluster.produce(ticks((170, 100), market=1), names, by_market(0, 1))
    cluster.settle()
    assert "raise kafka.allowed_lateness" in caplog.text


def test_a_partition_without_a_worker_holds_all_bars_back_and_is_named():
    cluster, events = cluster_of(published(), 2), last_day().take(slice(3000))
    cluster.produce(events, published().model.names, by_market(0, 0, 1, 1))
    cluster.settle(numbers=[0], rounds=3)
    cluster.wait(39 * 3600)  # into trading hours
    cluster.settle(numbers=[0], rounds=1)
    markets = cluster.markets
    assert markets.running.recent.size == 0 < markets.pending_events.size
    missing = "no worker has been heard from for partition 1"
    assert served(markets, CONFIG, ("GET", "/readyz")) == [(503, f"not ready: {missing}\n")]
    cluster.wait(600)
    markets.check_feed(cluster.now)
    assert markets.feeds.outage.summary.startswith("No bar could be applied for")
    assert markets.feeds.outage.summary.endswith(f"; {missing}.")

    cluster.settle()
    np.testing.assert_equal(markets.running.recent, alone(published(), events).running.recent)
    assert markets.intake.problem is None


def test_a_symbol_on_two_partitions_is_reported_for_ten_minutes(caplog):
    cluster, names = cluster_of(published(), 2), published().model.names
    events = last_day().take(slice(3000))
    cluster.produce(events, names, lambda batch: 1 * (batch.market == 1) * (batch.kind == TRADE))
    cluster.settle()
    assert named(samples(exposition(cluster.markets)), ["symbol_split"]) == {
        ("symbol_split", names[1]): 1
    }
    assert f"{names[1]!r} has come on partitions 0 and 1" in caplog.text
    assert names[1] in served(cluster.markets, CONFIG, ("GET", "/readyz"))[0][1]
    cluster.wait(600)
    cluster.settle(rounds=1)
    assert not named(samples(exposition(cluster.markets)), ["symbol_split"])


def test_faults_of_the_derived_topic_are_counted_and_a_newer_format_stops_it(caplog):
    cluster, events = cluster_of(published(), 1), last_day()
    for part in range(3):
        batch = events.take(slice(1000 * part, 1000 * (part + 1)))
        cluster.produce(batch, published().model.names, by_market(0, 0, 0, 0))
        cluster.read(0)
        cluster.owners[0].save()
        cluster.publish(0)
    first, lost, last = (text for text in cluster.derived if json.loads(text)["events"])
    cluster.derived = [first, b'{"type": "trade"}', b"\xff", None, last]
    cluster.apply()
    counts = cluster.markets.counters.counts
    assert (counts["rejected"], counts["offset_gaps"]) == ({("bad_value",): 3}, {("expired",): 1})
    assert f"{len(json.loads(lost)['events'])} bars and jumps of partition 0 were" in caplog.text

    cluster.derived.append(b'{"format_version": 3}')
    with pytest.raises(InputError, match="upgrade the markets process first"):
        cluster.apply()


def test_going_from_one_process_to_workers_and_back_reads_each_tick_once():
    model, events = published(), last_day().take(np.arange(9000) // 2)  # ties are no repeats
    parts = [events.take(slice(start, start + 1500)) for start in range(0, 9000, 1500)]
    ModelStore(CONFIG.state).publish(model.model, model.history)
    log, derived = [], []
    for turn in range(3):
        whole, save = opened(CONFIG)
        follow_workers(whole.intake, CONFIG, NOW)
        assert whole.intake.positions.get(Partition("t", 0), [0])[0] == len(log)
        deliver(whole, parts[2 * turn])
        save()

        cluster = Cluster(1)
        cluster.logs, cluster.derived = [log], derived
        for part in parts[2 * turn : 2 * turn + 2]:
            cluster.produce(part, model.model.names, by_market(0, 0, 0, 0))
        cluster.settle()
        cluster.save_markets()
        assert not named(samples(exposition(cluster.markets)), ACTIVITY)
    np.testing.assert_array_equal(np.sort(archived("ticks")["ts"].astype("int64")), events.ts)
    market, end = model.model.markets[0], int(events.ts[-1])
    held = ArchiveIndex(Archive(CONFIG.state), end, 1, 30).of(market.name, market.config, end, None)
    read = held.read(market.config).events  # the markets process has archived their bars too
    np.testing.assert_array_equal(read.ts[is_tick(read.kind)], events.ts[events.market == 0])
