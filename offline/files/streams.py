"""Lays the jumps, events or ticks of files out on one clock, as streams to test."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from core.arrays import Floats, Ints
from core.clock import Clocks
from core.config import Method
from core.engine.ticks.cleaning import QUOTE_EVENT, TRADE_EVENT
from core.errors import FitError, InputError
from core.events import MARK
from core.market_config import MarketConfig
from core.sessions import sessions, years_around
from core.times import DAY, MINUTE, SECOND, duration_ns
from offline.calibration.jump_sample import date_clock, jump_sample, trading_clock
from offline.calibration.scored import ScoredMarket
from offline.calibration.tick_rules import fit_tick_rules, run_ticks
from offline.causality.streams import Cycle, Stream, cycle_of, read_streams, tidied
from offline.files.plain import PlainEvents
from offline.hawkes.likelihood import Source
from offline.hawkes.targets import ExactTarget
from offline.history.hours import likeliest_exchange, observed_hours
from offline.history.load import History

_WEEK = 7.0
_HOLE, _HOLE_IN_GAPS = 10 * MINUTE, 200


@dataclass(frozen=True)
class Streams:
    streams: dict[str, Stream]
    unit: str
    day: float | None = None  # a trading day, in that unit; None if the unit is the user's own
    day_ns: int = DAY
    markets: dict[str, MarketConfig] = field(default_factory=dict)  # of the streams that have hours
    left_out: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def length(self, option: str, text: str | None) -> float | None:
        """A number in the streams' unit, or a duration such as "10s"; "5d" is five trading days."""
        try:
            return None if text is None else float(text)
        except ValueError:
            if text is None or self.day is None:
                raise InputError(
                    f"{option} must be a number in the file's unit, not {text!r}"
                ) from None
        ns = duration_ns(text)
        return self.day * ns / (self.day_ns if ns % DAY else DAY)

    def shared_span(self, *names: str) -> tuple[float, float]:
        targets = [self.streams[name].target for name in names]
        return max(t.start for t in targets), min(t.end for t in targets)


def plain_streams(events: PlainEvents, period: float | None) -> Streams:
    streams = read_streams(events.times, events.marks, (events.start, events.end), period)
    return Streams(dict(zip(events.times, streams, strict=True)), events.unit)


def jump_streams(
    markets: Sequence[ScoredMarket], left_out: dict[str, str], method: Method, by_date: bool
) -> Streams:
    """The jump detector has already taken the time of day out of bars."""
    hawkes = method.hawkes.model_copy(update={"co_jumps": (), "likelihood": "bar"})
    days, day_ns = (date_clock(markets), DAY) if by_date else trading_clock(markets)
    sample = jump_sample(markets, days, method.model_copy(update={"hawkes": hawkes})).sample
    streams = {
        market.name: tidied(Stream(source, target))
        for market, source, target in zip(markets, sample.sources, sample.targets, strict=True)
    }
    hours = {market.name: market.config for market in markets if market.bars}
    return Streams(streams, "trading day", 1.0, day_ns, hours, left_out)


def event_streams(history: History) -> Streams:
    events = {name: history.of(name) for name in history.markets}
    found = {name: (batch.ts, batch.values[:, MARK]) for name, batch in events.items()}
    ts = history.events.ts
    if np.ptp(ts % DAY) > 0 and not _are_local_dates(ts):
        inferred = _hours_of(ts) if history.assumed else MarketConfig()
        markets = history.markets | dict.fromkeys(history.assumed, inferred)
        note = f"the events are taken to come {_describe(inferred)}"
        return _in_open_time(found, markets, history.spans, {}, [note] if history.assumed else [])

    origin, streams = int(ts[0]) - DAY, {}
    for name, (times, marks) in found.items():
        days, (first, last) = (
            np.round((np.asarray(t) - origin) / DAY) for t in (times, history.spans[name])
        )
        week = cycle_of(_WEEK, 0.0, np.round((ts[-1] - origin) / DAY) + 1)
        source = Source(days, marks, np.ones(days.size))
        streams[name] = tidied(Stream(source, ExactTarget(days, first - 1, last), week))
    return Streams(streams, "day", 1.0)


def tick_streams(history: History, method: Method) -> Streams:
    """Each symbol's trades, and its mid-quote events, as the activity model defines them."""
    found, markets, spans, left_out = {}, {}, {}, {}
    for symbol, config in history.markets.items():
        ticks = history.of(symbol)
        try:
            if ticks.size == 0:
                raise FitError("it has no rows in the period being tested")
            cleaned = run_ticks(config, fit_tick_rules(config, ticks, method)[0], ticks, method)[
                1
            ].cleaned
        except FitError as error:
            left_out[symbol] = str(error)
            continue
        for kind, event in (("trades", TRADE_EVENT), ("quotes", QUOTE_EVENT)):
            if (ts := ticks.ts[cleaned.event == event]).size:
                name = f"{symbol} {kind}"
                found[name], markets[name] = (ts, np.ones(ts.size)), config
                spans[name] = (int(ts[0]), int(ts[-1]))
    if not found:
        return Streams({}, "second", left_out=left_out)
    return _in_open_time(found, markets, spans, left_out, [])


def _in_open_time(
    found: Mapping[str, tuple[Ints, Floats]],
    markets: dict[str, MarketConfig],
    spans: Mapping[str, tuple[int, int]],
    left_out: dict[str, str],
    notes: list[str],
) -> Streams:
    """A silence that all streams share would pass for a link, so closed hours and holes are cut."""
    pooled = np.sort(np.concatenate([ts for ts, _ in found.values()]))
    clocks, years = Clocks(list(markets.values())), years_around(pooled[0], pooled[-1])
    day_ns = clocks.mean_day_ns(int(pooled[0]), int(pooled[-1]))
    readings = clocks.shared(pooled)
    gaps = np.diff(readings)
    holes = np.flatnonzero(gaps > max(_HOLE, _HOLE_IN_GAPS * gaps.sum() // max(gaps.size, 1)))
    if holes.size:
        notes = [*notes, f"{holes.size} long silences of all streams are taken as lost recordings"]

    def seconds(ts: Ints) -> Floats:
        reading = clocks.shared(ts)
        lost = sum(np.clip(reading - readings[n], 0, gaps[n] - SECOND) for n in holes)
        return np.asarray((reading - readings[0] - lost) / SECOND)

    streams = {}
    for name, (ts, marks) in found.items():
        table, (first, last) = sessions(markets[name], years), spans[name]
        opens = table.open[(table.close > first - 7 * DAY) & (table.open < last + 14 * DAY)]
        times, (start, end) = seconds(ts), seconds(np.array([first - 1, last]))
        target = ExactTarget(times, start, max(end, start + 1e-9))
        cycle = Cycle(np.unique(seconds(opens)))
        streams[name] = tidied(Stream(Source(times, marks, np.ones(ts.size)), target, cycle))
    return Streams(streams, "second", day_ns / SECOND, day_ns, {}, left_out, notes)


def _are_local_dates(ts: Ints) -> bool:
    """One time of day, but for daylight saving."""
    return np.unique(ts % DAY).size <= 2 and np.ptp(ts % DAY) == 60 * MINUTE


def _hours_of(ts: Ints) -> MarketConfig:
    """An exchange's if all events fall in them; else whole days of the weekdays that hold any."""
    if exchange := likeliest_exchange(ts):
        market = MarketConfig(data="events", exchange=exchange)
        clocks = Clocks.of(market, int(ts[0]), int(ts[-1]))
        if clocks.place(np.zeros_like(ts), ts).is_open.mean() > 0.995:
            return market
    return MarketConfig(data="events", **observed_hours(ts, all_day=True))


def _describe(market: MarketConfig) -> str:
    if market.exchange:
        return f"in the hours of {market.exchange}"
    return f"at any hour of {', '.join(market.weekdays or ())}"
