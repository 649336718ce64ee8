"""Drives the engine through history that its model never saw, and keeps what it said beforehand."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
import pandas as pd

from core.alerts import Alert
from core.arrays import Floats, Ints
from core.config.method import Method
from core.engine.engine import Engine
from core.engine.output import Output, is_replaced, join_outputs
from core.engine.scoring.scorer import Scorer, Scores
from core.engine.session.scale import session_models
from core.errors import FitError, InputError
from core.events import Batch, concatenate
from core.model import Model
from core.times import DAY, parse_utc, rfc3339
from offline.backtest.rivals import rival_forecasts
from offline.backtest.session import OURS, is_jump, session_forecasts
from offline.calibration.calibrate import Calibration, calibrate
from offline.history.load import History


@dataclass(frozen=True)
class Record:
    """`bars` has a row for each bar that every model forecast, with a column for each model."""

    bars: pd.DataFrame
    alerts: list[Alert]
    fits: list[str]  # the end of each model's history
    notes: list[str]
    sessions: pd.DataFrame = field(default_factory=pd.DataFrame)  # see `session_forecasts`


def run_backtest(
    history: History, method: Method, split: int, refit: int | None, progress: Callable[[str], None]
) -> Record:
    """With `refit`, a new model takes over at that interval, as after a nightly run."""
    last = int(history.events.ts[-1])
    if not history.events.ts[0] < split <= last:
        span = f"{rfc3339(history.events.ts[0])[:10]} to {rfc3339(last)[:10]}"
        raise InputError(f"--split must leave history on both sides, but the files run from {span}")
    tables, alerts, fits, notes = list[pd.DataFrame](), list[Alert](), [], []
    engine: Engine | None = None
    sessions, has_live_prices = list[pd.DataFrame](), bool(history.is_live_price().any())
    for start, end in pairwise([*range(split, last + 1, refit or last + 1 - split), last + 1]):
        progress(f"Fitting to {rfc3339(start - 1)[:10]}")
        try:
            fitted = calibrate(history, method, start - 1)
        except FitError as error:
            if engine is None:
                raise
            notes.append(f"the model was kept at {rfc3339(start)[:10]}, because {error}")
        else:
            firing, engine = engine.firing if engine else [], _started(fitted)
            alerts += engine.adopt(firing, start)
            past, trained_until = [fitted.recent], start
            fits.append(fitted.model.history_end)
            notes += [f"{n} is left out, because {why}" for n, why in fitted.model.left_out.items()]
        assert engine is not None
        events = history.between(start, end - 1).events.renamed(
            list(history.markets), engine.model.names
        )
        output, forecast = _forecast(engine, events, start, end - 1, has_live_prices)
        past.append(
            output.events.take(~is_replaced(output.events.market, output.readings.standing))
        )
        alerts += output.alerts
        scores = _scored(engine.model, concatenate(past))
        tables += _tables(engine.model, scores, trained_until, output, forecast)
        usual = _usual_shares(engine.model, scores, trained_until)
        sessions.append(session_forecasts(engine.model, output, usual))
    if not tables or (bars := pd.concat(tables).dropna()).empty:
        raise InputError("no market has a model and a bar after --split; events cannot be scored")
    notes = list(dict.fromkeys(notes))
    return Record(_with_alerts(bars, alerts), alerts, fits, notes, pd.concat(sessions))


def _started(fitted: Calibration) -> Engine:
    """Start an engine that has a horizon for each length of bar."""
    engine = Engine(fitted.model, list(dict.fromkeys(m.config.bar for m in fitted.model.markets)))
    engine.warm_up(fitted.recent)
    return engine


def _forecast(
    engine: Engine, events: Batch, start: int, end: int, has_live_prices: bool
) -> tuple[Output, pd.DataFrame]:
    """Each row's chance of a jump, and when it was given.

    That is at the end of the bar before, or for a daily bar at 00:00 UTC if that is later.
    """
    markets = engine.model.markets
    horizon = np.array([engine.horizons.index(market.config.bar) for market in markets])
    is_daily = np.array([market.config.is_daily for market in markets])
    midnights = np.unique((events.ts[is_daily[events.market]] - 1) // DAY * DAY)
    cuts = [0, *np.searchsorted(events.ts, midnights, side="right"), events.size]

    outputs, asked = list[Output](), list[tuple[Ints, Ints, Floats]]()
    for at, (first, last) in zip([start, *midnights], pairwise(cuts), strict=True):
        if has_live_prices:  # they make a bar only once its close has passed
            outputs.append(engine.advance(int(at)))
        chances = engine.snapshot(int(at)).probability[np.arange(len(markets)), horizon]
        outputs.append(engine.process(events.take(slice(first, last)), complete=True))
        fresh = np.flatnonzero(is_daily | (not asked))
        asked.append((fresh, np.full(fresh.size, at), chances[fresh]))
    output = join_outputs([*outputs, engine.advance(end)])
    rows = output.readings
    stands = np.flatnonzero(~is_replaced(rows.market, rows.standing))
    market, ts = rows.market[stands], rows.ts[stands]
    # Of two forecasts at one time the later counts: midnight's, unless it is from before any bar.
    asked.insert(1, (market, ts, rows.probability[stands, horizon[market]]))
    columns = map(np.concatenate, zip(*asked, strict=True))
    given = pd.DataFrame(dict(zip(("m", "asked", OURS), columns, strict=True)))
    bars = pd.DataFrame({"m": market, "time": ts}).sort_values("time", kind="stable")
    return output, pd.merge_asof(
        bars,
        given.sort_values("asked", kind="stable"),
        left_on="time",
        right_on="asked",
        by="m",
        allow_exact_matches=False,
    )


def _scored(model: Model, past: Batch) -> Scores:
    scorer = Scorer(
        [m.config for m in model.markets], [m.bars for m in model.markets], model.method
    )
    scorer.clocks.cover(int(past.ts[0]), int(past.ts[-1]))
    return scorer.score(past)[0]


def _usual_shares(model: Model, scores: Scores, trained_until: int) -> dict[str, float]:
    """The share of each daily market's training days that closed as a jump."""
    returns, shares = scores.returns.value, {}
    is_trained = (scores.events.ts < trained_until) & ~np.isnan(returns)
    for m, (market, session) in enumerate(zip(model.markets, session_models(model), strict=True)):
        mine = returns[is_trained & (scores.events.market == m)]
        if session and market.config.is_daily and (jumps := is_jump(session, mine)).any():
            shares[market.name] = float(jumps.mean())
    return shares


def _tables(
    model: Model, scores: Scores, trained_until: int, output: Output, forecast: pd.DataFrame
) -> Iterator[pd.DataFrame]:
    returns: Floats = scores.returns.value / scores.usual
    for m, market in enumerate(model.markets):
        mine = (scores.events.market == m) & ~np.isnan(returns + scores.jumps.scored)
        if market.bars and np.any(output.readings.market == m):
            ts, jumped = scores.events.ts[mine], scores.jumps.scored[mine]
            trained = int(np.sum(ts < trained_until))
            rivals, variance = rival_forecasts(
                returns[mine], jumped, trained, market.bars, model.method
            )
            table = pd.DataFrame({"time": ts, "jump": jumped, "variance": variance} | rivals)
            ours = forecast[forecast["m"] == m].drop(columns="m")
            yield ours.merge(table, on="time").assign(market=market.name)


def _with_alerts(bars: pd.DataFrame, alerts: Sequence[Alert]) -> pd.DataFrame:
    """Whether the market's JumpCluster was firing as its bar was forecast."""
    bars = bars.reset_index(drop=True).assign(in_alert=False)
    for name, rows in bars.groupby("market"):
        ends = [parse_utc(a.time) for a in alerts if (a.name, a.market) == ("JumpCluster", name)]
        bars.loc[rows.index, "in_alert"] = np.searchsorted(ends, rows["asked"], "right") % 2 == 1
    return bars
