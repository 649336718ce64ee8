"""The recent past that the page draws: against the gauges of the time, and over a swap."""

from dataclasses import replace

import numpy as np
import pytest

from core.config.method import Method
from core.engine.engine import Engine
from core.engine.stress.attribution import named_sources
from core.running.gauge_history import history_after_warm_up
from core.stats.hawkes import HawkesModel
from core.storage.model_store import Published
from monitor.web.history_json import HistoryDocuments
from offline.calibration.calibrate import calibrate
from tests.support.markets import (
    ALWAYS_OPEN,
    SPLIT,
    daily_returns,
    history,
    later_events,
    model_of,
    published,
    wide_market,
)
from tests.support.pipelines import NOW, deliver, restarted, start, warmed


def past_of(pipeline):
    return HistoryDocuments(pipeline.published.model, pipeline.running.gauge_history)


def parts(document, n=-1):
    split = document["intensity"]
    named = {source["name"]: source["values"][n] for source in split["sources"]}
    return named | {key: split[key][n] for key in ("baseline", "own", "others")}


def test_the_split_is_the_intensity_times_the_shares_of_the_gauges():
    model, events = wide_market(12)
    pipeline = start(model)
    deliver(pipeline, events)
    snapshot, names = pipeline.engine.snapshot(), model.model.names
    for m in range(12):
        found, amounts = (
            parts(past_of(pipeline).market(m)),
            snapshot.intensity[m] * snapshot.shares[m],
        )
        assert sum(found.values()) == pytest.approx(snapshot.intensity[m], abs=1e-6)
        assert found.pop("own") == pytest.approx(amounts[m], abs=1e-6)
        assert found.pop("baseline") == pytest.approx(0.02)
        assert found.pop("others") == pytest.approx(0, abs=1e-6)
        expected = {names[j]: amounts[j] for j in np.flatnonzero(amounts) if j != m}
        assert found == pytest.approx(expected, abs=1e-6)
    assert snapshot.shares[1, 0] > 0.5


def test_sources_past_the_strongest_five_are_the_others():
    branching = np.zeros((8, 8))
    branching[0, 1:] = [0.01, 0.07, 0.02, 0.06, 0.03, 0.05, 0.04]
    model = model_of(HawkesModel(np.full(8, 0.1), branching, 2.0), [ALWAYS_OPEN] * 8)
    assert named_sources(model)[0].tolist() == [2, 4, 6, 7, 5]
    engine, crash = Engine(model), daily_returns([-0.05]).take(np.zeros(8, int))
    output = engine.process(crash._replace(market=np.arange(8)), complete=True)
    found = parts(HistoryDocuments(model, history_after_warm_up(model, output)).market(0))
    assert found["others"] / found["C"] == pytest.approx((0.01 + 0.02) / 0.07, rel=1e-3)


def test_returns_exceedances_and_sparklines_are_those_of_the_bars():
    model = model_of(HawkesModel([0.1], [[0.5]], 1.0), [ALWAYS_OPEN])
    returns = np.random.default_rng(0).normal(0, 0.015, 400)
    output = Engine(model).process(daily_returns(returns), complete=True)
    past = HistoryDocuments(model, history_after_warm_up(model, output))
    bars, (summary,) = past.market(0)["bars"], past.summaries
    assert bars["return"] == pytest.approx(returns, abs=1e-7)
    assert bars["exceeded"] == (returns < -0.03).tolist()
    assert bars["jump"] == (np.expm1(returns) < -0.02).tolist()
    count = int(np.sum(returns[-250:] < -0.03))
    assert summary["exceedances"] == {"level": 0.01, "count": count, "bars": 250}
    assert summary["last"]["return"] == bars["return"][-1]
    peaks = output.stress[-60:, 0].reshape(30, 2).max(axis=1)
    assert summary["sparkline"] == pytest.approx(peaks, abs=0.006)
    assert len(past.history(np.ones(1))["jumps"]["market"]) == sum(bars["jump"]) > 20


@pytest.mark.parametrize("while_running", [True, False])
def test_a_new_model_does_not_rewrite_what_was_shown(while_running):
    pipeline, events = start(), later_events().take(slice(900))
    deliver(pipeline, events)
    kept = [name for name in history().markets if name != "FTSE"]
    fewer = replace(
        history(),
        markets={name: history().markets[name] for name in kept},
        events=history().events.renamed(list(history().markets), kept),
    )
    fit = calibrate(fewer, Method(calibration={"max_years": 4}), until=SPLIT)
    second, before = Published(2, fit.model, fit.recent, "second"), past_of(pipeline)
    if while_running:
        pipeline.swap(warmed(second), NOW)
    else:
        pipeline = restarted(pipeline, second)
    after = past_of(pipeline)
    assert pipeline.engine.snapshot().system_stress != before.gauge_history.stress[-1, -1]
    np.testing.assert_equal(after.gauge_history.stress, before.gauge_history.stress[:, 1:])
    for m, name in enumerate(kept):
        old, new = before.market(published().model.names.index(name)), after.market(m)
        np.testing.assert_equal(new["bars"], old["bars"])
        for n in range(-900, 0, 7):
            expected = parts(old, n)
            expected["others"] += expected.pop("FTSE", 0)
            assert parts(new, n) == pytest.approx(expected, abs=1e-6)


@pytest.mark.slow
def test_the_trail_of_many_markets_is_bounded():
    model, events = wide_market(200, days=800)
    pipeline = start(model)
    deliver(pipeline, events)
    trail = pipeline.running.gauge_history
    assert trail.times.size == 746
    assert trail.bar_times.size == 746 * 200
