import shutil
import subprocess
from dataclasses import asdict, replace
from math import inf
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from core.config.markets import MarketConfig
from core.config.method import Method
from core.errors import InputError
from core.stats.hawkes import HawkesModel
from core.storage.checkpoint import read_checkpoint, write_checkpoint
from core.storage.model_store import Published
from core.times import DAY, EARLIEST, HOUR, parse_utc
from monitor.ingest.source import Delivery, Now
from monitor.metrics.collector import collect
from offline.calibration.calibrate import calibrate
from offline.replay.files import replay
from tests.support.commands import samples
from tests.support.markets import SPLIT, START, events, history, later_events, model_of, published
from tests.support.pipelines import NOW, ONLY, deliver, exposition, read_so_far, restarted, start


@pytest.mark.slow
@settings(max_examples=10)
@given(st.lists(st.integers(0, later_events().size), max_size=3).map(sorted))
def test_restarting_anywhere_changes_nothing(cuts):
    whole, pipeline = start(), start()
    deliver(whole, later_events())
    for cut in cuts:
        deliver(pipeline, later_events().take(slice(read_so_far(pipeline), cut)), -inf)
        pipeline = restarted(pipeline)
    deliver(pipeline, later_events().take(slice(read_so_far(pipeline), None)))
    assert exposition(pipeline) == exposition(whole)
    assert list(pipeline.outbox.queues["kafka"]) == list(whole.outbox.queues["kafka"]) != []
    np.testing.assert_equal(pipeline.running.gauge_history, whole.running.gauge_history)


@pytest.mark.parametrize("since", [EARLIEST, SPLIT - 400 * DAY, SPLIT])
def test_a_stream_takes_over_from_the_models_history_as_replay_does(since):
    pipeline = start()
    deliver(pipeline, history().events.take(history().events.ts >= since))
    engine, output = replay(published(), history(), ["1d", "5d"], since)
    assert list(pipeline.recent_alerts) == output.alerts
    np.testing.assert_equal(asdict(pipeline.view(NOW.wall).snapshot), asdict(engine.snapshot()))


def test_a_scrape_is_of_one_moment_though_events_come_while_it_is_written():
    pipeline, cut = start(), later_events().size // 2
    deliver(pipeline, later_events().take(slice(cut)))
    before = exposition(pipeline)
    begun = collect(pipeline.view(NOW.wall))
    deliver(pipeline, later_events().take(slice(cut, None)))
    pipeline.engine.snapshot(pipeline.engine.now + 3_000 * DAY)  # the clocks are tabulated anew
    assert "".join(metric.text() for metric in begun) == before != exposition(pipeline)


def test_a_few_old_messages_are_repeats_and_erase_nothing():
    old, pipeline, clean = published().history, start(), start()
    deliver(pipeline, old.take(old.market == 1).take(slice(-5, None)))
    assert (pipeline.pending_events.size, pipeline.engine.now) == (5, clean.engine.now)
    pipeline = restarted(pipeline)
    for each in (pipeline, clean):
        deliver(each, later_events().take(slice(50)))
    np.testing.assert_equal(
        pipeline.view(NOW.wall).snapshot.stress, clean.view(NOW.wall).snapshot.stress
    )
    assert pipeline.counters.counts["rejected"] == {("out_of_order",): 5}


def test_a_new_model_that_holds_the_streamed_events_does_not_count_them_twice():
    model, shock = of_events(HawkesModel([1], [[1]], 1.0)), events([[0]], [[2]])
    pipeline = start(model)
    deliver(pipeline, shock)
    after = restarted(pipeline, replace(model, history=shock, fingerprint="new"))
    assert after.view(NOW.wall).snapshot.stress[0] == pytest.approx(3)


def test_a_restart_under_a_new_model_keeps_stress_and_open_episodes():
    pipeline = start()
    alerts = replay(published(), history(), ["1d"], SPLIT)[1].alerts
    crisis = next(a for a in alerts if a.name == "JumpCluster")
    deliver(pipeline, later_events().take(later_events().ts <= parse_utc(crisis.time)))
    result = calibrate(history(), Method(calibration={"max_years": 5}), until=SPLIT)
    newer = Published(2, result.model, result.recent, "other")
    after = restarted(pipeline, newer)
    until_then = history().between(EARLIEST, parse_utc(crisis.time))
    expected = replay(newer, until_then, ["1d"], SPLIT)[0].snapshot().stress
    np.testing.assert_array_equal(after.view(NOW.wall).snapshot.stress, expected)
    assert crisis in after.engine.firing
    assert (after.intake.positions, after.outbox.queues["kafka"]) == (
        pipeline.intake.positions,
        pipeline.outbox.queues["kafka"],
    )


def of_events(hawkes):
    model = model_of(hawkes, [MarketConfig(data="events")] * hawkes.baseline.size)
    return Published(1, model, events([[-9]], [[1e-9]]), "events")


def test_live_gauges_decay_and_resolve_by_the_wall_clock_but_history_keeps_its_own_time():
    model, shock = of_events(HawkesModel([1], [[1]], 1.0)), events([[0]], [[5]])
    live, old = start(model, now=Now(START, 0)), start(model)
    deliver(live, shock, now=Now(START + HOUR, 0))
    deliver(old, shock)
    assert live.view(START + DAY).snapshot.stress[0] == pytest.approx(1 + 5 / np.e)
    assert old.view(NOW.wall + DAY).snapshot.stress[0] == pytest.approx(6)

    later = Now(START + 3 * DAY, 100)
    live.ingest(Delivery(), later)  # with the broker away, silence is not calm
    assert len(live.engine.firing) == 2
    live.ingest(Delivery(drained={ONLY: 99.5}), later)
    assert live.engine.firing == []


def test_an_alert_about_a_market_that_a_new_model_lacks_is_resolved():
    pipeline = start(of_events(HawkesModel([1, 1], np.eye(2), 1.0)))
    deliver(pipeline, events([[], [0]], [[], [4]]))
    after = restarted(pipeline, replace(of_events(HawkesModel([1], [[1]], 1.0)), fingerprint="new"))
    assert [(a.market, a.status) for a in after.outbox.queues["kafka"]] == [
        ("B", "firing"),
        ("B", "resolved"),
    ]


def test_a_damaged_checkpoint_is_refused():
    write_checkpoint(Path("checkpoint"), start().checkpoint())
    content = bytearray(Path("checkpoint").read_bytes())
    content[len(content) // 2] ^= 0xFF
    for damaged in (content, content[:1000], b""):
        Path("checkpoint").write_bytes(damaged)
        with pytest.raises(InputError, match="damaged"):
            read_checkpoint(Path("checkpoint"))


@pytest.mark.process
def test_promtool_finds_nothing_wrong():
    if shutil.which("promtool") is None:
        pytest.skip("promtool is not installed; Debian's prometheus package has it")
    text = exposition(start())
    result = subprocess.run(
        ["promtool", "check", "metrics"], input=text, text=True, capture_output=True
    )
    assert result.returncode == 0, result.stderr
    assert ("stress_ratio", "SPX") in samples(text)


def test_past_twenty_markets_only_the_strongest_sources_are_exported():
    branching = np.tile(np.linspace(0.001, 0.02, 25), (25, 1))
    pipeline = start(of_events(HawkesModel(np.ones(25), branching, 1.0)))
    deliver(pipeline, events([[0]] * 25, [[1]] * 25))
    pairs = [key[1:] for key in samples(exposition(pipeline)) if key[0] == "contagion_ratio"]
    assert (len(pairs), {source for source, _ in pairs}) == (25 * 5, set("UVWXY"))
