from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from core.calendars.sessions import sessions
from core.config.markets import MarketConfig
from core.config.method import Method
from core.config.settings import Config
from core.engine.engine import Engine
from core.errors import FitError, InputError
from core.events import BAR, RETURN, concatenate
from core.stats.hawkes import HawkesModel
from core.storage.archive.history import pieces
from core.storage.archive.layout import Archive
from core.storage.model_store import ModelStore
from core.times import DAY, MINUTE, parse_utc
from offline.calibration.calibrate import calibrate
from offline.calibration.markets.pareto import fit_pareto
from offline.calibration.markets.scored import score_markets
from offline.calibration.publish import publish_calibration
from offline.hawkes.search import newton
from offline.history.load import History
from offline.simulation.ticks import next_sessions
from tests.support import naive
from tests.support.markets import ALWAYS_OPEN, SPLIT, batch, history, published
from tests.support.ticks import scenario


def with_events(source, events):
    ts = [events.ts[events.market == m] for m in range(len(source.markets))]
    spans = {name: (t[0], t[-1]) for name, t in zip(source.markets, ts, strict=True)}
    return replace(source, events=events, spans=spans)


def test_nothing_after_until_affects_the_model():
    events = history().events._replace(values=history().events.values.copy())
    events.values[events.ts > SPLIT] *= 3
    changed = calibrate(replace(history(), events=events), Method(), until=SPLIT)
    assert changed.model.model_dump() == published().model.model_dump()


def test_only_the_latest_years_are_used():
    model = calibrate(history(), Method(calibration={"max_years": 4}), until=SPLIT).model
    assert (
        4 * 365 - 4 <= (parse_utc(model.history_end) - parse_utc(model.history_start)) / DAY <= 1461
    )


@pytest.mark.slow
def test_the_engine_finds_the_means_and_percentiles_that_calibration_set():
    model = published().model
    engine, events, found = Engine(model, ["1d"]), published().history, []
    times = np.arange(events.ts[400], events.ts[-1], 851 * MINUTE)  # at all times of day
    cuts = np.searchsorted(events.ts, times)
    for ts, first, last in zip(times, np.r_[0, cuts], cuts, strict=False):
        engine.warm_up(events.take(slice(first, last)))
        found.append(engine.snapshot(ts).stress)
    for m, market in enumerate(model.markets[:4]):
        stress = np.array(found)[:, m]
        assert stress.mean() == pytest.approx(1, abs=0.06)
        assert np.mean(stress > market.stress.fire) == pytest.approx(0.025, abs=0.008)
        assert np.mean(stress > market.stress.resolve) == pytest.approx(0.075, abs=0.012)


@pytest.mark.slow
def test_a_source_whose_history_starts_late_keeps_its_effect():
    truth = HawkesModel([0.03, 0.01], [[0.3, 0], [0.6, 0.1]], 0.3)
    days, rng = 40_000, np.random.default_rng(1)
    closes = [(day, kind) for day in range(1, days + 1) for kind in (0, 1)]
    jumped = naive.bar_jumps(truth, closes, rng)[0] > 0
    returns = np.where(jumped, -0.05, rng.uniform(-0.01, 0.01, jumped.size))
    first = parse_utc("1905-01-01")
    events = batch(
        [(first + d * DAY, k, RETURN, r) for (d, k), r in zip(closes, returns, strict=True)]
    )
    events = events.take((events.market == 1) | (events.ts > first + 0.6 * days * DAY))
    both = with_events(History({"A": ALWAYS_OPEN, "B": ALWAYS_OPEN}, events, {}, {}, []), events)
    method = Method(
        var={"model": "ewma"},
        jumps={"detector": "fixed"},
        hawkes={"mark_power": 0},
        calibration={"max_years": 200},
    )
    result = calibrate(both, method)
    fit = result.fit
    assert not fit.model.volatility_share.any()
    assert [market.sources for market in result.model.markets] == [(), ("A",)]
    assert fit.model.branching[1, 0] == pytest.approx(0.6, abs=0.07)
    assert fit.model.baseline[0] == pytest.approx(0.03, abs=0.005)


@pytest.mark.parametrize(
    ("damage", "reason"),
    [
        (lambda rows: rows._replace(values=0 * rows.values + 7), "its price is constant"),
        (lambda rows: rows.take(slice(100)), "it has 99 returns"),
        (lambda rows: rows.take(rows.ts > SPLIT), "no rows in the period"),
    ],
)
def test_a_market_that_cannot_be_modelled_is_left_out_with_its_reason(damage, reason):
    events = history().events
    damaged = damage(events.take(events.market == 0))
    events = concatenate([damaged, events.take(events.market != 0)]).in_time_order()
    result = calibrate(with_events(history(), events), Method(), until=SPLIT)
    assert result.model.names == ["N225", "NDX", "SPX", "banks"]
    assert reason in result.model.left_out["FTSE"]
    assert result.recent.market.max() == 3
    alone = replace(history(), markets={"FTSE": history().markets["FTSE"]}, events=damaged)
    with pytest.raises(InputError, match=f"{reason}|after the date"):
        calibrate(alone, Method(), until=SPLIT)


def test_a_fit_that_did_not_converge_gives_no_model(monkeypatch):
    monkeypatch.setattr(newton, "_MAX_STEPS", 0)
    with pytest.raises(FitError, match="did not converge"):
        calibrate(history(), Method())


@pytest.mark.parametrize(("days", "error"), [(5, 0.15), (100, 0.06)])
def test_the_intraday_pattern_is_recovered_without_the_nights(days, error):
    market, rng = MarketConfig(exchange="XNYS", bar="5m"), np.random.default_rng(0)
    slots = np.arange(78)
    truth = 1 + 2.5 * np.exp(-slots / 4) + 0.7 * np.exp((slots - 77) / 3)
    truth /= np.sqrt(np.mean(truth**2))
    returns = 0.001 * truth * rng.normal(size=(days, 78)) * rng.lognormal(0, 0.3, (days, 1))
    close = np.exp(np.cumsum(returns, axis=1)) * rng.uniform(90, 110, (days, 1))
    ends = (
        next_sessions(market, parse_utc("2021-01-04"), days).open[:, None]
        + (slots + 1) * 5 * MINUTE
    )
    prices = zip(ends.flat, (close / np.exp(returns)).flat, close.flat, strict=True)
    events = batch([(ts, 0, BAR, (first, np.nan, np.nan, last)) for ts, first, last in prices])
    (scored,), _ = score_markets(
        with_events(History({"A": market}, events, {}, {}, []), events), Method()
    )
    np.testing.assert_allclose(scored.scores.returns.value, returns.ravel(), atol=1e-12)
    assert np.mean(np.abs(scored.scores.usual[:78] / truth - 1)) < error
    assert scored.scores.jumps.scored.reshape(days, 78)[:, :6].mean() < 0.07


@pytest.mark.slow
def test_ticks_beside_daily_bars_keep_a_decay_of_their_own_and_a_hole_is_left_out():
    ticked = scenario().history.of("SIM-BANK")
    ticked = ticked.take(np.abs(ticked.ts - parse_utc("2025-03-05T18:00")) > 60 * MINUTE)
    days = history().of("SPX")
    closes = sessions(history().markets["SPX"], (2000, 2039)).close
    days = days._replace(ts=closes[closes < ticked.ts[-1]][-days.size :], market=days.market + 1)
    markets = {"A": scenario().history.markets["SIM-BANK"], "B": history().markets["SPX"]}
    events = concatenate([ticked, days]).in_time_order()
    steady = Method(hawkes={"follow_volatility": False})
    result = calibrate(with_events(History(markets, events, {}, {}, []), events), steady)
    assert result.fit.model.decay[0, 0, 0] > 20 * result.fit.model.decay[1, 1, 0]
    assert result.fit.model.mean_offspring.diagonal().min() > 0.1
    # The two count alike, and only in the week with ticks: the years without them are no calm.
    rows = Engine(result.model).warm_up(result.recent).readings
    daily = rows.stress[(rows.market == 1) & (rows.ts > ticked.ts[0])].mean()
    assert daily > 0.3  # so a link from that week has not taken the place of its baseline
    assert result.model.system_stress.fire == pytest.approx(
        (result.model.markets[0].stress.fire + daily) / 2, rel=0.1
    )
    assert result.activities["A"].sample.targets[0].opens.size == 5
    assert "after 2025-03-05T16:59" in result.notes[0]


@pytest.mark.slow
def test_a_wide_model_keeps_the_true_links_and_few_others():
    markets, days = 24, 2000
    links = np.eye(markets, k=-1) * (np.arange(markets) % 3 == 0)
    truth = HawkesModel([0.02] * markets, 0.2 * np.eye(markets) + 0.6 * links, 0.7)
    closes, rng = list(np.ndindex(days, markets)), np.random.default_rng(0)
    jumped = naive.bar_jumps(truth, closes, rng)[0] > 0
    returns = np.where(jumped, -0.05, rng.uniform(-0.01, 0.01, jumped.size))
    events = batch(
        [(SPLIT + d * DAY, m, RETURN, r) for (d, m), r in zip(closes, returns, strict=True)]
    )
    wide = History({f"M{m:02}": ALWAYS_OPEN for m in range(markets)}, events, {}, {}, [])
    method = Method(var={"model": "ewma"}, jumps={"detector": "fixed"})
    found = calibrate(with_events(wide, events), method).fit.model.branching > 0
    assert found[links > 0].all()
    assert np.sum(found & (truth.branching == 0)) <= 2  # of 544


@pytest.mark.slow
def test_pareto_intervals_cover_the_truth():
    samples = stats.genpareto.rvs(0.2, scale=0.01, size=(100, 400), random_state=0)
    tails = [fit_pareto(sample) for sample in samples]
    assert 0.89 <= np.mean([abs(t.shape - 0.2) < 1.96 * t.shape_error for t in tails]) <= 0.99
    assert 0.89 <= np.mean([abs(t.scale - 0.01) < 1.96 * t.scale_error for t in tails]) <= 0.99
    assert fit_pareto(np.full(50, 0.01)) is None


def test_a_calibration_is_published_and_archived_from_python(tmp_path):
    store, whole, names = ModelStore(tmp_path), history(), ["N225", "SPX"]
    store.publish(published().model, published().history)
    fewer = replace(
        whole,
        markets={name: whole.markets[name] for name in names},
        events=whole.events.renamed(list(whole.markets), names),
        spans={name: whole.spans[name] for name in names},
    )
    result = publish_calibration(fewer, Config(state=tmp_path), until=SPLIT)
    assert (result.version, result.dropped) == (2, ["FTSE", "NDX", "banks"])
    assert list(store.current().model.names) == names
    (piece,) = pieces(Archive(tmp_path))
    assert max(last for _, last in piece.spans.values()) <= SPLIT
