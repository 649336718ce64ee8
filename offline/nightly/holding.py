"""Reads one symbol's rows from the archive, without repeats and bad prints."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from core.arrays import Ints
from core.errors import InputError
from core.events import BAR, CLOSE, EVENT, QUOTE, RETURN, TRADE, Batch, concatenate, empty_batch
from core.storage.archive.segments import read_table
from core.storage.archive.tables import EVENTS, event_batch, times_of
from core.times import DAY

Span = tuple[int, int]
# A symbol's rows, or a file to read them from, or why that file could not be read.
Layer: TypeAlias = pa.Table | Path | InputError

_KINDS = {"bars": (RETURN, BAR), "events": (EVENT,), "ticks": (TRADE, QUOTE)}


class Rows(NamedTuple):
    events: Batch  # in time order
    late: int
    unusable: int  # repeats, and rows of another kind than the market's
    bad_bars: Ints  # the times of those left out as bad prints


@dataclass(frozen=True)
class Holding:
    name: str
    given: list[tuple[Layer, Span]]  # by `calibrate`, the newest first
    live: list[list[Layer]]  # by writer, since each numbers its own rows
    window: Span
    stored: Batch = field(default_factory=empty_batch)  # with the model; for before all the rest

    def read(self, data: str | None = None) -> Rows:
        """Given history replaces other rows in its span; ticks only on the days that it has."""
        parts, covered, late, repeats = list[Batch](), list[tuple[Span, Batch]](), 0, 0
        given = [([layer], span) for layer, span in self.given]
        for layers, span in [*given, *((layers, None) for layers in self.live)]:
            table = self._table(layers)
            late += int(pc.sum(table["late"]).as_py() or 0)
            events = event_batch(table if span else _without_repeats(table), [self.name])
            repeats += table.num_rows - events.size
            for (first, last), other in covered:
                inside = (events.ts >= first) & (events.ts <= last)
                if data == "ticks":
                    inside &= np.isin(events.ts // DAY, np.unique(other.ts // DAY))
                events = events.take(~inside)
            parts.append(events)
            covered += [(span, events)] if span else []
        events = concatenate(parts)
        stored = self.stored.take(self.stored.ts < events.ts.min(initial=self.window[1] + 1))
        events = concatenate([stored.take(stored.ts >= self.window[0]), events]).in_time_order()
        kept = np.isin(events.kind, _KINDS[data]) if data else np.ones(events.size, bool)
        if data == "bars":
            rows = np.flatnonzero(kept)
            kept[rows[1:]] = np.diff(events.ts[rows]) > 0
        unusable, events = repeats + int(np.sum(~kept)), events if kept.all() else events.take(kept)
        if data != "bars":
            return Rows(events, late, unusable, events.ts[:0])
        bad = np.isin(np.arange(events.size), _bad_prints(events))
        return Rows(events.take(~bad), late, unusable + int(bad.sum()), events.ts[bad])

    def without_files(self) -> "Holding":
        """The same for a machine that cannot see the archive."""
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


def _bad_prints(bars: Batch) -> Ints:
    """Lone closes at over twice or under half both neighbours, which agree. No crash looks so."""
    moves = np.diff(np.log(bars.values[:, CLOSE]))
    is_wild = np.abs(moves) > np.log(2)
    is_undone = is_wild[:-1] & is_wild[1:] & (np.abs(moves[:-1] + moves[1:]) < np.log(1.3))
    return 1 + np.flatnonzero(is_undone & ~np.r_[False, is_wild][:-2] & ~np.r_[is_wild, False][2:])


def _without_repeats(table: pa.Table) -> pa.Table:
    """A repeat equals an earlier row, and came after a later one. Rows that merely tie are none."""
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
