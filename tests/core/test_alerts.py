import numpy as np
import pytest

from core.config.markets import MarketConfig
from core.engine.engine import Engine
from core.events import concatenate
from core.stats.hawkes import HawkesModel
from core.times import DAY, SECOND, parse_utc
from tests.support.markets import ALWAYS_OPEN, START, daily_returns, events, model_of

EVENTS = MarketConfig(data="events")
SELF = HawkesModel([1.0], [[1.0]], decay=1.0)  # stress is 1 + the decayed marks


def run(hawkes, times, marks):
    engine = Engine(model_of(hawkes, [EVENTS] * len(times)), ["1d"])
    return engine, engine.process(events(times, marks), complete=True).alerts


def named(alerts, name):
    return [alert for alert in alerts if alert.name == name]


def test_an_episode_fires_once_and_resolves_when_stress_has_decayed():
    # Stress goes 3, 4.2, then dips under the firing level and passes it again.
    _, alerts = run(SELF, [[0, 0.5, 1.2, 30]], [[2, 2, 2, 0.1]])
    fired, resolved = named(alerts, "JumpCluster")
    assert (fired.status, fired.time, fired.market) == ("firing", "2021-01-04T12:00:00Z", "A")
    assert (resolved.status, resolved.id, resolved.started) == ("resolved", fired.id, fired.time)
    crossing = np.log(2 * np.exp([0, 0.5, 1.2]).sum())
    assert (parse_utc(resolved.time) - START) / SECOND == pytest.approx(crossing * 86_400, abs=1)
    assert [(a.market, a.severity) for a in named(alerts, "SystemStress")] == [
        ("all", "critical")
    ] * 2


def test_an_episode_that_ended_between_events_does_not_hide_the_next():
    _, alerts = run(SELF, [[0, 30]], [[5, 5]])
    alerts = named(alerts, "JumpCluster")
    assert [alert.status for alert in alerts] == ["firing", "resolved", "firing"]
    assert alerts[0].id != alerts[2].id


def test_resolving_in_a_quiet_market_gives_the_record_that_the_next_event_would():
    engine, fired = run(SELF, [[0]], [[5]])
    assert engine.advance(START + DAY).alerts == []
    early = engine.advance(START + 2 * DAY).alerts
    later = engine.process(events([[30]], [[5]]), complete=True).alerts
    assert len(early) == 2
    assert fired + early + later == run(SELF, [[0, 30]], [[5, 5]])[1]


def test_contagion_names_the_source_and_ends_when_its_share_fades():
    hawkes = HawkesModel([1, 1], [[0, 0], [1, 1]], decay=1.0)
    _, alerts = run(hawkes, [[0], [0.1]], [[5], [40]])
    fired, resolved = named(alerts, "Contagion")
    assert (fired.market, fired.source, fired.value) == ("B", "A", pytest.approx(5 / 6))
    assert "from A to B" in fired.summary
    assert (resolved.status, resolved.time) == ("resolved", "2021-01-04T02:24:00Z")
    assert [alert.market for alert in named(alerts, "JumpCluster")] == ["B"]


def test_markets_that_jump_together_do_not_infect_each_other():
    hawkes = HawkesModel([1, 1], [[1, 0.8], [0.8, 1]], decay=1.0)
    _, alerts = run(hawkes, [[0], [0]], [[5], [5]])
    assert len(named(alerts, "JumpCluster")) == 2
    assert named(alerts, "Contagion") == []


def test_var_breaches_fire_on_the_second_and_resolve_when_the_window_is_clear():
    returns = np.zeros(80)
    returns[[5, 30, 40]] = -0.04
    engine = Engine(model_of(SELF, [ALWAYS_OPEN]), ["1d"])
    alerts = engine.process(daily_returns(returns), complete=True).alerts
    fired, resolved = (alert for alert in alerts if alert.name != "LargeMove")
    assert (fired.name, fired.value) == ("VarBreachCluster", 2)
    assert [(parse_utc(a.time) - START) // DAY - 1 for a in (fired, resolved)] == [40, 60]


def test_a_market_that_falls_silent_gives_no_all_clear_and_does_not_calm_the_system():
    slow = HawkesModel([1, 3], [[5000, 0], [0, 0]], decay=0.05)
    engine = Engine(model_of(slow, [ALWAYS_OPEN] * 2), ["1d"])
    stream = concatenate([daily_returns([-0.05]), daily_returns(np.zeros(90), market=1)])
    output = engine.process(stream.in_time_order(), complete=True)
    assert "does not mean calm" in named(output.alerts, "JumpCluster")[1].summary
    assert output.readings.system_stress[-1] == 3


def test_warming_up_raises_nothing_and_the_first_live_event_catches_up():
    engine = Engine(model_of(SELF, [EVENTS]), ["1d"])
    assert engine.warm_up(events([[0]], [[50]])).alerts == []
    alerts = engine.process(events([[1]], [[0.1]]), complete=True).alerts
    assert [alert.name for alert in alerts] == ["JumpCluster", "SystemStress"]
