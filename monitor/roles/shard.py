"""A worker's stage for one partition number, across all the tick topics: from ticks to bars."""

from math import inf
from typing import Any

from core.alerts import Alert
from core.arrays import Ints
from core.config.settings import Config
from core.engine.scoring.returns import APPLIED
from core.engine.symbol_engine import SymbolEngine
from core.events import LENGTH, Batch, is_tick, time_passes
from core.storage.checkpoint import Arrays
from core.storage.model_store import Published
from core.times import DAY, LATEST, NEVER, SECOND
from monitor.ingest.counters import Counters
from monitor.ingest.intake import Intake
from monitor.ingest.source import Delivery, Now
from monitor.roles.changeover import follow_one_process
from monitor.roles.claim import Claim
from monitor.roles.derived_outbox import DerivedOutbox, Marks
from monitor.roles.stream_time import StreamTime
from monitor.stage import Save, Stage
from monitor.view import ShardView

_HEARTBEAT_SECONDS = 0.9


class Shard(Stage):
    """Owns a partition's symbol engine, and the bars that it has yet to send. `Worker` runs it."""

    def __init__(
        self, config: Config, claim: Claim, counters: Counters, stream: StreamTime, now: Now
    ) -> None:
        super().__init__(config, claim.resumed, counters, Intake, now)
        saved = claim.resumed.saved
        self.derived_outbox = DerivedOutbox(claim.number, saved.header if saved else None)
        self._stream, self._began = stream, now.monotonic
        self._read: int | None = None
        self._last_heartbeat = self._drained = -inf
        self._use(claim.published, claim.engine)
        if saved:
            header, state = saved.header, saved.part("engine")
            self.intake.restore(saved, now)
            if header.model_fingerprint == claim.published.fingerprint:
                self.engine.restore(state)
                self.engine.adopt(header.firing, now.wall)
            else:
                self._take_over(state, header.markets, header.firing, now)
        if claim.one_process:
            follow_one_process(self.intake, claim.one_process, claim.number)

    @property
    def published(self) -> Published:
        return self._published

    @property
    def firing(self) -> list[Alert]:
        return self.engine.firing

    @property
    def has_unsent(self) -> bool:
        return super().has_unsent or not self.derived_outbox.is_empty

    @property
    def waits_for_save(self) -> bool:
        return self.derived_outbox.waits_for_save

    def ingest(self, delivery: Delivery, now: Now) -> None:
        super().ingest(delivery, now)
        drained = min(delivery.drained.values(), default=-inf)
        if (read := min(drained, self.intake.merger.oldest_arrival, now.monotonic)) > -inf:
            self._read = now.wall - round((now.monotonic - read) * SECOND)
        if now.monotonic - self._last_heartbeat >= _HEARTBEAT_SECONDS:
            self._last_heartbeat = now.monotonic
            self.derived_outbox.heartbeat(self._marks())

    def view(self) -> ShardView:
        return ShardView(self.published, *self.engine.snapshot(), self.stage_view())

    def swap(self, published: Published, engine: SymbolEngine, now: Now) -> None:
        old = self.engine
        self._use(published, engine)
        self.intake.rename_pending(old.model.names, self.intake.names)
        self._take_over(old.save(), old.model.names, old.firing, now)

    def mark_checkpointed(self, save: Save) -> None:
        self.derived_outbox.saved(save.checkpoint.header)

    def _use(self, published: Published, engine: SymbolEngine) -> None:
        self._published, self.engine = published, engine
        self.intake.read_for(published.model)
        self._revision += 1

    def _take_over(self, state: Arrays, names: list[str], firing: list[Alert], now: Now) -> None:
        self.engine.ticks.take_over(state, names, self.intake.names)
        self._announce(self.engine.adopt(firing, self._marks().watermark or now.wall), now)

    def _apply(self, events: Batch, now: Now) -> None:
        """Only ticks are counted and archived here. The markets process does so for all else."""
        intake, before = self.intake, self.engine.now
        verdicts, oddities = self._process(events, now)
        self._revision += 1
        if events.ts[-1] >= before:
            is_short = events.values[-1:, LENGTH] * SECOND < DAY
            self.is_live = intake.is_fresh(events, now, events.market[-1:][is_short].tolist())
        self.derived_outbox.hear(intake.names_in(events.take(verdicts == APPLIED)))
        if not (are_ticks := is_tick(events.kind)).all():
            events, verdicts = events.take(are_ticks), verdicts[are_ticks]
        self._archive(events, events.ts < before, verdicts)
        self.counters.record_events(self.published.model, events, verdicts, oddities)

    def _keep_time(self, delivery: Delivery, now: Now, has_applied: bool) -> None:
        """If the partition was found empty, advance to the time that the others had reached."""
        if (drained := min(delivery.drained.values(), default=-inf)) <= self._drained:
            return
        merger, stream, self._drained = self.intake.merger, self._stream, drained
        until = stream.known_at(drained - merger.patience_seconds)
        merger.confirm(until)
        # A feed may lag the wall clock. So, as in one process, that counts only once all are quiet.
        silence = now.monotonic - max(stream.last_events, self._began)
        is_quiet = silence > merger.patience_seconds + 2 * _HEARTBEAT_SECONDS
        is_live = is_quiet and (self.is_live or stream.is_live)
        until = max(until, self.intake.quiet_until(delivery, now, is_live) or NEVER)
        if (until := min(until, int(merger.pending.ts.min(initial=LATEST)) - 1)) > self.engine.now:
            self._process(time_passes(until), now)

    def _process(self, batch: Batch, now: Now) -> tuple[Ints, Ints]:
        passed, alerts = self.engine.process(batch)
        if passed.rows.size:
            self.derived_outbox.add(passed.rows, self.intake.names)
            self._revision += 1
        self._announce(alerts, now)
        return passed.verdicts, passed.ticked.cleaned.oddities

    def _own_state(self) -> tuple[dict[str, Any], dict[str, Arrays]]:
        fields = {"firing": self.engine.firing} | self.derived_outbox.seal(self._marks())
        return fields, {"engine": self.engine.save()}

    def _marks(self) -> Marks:
        watermark = None if self.engine.now == NEVER else self.engine.now
        return Marks(watermark, self._read, self.is_live)
