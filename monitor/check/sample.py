"""What the service would make of some messages, worked out without compiling the engine."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from math import isnan

import numpy as np

from core.config.feeds import FeedConfig
from core.config.markets import MarketConfig
from core.config.settings import Config
from core.events import BAR, EVENT, KINDS, LENGTH, QUOTE, RETURN, TRADE
from core.lengths import length_text
from core.model import Model
from core.running.provisional import MOST_SYMBOLS
from core.times import LATEST, NEVER, SECOND, duration_ns, rfc3339
from monitor.feeds.decoder import Decoder, Rejection
from monitor.feeds.formats import FORMATS
from monitor.ingest.source import Records

_DATA = {"return": "bars", "bar": "bars", "event": "events", "trade": "ticks", "quote": "ticks"}
_ANY_SYMBOL = 10**6
_TRIED = 100  # messages, in each other format


@dataclass
class Sample:
    """What would become of one topic's newest messages. `judge` fills it, and `check` reports it.

    A message may hold many events. All counts but `messages` are of events.
    """

    messages: int = 0
    ignored: int = 0
    applied: dict[str, list[int]] = field(default_factory=lambda: defaultdict(list))  # their times
    rejected: Counter[str] = field(default_factory=Counter)
    examples: dict[str, str] = field(default_factory=dict)  # by reason
    symbols: dict[str, set[str]] = field(default_factory=lambda: defaultdict(set))  # by reason
    live: set[str] = field(default_factory=set)  # the markets with prices within the day
    # The times of the applied bars and returns that give no length, by market and type.
    without_length: dict[tuple[str, str], list[int]] = field(
        default_factory=lambda: defaultdict(list)
    )

    @property
    def applied_count(self) -> int:
        return sum(map(len, self.applied.values()))

    @property
    def total(self) -> int:
        return self.applied_count + self.ignored + self.rejected.total()

    def too_close(self, markets: Mapping[str, MarketConfig], kind: str) -> dict[str, int]:
        """The usual spacing of those with no length, where it is far less than the market's bar."""
        spacings = {
            name: int(np.median(np.diff(sorted(times))))
            for (name, its_kind), times in self.without_length.items()
            if its_kind == kind and len(times) > 5
        }
        return {n: ns for n, ns in spacings.items() if ns < duration_ns(markets[n].bar) / 4}

    def reject(self, rejection: Rejection) -> None:
        self.rejected[rejection.reason] += 1
        self.examples.setdefault(rejection.reason, rejection.detail)


def judge(
    config: Config, model: Model | None, topic: str, partitions: Iterable[Records], wall: int
) -> Sample:
    """Sort the messages' events into those that would be applied, ignored and rejected.

    Order is judged within each partition, as it would be if the messages came one by one.
    """
    feed, sample = config.feeds.get(topic, FeedConfig()), Sample()
    decoder = Decoder([], [], feed, _ANY_SYMBOL, config.kafka.max_message_bytes)
    latest_allowed = wall + duration_ns(config.service.max_clock_skew)
    lateness = duration_ns(config.kafka.allowed_lateness)
    markets = dict(model.configs if model else config.markets)
    awaited = {*config.markets, *model.left_out} if model else set()
    room = MOST_SYMBOLS if not markets else 0
    periods: set[tuple[str, str, int]] = set()
    for records in partitions:
        decoded = decoder.decode(records.values, latest_allowed, records.times_ms)
        sample.messages += len(records.values)
        sample.ignored += decoded.ignored
        for rejection in decoded.rejections:
            sample.reject(rejection)
        newest: dict[tuple[str, str], int] = {}
        columns = (*decoded.events[:3], decoded.events.values[:, LENGTH])
        for ts, market, kind, length in zip(*(c.tolist() for c in columns), strict=True):
            name = decoded.names[market]
            if name not in markets and len(markets) < room:
                markets[name] = MarketConfig(data=_DATA[KINDS[kind]])
            role = _role(kind, length, markets[name]) if name in markets else ""
            period = (name, role, ts)
            if name not in markets:
                reason = "no_model" if name in awaited else "unknown_symbol"
                cause = "is of a market that the model lacks"
            elif (kind == EVENT) != (markets[name].data == "events"):
                reason, cause = "wrong_type", f"does not suit a market of {markets[name].data}"
            elif role == "long bar":
                reason = "wrong_type"
                cause = f"is {length_text(length)} long, and its market's are {markets[name].bar}"
            elif ts + lateness < (last := newest.get((name, role), NEVER)):
                reason, cause = "out_of_order", f"comes after one at {rfc3339(last)}"
            elif role == "bar" and period in periods:
                reason, cause = "out_of_order", "comes twice"
            else:
                newest[name, role] = max(ts, last)
                periods.add(period)
                sample.applied[name].append(ts)
                if kind in (BAR, RETURN) and isnan(length):
                    sample.without_length[name, KINDS[kind]].append(ts)
                if role in ("tick", "short bar") or markets[name].is_intraday:
                    sample.live.add(name)
                continue
            detail = f"{name!r}: the {KINDS[kind]} at {rfc3339(ts)} {cause}"
            sample.reject(Rejection(reason, detail))
            sample.symbols[reason].add(name)
    sample.live |= {name for name in sample.too_close(markets, "bar") if markets[name].is_daily}
    return sample


def _role(kind: int, length: float, market: MarketConfig) -> str:
    """A market's events are in order if those of each role are: an official bar may come late."""
    if kind == EVENT:
        return "event"
    if kind in (TRADE, QUOTE) or length == 0:
        return "tick"
    bar = duration_ns(market.bar) / SECOND
    return "short bar" if length < bar else "long bar" if length > bar else "bar"


def better_format(feed: FeedConfig, partitions: Sequence[Records]) -> str | None:
    """The name of a format that finds over twice as many events as `feed` does, if there is one."""
    messages = [value for records in partitions for value in records.values][:_TRIED]
    times = [ms for records in partitions for ms in records.times_ms or ()]

    def events(other: FeedConfig) -> int:
        return Decoder([], [], other, _ANY_SYMBOL).decode(messages, LATEST, times).events.size

    names = [name for name, entry in FORMATS.items() if not entry.needs_settings]
    counts = {name: events(FeedConfig(format=name)) for name in names}
    best = max(counts, key=counts.__getitem__)
    return best if counts[best] > 2 * events(feed) else None
