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
from core.engine.engine import Engine
from core.engine.output import Snapshot
from core.engine.returns import APPLIED
from core.events import Batch, concatenate, empty_batch
from core.storage.checkpoint import Checkpoint, Header
from core.storage.model_store import Published
from core.times import DAY, SECOND, duration_ns, parse_utc, rfc3339
from monitor.messages import Decoder
from monitor.ordering import Merger
from monitor.source import Delivery, Partition
from monitor.tally import Tally
from monitor.trail import Trail, trail_after_warm_up

log = logging.getLogger("aftershock")

# Data that is older than this on arrival is history being replayed, and keeps its own time.
_LIVE_WITHIN = 7 * DAY
_RECENT_EVENTS = 20_000
_RECENT_ALERTS = 1_000


class Now(NamedTuple):
    wall: int
    monotonic: float


class Pipeline:
    def __init__(
        self, published: Published, config: Config, saved: Checkpoint | None, now: Now
    ) -> None:
        self.published = published
        self.offsets: dict[Partition, int] = {}
        self.recent_alerts: deque[Alert] = deque(maxlen=_RECENT_ALERTS)
        self.outbox: deque[Alert] = deque()
        self.tally = Tally(saved.header.counts if saved else {})
        self.revision = 0  # rises whenever there is something new to save or to draw

        self._config = config
        self._settle = duration_ns(config.kafka.settle) / SECOND
        self._decoder = Decoder(published.model.names, published.model.left_out)
        self.merger = Merger(self._settle)
        self._recent = empty_batch()  # applied events, to rebuild the state under a new model
        self._warm_up(published.history)
        self.is_live = now.wall - parse_utc(published.model.history_end) <= _LIVE_WITHIN
        if saved is not None:
            self._resume(saved, now)

    def ingest(self, delivery: Delivery, now: Now) -> None:
        latest_allowed = now.wall + duration_ns(self._config.service.max_clock_skew)
        for partition, messages in delivery.messages.items():
            decoded = self._decoder.decode(messages, latest_allowed)
            self.tally.add("ignored", by=decoded.ignored)
            for rejection in decoded.rejections:
                self.tally.reject(rejection)
            self.merger.add(partition, decoded.events, now.monotonic)
        self.revision += not delivery.offsets.items() <= self.offsets.items()
        self.offsets |= delivery.offsets

        if (events := self.merger.release(delivery.drained)).size:
            self._apply(events, now)
        elif self.is_live and delivery.drained and not self.merger.held.size:
            unsure = max(now.monotonic - min(delivery.drained.values()), 0) + self._settle
            if np.isfinite(unsure):
                self._announce(self.engine.resolve_until(now.wall - round(unsure * SECOND)))

    def snapshot(self, wall: int) -> Snapshot:
        return self.engine.snapshot(wall if self.is_live else None)

    def checkpoint(self) -> Checkpoint:
        offsets: dict[str, dict[int, int]] = {}
        for (topic, number), offset in self.offsets.items():
            offsets.setdefault(topic, {})[number] = offset
        header = Header(
            model_version=self.published.version,
            model_fingerprint=self.published.fingerprint,
            markets=self.published.model.names,
            offsets=offsets,
            is_live=self.is_live,
            firing=self.engine.firing,
            recent_alerts=list(self.recent_alerts),
            outbox=list(self.outbox),
            counts=self.tally.save(),
        )
        parts = {
            "engine": self.engine.save(),
            "held": self.merger.held._asdict(),
            "recent": self._recent._asdict(),
            "trail": self.trail._asdict(),
        }
        arrays = {f"{part}/{name}": a for part, named in parts.items() for name, a in named.items()}
        return Checkpoint(header, arrays)

    def _warm_up(self, history: Batch) -> None:
        self.engine = Engine(self.published.model, self._config.gauges.horizons)
        self.trail = trail_after_warm_up(self.engine.warm_up(history))

    def _apply(self, events: Batch, now: Now) -> None:
        history = self.published.history
        if not self._recent.size and events.ts[0] <= history.ts[-1]:
            log.info("the stream starts at %s, inside the model's history", rfc3339(events.ts[0]))
            self._warm_up(history.take(history.ts < events.ts[0]))
        before = self.engine.now
        output = self.engine.process(events, complete=True)
        self.tally.record(self.published.model, events, output)
        applied = events.take(output.verdicts == APPLIED)
        self.tally.add("late_events", by=0 if before is None else int(np.sum(applied.ts < before)))
        self._recent = concatenate([self._recent, applied]).take(slice(-_RECENT_EVENTS, None))
        self.trail = self.trail.extended(output)
        if output.moments.size:
            self.is_live = now.wall - int(output.moments[-1]) <= _LIVE_WITHIN
        self.revision += 1
        self._announce(output.alerts)

    def _announce(self, alerts: list[Alert]) -> None:
        for alert in alerts:
            level = logging.WARNING if alert.status == "firing" else logging.INFO
            what = f"{alert.time} {alert.status} {alert.name} {alert.market}"
            log.log(level, "%s [%s]: %s", what, alert.id, alert.summary)
            self.recent_alerts.append(alert)
            if self._config.kafka.alerts_topic:
                self.outbox.append(alert)
            self.revision += 1

    def _resume(self, saved: Checkpoint, now: Now) -> None:
        header, names = saved.header, self.published.model.names
        for topic, offsets in header.offsets.items():
            self.offsets |= {Partition(topic, number): at for number, at in offsets.items()}
        self.recent_alerts.extend(header.recent_alerts)
        self.outbox.extend(header.outbox)
        held = Batch(**saved.part("held")).renamed(header.markets, names)
        self.merger.add(None, held, now.monotonic)
        self._recent = Batch(**saved.part("recent")).renamed(header.markets, names)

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
        # The engine skips whatever the new model's history already holds.
        self.trail = self.trail.extended(self.engine.warm_up(self._recent))
        self.is_live |= header.is_live
        ending = {"status": "resolved", "time": rfc3339(self.engine.now or now.wall)}
        ending["summary"] = "This alert is about a market that the new model does not have."
        self._announce([a.model_copy(update=ending) for a in self.engine.adopt(header.firing)])
