"""The way from a delivery to an engine and on to the outbox, which every role shares.

    delivery -> intake -> engine -> archive buffer, counters, outbox

One call takes a delivery all the way through, and nothing here waits. So a checkpoint taken between
calls always has state, offsets and archive rows that agree.
"""

import logging
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from math import inf
from typing import Any, NamedTuple

from core.alerts import Alert
from core.arrays import Bools, Ints
from core.config.settings import Config
from core.engine.scoring.returns import APPLIED, OUT_OF_ORDER
from core.events import Batch
from core.running.warm_start import archive_marker
from core.storage.archive.tables import Entry
from core.storage.checkpoint import Arrays, Checkpoint, Header
from core.storage.checkpoint_store import Resumed
from core.storage.model_store import Published
from monitor.alerts.outbox import Outbox
from monitor.ingest.archive_buffer import ArchiveBuffer
from monitor.ingest.counters import Counters
from monitor.ingest.intake import Intake
from monitor.ingest.source import Delivery, Now, Partition
from monitor.view import StageView

log = logging.getLogger("aftershock")

MOST_UNSAVED = 1_000_000  # archive rows that wait in memory while the disk fails


class Save(NamedTuple):
    """A checkpoint on its way to disk, and what will be safe once it is there."""

    checkpoint: Checkpoint
    revision: int
    offsets: dict[Partition, int]
    pages: int


class Stage(ABC):
    """Owns the intake, the archive buffer, the outbox and the counters around one engine.

    `Pipeline` is the stage that has all the markets, and `Shard` is a worker's for one partition.
    A `StageRunner` feeds it and saves it.
    """

    def __init__(
        self,
        config: Config,
        resumed: Resumed,
        counters: Counters,
        intake: Callable[[Config, Counters, ArchiveBuffer, Now], Intake],
        now: Now,
    ) -> None:
        header = resumed.saved.header if resumed.saved else None
        self.counters = counters
        self.archive_buffer = ArchiveBuffer(config.archive, resumed.sequence)
        self.intake = intake(config, counters, self.archive_buffer, now)
        self.outbox = Outbox(config, header, counters, now)
        self.is_live = bool(header and header.is_live)
        self._config, self._revision = config, 0
        counters.add("checkpoint_fallbacks", by=resumed.has_fallen_back)

    @property
    @abstractmethod
    def published(self) -> Published:
        """The model in use."""

    @property
    @abstractmethod
    def firing(self) -> list[Alert]: ...

    @property
    def revision(self) -> int:
        """A number that rises whenever there is something new to save."""
        return self._revision + self.intake.revision + self.outbox.revision

    @property
    def pending_events(self) -> Batch:
        """The events that have been read, and wait to be put in order."""
        return self.intake.merger.pending

    @property
    def has_read_backlog(self) -> bool:
        """Whether all that waited in Kafka at the start has been applied."""
        return self.intake.progress.settled > -inf

    @property
    def has_unsent(self) -> bool:
        return any(self.outbox.queues.values())

    @property
    def waits_for_save(self) -> bool:
        """Whether it has output that may leave only once a checkpoint holds it."""
        return False

    def announced(self) -> list[Alert] | None:
        """What receivers know to be firing. None while the backlog or a swap may yet end some."""
        is_known = self.has_read_backlog and not self.outbox.is_paused
        return self.outbox.announced(self.firing) if is_known else None

    def ingest(self, delivery: Delivery, now: Now) -> None:
        self.intake.add(delivery, now)
        if (events := self.intake.release(delivery, now)).size:
            self._apply(events, now)
        self._keep_time(delivery, now, has_applied=events.size > 0)
        self.intake.note_progress(delivery, now)
        self.outbox.release(self.intake.progress.settled)

    def note_latency(self, monotonic: float) -> None:
        """Count how long the events of the last `ingest` took, from their arrival to this time."""
        self.counters.record_latency(monotonic - self.intake.merger.arrivals)

    def stage_view(self) -> StageView:
        outbox, progress = self.outbox, self.intake.progress
        return StageView(
            pending_events=self.pending_events.size,
            lag=dict(progress.lag),
            watermark_delay=progress.watermark_delay,
            announced=outbox.announced(self.firing),
            deferred_alerts=len(outbox.deferred_alerts),
            unsent={name: len(queue) for name, queue in outbox.queues.items()},
            is_working=dict(outbox.is_working),
        )

    def checkpoint(self, has_stopped: bool = False) -> Checkpoint:
        fields, parts = self._own_state()
        header = Header(
            model_version=self.published.version,
            model_fingerprint=self.published.fingerprint,
            markets=self.intake.names,
            is_live=self.is_live,
            has_stopped=has_stopped,
            **self.outbox.save(),
            **self.intake.save(),
            **fields,
        )
        shared = {"held": self.pending_events._asdict(), "archive": self.archive_buffer.save()}
        return Checkpoint.of(header, parts | shared)

    def begin_save(self, has_stopped: bool = False) -> Save:
        """`mark_saved` or `mark_save_failed` must follow. Events may be applied meanwhile."""
        offsets = {p: at.offset for p, at in self.intake.positions.items()}
        revision, pages = self.revision, self.outbox.pages
        return Save(self.checkpoint(has_stopped), revision, offsets, pages)

    def mark_checkpointed(self, save: Save) -> None:  # noqa: B027
        """The checkpoint is on disk, though its rows may not be filed. Another thread calls it."""

    def mark_saved(self, save: Save, filed: Entry | None) -> None:
        if filed:
            self.archive_buffer.filed(filed)
        self.outbox.mark_saved(save.pages)

    def mark_save_failed(self) -> None:
        """Watching the markets matters more than keeping their record, so memory is bounded."""
        self.counters.add("save_failures")
        if (rows := self.archive_buffer.unfiled) > MOST_UNSAVED:
            log.error("giving up %d rows that could not be archived", rows)
            self.counters.add("archive_dropped_rows", by=rows)
            self.archive_buffer.give_up()
            self.archive_buffer.mark(archive_marker("resume", self.published))

    @abstractmethod
    def _apply(self, events: Batch, now: Now) -> None:
        """Give the engine events that are in time order."""

    @abstractmethod
    def _keep_time(self, delivery: Delivery, now: Now, has_applied: bool) -> None:
        """Tell the engine that time has passed, if no earlier event can still come."""

    @abstractmethod
    def _own_state(self) -> tuple[dict[str, Any], dict[str, Arrays]]:
        """Its own fields of a checkpoint's header, and its own parts of the arrays."""

    def _archive(self, events: Batch, is_late: Bools, verdicts: Ints) -> None:
        """Keep a record of the events that the engine was given, and count the late ones."""
        is_behind = is_late | (verdicts == OUT_OF_ORDER)
        self.archive_buffer.events(events, self.intake.names, is_behind, verdicts)
        self.counters.count_late(events, is_late & (verdicts == APPLIED))

    def _announce(self, alerts: Iterable[Alert], now: Now) -> None:
        for alert in alerts:
            self.outbox.add(alert, now)
