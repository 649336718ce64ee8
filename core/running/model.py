"""The engine in use, and how it is saved, restored and swapped for another model's."""

from collections.abc import Sequence
from typing import Self

from core.alerts import Alert
from core.engine.output import Output
from core.events import Batch, concatenate, empty_batch, is_tick
from core.running.gauge_history import GaugeHistory
from core.running.warm_start import WarmModel, warm_start, warm_start_after_rollback
from core.storage.checkpoint import Arrays, Checkpoint
from core.storage.model_store import ModelStore, Published
from core.times import parse_utc

_RECENT_EVENTS, _RECENT_EVENTS_A_MARKET = 20_000, 240


class RunningModel:
    """Owns the engine, the history of its gauges, and the recent bars that a new model needs.

    The service, `replay` and `risk` all drive this, so the same steps give the same alerts.
    """

    gauge_history: GaugeHistory

    def __init__(self, warm: WarmModel) -> None:
        self.recent = (
            empty_batch()
        )  # settled bars and events, to rebuild the state under a new model
        self._use(warm)

    @classmethod
    def open(
        cls, store: ModelStore, published: Published, saved: Checkpoint | None, wall: int
    ) -> Self:
        """The state that the service would resume with. It writes nothing."""
        running = cls(warm_start_after_rollback(store, published, ()))
        if saved:
            running.resume(saved, wall)
        return running

    @classmethod
    def from_history(
        cls, published: Published, events: Batch, before: int, horizons: Sequence[str] = ()
    ) -> Self:
        """The state just before a time, from the model's history and the events that it lacks."""
        stored = published.history
        is_new = (events.ts < stored.ts[0]) & ~is_tick(events.kind)
        is_new |= events.ts > parse_utc(published.model.history_end)
        known = concatenate([stored, events.take(is_new)]).in_time_order()
        return cls(warm_start(published, known.take(known.ts < before), horizons))

    def process(self, events: Batch) -> Output:
        return self._remember(self.engine.process(events, complete=True))

    def advance(self, ts: int) -> Output:
        return self._remember(self.engine.advance(ts))

    def rewind(self, ts: int) -> None:
        """Go back to just before `ts`, in the model's own history."""
        history = self.published.history
        self._use(warm_start(self.published, history.take(history.ts < ts), self.engine.horizons))

    def recent_for(self, warm: WarmModel) -> Batch:
        return self.recent.renamed(self.published.model.names, warm.published.model.names)

    def swap(self, warm: WarmModel, wall: int) -> list[Alert]:
        """Switch to a new model. Returns resolutions for the alerts whose markets it lacks."""
        self.recent = self.recent_for(warm)
        state, names = self.engine.save(), self.published.model.names
        return self._take_over(warm, state, names, self.engine.firing, self.gauge_history, wall)

    def save(self) -> dict[str, Arrays]:
        return {
            "engine": self.engine.save(),
            "recent": self.recent._asdict(),
            "trail": self.gauge_history._asdict(),
        }

    def resume(self, saved: Checkpoint, wall: int) -> list[Alert]:
        """Restore a checkpoint, before any event. Another model's checkpoint counts as a swap."""
        header, state = saved.header, saved.part("engine")
        drawn = saved.part("trail")  # the stored name of the gauge history
        self.recent = Batch(**saved.part("recent"))
        if header.model_fingerprint == self.published.fingerprint:
            self.engine.restore(state, header.firing, self.recent)
            self.gauge_history = self.gauge_history.restored(drawn)
            return []
        self.recent = self.recent.renamed(header.markets, self.published.model.names)
        shown = GaugeHistory(**drawn) if drawn.keys() == set(GaugeHistory._fields) else None
        return self._take_over(self._warm, state, header.markets, header.firing, shown, wall)

    def _use(self, warm: WarmModel) -> None:
        self._warm, self.published = warm, warm.published
        self.engine, self.gauge_history = warm.engine, warm.gauge_history

    def _take_over(
        self,
        warm: WarmModel,
        state: Arrays,
        names: list[str],
        firing: list[Alert],
        shown: GaugeHistory | None,
        wall: int,
    ) -> list[Alert]:
        self._use(warm.caught_up(self.recent))
        self._remember(self.engine.take_over(state, names))
        if shown is not None:
            self.gauge_history = self.gauge_history.after(shown, names, self.published.model.names)
        return self.engine.adopt(firing, self.engine.now or wall)

    def _remember(self, output: Output) -> Output:
        if output.settled.size:
            kept = max(_RECENT_EVENTS, _RECENT_EVENTS_A_MARKET * len(self.published.model.markets))
            self.recent = concatenate([self.recent, output.settled]).take(slice(-kept, None))
        if output.events.size:
            self.gauge_history = self.gauge_history.extended(output)
        return output
