"""Turns history files into one batch of events in time order."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from core.arrays import Ints
from core.calendars.clock import Clocks
from core.calendars.sessions import closes_on, timezone_of
from core.config.markets import MarketConfig
from core.errors import InputError
from core.events import EVENT, QUOTE, TRADE, Batch, concatenate
from core.times import SECOND, duration_ns, rfc3339
from offline.history.markets import bar_length, infer_market, infer_stamp
from offline.history.parsing.timestamps import from_local
from offline.history.series import Series, place_among
from offline.history.suspects import overlaps, suspect_prices


@dataclass(frozen=True)
class History:
    """The markets that were read from files: their configs, their spans and their events.

    `history_of` makes it. Markets are in the order of their names, whatever the order of the files.
    """

    markets: dict[str, MarketConfig]
    events: Batch
    spans: dict[str, tuple[int, int]]  # when each market was observed
    assumed: dict[str, str]  # for each market that no config described
    notes: list[str]

    def of(self, name: str) -> Batch:
        """One market's events, as the only market."""
        return self.events.renamed(list(self.markets), [name])

    def between(self, first: int, last: int) -> "History":
        inside = (self.events.ts >= first) & (self.events.ts <= last)
        spans = {name: (max(a, first), min(b, last)) for name, (a, b) in self.spans.items()}
        return replace(self, events=self.events.take(inside), spans=spans)


def history_of(found: Sequence[Series], known: Mapping[str, MarketConfig]) -> History:
    markets: dict[str, MarketConfig] = {}
    assumed, spans, batches = {}, {}, []
    notes = [note for series in found for note in series.notes]
    for index, name in enumerate(sorted({series.name for series in found})):
        parts = [series for series in found if series.name == name]
        if plain := [series for series in parts if series.stamps.style == "plain"]:
            raise InputError(
                f"{plain[0].path}: times such as {plain[0].stamps.values[0]:g} are neither dates "
                "nor epoch times; write them as 2008-09-29 or 2008-09-29T20:00:00Z, or if they "
                "are Excel's day numbers, name their column date"
            )
        if name in known:
            markets[name] = known[name]
        else:
            markets[name], assumed[name] = infer_market(parts)
        if any(series.stamps.style == "local" for series in parts):
            zone = timezone_of(markets[name])
            notes.append(f"{name}: took its times, which have no offset, as {zone}; see --timezone")
        stamped = [_stamped(series, index, markets[name], notes) for series in parts]
        notes += suspect_prices(parts, stamped) + overlaps(parts, stamped)
        batch = concatenate(stamped)
        if markets[name].data == "bars":
            batch = _without_repeats(batch, parts, notes)
        batches.append(batch)
        spans[name] = (int(batch.ts.min()), int(batch.ts.max()))

    spellings = Counter(name.casefold() for name in markets)
    if alike := [name for name in markets if spellings[name.casefold()] > 1]:
        notes.append(f"Warning: {', '.join(alike)} differ only in case, and are separate markets")

    # A type of event was being watched for throughout its file, not only from its first event.
    for path in {series.path for series in found if series.kind == EVENT}:
        names = [series.name for series in found if series.path == path]
        first, last = min(spans[n][0] for n in names), max(spans[n][1] for n in names)
        spans |= dict.fromkeys(names, (first, last))
    return History(markets, concatenate(batches).in_time_order(), spans, assumed, notes)


def _stamped(series: Series, index: int, market: MarketConfig, notes: list[str]) -> Batch:
    data = {EVENT: "events", TRADE: "ticks", QUOTE: "ticks"}.get(series.kind, "bars")
    if data != market.data:
        raise InputError(f"{series.path} holds {data}, but {series.name} is set to {market.data}")
    if data == "bars" and series.rows.size > 20:
        found = bar_length(series)
        if not 0.4 < duration_ns(market.bar) / duration_ns(found) < 1.4:
            raise InputError(f"{series.path} has {found} bars, but {series.name} has {market.bar}")
    ts = series.stamps.values.astype(np.int64)
    if series.stamps.style == "date":
        if market.data == "bars" and not market.is_daily:
            raise InputError(f"{series.path} is daily, but {series.name} has {market.bar} bars")
        ts = closes_on(market, ts)
        if market.close is None and market.exchange is None:
            ts -= SECOND  # midnight would put the row on the next date
    elif series.stamps.style == "local":
        ts = from_local(ts, timezone_of(market), series.place)
    if data == "bars" and market.is_intraday:
        stamp = series.stamp or market.stamp
        if stamp == "auto":
            stamp = infer_stamp(series, ts, market if market.exchange else None)
            taken = f"took the times of {series.name} as each bar's {stamp}"
            notes.append(f"{series.path}: {taken}; the market's stamp key settles it")
        ts = _bar_ends(ts, market) if stamp == "start" else ts
    return Batch(ts, np.full(ts.size, index), np.full(ts.size, series.kind), series.values)


def _bar_ends(starts: Ints, market: MarketConfig) -> Ints:
    clocks = Clocks.of(market, int(starts.min()), int(starts.max()))
    place, ends = clocks.place(np.zeros_like(starts), starts), starts + duration_ns(market.bar)
    return np.where(place.is_open, np.minimum(ends, place.stretch_end), ends)


def _without_repeats(batch: Batch, parts: Sequence[Series], notes: list[str]) -> Batch:
    order = np.argsort(batch.ts, kind="stable")
    batch = batch.take(order)
    repeat = np.r_[False, batch.ts[1:] == batch.ts[:-1]]
    differs = ~np.isclose(batch.values, np.roll(batch.values, 1, 0), 1e-9, 0, True).all(axis=1)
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
