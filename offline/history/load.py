"""Turns history files into one batch of events in time order."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from core.arrays import Bools
from core.config.markets import MarketConfig
from core.events import BAR, EVENT, LENGTH, Batch, concatenate, is_tick
from core.times import SECOND, duration_ns
from offline.history.one_market import read_market
from offline.history.series import Series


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

    def is_live_price(self) -> Bools:
        """Which events are ticks of a market of bars, or bars shorter than their market's."""
        configs, events = self.markets.values(), self.events
        bar = np.array([duration_ns(config.bar) / SECOND for config in configs])[events.market]
        of_bars = np.array([config.data == "bars" for config in configs], bool)[events.market]
        is_short = (events.kind == BAR) & (events.values[:, LENGTH] < bar)
        return np.asarray(is_short | (is_tick(events.kind) & of_bars))


def history_of(
    found: Sequence[Series],
    known: Mapping[str, MarketConfig],
    fitted: Mapping[str, MarketConfig] | None = None,
) -> History:
    """`known` are the user's configs, and `fitted` a model's.

    A model's config takes the place of the user's, except that the user's `stamp` still says how
    files of live prices are stamped.
    """
    markets: dict[str, MarketConfig] = {}
    assumed, spans, batches = {}, {}, []
    notes, configs = (
        [note for series in found for note in series.notes],
        {**known, **(fitted or {})},
    )
    for index, name in enumerate(sorted({series.name for series in found})):
        parts = [series for series in found if series.name == name]
        stamp = known[name].stamp if name in known else "auto"
        markets[name], events, assumption = read_market(parts, configs.get(name), stamp, notes)
        if assumption:
            assumed[name] = assumption
        batches.append(events._replace(market=events.market + index))
        spans[name] = (int(events.ts.min()), int(events.ts.max()))

    spellings = Counter(name.casefold() for name in markets)
    if alike := [name for name in markets if spellings[name.casefold()] > 1]:
        notes.append(f"Warning: {', '.join(alike)} differ only in case, and are separate markets")

    # A type of event was being watched for throughout its file, not only from its first event.
    for path in {series.path for series in found if series.kind == EVENT}:
        names = [series.name for series in found if series.path == path]
        first, last = min(spans[n][0] for n in names), max(spans[n][1] for n in names)
        spans |= dict.fromkeys(names, (first, last))
    return History(markets, concatenate(batches).in_time_order(), spans, assumed, notes)
