"""Reads the archive one symbol at a time, without repeats and bad prints.

`ArchiveIndex` finds what the archive has. Its `of` gives one symbol's `SymbolRows`, which can
be sent to a worker, where `read` turns it into events.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from itertools import groupby, takewhile
from pathlib import Path
from typing import NamedTuple, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from core.arrays import Bools, Ints
from core.config.markets import MarketConfig
from core.errors import InputError
from core.events import (
    BAR,
    CLOSE,
    EVENT,
    LENGTH,
    QUOTE,
    RETURN,
    TRADE,
    Batch,
    concatenate,
    empty_batch,
    is_tick,
)
from core.storage.archive.history import pieces
from core.storage.archive.layout import Archive, writer_of
from core.storage.archive.segments import read_table
from core.storage.archive.tables import EVENTS, MADE, STATUSES, event_batch, times_of
from core.storage.model_store import Published
from core.times import DAY, SECOND, duration_ns
from offline.calibration.markets.own_bars import is_live_price

Span = tuple[int, int]
# A symbol's rows, or a file to read them from, or why that file could not be read.
Layer: TypeAlias = pa.Table | Path | InputError

_KINDS = {"bars": (RETURN, BAR), "events": (EVENT,), "ticks": (BAR, TRADE, QUOTE)}


class Seen(NamedTuple):
    """How many rows the archive has of a symbol, and the time of the last."""

    rows: int
    last: int


class Rows(NamedTuple):
    events: Batch  # in time order
    late: int
    unusable: int  # repeats, and rows of another kind than the market's
    bad_bars: Ints  # the times of those left out as bad prints


class ArchiveIndex:
    """What the archive has of each symbol, up to `until`.

    It keeps all bars in memory, but only the paths of the tick files. `run_nightly` makes one for
    each run, and must keep the archive's read lock for as long as it is used.
    """

    def __init__(self, archive: Archive, until: int, years: float, tick_days: int) -> None:
        self.pieces, self._until = pieces(archive), until
        self._bar_window, self._tick_window = round(years * 365.25 * DAY), tick_days * DAY
        self._given_bars = {
            piece.folder: read_table(path)
            for piece in self.pieces
            if (path := piece.path("bars")).exists()
        }
        files = archive.segments("bars", last=until)
        self._bars = pa.concat_tables([EVENTS.empty_table(), *(read_table(s.path) for s in files)])
        self._bars = self._bars.combine_chunks()

        days = [start for start in archive.days("ticks") if start <= until]
        first = max(days, default=until) - self._tick_window
        self._tick_files = [segment.path for segment in archive.segments("ticks", first, until)]
        self.ticked, self.barred = dict[str, Seen](), dict[str, Seen]()
        for path in self._tick_files:
            self._count(read_table(path, ["symbol", "ts"]), self.ticked)
        for table in (self._bars, *self._given_bars.values()):
            self._count(table, self.barred)
        for piece in self.pieces:
            for name in piece.symbols("ticks") if piece.path("ticks").exists() else ():
                if piece.spans[name][0] <= until:
                    _add(self.ticked, name, Seen(0, min(piece.spans[name][1], until)))

    @property
    def given_configs(self) -> dict[str, MarketConfig]:
        return {name: c for piece in reversed(self.pieces) for name, c in piece.markets.items()}

    def seen(self, name: str, config: MarketConfig | None) -> Seen | None:
        return (self.ticked if self.is_ticks(name, config) else self.barred).get(name)

    def is_ticks(self, name: str, config: MarketConfig | None) -> bool:
        return config.data == "ticks" if config else name in self.ticked

    def window(self, name: str, config: MarketConfig | None, end: int) -> Span:
        if self.is_ticks(name, config):
            return end // DAY * DAY - self._tick_window, end
        return end - self._bar_window, end

    def of(
        self, name: str, config: MarketConfig | None, end: int, current: Published | None
    ) -> SymbolRows:
        pieces, window = [p for p in self.pieces if name in p.spans], self.window(name, config, end)

        def mine(table: pa.Table) -> pa.Table:
            return table.filter(pc.equal(table["symbol"], name))

        def is_alike(other: MarketConfig | None) -> bool:
            return bool(other and config and (other.data, other.bar) == (config.data, config.bar))

        # Once its bars have changed length, only what came since is of use.
        alike = list(takewhile(lambda piece: is_alike(piece.markets[name]), pieces))
        if alike and len(alike) < len(pieces):
            window = (max(window[0], min(piece.spans[name][0] for piece in alike)), end)
        kept = [p for p in alike if p.folder in self._given_bars]
        given = [(mine(self._given_bars[p.folder]), p.spans[name]) for p in kept]
        if self.is_ticks(name, config):
            files = [(p.path("ticks"), p.spans[name]) for p in pieces if p.path("ticks").exists()]
            by_writer = groupby(sorted(self._tick_files, key=writer_of), writer_of)
            live: list[list[Layer]] = [[*own] for _, own in by_writer]
            live += [[mine(self._bars)]] if config else []
            return SymbolRows(name, [*files, *given], live, self.window(name, config, end))
        rows = SymbolRows(name, given, [[mine(self._bars)]], window)
        if current and not pieces and is_alike(current.model.configs.get(name)):
            return replace(rows, stored=current.history.renamed(current.model.names, [name]))
        return rows

    def _count(self, table: pa.Table, seen: dict[str, Seen]) -> None:
        table = pa.table({"symbol": table["symbol"], "ts": (ts := times_of(table))})
        totals = table.filter(ts <= self._until).group_by("symbol")
        for row in totals.aggregate([("ts", "count"), ("ts", "max")]).to_pylist():
            _add(seen, row["symbol"], Seen(row["ts_count"], row["ts_max"]))


@dataclass(frozen=True)
class SymbolRows:
    """The tables and files that have one symbol's rows. `refit_symbol` reads them."""

    name: str
    given: list[tuple[Layer, Span]]  # by `calibrate`, the newest first
    live: list[list[Layer]]  # by writer, since each numbers its own rows
    window: Span
    stored: Batch = field(default_factory=empty_batch)  # with the model; for before all the rest

    def read(self, config: MarketConfig | None = None) -> Rows:
        """Read the symbol's events in time order, with its live bars among them.

        History that was given to `calibrate` replaces other rows within its span. Its ticks and
        live prices do so only on the days that it has.
        """
        parts, made, covered = list[Batch](), list[Batch](), list[tuple[Span, Batch]]()
        late = repeats = 0
        given = [([layer], span) for layer, span in self.given]
        for layers, span in [*given, *((layers, None) for layers in self.live)]:
            table = self._table(layers)
            late += int(pc.sum(table["late"]).as_py() or 0)
            if span:
                parts.append(_uncovered(event_batch(table, [self.name]), covered, config))
                covered.append((span, parts[-1]))
                continue
            if pc.any(is_made := pc.equal(table["status"], STATUSES[MADE])).as_py():
                events = event_batch(table.filter(is_made), [self.name])
                made.append(_uncovered(events, covered, config))
                table = table.filter(pc.invert(is_made))
            events = event_batch(_without_repeats(table), [self.name])
            repeats += table.num_rows - events.size
            parts.append(_uncovered(events, covered, config))
        events = concatenate([*parts, *made])  # so that a bar that was sent comes first
        stored = self.stored.take(self.stored.ts < events.ts.min(initial=self.window[1] + 1))
        events = concatenate([stored.take(stored.ts >= self.window[0]), events]).in_time_order()
        if config is None:
            return Rows(events, late, repeats, events.ts[:0])
        events = _without_instants(events)
        kept, bad = _usable(events, config)
        unusable = repeats + int(np.sum(~kept))
        return Rows(events if kept.all() else events.take(kept), late, unusable, events.ts[bad])

    def without_files(self) -> SymbolRows:
        """A copy with its files already read, for a machine that cannot see the archive."""
        given = [(self._loaded(layer), span) for layer, span in self.given]
        return replace(self, given=given, live=[list(map(self._loaded, own)) for own in self.live])

    def _loaded(self, layer: Layer) -> Layer:
        try:
            return read_table(layer, symbol=self.name) if isinstance(layer, Path) else layer
        except InputError as error:
            return error

    def _table(self, layers: Iterable[Layer]) -> pa.Table:
        tables = [self._loaded(layer) for layer in layers]
        if damaged := [found for found in tables if isinstance(found, InputError)]:
            raise damaged[0]
        table = pa.concat_tables([EVENTS.empty_table(), *tables])
        ts = times_of(table)
        return table.filter((ts >= self.window[0]) & (ts <= self.window[1]))


def _add(seen: dict[str, Seen], name: str, more: Seen) -> None:
    before = seen.get(name, Seen(0, more.last))
    seen[name] = Seen(before.rows + more.rows, max(before.last, more.last))


def _uncovered(
    events: Batch, covered: Iterable[tuple[Span, Batch]], config: MarketConfig | None
) -> Batch:
    """Those that no given history replaces. Ticks, live bars and the rest replace their like."""

    def sorts(rows: Batch) -> tuple[Bools, Bools]:
        is_live = is_live_price(config, rows) if config else np.zeros(rows.size, bool)
        return is_tick(rows.kind), is_live

    for (first, last), other in covered:
        ours, theirs = sorts(events), sorts(other)
        inside = (events.ts >= first) & (events.ts <= last)
        is_own, own = ~(ours[0] | ours[1]), other.ts[~(theirs[0] | theirs[1])]
        if own.size < other.size or (config and config.data == "ticks"):
            is_own &= (events.ts >= own.min(initial=last + 1)) & (events.ts <= own.max(initial=0))
        is_replaced = is_own
        for mine, its in zip(ours, theirs, strict=True):
            is_replaced |= mine & np.isin(events.ts // DAY, np.unique(other.ts[its] // DAY))
        if (inside & is_replaced).any():
            events = events.take(~(inside & is_replaced))
    return events


def _without_instants(events: Batch) -> Batch:
    """Prices of an instant are the extremes between live bars, unless their day has no others."""
    length = np.where(events.kind == BAR, events.values[:, LENGTH], np.nan)
    if not (length == 0).any():
        return events
    days = events.ts // DAY
    has_bars = np.isin(days, days[(length > 0) & (length < DAY / SECOND)])
    return events.take(~((length == 0) & has_bars))


def _usable(events: Batch, config: MarketConfig) -> tuple[Bools, Ints]:
    """Which rows to keep, and which of the others are bad prints.

    Of the bars with one time and length, the first is kept.
    """
    kept, bad = np.isin(events.kind, _KINDS[config.data]), [np.empty(0, np.int64)]
    is_bar, bar = kept & np.isin(events.kind, _KINDS["bars"]), duration_ns(config.bar) / SECOND
    is_unlabelled = np.isnan(events.values[:, LENGTH])
    lengths = np.where(is_unlabelled, bar, events.values[:, LENGTH])
    kept &= ~(is_bar & (lengths > bar))
    for length in np.unique(lengths[is_bar & kept]):
        rows = np.flatnonzero(is_bar & (lengths == length))
        is_repeat = np.r_[False, np.diff(events.ts[rows]) == 0]
        if config.is_daily and length == bar:  # a last short bar may have the time of the day's
            values = np.nan_to_num(events.values[rows])
            is_repeat[1:] &= (values[1:] == values[:-1]).all(axis=1) | ~is_unlabelled[rows[:-1]]
        kept[rows[is_repeat]], rows = False, rows[~is_repeat]
        bad.append(rows[_bad_prints(events.take(rows))])
        kept[bad[-1]] = False
    return kept, np.sort(np.concatenate(bad))


def _bad_prints(bars: Batch) -> Ints:
    """Find single closes that are over twice or under half both neighbours, while those agree.

    No crash looks like that.
    """
    moves = np.diff(np.log(bars.values[:, CLOSE]))
    is_wild = np.abs(moves) > np.log(2)
    is_undone = is_wild[:-1] & is_wild[1:] & (np.abs(moves[:-1] + moves[1:]) < np.log(1.3))
    return 1 + np.flatnonzero(is_undone & ~np.r_[False, is_wild][:-2] & ~np.r_[is_wild, False][2:])


def _without_repeats(table: pa.Table) -> pa.Table:
    """Drop the rows that equal an earlier row and arrived after a later one.

    Rows that only share a time stay.
    """
    order = np.argsort(table["sequence"].to_numpy())
    ts, late = times_of(table)[order], table["late"].to_numpy()[order]
    is_behind = ts < np.maximum.accumulate(ts)
    if not (suspects := np.isin(ts, ts[is_behind | late])).any():
        return table
    found = table.take(order[suspects]).drop_columns(["sequence", "status"]).to_pandas()
    copies = found.groupby([name for name in found if name != "late"], dropna=False)["late"]
    follows_timely = late[suspects] & ~copies.transform("first").to_numpy()
    is_repeat = (copies.cumcount().to_numpy() > 0) & (is_behind[suspects] | follows_timely)
    return table.take(np.setdiff1d(order, order[suspects][is_repeat]))
