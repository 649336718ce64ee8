"""Live prices of daily markets in the service and through workers. The topics are lists here."""

import subprocess
import sys
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from core.config.markets import MarketConfig
from core.events import BAR, concatenate
from core.storage.model_store import ModelStore
from core.times import HOUR, MINUTE, SECOND, parse_utc
from monitor.feeds.decoder import encode
from monitor.ingest.source import Delivery, Now
from tests.support.commands import aftershock, read_alerts, samples
from tests.support.data import ROOT
from tests.support.live import daily_model, minute_bars, trades
from tests.support.markets import batch
from tests.support.pipelines import ONLY, deliver, exposition, opened, restarted, start, warmed
from tests.support.roles import CONFIG, Cluster, Owner, by_market

OPEN, CLOSE = parse_utc("2025-03-11T13:30"), parse_utc("2025-03-11T20:00")
NOON = OPEN + 3 * HOUR
SHOWN = ("session_", "stress_ratio", "jump_probability", "value_at_risk_ratio", "jumps_total")


@cache
def model():
    return daily_model(dict.fromkeys("AB", MarketConfig(exchange="XNYS")), OPEN)


def at(ts):
    return Now(ts, (ts - OPEN) / SECOND)


def morning():
    """A slides by 4% in ticks, and B by 5% in minute bars."""
    slide = trades(0, NOON, np.linspace(100, 96, 400), 20 * SECOND)
    return concatenate([slide, minute_bars(1, NOON, np.linspace(100, 95, 150))]).in_time_order()


def shown(pipeline, wall):
    found = samples(exposition(pipeline, wall))
    return {key: value for key, value in found.items() if key[0].startswith(SHOWN)}


def wait_until(pipeline, ts):
    pipeline.ingest(Delivery(drained={ONLY: at(ts).monotonic}), at(ts))


def moves(alerts):
    return sorted((a.market, a.status) for a in alerts if a.name == "LargeMove")


def test_the_clock_confirms_a_last_price_and_makes_the_day_s_bar():
    pipeline = start(model(), now=at(NOON))
    deliver(pipeline, trades(0, NOON, [100, 100, 100, 94]), now=at(NOON))
    wait_until(pipeline, NOON + 9 * SECOND)
    assert pipeline.firing == []
    wait_until(pipeline, NOON + 13 * SECOND)
    (move,) = (alert for alert in pipeline.firing if alert.name == "LargeMove")
    assert move.time == "2025-03-11T16:30:10Z"
    wait_until(pipeline, CLOSE - SECOND)
    assert shown(pipeline, CLOSE - SECOND)["jumps_total", "A"] == 0
    wait_until(pipeline, CLOSE + 3 * SECOND)
    after = shown(pipeline, CLOSE + 3 * SECOND)
    assert after["jumps_total", "A"] == 1
    assert ("session_price", "A") not in after


@pytest.mark.parametrize("upset", ["kill", "swap", "kill and swap"])
def test_a_kill_or_a_swap_in_mid_session_loses_nothing_and_repeats_no_alert(upset):
    events, official = morning(), batch([(CLOSE, 1, BAR, 99.5)])

    def upset_at(ts, pipeline):
        following = model() if upset == "kill" else replace(model(), fingerprint=str(ts))
        if upset == "swap":
            pipeline.swap(warmed(following), at(ts))
            return pipeline
        return restarted(pipeline, following, now=at(ts))

    def day(interrupt):
        pipeline, seen = start(model(), now=at(OPEN)), []
        for part in np.array_split(np.arange(events.size), 4):
            ts = int(events.ts[part[-1]])
            deliver(pipeline, events.take(part), now=at(ts))
            pipeline = interrupt(ts, pipeline)
            seen.append(shown(pipeline, ts))
        wait_until(pipeline, CLOSE + MINUTE)
        pipeline = interrupt(CLOSE + MINUTE, pipeline)
        seen.append(shown(pipeline, CLOSE + MINUTE))
        deliver(pipeline, official, now=at(CLOSE + HOUR))
        return [*seen, shown(pipeline, CLOSE + HOUR)], list(pipeline.outbox.queues["kafka"])

    (expected, raised), (found, alerts) = day(lambda _, pipeline: pipeline), day(upset_at)
    assert moves(raised) == [("A", "firing"), ("B", "firing"), ("B", "resolved")]
    assert expected[3]["session_price", "B"] == 95
    assert alerts == raised
    for ours, theirs in zip(found, expected, strict=True):
        assert ours == pytest.approx(theirs, rel=1e-9)


def test_a_replay_of_the_archive_gives_the_live_alerts():
    ModelStore(CONFIG.state).publish(model().model, model().history)
    pipeline, save = opened()
    deliver(pipeline, morning(), now=at(NOON))
    wait_until(pipeline, CLOSE + MINUTE)
    deliver(pipeline, batch([(CLOSE, 1, BAR, 99.5)]), now=at(CLOSE + HOUR))
    save()
    aftershock("replay", "--archive", "--out", "out")
    raised = pipeline.outbox.queues["kafka"]
    assert len(moves(raised)) == 3
    assert read_alerts("out") == [alert.model_dump() for alert in raised]


def test_workers_give_the_moves_the_day_so_far_and_the_made_bars_of_one_process():
    ModelStore(CONFIG.state).publish(model().model, model().history)
    cluster, events, whole = Cluster(2, at(OPEN)), morning(), start(model(), now=at(OPEN))

    def assert_alike():
        wall = cluster.now.wall
        wait_until(whole, wall)
        assert set(cluster.alerts) == set(whole.outbox.queues["kafka"])
        assert shown(cluster.markets, wall) == pytest.approx(shown(whole, wall), rel=1e-9)
        return shown(whole, wall)

    deliver(whole, events, now=at(NOON))
    cluster.now = at(NOON)
    cluster.produce(events, ["A", "B"], by_market(0, 1))
    cluster.read(0, 300)
    cluster.owners[0].save()
    cluster.publish(0)
    cluster.apply()
    cluster.save_markets()
    cluster.owners[0] = Owner(0, cluster.stream, cluster.now)
    cluster.start_markets()
    cluster.settle(rounds=50)
    assert assert_alike()["session_price", "A"] == 96
    assert moves(cluster.alerts) == [("A", "firing"), ("B", "firing")]
    assert cluster.markets.feeds.live.keys() == {"A", "B"}

    cluster.now = at(CLOSE)
    cluster.settle()
    closed = assert_alike()
    assert closed["jumps_total", "A"] == closed["jumps_total", "B"] == 1
    assert not +cluster.markets.counters.counts["rejected"]


def test_a_worker_does_not_take_yesterday_s_minute_bars_for_a_live_stream():
    ModelStore(CONFIG.state).publish(model().model, model().history)
    cluster = Cluster(1, at(NOON + 24 * HOUR))
    cluster.produce(minute_bars(1, NOON, [100, 99, 98]), ["A", "B"], by_market(0, 0))
    cluster.settle()
    assert cluster.markets.engine.now == NOON


FIRST_SESSION = """
import asyncio, gc, sys
from core.storage.model_store import ModelStore
from core.times import HOUR
from monitor.ingest.source import Delivery, Now, Records
from monitor.roles.worker import Worker
from tests.support.pipelines import ONLY, deliver_messages, exposition, opened
from tests.support.roles import CONFIG, Owner, StreamTime

def compiled():
    kernels = [k for k in gc.get_objects() if type(k).__name__ == "CPUDispatcher"]
    return {(k.py_func.__name__, str(types)) for k in kernels for types in k.signatures}

async def start_worker():
    Worker(CONFIG, ModelStore(CONFIG.state).current())

noon, messages = Now(int(sys.argv[2]), 0), sys.stdin.buffer.read().splitlines()
if sys.argv[1] == "all":
    pipeline, _ = opened()
    ready = compiled()
    deliver_messages(pipeline, messages, now=noon)
    assert "session_price{" in exposition(pipeline, noon.wall)
    pipeline.check_feed(noon)
    pipeline.ingest(Delivery(drained={ONLY: 1e5}), Now(noon.wall + 5 * HOUR, 1e5))
else:
    asyncio.run(start_worker())
    shard = Owner(0, StreamTime(), noon).shard
    ready = compiled()
    shard.ingest(Delivery({ONLY: Records(messages)}, {}, {ONLY: 1e5}), noon)
    assert shard.derived_outbox.waits_for_save
assert len(ready) > 3
assert compiled() == ready, sorted(name for name, _ in compiled() - ready)
"""


@pytest.mark.process
@pytest.mark.parametrize("role", ["all", "ticks"])
def test_a_first_live_price_finds_every_kernel_compiled(role, monkeypatch):
    ModelStore(CONFIG.state).publish(model().model, model().history)
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    command = [sys.executable, "-c", FIRST_SESSION, role, str(NOON)]
    messages = b"\n".join(encode(morning(), ["A", "B"]))
    result = subprocess.run(command, input=messages, capture_output=True)
    assert result.returncode == 0, result.stderr.decode()
