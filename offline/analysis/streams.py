"""Lays the jumps, events or ticks of files out on one clock, as streams to test."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from core.arrays import Floats, Ints
from core.calendars.clock import Clocks
from core.calendars.sessions import sessions, years_around
from core.config.markets import MarketConfig
from core.config.method import Method
from core.engine.ticks.cleaning import QUOTE_EVENT, TRADE_EVENT
from core.errors import FitError, InputError
from core.events import MARK, Batch
from core.times import DAY, HOUR, SECOND, duration_ns
from offline.analysis.calendar_days import days_of
from offline.analysis.numeric_times import PlainEvents
from offline.calibration.joint.jump_sample import date_clock, jump_sample, trading_clock
from offline.calibration.markets.activity_sample import holes
from offline.calibration.markets.scored import ScoredMarket
from offline.calibration.markets.tick_rules import fit_tick_rules, only_ticks
from offline.causality.streams import Cycle, Stream, read_streams, tidied
from offline.hawkes.likelihood import Source
from offline.hawkes.targets import ExactTarget
from offline.history.load import History

_MANY_MERGED = 0.25


@dataclass(frozen=True)
class Streams:
    """The event streams to be tested, by name, with their unit of time and the markets left out."""

    streams: dict[str, Stream]
    unit: str
    day: float | None = None  # a trading day, in that unit; None if the unit is the user's own
    day_ns: int = DAY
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
    hawkes = method.hawkes.model_copy(
        update={"co_jumps": (), "likelihood": "bar", "follow_volatility": False}
    )
    days, day_ns = (date_clock(markets), DAY) if by_date else trading_clock(markets)
    sample = jump_sample(markets, days, method.model_copy(update={"hawkes": hawkes})).sample
    streams = {
        market.name: Stream(source, target)
        for market, source, target in zip(markets, sample.sources, sample.targets, strict=True)
    }
    events = {m.name: (m.scores.events, m.span) for m in markets if m.bars is None}
    found, notes = _of_events(events, days) if events else ({}, [])
    return Streams(streams | found, "trading day", 1.0, day_ns, left_out, notes)


def event_streams(history: History, names: Sequence[str]) -> Streams:
    events = {name: (history.of(name), history.spans[name]) for name in names}
    is_dated = all(_are_dates(batch.ts) for batch, _ in events.values())
    unit, origin = DAY if is_dated else SECOND, history.events.ts[0] - DAY
    streams, notes = _of_events(events, lambda times: (times - origin) / unit)
    return Streams(streams, "day" if is_dated else "second", DAY / unit, notes=notes)


def _of_events(
    events: Mapping[str, tuple[Batch, tuple[int, int]]], clock: Callable[[Ints], Floats]
) -> tuple[dict[str, Stream], list[str]]:
    is_dated = {name: _are_dates(batch.ts) for name, (batch, _) in events.items()}
    every = np.concatenate([batch.ts for batch, _ in events.values()])
    calendars = {
        dated: days_of(
            np.concatenate([events[name][0].ts for name in events if is_dated[name] == dated]),
            (every.min(), every.max()),
            has_hours=not dated,
        )
        for dated in set(is_dated.values())
    }
    streams, notes = {}, []
    for name, (batch, (first, last)) in events.items():
        ts, days = batch.ts, calendars[is_dated[name]]
        if is_dated[name] and ts.size:
            ts = ts[0] + np.round((ts - ts[0]) / DAY).astype(np.int64) * DAY
        first, last = max(first, days.bounds[1]), min(max([last, *ts[-1:]]), days.bounds[-1])
        start, end = clock(np.array([first - (DAY if is_dated[name] else SECOND), last]))
        source = Source(clock(ts), batch.values[:, MARK], np.ones(ts.size))
        cycle = Cycle(clock(days.bounds), days.kinds)
        streams[name] = tidied(Stream(source, ExactTarget(source.times, start, end), cycle))
        if (merged := ts.size - streams[name].events) > _MANY_MERGED * ts.size:
            notes.append(f"{merged} events of {name} share a time with another, and count once")
    if len(calendars) > 1:
        notes.append("some streams have dates and some times, so between them a lead needs a day")
    return streams, notes


def tick_streams(history: History, method: Method) -> Streams:
    """Each symbol's trades, and its mid-quote events, as the activity model defines them."""
    found, left_out = {}, {}
    for symbol, config in history.markets.items():
        ticks = only_ticks(history.of(symbol))
        try:
            if ticks.size == 0:
                raise FitError("it has no rows in the period being tested")
            cleaned = fit_tick_rules(config, ticks, method)[1].cleaned
        except FitError as error:
            left_out[symbol] = str(error)
            continue
        for kind, event in (("trades", TRADE_EVENT), ("quotes", QUOTE_EVENT)):
            if (ts := ticks.ts[cleaned.event == event]).size:
                found[f"{symbol} {kind}"] = (ts, config)
    if not found:
        return Streams({}, "second", left_out=left_out)
    return _in_open_time(found, left_out)


def _in_open_time(
    found: Mapping[str, tuple[Ints, MarketConfig]], left_out: dict[str, str]
) -> Streams:
    """A silence that all streams share would pass for a link, so closed hours and holes are cut."""
    pooled = np.sort(np.concatenate([ts for ts, _ in found.values()]))
    clocks = Clocks([market for _, market in found.values()])
    day_ns = clocks.mean_day_ns(int(pooled[0]), int(pooled[-1]))
    readings = clocks.shared(pooled)
    gaps = np.diff(readings)
    silences = holes(gaps)

    def seconds(ts: Ints) -> Floats:
        reading = clocks.shared(ts)
        lost = sum(np.clip(reading - readings[n], 0, gaps[n] - SECOND) for n in silences)
        return np.asarray((reading - readings[0] - lost) / SECOND)

    streams = {}
    for name, (ts, market) in found.items():
        table = sessions(market, years_around(pooled[0], pooled[-1]))
        near = (table.close > ts[0] - 7 * DAY) & (table.open < ts[-1] + 14 * DAY)
        opens, times = np.unique(seconds(table.open[near])), seconds(ts)
        source = Source(times, np.ones(ts.size), np.ones(ts.size))
        cycle = Cycle(opens, np.zeros(opens.size - 1, np.int64))
        streams[name] = tidied(
            Stream(source, ExactTarget(times, times[0] - 1e-6, times[-1]), cycle)
        )
    notes = [f"{silences.size} long silences of all streams are taken as lost recordings"]
    return Streams(
        streams, "second", day_ns / SECOND, day_ns, left_out, notes if silences.size else []
    )


def _are_dates(ts: Ints) -> bool:
    """Whether all events have the same time of day, apart from daylight saving."""
    return bool(np.all(np.isin(ts % DAY - (ts % DAY).min(initial=DAY), (0, HOUR))))
