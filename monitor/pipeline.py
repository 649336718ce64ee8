"""From delivered messages to gauges and alerts: all of the service that does no waiting.

One call takes a delivery all the way through, so a checkpoint taken between calls always has
state, offsets and archive rows that agree.
"""

import logging
from collections import deque
from collections.abc import Callable
from dataclasses import replace

from core.alerts import Alert
from core.config.settings import Config
from core.engine.engine import Engine
from core.engine.output import Output, SimulationStart, Snapshot, no_activity
from core.engine.scoring.returns import APPLIED, OUT_OF_ORDER
from core.events import Batch, concatenate, empty_batch
from core.risk.assessment import Assessment
from core.running.history_overlap import HistoryOverlap
from core.running.model import RunningModel
from core.running.provisional import markets_seen, provisional, with_markets_of
from core.running.warm_start import WarmModel, warm_start
from core.storage.archive.tables import IN_HISTORY, ArchiveMarker
from core.storage.checkpoint import Checkpoint, Header
from core.storage.model_store import Published
from core.storage.nightly_status import NightlyStatus
from core.times import NEVER, SECOND, duration_ns, parse_utc, rfc3339
from monitor.alerts.feed_stale import FeedWatch
from monitor.alerts.model_stale import stale_change
from monitor.alerts.outbox import Outbox
from monitor.feeds.decoder import Decoded
from monitor.ingest.archive_buffer import ArchiveBuffer
from monitor.ingest.counters import Counters
from monitor.ingest.intake import Intake
from monitor.ingest.source import Delivery, Now

log = logging.getLogger("aftershock")

_RECENT_ALERTS = 1_000


class Pipeline:
    def __init__(
        self,
        warm: WarmModel,
        config: Config,
        saved: Checkpoint | None,
        now: Now,
        sequence: int = 0,
        intake: type[Intake] = Intake,
    ) -> None:
        """`sequence` is the number of the archive's next row."""
        self.recent_alerts: deque[Alert] = deque(maxlen=_RECENT_ALERTS)
        header = saved.header if saved else None
        self.counters = Counters(header.counts if header else {})
        self.outbox = Outbox(config, header, self.counters, now)
        feeds = (header.heard, header.stale_feeds) if header else ({}, [])
        self.feeds = FeedWatch(config.service, *feeds, now.wall)
        self.nightly: NightlyStatus | None = None
        self.is_overtaken = False  # whether it resumed under a model that is no longer current
        self.risk: Assessment | None = None
        self.archive_buffer = ArchiveBuffer(config.archive, sequence)
        self.running = RunningModel(warm, config.gauges.horizons)
        self.intake = intake(config, self.counters, self.archive_buffer, now)
        self.intake.take_up, self.intake.hear = self._take_up, self.feeds.hear

        self._config, self._revision = config, 0
        self._stale = header.stale if header else None
        self._read_for(warm.published, now)
        self.is_live = self.intake.is_fresh(warm.published.history, now)
        if saved is None:
            self.archive_buffer.change(warm.change("start", now.wall))
        else:
            self._resume(warm, saved, now)

    @property
    def published(self) -> Published:
        return self.running.published

    @property
    def engine(self) -> Engine:
        return self.running.engine

    @property
    def revision(self) -> int:
        """It rises whenever there is something new to save."""
        return self._revision + self.intake.revision + self.outbox.revision

    @property
    def firing(self) -> list[Alert]:
        return [*self.engine.firing, *filter(None, [self._stale]), *self.feeds.firing.values()]

    @property
    def waiting(self) -> int:
        return self.intake.merger.held.size + self._overlap.waiting.size

    def ingest(self, delivery: Delivery, now: Now) -> None:
        intake = self.intake
        intake.add(delivery, now)
        if (events := intake.release(delivery, now)).size:
            self._apply(events, now)
        elif not self.waiting and (ts := intake.quiet_until(delivery, now, self.is_live)):
            self.archive_buffer.time_passed(ts)
            self._record(empty_batch(), self.running.advance(ts), now)
        intake.note_progress(delivery, now)
        self.outbox.release(intake.progress.settled)

    def check_age(self, wall: int) -> None:
        limit = duration_ns(self._config.nightly.stale_after)
        if alert := stale_change(self._stale, self.published, self.nightly, limit, wall):
            self._stale = alert if alert.status == "firing" else None
            self._announce([alert], Now(wall, 0))

    def check_feed(self, now: Now) -> None:
        stalled = round((now.monotonic - self.intake.progress.moved) * SECOND)
        if (outage := self.feeds.outage) and not self.intake.progress.has_moved:
            # A restart is no news from Kafka, and must not give the all-clear.
            stalled = now.wall - parse_utc(outage.started) + round(outage.value * SECOND) + SECOND
        self._announce(self.feeds.changes(now.wall, stalled, self.intake.problem), now)

    def snapshot(self, wall: int) -> Snapshot:
        return self.begin_snapshot(wall)()

    def begin_snapshot(self, wall: int) -> Callable[[], Snapshot]:
        finish, firing = self.engine.begin_snapshot(wall if self.is_live else None), self.firing
        if self.intake.reads_ticks:
            return lambda: replace(finish(), firing=firing)
        # A checkpoint of one process may have left it activity, which no tick will move again.
        activity = no_activity(len(self.intake.names))
        return lambda: replace(finish(), firing=firing, activity=activity)

    def simulation_start(self, wall: int) -> SimulationStart:
        return self.engine.simulation_start(wall if self.is_live else None)

    def checkpoint(self, has_stopped: bool = False) -> Checkpoint:
        header = Header(
            model_version=self.published.version,
            model_fingerprint=self.published.fingerprint,
            markets=self.intake.names,
            has_taken_over=self._overlap.is_done,
            is_live=self.is_live,
            firing=self.engine.firing,
            recent_alerts=list(self.recent_alerts),
            counts=self.counters.save(),
            provisional=markets_seen(self.published.model),
            stale=self._stale,
            stale_feeds=list(self.feeds.firing.values()),
            heard=self.feeds.heard,
            has_stopped=has_stopped,
            **self.outbox.save(),
            **self.intake.save(),
        )
        held = concatenate([self._overlap.waiting, self.intake.merger.held])
        parts = {"held": held._asdict(), "archive": self.archive_buffer.save()}
        return Checkpoint.of(header, self.running.save() | parts)

    def backlog_for(self, warm: WarmModel, now: Now) -> Batch:
        """What the next model can catch up on in another thread, before `swap`."""
        self.archive_buffer.change(warm.change("prepare", now.wall))
        return self.running.recent_for(warm)

    def swap(self, warm: WarmModel, now: Now) -> None:
        """Go on under another model. The less that it has left to catch up on, the quicker."""
        overlap = self._overlap
        if gone := set(filter(None, self.published.model.names)) - set(warm.published.model.names):
            log.warning("the new model does not watch %s", ", ".join(sorted(gone)))
        self.intake.merger.add(None, overlap.waiting, now.monotonic)
        self.intake.rename_held(self.published.model.names, warm.published.model.names)
        self.archive_buffer.change(warm.change("swap", now.wall))
        self._announce(self.running.swap(warm, now.wall), now)
        self._read_for(warm.published, now)
        self._overlap.is_done = overlap.is_done
        self._revision += 1

    def _read_for(self, published: Published, now: Now) -> None:
        model, config = published.model, self._config
        self.intake.read_for(model)
        # With no model, the hours of a market that the config lacks are only a guess.
        self.feeds.watch(config.markets if model.is_provisional else model.configs, now.wall)
        self._overlap = HistoryOverlap(published)

    def _take_up(self, decoded: Decoded, now: Now) -> None:
        seen = markets_seen(self.published.model)
        if (markets := with_markets_of(seen, decoded.events, decoded.names, self._config)) != seen:
            stand_in = provisional(markets, self._config)
            self.swap(warm_start(stand_in, empty_batch(), self._config.gauges.horizons), now)

    def _apply(self, released: Batch, now: Now) -> None:
        events, restart_from, repeats = self._overlap.take(released)
        names = self.intake.names
        self.intake.reject(repeats, "out_of_order", "is already in the model's history")
        self.archive_buffer.set_aside(repeats, names, IN_HISTORY)
        self._revision += 1
        if restart_from is not None:
            log.info("the stream plays the model's history again, from %s", rfc3339(restart_from))
            self.archive_buffer.change(ArchiveMarker(action="rewind", ts=restart_from))
            self.running.rewind(restart_from)
        if not events.size:
            return
        late = events.ts < (self.engine.now or NEVER)
        self.archive_buffer.feeding(events)
        output = self.running.process(events)
        self.archive_buffer.events(
            events, names, late | (output.verdicts == OUT_OF_ORDER), output.verdicts
        )
        is_applied = output.verdicts == APPLIED
        applied = events if is_applied.all() else events.take(is_applied)
        self.counters.count_late(events, late & is_applied)
        if applied.size and applied.ts[-1] == self.engine.last_event:
            self.is_live = self.intake.is_fresh(applied, now)
        self.feeds.hear(self.intake.names_in(applied), now.wall)
        self._record(events, output, now)

    def _record(self, events: Batch, output: Output, now: Now) -> None:
        self.counters.record(self.published.model, events, output)
        self._revision += output.events.size > 0
        self._announce(output.alerts, now)

    def _announce(self, alerts: list[Alert], now: Now) -> None:
        for alert in alerts:
            self.recent_alerts.append(alert)
            self.outbox.add(alert, now)

    def _resume(self, warm: WarmModel, saved: Checkpoint, now: Now) -> None:
        header = saved.header
        self._overlap.is_done = header.has_taken_over
        self.recent_alerts.extend(header.recent_alerts)
        self.intake.restore(saved, now)

        if header.model_fingerprint == self.published.fingerprint:
            self.archive_buffer.change(ArchiveMarker(action="cut"))
            self.running.restore(saved)
            self.is_live = header.is_live
            return
        log.info(
            "the checkpoint was made under model %d; rebuilding the state under model %d",
            header.model_version,
            self.published.version,
        )
        self.archive_buffer.change(warm.change("swap", now.wall))
        self._announce(self.running.succeed(warm, saved, now.wall), now)
        self.is_live |= header.is_live
