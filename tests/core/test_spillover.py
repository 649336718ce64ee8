import numpy as np
import pandas as pd
import pytest

from core.config.method import CausalityConfig, Method
from core.engine.engine import Engine
from core.events import concatenate
from core.stats.hawkes import HawkesModel
from offline import risk_causality
from tests.support.commands import samples
from tests.support.markets import ALWAYS_OPEN, daily_returns, later_events, model_of, published
from tests.support.pipelines import deliver, exposition, start


@pytest.mark.parametrize(("kernel", "tolerance"), [("bartlett", 1e-9), ("daniell", 0.05)])
def test_the_live_q1_equals_the_offline_one_on_the_latest_bars(kernel, tolerance):
    model = published().model
    method = model.method.model_copy(update={"causality": CausalityConfig(kernel=kernel)})
    live = Engine(model.model_copy(update={"method": method}))
    events, rows = published().history, []
    for part in np.array_split(np.arange(events.size), 3):
        rows.append(live.process(events.take(part), complete=True).readings)
        table = pd.concat(
            pd.DataFrame({"m": r.market, "hit": r.exceeded[:, -1]}, r.ts) for r in rows
        )
        hits = [table.loc[table["m"] == m, "hit"].dropna().iloc[-500:] for m in range(4)]
        expected = np.full((5, 5), np.nan)  # the last market sends events, and has no VaR
        for i, j in np.argwhere(~np.eye(4, dtype=bool)):
            expected[i, j] = risk_causality(hits[j], hits[i], kernel=kernel, resamples=1).statistic
        np.testing.assert_allclose(
            live.spillover.statistics, expected, atol=tolerance, rtol=tolerance / 5
        )


def test_it_waits_for_half_a_window_then_rises_with_a_link_and_forgets_it():
    live = Engine(model_of(HawkesModel([0.1, 0.1], np.zeros((2, 2)), 1), [ALWAYS_OPEN] * 2))
    source, target = np.where(np.random.default_rng(0).random((2, 1200)) < 0.06, -0.025, 0.0)
    target[1:600] = source[:599]
    events = concatenate([daily_returns(source), daily_returns(target, 1)]).in_time_order()
    readings = []
    for days in (slice(0, 480), slice(480, 1200), slice(1200, None)):
        live.process(events.take(days), complete=True)
        readings.append(live.spillover.statistics)
    assert np.isnan(readings[0]).all()
    assert readings[1][1, 0] > 100 > 3 > max(readings[1][0, 1], readings[2][1, 0])


def test_both_gauges_are_exported():
    pipeline = start(published(Method(hawkes={"co_jumps": [["NDX", "SPX"]]})))
    deliver(pipeline, later_events())
    found, statistics = samples(exposition(pipeline)), pipeline.engine.spillover.statistics
    assert found["risk_spillover_statistic", "0.05", "SPX", "N225"] == statistics[1, 3]
    assert 0 < found["co_jump_intensity", "NDX+SPX"] < found["jump_intensity", "SPX"]


def test_a_checkpoint_without_the_newer_parts_opens():
    older, newer = Engine(published().model), Engine(published().model)
    older.process(published().history, complete=True)
    saved = {k: v for k, v in older.save().items() if not k.startswith(("spillover", "co_jumps"))}
    newer.restore(saved, [])
    np.testing.assert_array_equal(newer.snapshot().stress, older.snapshot().stress)
