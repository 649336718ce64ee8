"""The stage that has all the markets: from delivered messages to gauges and alerts."""

import logging
from collections import deque
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from core.alerts import Alert
from core.config.settings import Config
from core.engine.engine import Engine
from core.engine.output import Output, SimulationStart, Snapshot, no_activity
from core.engine.scoring.returns import APPLIED
from core.events import Batch, concatenate, empty_batch
from core.running.history_overlap import HistoryOverlap
from core.running.model import RunningModel
from core.running.provisional import markets_seen, provisional, with_markets_of
from core.running.warm_start import WarmModel, warm_start
from core.storage.archive.tables import IN_HISTORY, MADE, ArchiveMarker
from core.storage.checkpoint import Arrays, Checkpoint
from core.storage.checkpoint_store import Resumed
from core.storage.model_store import Published
from core.storage.nightly_status import NightlyStatus
from core.times import MINUTE, NEVER, SECOND, duration_ns, parse_utc, rfc3339
from monitor.alerts.feed_stale import FeedWatch
from monitor.alerts.model_stale import model_stale_alert
from monitor.feeds.decoder import Decoded
from monitor.ingest.counters import Counters
from monitor.ingest.intake import Intake
from monitor.ingest.source import Delivery, Now
from monitor.stage import Stage
from monitor.view import ServiceView

log = logging.getLogger("aftershock")

_RECENT_ALERTS = 1_000


class Pipeline(Stage):
    """Owns the running model, the recent alerts, and the open FeedStale and ModelStale.

    `PipelineService` calls it. Everything else reads the copy that `view` gives.
    """

    def __init__(
        self,
        warm: WarmModel,
        config: Config,
        resumed: Resumed,
        now: Now,
        intake: type[Intake] = Intake,
    ) -> None:
        saved = resumed.saved
        header = saved.header if saved else None
        feeds = (header.heard, header.stale_feeds) if header else ({}, [])
        self.feeds = FeedWatch(
            config.service, *feeds, now.wall, header.live_feeds if header else {}
        )
        new_intake = partial(intake, add_markets=self._add_markets, hear=self.feeds.hear)
        super().__init__(
            config, resumed, Counters(header.counts if header else {}), new_intake, now
        )
        self.running = RunningModel(warm)
        self.recent_alerts: deque[Alert] = deque(maxlen=_RECENT_ALERTS)
        self._stale = header.stale if header else None
        self._read_for(warm.published, now)
        if saved is None:
            self.is_live = self.intake.is_fresh(warm.published.history, now)
            self.archive_buffer.mark(warm.marker("start", now.wall))
        else:
            self._resume(warm, saved, now)
        if not resumed.is_archive_whole:
            self.archive_buffer.mark(warm.marker("resume", now.wall))

    @property
    def published(self) -> Published:
        return self.running.published

    @property
    def engine(self) -> Engine:
        return self.running.engine

    @property
    def firing(self) -> list[Alert]:
        return [*self.engine.firing, *filter(None, [self._stale]), *self.feeds.firing.values()]

    @property
    def pending_events(self) -> Batch:
        pending, overlapping = super().pending_events, self._overlap.waiting
        return concatenate([overlapping, pending]) if overlapping.size else pending

    def check_age(self, nightly: NightlyStatus | None, wall: int) -> None:
        """Fire or resolve ModelStale."""
        limit = duration_ns(self._config.nightly.stale_after)
        if alert := model_stale_alert(self._stale, self.published, nightly, limit, wall):
            self._stale = alert if alert.status == "firing" else None
            self._announce([alert], Now(wall, 0))

    def check_feed(self, now: Now) -> None:
        """Fire or resolve FeedStale."""
        stalled = round((now.monotonic - self.intake.progress.moved) * SECOND)
        if (outage := self.feeds.outage) and not self.intake.progress.has_moved:
            # A restart is no news from Kafka, and must not give the all-clear.
            stalled = now.wall - parse_utc(outage.started) + round(outage.value * SECOND) + SECOND
        self._announce(self.feeds.changes(now.wall, stalled, self.intake.problem), now)

    def view(self, wall: int) -> ServiceView:
        return ServiceView(
            wall=wall,
            published=self.published,
            horizons=self.engine.horizons,
            finish_snapshot=self._begin_snapshot(wall),
            spillover=self.engine.spillover,
            gauge_history=self.running.gauge_history,
            recent_alerts=tuple(self.recent_alerts),
            last_event=self.engine.last_event,
            is_live=self.is_live,
            reads_ticks=self.intake.reads_ticks,
            left_out=dict(self.intake.left_out),
            watched_feeds=tuple(self.feeds.heard),
            split_symbols=tuple(self.intake.split_symbols),
            counters=self.counters.copy(),
            stage=self.stage_view(),
        )

    def simulation_start(self, wall: int) -> SimulationStart:
        return self.engine.simulation_start(wall if self.is_live else None)

    def backlog_for(self, warm: WarmModel, now: Now) -> Batch:
        """The events that the next model can catch up on in another thread, before `swap`."""
        self.archive_buffer.mark(warm.marker("prepare", now.wall))
        return self.running.recent_for(warm)

    def swap(self, warm: WarmModel, now: Now) -> None:
        """Switch to another model. The less that it has left to catch up on, the quicker."""
        overlap = self._overlap
        if gone := set(filter(None, self.published.model.names)) - set(warm.published.model.names):
            log.warning("the new model does not watch %s", ", ".join(sorted(gone)))
        self.intake.put_back(overlap.waiting, now)
        self.intake.rename_pending(self.published.model.names, warm.published.model.names)
        self.archive_buffer.mark(warm.marker("swap", now.wall))
        self._announce(self.running.swap(warm, now.wall), now)
        self._read_for(warm.published, now)
        self._overlap.is_done = overlap.is_done
        self._revision += 1

    def _apply(self, events: Batch, now: Now) -> None:
        events, restart_from, repeats = self._overlap.take(events)
        self.intake.reject(repeats, "out_of_order", "is already in the model's history")
        self.archive_buffer.set_aside(repeats, self.intake.names, IN_HISTORY)
        self._revision += 1
        if restart_from is not None:
            log.info("the stream plays the model's history again, from %s", rfc3339(restart_from))
            self.archive_buffer.mark(ArchiveMarker(action="rewind", ts=restart_from))
            self.running.rewind(restart_from)
        if not events.size:
            return
        is_late = events.ts < (self.engine.now or NEVER)
        self.archive_buffer.note_batch(events)
        output = self.running.process(events)
        self._archive(events, is_late, output.verdicts)
        is_applied = output.verdicts == APPLIED
        applied = events if is_applied.all() else events.take(is_applied)
        spacings = self.engine.live_spacings(applied)
        if applied.size and applied.ts[-1] == self.engine.last_event:
            self.is_live = self.intake.is_fresh(applied, now, spacings)
        self.feeds.hear(self.intake.names_in(applied), now.wall)
        self._hear_live(applied, spacings, now)
        self._record(events, output, now)

    def _hear_live(self, applied: Batch, spacings: Mapping[int, int], now: Now) -> None:
        if not spacings:
            return
        latest = np.full(len(self.intake.names), NEVER)
        latest[applied.market] = applied.ts
        least = 0 if self.intake.reads_ticks else MINUTE  # a worker passes ticks on by the minute
        for m, spacing in spacings.items():
            name = self.intake.names[m]
            self.feeds.hear_live(name, max(spacing, least), int(latest[m]), now.wall)

    def _keep_time(self, delivery: Delivery, now: Now, has_applied: bool) -> None:
        if has_applied or self.pending_events.size:
            return
        if ts := self.intake.quiet_until(delivery, now, self.is_live):
            self.archive_buffer.time_passed(ts)
            self._record(empty_batch(), self.running.advance(ts), now)

    def _record(self, events: Batch, output: Output, now: Now) -> None:
        self.counters.record(self.published.model, events, output, self.intake.is_passed_on(events))
        self.archive_buffer.set_aside(output.made, self.intake.names, MADE)
        self._revision += output.events.size + output.session.ts.size + output.made.size > 0
        self._announce(output.alerts, now)

    def _announce(self, alerts: Iterable[Alert], now: Now) -> None:
        self.recent_alerts.extend(alerts := list(alerts))
        super()._announce(alerts, now)

    def _begin_snapshot(self, wall: int) -> Callable[[], Snapshot]:
        finish, firing = self.engine.begin_snapshot(wall if self.is_live else None), self.firing
        if self.intake.reads_ticks:
            return lambda: replace(finish(), firing=firing)
        # A checkpoint of one process may have left it activity, which no tick will move again.
        activity = no_activity(len(self.intake.names))
        return lambda: replace(finish(), firing=firing, activity=activity)

    def _read_for(self, published: Published, now: Now) -> None:
        model, config = published.model, self._config
        self.intake.read_for(model)
        # With no model, the hours of a market that the config lacks are only a guess.
        self.feeds.watch(config.markets if model.is_provisional else model.configs, now.wall)
        self._overlap = HistoryOverlap(published)

    def _add_markets(self, decoded: Decoded, now: Now) -> None:
        """While there is no model, add the markets of these events to the provisional one."""
        seen = markets_seen(self.published.model)
        if (markets := with_markets_of(seen, decoded.events, decoded.names, self._config)) != seen:
            wider = provisional(markets, self._config)
            self.swap(warm_start(wider, empty_batch(), self._config.gauges.horizons), now)

    def _own_state(self) -> tuple[dict[str, Any], dict[str, Arrays]]:
        fields = {
            "has_taken_over": self._overlap.is_done,
            "firing": self.engine.firing,
            "recent_alerts": list(self.recent_alerts),
            "counts": self.counters.save(),
            "provisional": markets_seen(self.published.model),
            "stale": self._stale,
            "stale_feeds": list(self.feeds.firing.values()),
            "heard": self.feeds.heard,
            "live_feeds": self.feeds.live,
        }
        return fields, self.running.save()

    def _resume(self, warm: WarmModel, saved: Checkpoint, now: Now) -> None:
        header = saved.header
        self._overlap.is_done = header.has_taken_over
        self.recent_alerts.extend(header.recent_alerts)
        self.intake.restore(saved, now)
        if header.model_fingerprint == self.published.fingerprint:
            self.archive_buffer.mark(ArchiveMarker(action="cut"))
        else:
            log.info(
                "the checkpoint was made under model %d; rebuilding the state under model %d",
                *(header.model_version, self.published.version),
            )
            self.archive_buffer.mark(warm.marker("swap", now.wall))
            self.is_live |= self.intake.is_fresh(warm.published.history, now)
        self._announce(self.running.resume(saved, now.wall), now)
