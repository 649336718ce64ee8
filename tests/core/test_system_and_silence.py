"""Markets count alike whatever their bar length, and one whose bars have stopped drives nothing."""

import numpy as np
import pytest

from core.engine.engine import Engine
from core.events import RETURN, concatenate
from core.stats.hawkes import HawkesModel
from core.times import DAY, MINUTE
from tests.support.markets import (
    ALWAYS_OPEN,
    START,
    batch,
    daily_returns,
    later_events,
    model_of,
    published,
)


def with_means(model, means):
    markets = [
        m.model_copy(update={"mean_intensity": mean})
        for m, mean in zip(model.markets, means, strict=True)
    ]
    return model.model_copy(update={"markets": tuple(markets)})


@pytest.mark.parametrize("falls", ["the indices", "the stock"])
def test_a_market_of_minutes_counts_as_one_market(falls):
    means = np.array([0.02] * 4 + [20.0])
    configs = [ALWAYS_OPEN] * 4 + [ALWAYS_OPEN.model_copy(update={"bar": "1m"})]
    hawkes = HawkesModel(means, np.diag(25 * means), 1.0, mark_power=0)
    engine = Engine(with_means(model_of(hawkes, configs), means), ["1d"])
    indices, stock = (-0.09, 0.0) if falls == "the indices" else (0.0, -0.09)
    rows = [(START + DAY - MINUTE, 4, RETURN, 0.0), (START + DAY, 4, RETURN, stock)]
    engine.process(
        batch(rows + [(START + DAY, m, RETURN, indices) for m in range(4)]), complete=True
    )
    shown = engine.snapshot()
    assert shown.stress.max() > 20
    assert shown.system_stress == pytest.approx(shown.stress.mean())


def test_markets_of_one_bar_length_count_by_their_rates():
    means = np.array([0.02, 0.06])
    model = model_of(HawkesModel(means, 0.5 * np.eye(2), 1.0, mark_power=0), [ALWAYS_OPEN] * 2)
    engine = Engine(with_means(model, means), ["1d"])
    engine.process(
        batch([(START + DAY, 0, RETURN, -0.09), (START + DAY, 1, RETURN, 0.0)]), complete=True
    )
    assert engine.snapshot().system_stress == pytest.approx((0.08 + 0.5) / 0.08)


def test_a_market_that_stopped_on_a_crash_drives_no_other():
    events, ftse, tokyo = later_events(), [], 1
    last = np.flatnonzero(events.market == tokyo)[20]
    for last_move in (1.0, 0.88):
        values = events.values.copy()
        values[last, 2:4] *= last_move
        kept = (events.market != tokyo) | (np.arange(events.size) <= last)
        engine = Engine(published().model, ["5d"])
        engine.warm_up(
            concatenate([published().history, events._replace(values=values).take(kept)])
        )
        ftse.append(engine.snapshot().probability[0, 0])
    assert ftse[1] == pytest.approx(ftse[0], rel=1e-6)


@pytest.mark.parametrize("is_polled", [False, True])
def test_the_alerts_of_a_market_that_has_stopped_lapse(is_polled):
    """Its jumps decay too slowly to end them, and breaches are counted in bars."""
    hawkes = HawkesModel([0.1, 0.1], [[1e4, 0], [0, 0]], 0.001, mark_power=0)
    engine = Engine(model_of(hawkes, [ALWAYS_OPEN] * 2), ["1d"])
    events = concatenate(
        [daily_returns([-0.05, -0.05]), daily_returns([0.0] * 60, 1)]
    ).in_time_order()
    alerts = engine.process(events.take(slice(4)), complete=True).alerts
    assert {"JumpCluster", "VarBreachCluster"} <= {a.name for a in engine.firing if a.market == "A"}
    if is_polled:
        alerts = engine.advance(START + 60 * DAY).alerts
    else:
        alerts = engine.process(events.take(slice(4, None)), complete=True).alerts
    assert engine.firing == []
    lapsed = [a for a in alerts if a.name in ("JumpCluster", "VarBreachCluster")]
    # The last bar was on the 6th. Seven days may be missed, and the next bar be half a day late.
    assert [alert.time for alert in lapsed] == ["2021-01-14T12:00:00Z"] * 2
    assert all("has lapsed" in alert.summary for alert in lapsed)
