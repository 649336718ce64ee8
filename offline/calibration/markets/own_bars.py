"""Makes a market's own bars of its live prices, with the stages that the engine uses."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from core.arrays import Bools, Floats, Ints
from core.calendars.clock import Clocks
from core.calendars.sessions import session_ns
from core.config.markets import MarketConfig
from core.config.method import Method
from core.engine.session.scale import default_profile
from core.engine.session.stage import SessionStage
from core.engine.ticks.stage import TickStage
from core.events import BAR, CLOSE, LENGTH, Batch, concatenate, is_tick, time_passes
from core.model import PROFILE_POINTS, SessionModel
from core.times import DAY, MINUTE, SECOND, duration_ns

Span = tuple[int, int]

NEAR_CLOSE = 0.8  # of the session; a price from before then is not the feed's price at the close
_ROWS_AT_ONCE = 200_000
_RATIO_SESSIONS = 5
_LAST_TICK = 5 * MINUTE  # ticks that end so near the close have seen the whole session


class SessionPaths(NamedTuple):
    """The finished sessions' prices: each one's first, and its last in each step of the profile."""

    session: Ints  # consecutive sessions have consecutive numbers
    passed: Floats  # the share of the session
    value: Floats  # the log return since the feed's last price of the session before
    price: Floats

    @property
    def is_last(self) -> Bools:
        return np.asarray(np.diff(self.session, append=-1) != 0)

    def take(self, rows: Bools) -> "SessionPaths":
        return SessionPaths._make(column[rows] for column in self)


class OwnBars(NamedTuple):
    """What a market's model is fitted to. A market of ticks has its ticks among the events."""

    events: Batch
    span: Span
    paths: SessionPaths | None = None
    price_ratio: float = 1.0
    rejected: int = 0  # rows that the engine would not take


class _Followed(NamedTuple):
    bars: Batch
    is_made: Bools
    paths: SessionPaths
    ratio: float  # that the last bar was made with
    rejected: int


def is_live_price(config: MarketConfig, events: Batch) -> Bools:
    is_short = events.values[:, LENGTH] * SECOND < duration_ns(config.bar) - 1
    is_live_tick = is_tick(events.kind) & (config.data == "bars")
    return np.asarray(((events.kind == BAR) & is_short) | is_live_tick)


def own_bars(config: MarketConfig, events: Batch, span: Span, method: Method) -> OwnBars:
    """From history files. A session that is still in progress where they end makes no bar."""
    is_live = is_live_price(config, events)
    if config.data != "bars" or not is_live.any():
        return OwnBars(events.take(~is_live) if is_live.any() else events, span)
    priced = with_ticks_as_bars(config, events, span[1], method)
    found = follow(config, priced, max([span[1], *priced.ts[-1:]]), method)
    # Where the history was cut short, the span ends at the cut, as it does without live prices.
    first = span[0] if span[0] < events.ts[0] else found.span[0]
    last = span[1] if span[1] > events.ts[-1] else found.span[1]
    return found._replace(span=(first, last))


def follow(
    config: MarketConfig,
    rows: Batch,
    now: int,
    method: Method,
    *,
    infers: bool = False,
    price_ratio: float = 1.0,
) -> OwnBars:
    """The official bars, and those that live bars have made by `now` where there is none.

    With `infers`, a bar with no length may be a live price, as in the stream. `price_ratio` holds
    unless some session has both live prices and an official close.
    """
    if not rows.size:
        return OwnBars(rows, (now, now), price_ratio=price_ratio)
    clocks = Clocks.of(config, int(rows.ts[0]), now)
    found = _run(clocks, config, rows, now, method, infers, price_ratio)
    if config.is_daily:
        ts, ratios = _ratios(clocks, found)
        if ratios.size and found.is_made[found.bars.ts < ts[0]].any():  # in the feed's unit
            first = float(np.median(ratios[:_RATIO_SESSIONS]))
            found = _run(clocks, config, rows, now, method, infers, first)
        is_official = ratios.size and not found.is_made[-1]
        price_ratio = float(np.median(ratios[-_RATIO_SESSIONS:])) if is_official else found.ratio
        bars = found.bars
    else:
        bars = merged(config, found.bars.take(~found.is_made), found.bars.take(found.is_made))
    span = (int(bars.ts[0]), int(bars.ts[-1])) if bars.size else (now, now)
    return OwnBars(bars, span, found.paths, price_ratio, found.rejected)


def merged(config: MarketConfig, official: Batch, made: Batch) -> Batch:
    """An intraday market's official bars, and those of the made ones that overlap none of them."""
    if not official.size:
        return made
    length = config.intraday_ns
    before = np.searchsorted(official.ts, made.ts - length, "right")
    is_alone = before == np.searchsorted(official.ts, made.ts + length)
    return concatenate([official, made.take(is_alone)]).in_time_order()


def with_ticks_as_bars(config: MarketConfig, events: Batch, end: int, method: Method) -> Batch:
    """The rows of a market of bars, with the live bars that the engine makes of its ticks."""
    if not (are_ticks := is_tick(events.kind)).any():
        return events
    ticks, given = events.take(are_ticks), events.take(~are_ticks)
    end += _LAST_TICK if config.is_daily and end == ticks.ts[-1] else 0
    clocks, day_ns = Clocks.of(config, int(ticks.ts[0]), end), session_ns(config, end)

    def made_with(variance: float) -> Batch:
        scale = SessionModel(remaining=tuple(default_profile(day_ns)), variance=variance)
        stage = TickStage(clocks, [config], [None], method, [scale])
        return stage.process(concatenate([ticks, time_passes(end)]), None).bars

    # The daily variance says which prints to doubt, and a first pass that doubts none gives it.
    made = made_with(0.0)
    if (squares := np.diff(np.log(made.values[:, CLOSE])) ** 2).size:
        usual = np.minimum(squares, np.quantile(squares, 0.99)).mean()
        made = made_with(float(usual * day_ns / (made.values[0, LENGTH] * SECOND)))
    if made.size:
        length = given.values[:, LENGTH]
        length = np.where(np.isnan(length), duration_ns(config.bar) / SECOND, length)
        made = made.take(~np.isin(made.ts, given.ts[length == made.values[0, LENGTH]]))
    return concatenate([made, given]).in_time_order()


def _run(
    clocks: Clocks,
    config: MarketConfig,
    rows: Batch,
    now: int,
    method: Method,
    infers: bool,
    ratio: float,
) -> _Followed:
    scale = SessionModel(remaining=tuple(default_profile(DAY)), variance=0.0, price_ratio=ratio)
    stage = SessionStage(clocks, [config], [scale], method)
    rows = concatenate([rows, time_passes(now + 1)])
    cuts = np.unique(np.searchsorted(rows.ts, rows.ts[::_ROWS_AT_ONCE]))
    changes, prices, bars, rejected = [], [], [], 0
    for start, end in pairwise([*cuts, rows.size]):
        steps, _, verdicts = stage.process(rows.take(slice(start, end)), None, infers)
        records = steps.records
        changes.append(records[records["is_bar"] | records["withdraws"]])
        shown = records[records["is_price"] & (records["session"] <= now)]
        prices.append(shown[_is_sampled(shown["session"], shown["passed"])])
        bars.append(steps.bars)
        rejected += int(np.count_nonzero(verdicts))

    changed, shown = np.concatenate(changes), np.concatenate(prices)
    stands = ~np.r_[changed["withdraws"], False][1:][changed["is_bar"]]
    shown = shown[_is_sampled(shown["session"], shown["passed"])]
    session = clocks.place(np.zeros(shown.size, np.int64), shown["session"] - 1).session
    return _Followed(
        bars=concatenate(bars).take(stands),
        is_made=~changed["is_given"][changed["is_bar"]][stands],
        paths=SessionPaths(session, *(shown[name].copy() for name in SessionPaths._fields[1:])),
        ratio=float(stage.state["ratio"][0]),
        rejected=rejected,
    )


def _is_sampled(session: Ints, passed: Floats) -> Bools:
    """Closer prices would add more of the bounce between bid and ask than of the day's variance."""
    step = np.ceil(passed * (PROFILE_POINTS - 1) - 1e-6)
    is_edge = (np.diff(session, prepend=-1) != 0) | (np.diff(session, append=-1) != 0)
    return np.asarray(is_edge | (np.diff(step, append=-1) != 0))


def _ratios(clocks: Clocks, found: _Followed) -> tuple[Ints, Floats]:
    """The times of the official closes that have a live price beside them, and the one's ratio."""
    official = found.bars.take(~found.is_made & (found.bars.kind == BAR))
    closes = found.paths.take(found.paths.is_last & (found.paths.passed >= NEAR_CLOSE))
    sessions = sessions_of_days(clocks, official.market, official.ts)
    _, live, own = np.intersect1d(closes.session, sessions, return_indices=True)
    return official.ts[own], closes.price[live] / official.values[own, CLOSE]


def sessions_of_days(clocks: Clocks, market: Ints, ts: Ints) -> Ints:
    """The session of each daily bar. One in the first half of a session is the last session's."""
    place = clocks.place(market, ts - 1)
    return np.asarray(place.session - (2 * place.offset < place.length))
