"""What the archive holds of each symbol, in a form that reads one symbol's ticks at a time."""

from dataclasses import replace
from itertools import groupby, takewhile
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from core.market_config import MarketConfig
from core.storage.archive.history import pieces
from core.storage.archive.layout import Archive, writer_of
from core.storage.archive.segments import read_table
from core.storage.archive.tables import EVENTS, times_of
from core.storage.model_store import Published
from core.times import DAY
from offline.nightly.holding import Holding, Span


class Seen(NamedTuple):
    rows: int
    last: int


class Holdings:
    """Up to `until`. The archive must be held for reading for as long as this is used."""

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
    ) -> Holding:
        pieces, window = [p for p in self.pieces if name in p.spans], self.window(name, config, end)
        if self.is_ticks(name, config):
            files = [(p.path("ticks"), p.spans[name]) for p in pieces if p.path("ticks").exists()]
            by_writer = groupby(sorted(self._tick_files, key=writer_of), writer_of)
            return Holding(name, [*files], [[*own] for _, own in by_writer], window)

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
        holding = Holding(name, given, [[mine(self._bars)]], window)
        if current and not pieces and is_alike(current.model.configs.get(name)):
            return replace(holding, stored=current.history.renamed(current.model.names, [name]))
        return holding

    def _count(self, table: pa.Table, seen: dict[str, Seen]) -> None:
        table = pa.table({"symbol": table["symbol"], "ts": (ts := times_of(table))})
        totals = table.filter(ts <= self._until).group_by("symbol")
        for row in totals.aggregate([("ts", "count"), ("ts", "max")]).to_pylist():
            _add(seen, row["symbol"], Seen(row["ts_count"], row["ts_max"]))


def _add(seen: dict[str, Seen], name: str, more: Seen) -> None:
    before = seen.get(name, Seen(0, more.last))
    seen[name] = Seen(before.rows + more.rows, max(before.last, more.last))
