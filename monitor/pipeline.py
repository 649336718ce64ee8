"""From delivered messages to gauges and alerts: all of the service that does no waiting.

One call takes a delivery all the way through, so a checkpoint taken between calls always has
state and offsets that agree.
"""

import logging
from collections import deque
from typing import NamedTuple

import numpy as np

from core.alerts import Alert
from core.config import Config
from core.engine.output import Output, Snapshot
from core.engine.returns import APPLIED
from core.events import Batch, concatenate, empty_batch, is_tick
from core.storage.checkpoint import Arrays, Checkpoint, Header, Position
from core.times import DAY, MINUTE, SECOND, duration_ns, rfc3339
from monitor.handover import Handover
from monitor.messages import Decoder, Rejection
from monitor.ordering import Merger
from monitor.source import Delivery, Partition
from monitor.tally import Tally
from monitor.trail import Trail
from monitor.warm_start import Warm, warm_start

log = logging.getLogger("aftershock")

# Data that is older than this on arrival is history being replayed, and keeps its own time.
_LIVE_WITHIN, _INTRADAY_LIVE_WITHIN = 7 * DAY, 5 * MINUTE
_RECENT_EVENTS = 20_000
_RECENT_ALERTS = 1_000


class Now(NamedTuple):
    wall: int
    monotonic: float


class Pipeline:
    def __init__(self, warm: Warm, config: Config, saved: Checkpoint | None, now: Now) -> None:
        self.positions: dict[Partition, Position] = {}
        self.recent_alerts: deque[Alert] = deque(maxlen=_RECENT_ALERTS)
        self.outbox: deque[Alert] = deque()
        self.tally = Tally(saved.header.counts if saved else {})
        self.revision = 0  # rises whenever there is something new to save or to draw
        self.recent = empty_batch()  # bars and events, to rebuild the state under a new model

        self._config, kafka = config, config.kafka
        self.merger = Merger(duration_ns(kafka.settle), duration_ns(kafka.allowed_lateness))
        self._use(warm)
        self.is_live = self._is_fresh(warm.published.history, now)
        if saved is not None:
            self._resume(warm, saved, now)

    @property
    def waiting(self) -> int:
        return self.merger.held.size + self._handover.waiting.size

    def ingest(self, delivery: Delivery, now: Now) -> None:
        latest_allowed = now.wall + duration_ns(self._config.service.max_clock_skew)
        for partition, records in delivery.records.items():
            decoder = self._decoders.get(partition.topic, self._own_format)
            decoded = decoder.decode(records.values, latest_allowed, records.times_ms)
            self.tally.add("ignored", by=decoded.ignored)
            for rejection in decoded.rejections:
                self.tally.reject(rejection)
            misdated = self.merger.add(partition, decoded.events, now.monotonic)
            self._reject(misdated, "future_timestamp", "is far ahead of the events around it")
        self.revision += not delivery.positions.items() <= self.positions.items()
        self.positions |= delivery.positions

        if (events := self.merger.release(delivery.drained, now.wall)).size:
            self._apply(events, now)
        elif self.is_live and delivery.drained and not self.waiting:
            unread = max(now.monotonic - min(delivery.drained.values()), 0)
            if np.isfinite(unsure := unread + self.merger.patience_seconds):
                self._record(empty_batch(), self.engine.advance(now.wall - round(unsure * SECOND)))

    def snapshot(self, wall: int) -> Snapshot:
        return self.engine.snapshot(wall if self.is_live else None)

    def checkpoint(self) -> Checkpoint:
        positions: dict[str, dict[int, Position]] = {}
        for (topic, number), position in self.positions.items():
            positions.setdefault(topic, {})[number] = position
        header = Header(
            model_version=self.published.version,
            model_fingerprint=self.published.fingerprint,
            markets=self.published.model.names,
            positions=positions,
            has_taken_over=self._handover.is_done,
            is_live=self.is_live,
            firing=self.engine.firing,
            recent_alerts=list(self.recent_alerts),
            outbox=list(self.outbox),
            counts=self.tally.save(),
        )
        parts = {
            "engine": self.engine.save(),
            "held": concatenate([self._handover.waiting, self.merger.held])._asdict(),
            "recent": self.recent._asdict(),
            "trail": self.trail._asdict(),
        }
        arrays = {f"{part}/{name}": a for part, named in parts.items() for name, a in named.items()}
        return Checkpoint(header, arrays)

    def swap(self, warm: Warm, now: Now) -> None:
        """Go on under another model. The less that it has left to catch up on, the quicker."""
        old, new, handover = self.published.model.names, warm.published.model.names, self._handover
        self.merger.add(None, handover.waiting, now.monotonic)
        self._reject(self.merger.rename(old, new), "unknown_symbol", "is not in the new model")
        self.recent = self.recent.renamed(old, new)
        self._take_over(warm, self.engine.save(), old, self.engine.firing, now)
        self._handover.is_done = handover.is_done
        self.revision += 1

    def _use(self, warm: Warm) -> None:
        self.published, self.engine, self.trail = warm.published, warm.engine, warm.trail
        model, feeds = warm.published.model, self._config.feeds
        self._decoders = {t: Decoder(model.names, model.left_out, f) for t, f in feeds.items()}
        self._own_format = Decoder(model.names, model.left_out)
        self._handover = Handover(warm.published)

    def _take_over(
        self, warm: Warm, state: Arrays, names: list[str], firing: list[Alert], now: Now
    ) -> None:
        """From the engine of another model, which had these markets and open episodes."""
        self._use(warm.caught_up(self.recent))
        self.engine.take_over_ticks(state, names)
        ending = {"status": "resolved", "time": rfc3339(self.engine.now or now.wall)}
        ending["summary"] = "This alert is about a market that the new model does not have."
        self._announce([a.model_copy(update=ending) for a in self.engine.adopt(firing)])

    def _apply(self, released: Batch, now: Now) -> None:
        events, restart_from, repeats = self._handover.take(released)
        self._reject(repeats, "out_of_order", "is already in the model's history")
        if restart_from is not None:
            log.info("the stream plays the model's history again, from %s", rfc3339(restart_from))
            earlier = self.published.history.take(self.published.history.ts < restart_from)
            warm = warm_start(self.published, earlier, self._config.gauges.horizons)
            self.engine, self.trail = warm.engine, warm.trail
        before = self.engine.now
        output = self.engine.process(events, complete=True)
        applied = events.take(output.verdicts == APPLIED)
        self.tally.add("late_events", by=0 if before is None else int(np.sum(applied.ts < before)))
        if applied.size and applied.ts[-1] == self.engine.last_event:
            self.is_live = self._is_fresh(applied, now)
        self.revision += 1
        self._record(events, output)

    def _is_fresh(self, events: Batch, now: Now) -> bool:
        is_intraday = self.published.model.markets[events.market[-1]].config.is_intraday
        limit = _INTRADAY_LIVE_WITHIN if is_intraday or is_tick(events.kind)[-1] else _LIVE_WITHIN
        return now.wall - int(events.ts[-1]) <= limit + self.merger.patience_seconds * SECOND

    def _record(self, events: Batch, output: Output) -> None:
        self.tally.record(self.published.model, events, output)
        if output.events.size:
            recent = concatenate([self.recent, output.events])
            self.recent = recent.take(slice(-_RECENT_EVENTS, None))
            self.trail = self.trail.extended(output)
            self.revision += 1
        self._announce(output.alerts)

    def _reject(self, events: Batch, reason: str, cause: str) -> None:
        for ts, market in zip(events.ts, events.market, strict=True):
            name = self.published.model.markets[market].name
            self.tally.reject(Rejection(reason, f"{name!r}: {rfc3339(ts)} {cause}"))

    def _announce(self, alerts: list[Alert]) -> None:
        for alert in alerts:
            level = logging.WARNING if alert.status == "firing" else logging.INFO
            what = f"{alert.time} {alert.status} {alert.name} {alert.market}"
            log.log(level, "%s [%s]: %s", what, alert.id, alert.summary)
            self.recent_alerts.append(alert)
            if self._config.kafka.alerts_topic:
                self.outbox.append(alert)
            self.revision += 1

    def _resume(self, warm: Warm, saved: Checkpoint, now: Now) -> None:
        header, names = saved.header, self.published.model.names
        for topic, positions in header.positions.items():
            self.positions |= {Partition(topic, number): at for number, at in positions.items()}
        self._handover.is_done = header.has_taken_over
        self.recent_alerts.extend(header.recent_alerts)
        self.outbox.extend(header.outbox)
        held = Batch(**saved.part("held")).renamed(header.markets, names)
        self.merger.add(None, held, now.monotonic)
        self.recent = Batch(**saved.part("recent")).renamed(header.markets, names)

        if header.model_fingerprint == self.published.fingerprint:
            self.engine.restore(saved.part("engine"), header.firing)
            self.trail = Trail(**saved.part("trail"))
            self.is_live = header.is_live
            return
        log.info(
            "the checkpoint was made under model %d; rebuilding the state under model %d",
            header.model_version,
            self.published.version,
        )
        self._take_over(warm, saved.part("engine"), header.markets, header.firing, now)
        self._handover.is_done = header.has_taken_over
        self.is_live |= header.is_live
