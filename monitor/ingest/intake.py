"""Decodes deliveries, counts what it must reject, and keeps the rest until it is in order."""

from collections.abc import Callable, Container, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from core.arrays import Bools
from core.config.feeds import FeedConfig
from core.config.settings import Config
from core.events import Batch, is_tick
from core.model import Model
from core.running.provisional import MOST_SYMBOLS
from core.storage.archive.tables import NO_MODEL
from core.storage.checkpoint import Checkpoint, Position, Positions
from core.times import DAY, MINUTE, SECOND, duration_ns, rfc3339
from monitor.feeds.decoder import Decoded, Decoder, Rejection, encode
from monitor.ingest.archive_buffer import ArchiveBuffer
from monitor.ingest.counters import Counters
from monitor.ingest.ordering import Merger
from monitor.ingest.progress import Progress
from monitor.ingest.source import Delivery, Now, Partition, Records

_LIVE_WITHIN, _INTRADAY_LIVE_WITHIN = 7 * DAY, 5 * MINUTE


class Intake:
    """Owns the offsets, the decoders and the merger of one stage. Only that `Stage` calls it."""

    reads_ticks = True  # rather than the bars that workers have made of them

    def __init__(
        self,
        config: Config,
        counters: Counters,
        archive_buffer: ArchiveBuffer,
        now: Now,
        *,
        add_markets: Callable[[Decoded, Now], None] = lambda *_: None,
        hear: Callable[[Sequence[str], int], None] = lambda *_: None,
    ) -> None:
        """While there is no model, `add_markets` must add new markets to the provisional one.

        `hear` is told of markets that are known to be sending, though none of their events is here.
        """
        kafka = config.kafka
        self.positions: dict[Partition, Position] = {}
        self.merger = Merger(duration_ns(kafka.settle), duration_ns(kafka.allowed_lateness))
        self.progress = Progress(self.merger.patience_seconds, now.monotonic)
        self.revision = 0  # rises when the offsets move
        self.epoch = 0  # see roles/changeover.py
        self.split_symbols: list[str] = []  # that have lately come on two workers' partitions
        self.problem: str | None = None  # why events cannot go on, though the broker answers
        self._add_markets, self._hear = add_markets, hear
        self._config, self._counters, self._archive_buffer = config, counters, archive_buffer

    def read_for(self, model: Model) -> None:
        """Make the decoders for this model's markets.

        Markets without a model are decoded too, since a nightly run fits them from the archive.
        """
        config, self._model, self.names = self._config, model, model.names
        waiting = "no data yet" if model.is_provisional else "it waits for the next nightly run"
        known = set(self.names)
        self.left_out = {n: waiting for n in config.markets if n not in known} | model.left_out
        decoder = partial(
            Decoder,
            self.names,
            self.left_out,
            room=MOST_SYMBOLS if model.is_provisional and not config.markets else 0,
            most_bytes=config.kafka.max_message_bytes,
            expects_ticks=self.reads_ticks and any(market.activity for market in model.markets),
        )
        self._decoders = {topic: decoder(feed) for topic, feed in config.feeds.items()}
        self._own_format = decoder(FeedConfig())

    def add(self, delivery: Delivery, now: Now) -> None:
        """Decode a delivery's messages, and give their events to the merger."""
        for partition, records in delivery.records.items():
            self._add_records(partition, records, now)
        self.revision += not delivery.positions.items() <= self.positions.items()
        self.positions |= delivery.positions
        self._counters.count_gaps(delivery.gaps)

    def release(self, delivery: Delivery, now: Now) -> Batch:
        """Take out the events that are now safe to apply, in time order."""
        return self.merger.release(delivery.drained, now.wall)

    def quiet_until(self, delivery: Delivery, now: Now, is_live: bool) -> int | None:
        """The time before which no event can still come, or None if that is unknown.

        It is read from the wall clock, and so is known only for a live stream.
        """
        unread = max(now.monotonic - min(delivery.drained.values(), default=-np.inf), 0)
        unsure = unread + self.merger.patience_seconds
        return now.wall - round(unsure * SECOND) if is_live and np.isfinite(unsure) else None

    def note_progress(self, delivery: Delivery, now: Now) -> None:
        self.progress.update(delivery, self.merger.oldest_arrival, now.monotonic)

    def is_fresh(self, events: Batch, now: Now, with_live_prices: Container[int] = ()) -> bool:
        """Whether the last event is recent on the wall clock, rather than replayed history."""
        if not events.size:
            return False
        market = int(events.market[-1])
        is_intraday = self._model.markets[market].config.is_intraday or market in with_live_prices
        limit = _INTRADAY_LIVE_WITHIN if is_intraday or is_tick(events.kind[-1:]) else _LIVE_WITHIN
        return now.wall - int(events.ts[-1]) <= limit + self.merger.patience_seconds * SECOND

    def is_passed_on(self, events: Batch) -> Bools | None:
        """The rows that only give the price of a tick that a worker has counted, if any can."""
        return None

    def names_in(self, events: Batch) -> list[str]:
        return [self.names[m] for m in np.flatnonzero(np.bincount(events.market)).tolist()]

    def put_back(self, events: Batch, now: Now) -> None:
        """Add events that were read earlier, and belong to no partition now, to those pending."""
        self.merger.add(None, events, now.monotonic)

    def continue_from(self, positions: Mapping[Partition, Position], epoch: int) -> None:
        """Take over the offsets that another role has reached; see roles/changeover.py."""
        self.positions, self.epoch = self.positions | dict(positions), epoch

    def rename_pending(self, old: Sequence[str], new: Sequence[str]) -> None:
        gone = self.merger.rename(old, new)
        self._archive_buffer.set_aside(gone, old, NO_MODEL)
        self.reject(gone, "unknown_symbol", "is not in the new model", old)

    def reject(
        self, events: Batch, reason: str, cause: str, names: Sequence[str] | None = None
    ) -> list[Rejection]:
        if not events.size:
            return []
        names = names or self.names
        rejections = [
            Rejection(reason, f"{names[market]!r}: {rfc3339(ts)} {cause}", message)
            for ts, market, message in zip(
                events.ts, events.market, encode(events, names), strict=True
            )
        ]
        for rejection in rejections:
            self._counters.reject(rejection)
        return rejections

    def save(self) -> dict[str, Any]:
        """The intake's fields of a checkpoint's header."""
        read = {"brokers": self._config.kafka.brokers, "topics": self._config.topics}
        return {"positions": _by_topic(self.positions), "epoch": self.epoch, **read}

    def restore(self, saved: Checkpoint, now: Now) -> None:
        self.positions |= by_partition(saved.header.positions)
        self.epoch = saved.header.epoch
        self.put_back(Batch(**saved.part("held")), now)
        self.rename_pending(saved.header.markets, self.names)

    def _add_records(self, partition: Partition, records: Records, now: Now) -> None:
        misdated = self.merger.add(partition, self._events(partition, records, now), now.monotonic)
        cause = "is far ahead of the events around it"
        for rejection in self.reject(misdated, "future_timestamp", cause):
            self._archive_buffer.reject(rejection, partition, now.wall)

    def _events(self, partition: Partition, records: Records, now: Now) -> Batch:
        """Decode the records. Returns the events that the engine can take, and counts the rest."""
        latest_allowed = now.wall + duration_ns(self._config.service.max_clock_skew)
        decoder = self._decoders.get(partition.topic, self._own_format)
        decoded = decoder.decode(records.values, latest_allowed, records.times_ms)
        self._counters.add("ignored", by=decoded.ignored)
        for rejection in decoded.rejections:
            self._refuse(rejection, partition, now)
        events, names = decoded.events, decoded.names
        if self._model.is_provisional:
            self._add_markets(decoded, now)
            return events.renamed(names, self.names)
        is_known = events.market < len(self.names)
        if is_known.all():
            return events
        self._archive_buffer.set_aside(others := events.take(~is_known), names, NO_MODEL)
        for name in (names[m] for m in others.market):
            self._counters.reject(Rejection("no_model", f"{name!r}: {self.left_out[name]}"))
        return events.take(is_known)

    def _refuse(self, rejection: Rejection, partition: Partition, now: Now) -> None:
        self._counters.reject(rejection)
        self._archive_buffer.reject(rejection, partition, now.wall)


def _by_topic(positions: dict[Partition, Position]) -> Positions:
    found: Positions = {}
    for (topic, number), position in positions.items():
        found.setdefault(topic, {})[number] = position
    return found


def by_partition(positions: Positions) -> dict[Partition, Position]:
    return {Partition(t, n): at for t, numbers in positions.items() for n, at in numbers.items()}
