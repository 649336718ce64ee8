"""The per-symbol stage for one partition number, across all the tick topics. It does no waiting.

As in `Pipeline`, one call takes a delivery all the way through.
"""

from math import inf

from core.alerts import Alert
from core.arrays import Ints
from core.config.settings import Config
from core.engine.scoring.returns import APPLIED, OUT_OF_ORDER
from core.engine.symbol_engine import SymbolEngine
from core.events import Batch, is_tick, time_passes
from core.storage.checkpoint import Arrays, Checkpoint, Header
from core.storage.model_store import Published
from core.times import LATEST, NEVER, SECOND
from monitor.alerts.outbox import Outbox
from monitor.ingest.archive_buffer import ArchiveBuffer
from monitor.ingest.counters import Counters
from monitor.ingest.intake import Intake
from monitor.ingest.source import Delivery, Now
from monitor.roles.derived_outbox import DerivedOutbox, Marks
from monitor.roles.stream_time import StreamTime

_BEAT_SECONDS = 0.9


class Shard:
    def __init__(
        self,
        number: int,
        config: Config,
        counters: Counters,
        saved: Header | None,
        sequence: int,
        now: Now,
    ) -> None:
        """`sequence` is the number of the archive's next row. `begin` must follow."""
        self.counters, self.archive_buffer = counters, ArchiveBuffer(config.archive, sequence)
        self.intake = Intake(config, counters, self.archive_buffer, now)
        self.outbox, self.derived_outbox = (
            Outbox(config, saved, counters, now),
            DerivedOutbox(number, saved),
        )
        self._is_live = bool(saved and saved.is_live)
        self._read: int | None = None
        self._began = now.monotonic
        self._revision, self._beaten, self._drained = 0, -inf, -inf

    @property
    def revision(self) -> int:
        return self._revision + self.intake.revision + self.outbox.revision

    def begin(
        self, published: Published, engine: SymbolEngine, saved: Checkpoint | None, now: Now
    ) -> None:
        self._use(published, engine)
        if saved is None:
            return
        header, state = saved.header, saved.part("engine")
        self.intake.restore(saved, now)
        if header.model_fingerprint == published.fingerprint:
            engine.restore(state)
            engine.adopt(header.firing, now.wall)
        else:
            self._take_over(state, header.markets, header.firing, now)

    def swap(self, published: Published, engine: SymbolEngine, now: Now) -> None:
        old = self.engine
        self._use(published, engine)
        self.intake.rename_held(old.model.names, self.intake.names)
        self._take_over(old.save(), old.model.names, old.firing, now)

    def ingest(self, delivery: Delivery, stream: StreamTime, now: Now) -> None:
        intake, drained = self.intake, min(delivery.drained.values(), default=-inf)
        intake.add(delivery, now)
        if (events := intake.release(delivery, now)).size:
            self._apply(events, now)
        if drained > self._drained:
            self._drained = drained
            self._keep_time(delivery, stream, now)
        intake.note_progress(delivery, now)
        self.outbox.release(intake.progress.settled)
        if (read := min(drained, intake.merger.oldest_arrival, now.monotonic)) > -inf:
            self._read = now.wall - round((now.monotonic - read) * SECOND)
        if now.monotonic - self._beaten >= _BEAT_SECONDS:
            self._beaten = now.monotonic
            self.derived_outbox.beat(self._marks())

    def checkpoint(self, has_stopped: bool = False) -> Checkpoint:
        header = Header(
            model_version=self.published.version,
            model_fingerprint=self.published.fingerprint,
            markets=self.intake.names,
            is_live=self._is_live,
            firing=self.engine.firing,
            has_stopped=has_stopped,
            **self.outbox.save(),
            **self.intake.save(),
            **self.derived_outbox.seal(self._marks()),
        )
        parts = {"engine": self.engine.save(), "held": self.intake.merger.held._asdict()}
        return Checkpoint.of(header, parts | {"archive": self.archive_buffer.save()})

    def _use(self, published: Published, engine: SymbolEngine) -> None:
        self.published, self.engine = published, engine
        self.intake.read_for(published.model)
        self._revision += 1

    def _take_over(self, state: Arrays, names: list[str], firing: list[Alert], now: Now) -> None:
        self.engine.ticks.take_over(state, names, self.intake.names)
        for alert in self.engine.adopt(firing, self._marks().watermark or now.wall):
            self.outbox.add(alert, now)

    def _apply(self, events: Batch, now: Now) -> None:
        """Ticks end here. All else is passed on, and is counted and archived where it arrives."""
        intake, before = self.intake, self.engine.now
        verdicts, oddities = self._process(events, now)
        self._revision += 1
        if events.ts[-1] >= before:
            self._is_live = intake.is_fresh(events, now)
        self.derived_outbox.heard.update(intake.names_in(events.take(verdicts == APPLIED)))
        if not (are_ticks := is_tick(events.kind)).all():
            events, verdicts = events.take(are_ticks), verdicts[are_ticks]
        late = events.ts < before
        self.archive_buffer.events(
            events, intake.names, late | (verdicts == OUT_OF_ORDER), verdicts
        )
        self.counters.count_late(events, late & (verdicts == APPLIED))
        self.counters.record_events(self.published.model, events, verdicts, oddities)

    def _keep_time(self, delivery: Delivery, stream: StreamTime, now: Now) -> None:
        """The partition was found empty, so it has nothing from before what others had by then."""
        merger = self.intake.merger
        until = stream.known_at(self._drained - merger.patience_seconds)
        merger.confirm(until)
        # A feed may lag the wall clock. So, as in one process, that counts only once all are quiet.
        silence = now.monotonic - max(stream.last_events, self._began)
        is_quiet = silence > merger.patience_seconds + 2 * _BEAT_SECONDS
        is_live = is_quiet and (self._is_live or stream.is_live)
        until = max(until, self.intake.quiet_until(delivery, now, is_live) or NEVER)
        if (until := min(until, int(merger.held.ts.min(initial=LATEST)) - 1)) > self.engine.now:
            self._process(time_passes(until), now)

    def _process(self, batch: Batch, now: Now) -> tuple[Ints, Ints]:
        passed, alerts = self.engine.process(batch)
        if passed.rows.size:
            self.derived_outbox.add(passed.rows, self.intake.names)
            self._revision += 1
        for alert in alerts:
            self.outbox.add(alert, now)
        return passed.verdicts, passed.ticked.cleaned.oddities

    def _marks(self) -> Marks:
        return Marks(
            None if self.engine.now == NEVER else self.engine.now, self._read, self._is_live
        )
