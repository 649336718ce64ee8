"""Ticks through the pipeline, the commands and real Kafka."""

import json
from math import inf
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from core.config.markets import MarketConfig
from core.config.settings import Config
from core.events import concatenate
from core.storage.model_store import ModelStore
from core.times import DAY, HOUR, MINUTE, SECOND, parse_utc
from monitor.feeds.decoder import encode
from monitor.ingest.source import Delivery, Now, Partition, Records
from offline.replay.files import replay
from offline.simulation.ticks import write_ticks
from tests.support.commands import Running, aftershock, read_alerts, samples
from tests.support.files import load_history
from tests.support.pipelines import NOW, ONLY, deliver, exposition, start
from tests.support.ticks import OPEN, last_day, published, scenario, ticks
from tests.support.topics import create_topic, read_all, send

STATE = Path("aftershock-state")


@pytest.mark.parametrize("seed", range(3))
def test_shuffling_within_the_lateness_and_across_partitions_changes_no_output(seed):
    events = last_day().take(last_day().ts < OPEN + 2 * HOUR)
    events = events._replace(ts=events.ts // SECOND * SECOND).in_time_order()  # many ties
    ordered = start(published())
    deliver(ordered, events)

    rng, config = np.random.default_rng(seed), Config(kafka={"allowed_lateness": "3s"})
    arriving = events.take(np.argsort(events.ts + rng.integers(0, 3 * SECOND, events.size)))
    messages = np.array(list(encode(arriving, published().model.names)), object)
    lanes = rng.integers(0, 3, events.size)
    left = {Partition("t", n): list(messages[lanes == n]) for n in range(3)}
    shuffled = start(published(), config=config)
    while any(left.values()):
        partition, count = Partition("t", rng.integers(3)), rng.integers(1, 1500)
        fetched, left[partition] = left[partition][:count], left[partition][count:]
        drained = {p: -inf if rest else inf for p, rest in left.items()}
        shuffled.ingest(Delivery({partition: Records(fetched)}, {}, drained), NOW)
    assert exposition(shuffled) == exposition(ordered)
    assert list(shuffled.outbox.queues["kafka"]) == list(ordered.outbox.queues["kafka"]) != []
    np.testing.assert_equal(shuffled.running.gauge_history, ordered.running.gauge_history)


@pytest.mark.parametrize("ahead", [400 * DAY, 40_000 * DAY], ids=["in the past", "yet to come"])
def test_one_tick_dated_far_ahead_is_rejected_and_makes_nothing_late(ahead):
    events, clean, poisoned = last_day().take(slice(3000)), start(published()), start(published())
    stray = events.take(slice(1000, 1001))
    stray = stray._replace(ts=stray.ts + ahead)
    later = Now(NOW.wall + 200 * DAY, 0)
    deliver(clean, events, now=later)
    deliver(
        poisoned,
        concatenate([events.take(slice(1000)), stray, events.take(slice(1000, None))]),
        now=later,
    )
    expected = samples(exposition(clean)) | {("rejected_total", "future_timestamp"): 1}
    assert samples(exposition(poisoned)) == expected


def test_a_stray_tick_is_not_applied_even_when_the_consumer_has_caught_up():
    events, pipeline = last_day().take(slice(3000)), start(published())
    stray = events.take(slice(999, 1000))
    deliver(
        pipeline, concatenate([events.take(slice(1000)), stray._replace(ts=stray.ts + 3 * DAY)])
    )
    deliver(pipeline, events.take(slice(1000, None)))
    assert pipeline.counters.counts["rejected"] == {("future_timestamp",): 1}
    assert (pipeline.counters.counts["late_events"][()], pipeline.engine.now) == (0, events.ts[-1])


def test_a_live_bar_ends_without_another_tick_but_a_replayed_one_waits():
    for delay, bars in ((SECOND, 1), (DAY, 0)):
        pipeline = start(published())
        deliver(pipeline, ticks((10, 200), (11, 200)), now=Now(OPEN + 11 * SECOND + delay, 0))
        pipeline.ingest(Delivery(drained={ONLY: 70}), Now(OPEN + 70 * SECOND + delay, 70))
        assert np.sum(pipeline.running.gauge_history.times == OPEN + MINUTE) == bars


@pytest.mark.slow
def test_the_commands_take_ticks():
    write_ticks(Path("ticks.csv"), list(scenario().history.markets), scenario().history.events)
    aftershock("init", "ticks.csv")
    assert Path("aftershock.toml").read_text().count('exchange = "XNYS"') == 4
    ModelStore(STATE).publish(published().model, published().history)
    aftershock("simulate", "--ticks", "--days", 2, "--out", "drawn.csv")
    assert aftershock("replay", "drawn.csv", "--out", "out", "--json").json()["rows"] > 3000
    assert pd.read_csv("out/gauges.csv")["trade_relative"].mean() == pytest.approx(1, abs=0.2)

    drawn = pd.read_csv("drawn.csv").query("symbol == 'SIM-FUND'")
    drawn.dropna(subset="price").to_csv("trades.csv", index=False)
    drawn.dropna(subset="bid").to_csv("quotes.csv", index=False)
    for file, kind in (("trades.csv", "trade"), ("quotes.csv", "quote")):
        fitted = aftershock("fit", file, "--json").json()["activity"]["SIM-FUND"]
        assert fitted["names"] == [kind]
        assert {c["spillover"] for c in fitted["compared"]} == {"none", "plain", "own", "all"}
        assert fitted["diagnostics"]["by_type"][kind]["mean"] == pytest.approx(1, abs=0.01)
    assert "Ljung-Box" in aftershock("fit", "trades.csv").out


def test_the_fifth_day_of_ibm_and_aig_through_kafka_equals_replay(data, kafka, topic, monkeypatch):
    # The day was calm, and at the usual thresholds there would be no alerts to compare.
    monkeypatch.setenv("AFTERSHOCK_ALERTS__BURST_PERCENTILE", "90")
    monkeypatch.setenv("AFTERSHOCK_ACTIVITY__BURST_WINDOW", "10s")
    files, day = sorted((data / "ticks").iterdir()), ("--since", "2013-10-11")
    assert "IBM" in aftershock("calibrate", *files, "--until", "2013-10-10").out
    aftershock("replay", *files, *day, "--out", "out")
    create_topic(kafka, topic, 3)
    with Running("run", "--kafka", kafka) as service:
        service.wait_until_ready()
        sent = aftershock("produce", *files, *day, "--kafka", kafka, "--json").json()["events"]
        service.wait_until_applied(sent)
        metrics, history = service.metrics(), service.api("history")
        assert service.total("rejected") == service.total("late_events") == 0
        assert service.stop() == 0
    alerts = [json.loads(value) for value in read_all(kafka, f"{topic}-alerts")[0]]
    assert alerts == read_alerts("out") != []

    engine, output = replay(
        ModelStore(STATE).current(), load_history(files, {}), [], parse_utc(day[1])
    )
    assert history["system"][-390:] == output.stress[:, -1].round(4).tolist()
    final = engine.snapshot()
    for m, name in enumerate(["AIG", "IBM"]):
        gauges = ("stress_ratio", "trade_intensity", "quote_intensity", "spot_volatility_ratio")
        expected = [final.stress[m], *final.activity.intensity[m], final.activity.volatility[m]]
        np.testing.assert_equal([metrics.get((g, name), np.nan) for g in gauges], expected)
        assert metrics["odd_ticks_total", name, "tied"] == output.oddities[m, 1] > 1000
    assert metrics["spot_volatility_ratio", "IBM"] > 0
    assert ("quote_intensity", "AIG") not in metrics


@pytest.mark.parametrize("folder", ["fx", "crypto"])
def test_intraday_bar_files_need_no_config_and_their_jumps_spread_over_the_day(data, folder):
    files = sorted((data / folder).iterdir())
    assert aftershock("calibrate", *files, "--json").json()["left_out"] == {}
    aftershock("replay", *files, "--out", "out")
    gauges = pd.read_csv("out/gauges.csv", parse_dates=["time"])
    hour = gauges["time"].dt.hour
    by_hour = gauges.groupby(hour)["jump"].mean() / gauges["jump"].mean()
    assert by_hour.max() < 2
    assert by_hour[gauges["return"].abs().groupby(hour).mean().idxmax()] < 1.5
    if folder == "fx":
        untreated = gauges["return"] < gauges["return"].quantile(0.025)
        assert untreated.groupby(hour).mean().max() > 2 * 0.025
        months = gauges.groupby(gauges["time"].dt.strftime("%Y-%m"))["system_stress"].mean()
        assert months.idxmax() == "2020-03"
        stressed = [a["started"][:7] for a in read_alerts("out") if a["name"] == "SystemStress"]
        assert "2020-03" in stressed


def test_every_line_of_the_recorded_feeds_is_applied_or_ignored(data, kafka, topic):
    feeds = {
        name: (data / f"feeds/{name}.jsonl").read_bytes().splitlines()
        for name in ("binance-futures", "coinbase", "binance-spot")
    }
    parsed = {name: [json.loads(line) for line in lines] for name, lines in feeds.items()}
    bodies = [m.get("data", m) for messages in parsed.values() for m in messages]
    symbols = sorted({body.get("s") or body.get("product_id") or "" for body in bodies} - {""})

    # Thirty seconds cannot be calibrated on, so every symbol borrows a made-up one's model.
    template = published().model.markets[0]
    config = MarketConfig(data="ticks", exchange="24/7")
    markets = tuple(template.model_copy(update={"name": s, "config": config}) for s in symbols)
    hawkes = type(published().model.hawkes)(np.ones(len(symbols)), np.eye(len(symbols)), 1.0)
    dates = dict.fromkeys(["history_start", "history_end"], "2021-01-01T00:00:00Z")
    model = published().model.model_copy(update={"markets": markets, "hawkes": hawkes, **dates})
    first = published().history.take(slice(1))._replace(ts=np.array([parse_utc("2021-01-01")]))
    ModelStore(STATE).publish(model, first)

    Path("aftershock.toml").write_text(
        "".join(f'[feeds.{topic}-{name}]\nformat = "{name.split("-")[0]}"\n' for name in feeds)
    )
    for name, lines in feeds.items():
        # A archive_buffer would have stamped each record with about the time of its neighbours.
        times = pd.Series([m.get("data", {}).get("E") for m in parsed[name]], dtype=float)
        times = times.ffill().bfill().fillna(1e12).astype(int).tolist()
        create_topic(kafka, f"{topic}-{name}", 1)
        send(kafka, f"{topic}-{name}", lines, times_ms=times)
    with Running("run", "--kafka", kafka) as service:

        def accounted():
            return sum(service.total(counter) for counter in ("events", "ignored", "rejected"))

        service.wait_for(lambda: accounted() == len(bodies), "every line")
        assert service.total("rejected") == 0
        assert service.total("events") == sum(
            body.get("e", body.get("type", "bookTicker"))
            in ("aggTrade", "bookTicker", "match", "ticker")
            for body in bodies
        )
