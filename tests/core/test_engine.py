from dataclasses import asdict
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from core.config.method import Method
from core.engine import market_stage as markets_module
from core.engine.engine import Engine
from core.engine.output import join_outputs
from core.engine.scoring.returns import SPACINGS, VERDICTS
from core.events import BAR, CLOSE, EVENT, RETURN, concatenate
from core.stats.hawkes import HawkesModel
from core.times import DAY, HOUR
from tests.support.markets import (
    ALWAYS_OPEN,
    START,
    batch,
    daily_returns,
    later_events,
    model_of,
    published,
)

METHODS = [
    Method(),
    Method(var={"model": "caviar"}, jumps={"detector": "var", "side": "both"}),
    Method(
        var={"model": "historical"},
        jumps={"detector": "lee_mykland"},
        hawkes={"mark_power": 0},
    ),
    Method(
        var={"model": "ewma"},
        jumps={"detector": "open_to_low"},
        hawkes={"components": 2, "decay": "target"},
    ),
]
every_method = pytest.mark.parametrize("method", METHODS, ids=lambda method: method.var.model)


@cache
def stream():
    """With repeats, late events and a long gap, so that every path is taken."""
    events = later_events()
    events = events.take(~((events.market == 1) & (np.abs(np.arange(events.size) - 900) < 60)))
    order = np.arange(events.size)
    order[100:1500:37], order[101:1501:37] = order[101:1501:37].copy(), order[100:1500:37].copy()
    return events.take(np.insert(order, [50, 700], [10, 699]))


def engine_at(method, arrays, firing=()):
    engine = Engine(published(method).model, ["1d", "5d"])
    engine.restore(arrays, firing)
    return engine


@cache
def warm_state(method):
    engine = Engine(published(method).model, ["1d", "5d"])
    engine.warm_up(published(method).history)
    return engine.save()


@cache
def in_one_batch(method):
    engine = engine_at(method, warm_state(method))
    output = engine.process(stream(), complete=True)
    assert len(output.alerts) >= 4
    return asdict(output), asdict(engine.snapshot())


def pieces(cuts):
    return [stream().take(slice(a, b)) for a, b in zip([0, *cuts], [*cuts, None], strict=True)]


cut_points = st.lists(st.integers(0, stream().size), max_size=8).map(sorted)


@pytest.mark.slow
@every_method
@settings(max_examples=15)
@given(cuts=cut_points)
def test_cutting_the_stream_anywhere_changes_nothing(method, cuts):
    engine = engine_at(method, warm_state(method))
    outputs = [engine.process(piece) for piece in pieces(cuts)]
    outputs.append(engine.process(stream().take(slice(0)), complete=True))
    actual = asdict(join_outputs(outputs)), asdict(engine.snapshot())
    np.testing.assert_equal(actual, in_one_batch(method))


@pytest.mark.slow
@every_method
@settings(max_examples=8)
@given(cuts=cut_points)
def test_saving_and_restoring_anywhere_changes_nothing(method, cuts):
    engine, outputs = engine_at(method, warm_state(method)), []
    for piece in pieces(cuts):
        outputs.append(engine.process(piece))
        engine.snapshot(START)
        engine = engine_at(method, engine.save(), engine.firing)
    outputs.append(engine.process(stream().take(slice(0)), complete=True))
    actual = asdict(join_outputs(outputs)), asdict(engine.snapshot())
    np.testing.assert_equal(actual, in_one_batch(method))


@pytest.mark.slow
def test_one_moment_at_a_time_changes_nothing(monkeypatch):
    expected = in_one_batch(METHODS[0])[0]
    monkeypatch.setattr(markets_module, "_CELLS_AT_ONCE", 1)
    output = engine_at(METHODS[0], warm_state(METHODS[0])).process(stream(), complete=True)
    np.testing.assert_equal(asdict(output), expected)


@pytest.mark.slow
@every_method
@settings(max_examples=10)
@given(row=st.sampled_from(np.flatnonzero(later_events().kind == BAR).tolist()))
def test_changing_a_future_return_changes_no_earlier_output(method, row):
    events = later_events()
    crashed = events._replace(values=events.values.copy())
    crashed.values[row, 2:] *= 0.7
    calm, crash = (
        engine_at(method, warm_state(method)).process(e, complete=True) for e in (events, crashed)
    )
    earlier = events.ts < events.ts[row]
    np.testing.assert_equal(
        [c[earlier] for c in crash.readings], [c[earlier] for c in calm.readings]
    )
    np.testing.assert_equal(crash.readings.var[row], calm.readings.var[row])
    assert crash.readings.jump[row] == crash.readings.exceeded[row, 0] == 1
    cutoff = np.datetime64(int(events.ts[row]), "ns")
    before = [[a for a in o.alerts if np.datetime64(a.time[:-1]) < cutoff] for o in (calm, crash)]
    assert before[0] == before[1]


def one_market(**settings):
    return Engine(model_of(HawkesModel([0.1], [[100.0]], 0.5), [ALWAYS_OPEN], **settings), ["1d"])


def test_bars_and_returns_can_alternate():
    rows = [(BAR, 100), (BAR, 110), (RETURN, np.log(0.5)), (BAR, 66)]
    events = batch([(START + n * DAY, 0, *row) for n, row in enumerate(rows)])
    values = one_market().process(events, complete=True).readings.value
    np.testing.assert_allclose(np.exp(values), [np.nan, 1.1, 0.5, 1.2])


def test_repeats_and_the_wrong_type_are_turned_away():
    rows = [(1, BAR), (1, BAR), (0, BAR), (2, EVENT), (2, BAR)]
    output = one_market().process(
        batch([(START + d * DAY, 0, k, 9) for d, k in rows]), complete=True
    )
    expected = ["applied", "out_of_order", "out_of_order", "wrong_type", "applied"]
    assert [VERDICTS[v] for v in output.verdicts] == expected


def test_the_move_across_a_long_gap_is_no_jump():
    hours = [0, 24, 25, 24 * 4, 24 * 40, 24 * 41]
    events = batch([(START + h * HOUR, 0, BAR, 100) for h in hours])
    events.values[4:, CLOSE] = 50
    rows = one_market().process(events, complete=True).readings
    expected = ["regular", "regular", "too_soon", "after_missing_bars", "after_gap", "regular"]
    assert [SPACINGS[s] for s in rows.spacing] == expected
    np.testing.assert_equal(rows.jump, [np.nan, 0, 0, 0, np.nan, 0])


def test_a_market_says_why_it_has_no_gauges():
    engine = one_market(warm_up_bars=3)
    assert engine.snapshot().waiting == ["no data yet"]
    returns = daily_returns([0, 0, 0])
    engine.process(returns.take(slice(2)), complete=True)
    warming = engine.snapshot()
    assert warming.waiting == ["warming up: 2 of 3 returns"]
    assert np.isnan([warming.stress[0], warming.system_stress, warming.var[0, 0]]).all()
    engine.process(returns.take(slice(2, 3)), complete=True)
    assert (engine.snapshot().waiting, engine.snapshot().stress[0]) == ([None], 0.1)
    silent = engine.snapshot(START + 30 * DAY)
    assert silent.waiting == ["no bar since 2021-01-07T00:00:00Z"]
    assert np.isnan(silent.stress[0])


def test_a_crash_while_warming_up_still_shows_and_alerts():
    output = one_market(warm_up_bars=20).process(daily_returns([0, -0.2]), complete=True)
    assert np.isnan(output.readings.stress[0])
    assert output.readings.stress[1] > 4
    assert [alert.name for alert in output.alerts[:2]] == ["LargeMove", "JumpCluster"]


def test_events_at_the_last_timestamp_wait_for_the_rest():
    engine, events = one_market(), daily_returns([0.01, 0.02])
    assert engine.process(events).readings.value.tolist() == [0.01]
    assert engine.process(concatenate([]), complete=True).readings.value.tolist() == [0.02]
