"""Turns the series of one symbol, whatever their resolutions, into its market's events."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from core.arrays import Ints
from core.calendars.clock import Clocks
from core.calendars.sessions import closes_on, timezone_of
from core.config.markets import MarketConfig
from core.errors import InputError
from core.events import BAR, LENGTH, RETURN, Batch, concatenate, empty_batch
from core.lengths import DAY_LENGTH
from core.times import SECOND, duration_ns, rfc3339
from offline.history.bar_ends import Stamp, Votes, live_ends, vote
from offline.history.markets import infer_market, infer_stamp
from offline.history.parsing.timestamps import from_local
from offline.history.resolutions import holds_live_prices, in_words, length_of, longest
from offline.history.series import Series, place_among
from offline.history.suspects import far_levels, overlaps, suspect_prices


class Market(NamedTuple):
    config: MarketConfig
    events: Batch  # as market 0
    assumed: str | None  # if no config described it


class _Part(NamedTuple):
    series: Series
    events: Batch
    length: int  # of a row, in nanoseconds; 0 for ticks and events


def read_market(
    found: Sequence[Series], config: MarketConfig | None, told: str, notes: list[str]
) -> Market:
    """`told` is the user's `stamp`. That of a model's config speaks only of its own bars."""
    name, assumed = found[0].name, None
    if plain := [series for series in found if series.stamps.style == "plain"]:
        raise InputError(
            f"{plain[0].path}: times such as {plain[0].stamps.values[0]:g} are neither dates "
            "nor epoch times; write them as 2008-09-29 or 2008-09-29T20:00:00Z, or if they "
            "are Excel's day numbers, name their column date"
        )
    if config is None:
        config, assumed = _inferred(found)
    if any(series.stamps.style == "local" for series in found):
        zone = timezone_of(config)
        notes.append(f"{name}: took its times, which have no offset, as {zone}; see --timezone")

    own, live = _sorted_out(found, config)
    if config.data == "ticks" or (live and config.is_intraday):
        stamp = told if config.stamp == "auto" else config.stamp
        stamps = _stamps(own, config, stamp, empty_batch(), notes)
    else:
        stamps = [_lone_stamp(part, config, notes) for part in own]
    own = [_as_own(part, stamp, config) for part, stamp in zip(own, stamps, strict=True)]
    official = concatenate([part.events for part in own if part.series.kind == BAR])
    official = official.take(np.unique(official.ts, return_index=True)[1])
    stamps = _stamps(live, config, told, official, notes)
    live = [_as_live(part, stamp, config) for part, stamp in zip(live, stamps, strict=True)]

    for alike in _by_length([*own, *live]):
        series, events = [part.series for part in alike], [part.events for part in alike]
        notes += suspect_prices(series, events) + overlaps(series, events)
    for alike in _by_length(live):
        notes += far_levels(alike[0].series, concatenate([p.events for p in alike]), official)
    if live:
        what = " and ".join(_in_words(alike[0]) for alike in _by_length(live))
        if assumed:
            rest = assumed.removeprefix(name).replace(
                ", ", f", with {what} as its live prices, ", 1
            )
            assumed = name + rest
        else:
            bars = in_words(duration_ns(config.bar))
            lacking = "" if own else ", of which the files have none"
            notes.append(f"{name}: took {what} as live prices, since its own are {bars}{lacking}")
    events = [_without_repeats(alike, notes) for alike in _by_length([*own, *live])]
    return Market(config, concatenate(events), assumed)


def _inferred(found: Sequence[Series]) -> tuple[MarketConfig, str]:
    parts = longest(found)
    config, assumed = infer_market(parts)
    if len(parts) == len(found) or not config.is_intraday:
        return config, assumed
    # A wrong stamp would set these bars against the live prices, so all the evidence is heard.
    own = _sorted_out(parts, config)[0]
    stamps = _stamps(own, config, "auto", empty_batch(), [])
    return infer_market(parts, stamps[int(np.argmax([part.events.size for part in own]))])


def _sorted_out(found: Sequence[Series], config: MarketConfig) -> tuple[list[_Part], list[_Part]]:
    """The market's own rows and its live prices, both with their files' times in UTC."""
    own, live = [], []
    for series in found:
        is_live, ts = holds_live_prices(series, config), series.stamps.values.astype(np.int64)
        if series.stamps.style == "local":
            ts = from_local(ts, timezone_of(config), series.place)
        events = Batch(ts, np.zeros_like(ts), np.full(ts.size, series.kind), series.values)
        if is_live:
            live.append(_Part(series, events, length_of(series)))
        else:
            is_bar = series.kind in (BAR, RETURN)
            own.append(_Part(series, events, duration_ns(config.bar) if is_bar else 0))
    return own, live


def _lone_stamp(part: _Part, config: MarketConfig, notes: list[str]) -> Stamp:
    """For a market of bars with no live prices, whose rows tell nothing but their times."""
    series = part.series
    if not config.is_intraday:
        return "end"
    if (stamp := series.stamp or config.stamp) != "auto":
        return stamp
    stamp = infer_stamp(series, part.events.ts, config if config.exchange else None)
    taken = f"took the times of {series.name} as each bar's {stamp}"
    notes.append(f"{series.path}: {taken}; the market's stamp key settles it")
    return stamp


def _stamps(
    parts: Sequence[_Part], config: MarketConfig, told: str, official: Batch, notes: list[str]
) -> list[Stamp]:
    """A file whose own votes are not clear, such as one day's, goes with all of its length."""
    stamps: list[Stamp] = [
        (part.series.stamp or ("start" if told == "start" else "end")) if part.length else "end"
        for part in parts
    ]
    votes = {
        n: vote(part.events, part.length, config, official)
        for n, part in enumerate(parts)
        if part.length and told == "auto" and not part.series.stamp
    }
    decided: dict[tuple[int, Stamp, bool], list[Series]] = {}
    pooled: dict[int, Votes] = {}
    for n, own in votes.items():
        start, end = pooled.get(parts[n].length, (0, 0))
        pooled[parts[n].length] = Votes(start + own.start, end + own.end)
    for n, own in votes.items():
        counted = own if own.is_clear else pooled[parts[n].length]
        stamps[n] = counted.winner(parts[n].events)
        key = (parts[n].length, stamps[n], counted.is_clear)
        decided.setdefault(key, []).append(parts[n].series)
    for (_, stamp, is_clear), (first, *others) in decided.items():
        files = f"{first.path} and {len(others)} more" if others else first.path
        doubt = "" if is_clear else ", on little evidence"
        taken = f"took the times of {first.name} as each bar's {stamp}{doubt}"
        notes.append(f"{files}: {taken}; the market's stamp key settles it")
    return stamps


def _as_own(part: _Part, stamp: Stamp, config: MarketConfig) -> _Part:
    ts, is_dated = part.events.ts, part.series.stamps.style == "date"
    if is_dated:
        ts = closes_on(config, ts)
        if config.close is None and config.exchange is None:
            ts = ts - SECOND  # midnight would put the row on the next date
    elif stamp == "start" and config.is_intraday:
        ts = _own_ends(ts, config)
    events = part.events._replace(ts=ts)
    if part.series.kind == BAR and config.is_daily and not is_dated:
        events = _with_length(events, DAY_LENGTH)  # or it could pass for a live price
    elif part.series.kind == BAR and config.data == "ticks":
        events = _with_length(events, part.length / SECOND)
    return part._replace(events=events)


def _as_live(part: _Part, stamp: Stamp, config: MarketConfig) -> _Part:
    if part.series.kind != BAR:
        return part
    events = part.events._replace(ts=live_ends(part.events.ts, part.length, stamp, config))
    return part._replace(events=_with_length(events, part.length / SECOND))


def _own_ends(starts: Ints, config: MarketConfig) -> Ints:
    clocks = Clocks.of(config, int(starts.min()), int(starts.max()))
    place, ends = clocks.place(np.zeros_like(starts), starts), starts + duration_ns(config.bar)
    return np.where(place.is_open, np.minimum(ends, place.stretch_end), ends)


def _with_length(events: Batch, seconds: float) -> Batch:
    values = events.values.copy()
    values[:, LENGTH] = seconds
    return events._replace(values=values)


def _by_length(parts: Sequence[_Part]) -> list[list[_Part]]:
    """Ticks, and then bars from the shortest, so that a bar follows the live prices of its time."""
    groups: dict[tuple[bool, int], list[_Part]] = {}
    for part in parts:
        groups.setdefault((part.series.kind in (BAR, RETURN), part.length), []).append(part)
    return [groups[key] for key in sorted(groups)]


def _in_words(part: _Part) -> str:
    return in_words(part.length) if part.series.kind == BAR else "ticks"


def _without_repeats(alike: Sequence[_Part], notes: list[str]) -> Batch:
    """The parts are of one length. Ticks and events may share a time."""
    batch, parts = concatenate([part.events for part in alike]), [part.series for part in alike]
    if parts[0].kind not in (BAR, RETURN):
        return batch
    order = np.argsort(batch.ts, kind="stable")
    batch = batch.take(order)
    repeat, numbers = np.r_[False, batch.ts[1:] == batch.ts[:-1]], batch.values[:, :LENGTH]
    differs = ~np.isclose(numbers, np.roll(numbers, 1, 0), 1e-9, 0, True).all(axis=1)
    if (clash := np.flatnonzero(repeat & differs)).size:
        one, other = (place_among(parts, order[n]) for n in (clash[0] - 1, clash[0]))
        raise InputError(
            f"{parts[0].name} has two different rows for {rfc3339(batch.ts[clash[0]])}: "
            f"{one} and {other}; remove one"
        )
    if repeat.any():
        first = place_among(parts, int(order[repeat].min()))
        notes.append(
            f"{parts[0].name}: left out {repeat.sum()} repeated rows, the first at {first}"
        )
    return batch.take(~repeat)
