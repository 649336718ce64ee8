"""The archive: each event once whatever crashes, within its limits, and enough to replay."""

import json
import os
from dataclasses import replace
from itertools import count
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest

from core.config.settings import Config
from core.errors import InputError
from core.events import concatenate
from core.storage.archive import segments
from core.storage.archive.layout import Archive
from core.storage.model_store import ModelStore
from core.times import DAY, MINUTE, SECOND, parse_utc
from monitor.ingest.source import Now
from monitor.state.resume import load_and_warm
from offline.replay import archive as archive_replay
from tests.monitor.test_swap import NIGHT, refitted
from tests.support import ticks
from tests.support.commands import aftershock, read_alerts
from tests.support.markets import history, later_events, published
from tests.support.pipelines import (
    CONFIG,
    NOW,
    archived,
    deliver,
    deliver_messages,
    opened,
    read_so_far,
)

STORE = ModelStore(CONFIG.state)
NAMES = list(history().markets)


class Killed(BaseException):
    pass


def publish(model):
    return STORE.load(STORE.publish(model.model, model.history))


@pytest.mark.slow
def test_after_a_crash_at_any_step_of_saving_each_event_is_there_once(monkeypatch):
    """Every rename and removal is tried as the last thing before the crash, merges included."""
    events = later_events().take(slice(60))
    events = events._replace(ts=events.ts[0] // DAY * DAY + np.arange(60) * 40 * MINUTE)
    monkeypatch.setattr(segments, "_MOST_SMALL_FILES", 3)
    monkeypatch.setattr(os, "fsync", lambda _: None)
    steps = {name: getattr(Path, name) for name in ("replace", "unlink")}

    def consume(pipeline, save):
        while (offset := read_so_far(pipeline)) < events.size:
            deliver(pipeline, events.take(slice(offset, offset + 10)))
            save()

    for last_step in count():
        Path(f"run-{last_step}").mkdir()
        with monkeypatch.context() as patch:
            patch.chdir(f"run-{last_step}")
            publish(replace(published(), history=published().history.take(slice(-50, None))))
            taken = count()

            def dying(step, taken=taken, last_step=last_step):
                def take(path, *rest, **options):
                    if path.exists() and next(taken) >= last_step:
                        raise Killed
                    return step(path, *rest, **options)

                return take

            try:
                with monkeypatch.context() as failing:
                    for name, step in steps.items():
                        failing.setattr(Path, name, dying(step))
                    consume(*opened())
                break
            except Killed:
                consume(*opened())
            rows = archived("bars")
            assert rows["ts"].astype("int64").tolist() == events.ts.tolist()
            assert rows["date"].astype(str).tolist() == rows["ts"].dt.strftime("%Y-%m-%d").tolist()
    assert last_step > 18


def test_a_write_that_fails_is_made_good_by_the_next(monkeypatch):
    publish(published())
    (pipeline, save), events = opened(), later_events().take(slice(40))
    deliver(pipeline, events.take(slice(20)))
    write, calls = segments.write_atomically, count()

    def filling(*arguments):
        if next(calls) == 3:
            raise OSError("No space left on device")
        write(*arguments)

    monkeypatch.setattr(segments, "write_atomically", filling)
    with pytest.raises(OSError, match="No space"):
        save()
    deliver(pipeline, events.take(slice(20, None)))
    save()
    rows = archived("bars")
    assert rows["symbol"].tolist() == [NAMES[m] for m in events.market]
    np.testing.assert_array_equal(rows["close"], events.values[:, 3])


def test_late_events_are_marked_and_rejected_messages_keep_their_reason():
    publish(published())
    pipeline, save = opened(Config(markets={"NEW": {"exchange": "XNYS"}}))

    def bar(symbol, day):
        return json.dumps(
            {"type": "bar", "symbol": symbol, "ts": f"2016-01-{day}T21:00:00Z", "close": 9}
        ).encode()

    for message in (
        bar("SPX", 12),
        bar("NDX", 11),
        bar("SPX", 11),
        bar("NEW", 12),
        bar("?", 12),
        b"\xff{",
    ):
        deliver_messages(pipeline, [message])
    save()
    assert archived("bars")[["symbol", "late", "status"]].to_numpy().tolist() == [
        ["SPX", False, "applied"],
        ["NDX", True, "applied"],
        ["SPX", True, "out_of_order"],
        ["NEW", False, "no_model"],
    ]
    assert archived("rejected")[["reason", "message"]].to_numpy().tolist() == [
        ["unknown_symbol", bar("?", 12)],
        ["invalid_json", b"\xff{"],
    ]
    assert pipeline.counters.counts["rejected"]["no_model",] == 1


def test_rejected_messages_stay_within_their_room_and_the_newest_stay():
    publish(published())
    (pipeline, save), rng = (
        opened(Config(archive={"rejected_megabytes": 0.1})),
        np.random.default_rng(0),
    )
    for n in range(40):
        deliver_messages(pipeline, [b"%d" % n + rng.bytes(5000).replace(b"\n", b"")])
        save()
    size = sum(path.stat().st_size for path in Archive(CONFIG.state).rejected.iterdir())
    assert 70_000 < size <= 100_000
    assert archived("rejected")["message"].iloc[-1].startswith(b"39")
    assert pipeline.counters.counts["rejected"]["invalid_json",] == 40


def test_retention_counts_from_the_newest_data_and_waits_for_a_reader():
    publish(published())
    pipeline, save = opened(Config(archive={"bar_days": 10}))
    events = later_events().take(later_events().ts < parse_utc("2016-03-01"))
    with Archive(CONFIG.state).reading():
        deliver(pipeline, events.take(slice(-8)))
        save()
        assert len(archived("bars")) == events.size - 8
    deliver(pipeline, events.take(slice(-8, None)))
    save()
    assert archived("bars")["ts"].dt.strftime("%m-%d").agg(["min", "max"]).tolist() == [
        "02-19",
        "02-29",
    ]
    assert "The archive lacks" in aftershock("replay", "--archive", "--out", "out").err


def swap(pipeline, model, meanwhile=None):
    warm = load_and_warm(CONFIG, model)
    warm = warm.caught_up(pipeline.backlog_for(warm, NOW))
    if meanwhile is not None:
        deliver(pipeline, meanwhile, names=NAMES)
    pipeline.swap(warm, NOW)


def assert_replays(pipeline):
    aftershock("replay", "--archive", "--out", "out")
    assert read_alerts("out") == [alert.model_dump() for alert in pipeline.outbox.queues["kafka"]]
    assert len(pipeline.outbox.queues["kafka"]) > 5
    return pd.read_csv(
        "out/gauges.csv", converters={"system_stress": lambda cell: float(cell or "nan")}
    )


@pytest.mark.slow
def test_replaying_the_archive_gives_the_live_alerts_across_swaps_and_restarts(monkeypatch):
    monkeypatch.setattr(archive_replay, "_ROWS_AT_ONCE", 101)
    first, events = publish(published()), history().events
    pipeline, save = opened()
    deliver(pipeline, events.take((events.ts > parse_utc("2015-11-01")) & (events.ts <= NIGHT)))
    save()
    rest = events.take(events.ts > NIGHT)
    # Cut between bars that close together, and with New York's arriving days late.
    rest = rest.take(
        np.argsort(
            rest.ts + 3 * DAY * (rest.market == 3) * (rest.ts < NIGHT + 90 * DAY), kind="stable"
        )
    )
    parts = [rest.take(rows) for rows in np.array_split(np.arange(rest.size), 61)]
    for n, part in enumerate(parts):
        if n == 5:
            swap(pipeline, publish(refitted()), meanwhile=part)
            continue
        if n == 20:
            save()
            publish(refitted(without="FTSE"))
            pipeline, save = opened()
        if n == 40:
            swap(pipeline, first)
        deliver(pipeline, part, names=NAMES)
    save()
    gauges = assert_replays(pipeline)
    assert gauges["model"][gauges["model"].diff() != 0].tolist() == [1, 2, 3, 1]
    assert gauges["system_stress"].iloc[-1] == pipeline.engine.snapshot().system_stress
    assert archived("bars")["late"].any()


def test_replay_knows_which_bars_the_wall_clock_closed_before_their_last_ticks_came():
    publish(ticks.published())
    (pipeline, save), events = opened(), ticks.last_day()
    events = events.take(events.ts < ticks.scenario().shock + 20 * MINUTE)
    late, previous = (events.ts - ticks.OPEN) % (3 * MINUTE) > 150 * SECOND, events.take(slice(0))
    for end in range(ticks.OPEN + 3 * MINUTE, events.ts[-1] + 6 * MINUTE, 3 * MINUTE):
        mine, now = (events.ts >= end - 3 * MINUTE) & (events.ts < end), Now(end + 5 * SECOND, 0.0)
        deliver(pipeline, concatenate([previous, events.take(mine & ~late)]), 10.0, now)
        deliver(pipeline, events.take(slice(0)), 10.0, now)
        previous = events.take(mine & late)
    save()
    assert pipeline.counters.counts["late_events"][()] > 1000
    assert len(archived("ticks")) == events.size
    assert_replays(pipeline)


@pytest.mark.parametrize("cause", ["is damaged", "upgrade Aftershock"])
def test_a_file_that_cannot_be_read_is_named(cause):
    publish(published())
    pipeline, save = opened()
    deliver(pipeline, later_events().take(slice(5)))
    save()
    path = Archive(CONFIG.state).segments("bars")[0].path
    if cause == "is damaged":
        path.write_bytes(path.read_bytes()[:-20])
    else:
        pq.write_table(
            pq.read_table(path).replace_schema_metadata({"aftershock_format_version": "3"}), path
        )
    with pytest.raises(InputError, match=f"{path.name}.*{cause}"):
        segments.read_table(path)
    assert cause in aftershock("nightly", expect=2).err
