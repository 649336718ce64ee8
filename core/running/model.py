"""The engine in use, and what it takes to go on under another model.

The service and the replay of its archive both drive this, so the same steps give the same alerts.
"""

from collections.abc import Sequence

from core.alerts import Alert
from core.engine.output import Output
from core.events import Batch, concatenate, empty_batch
from core.running.gauge_history import GaugeHistory
from core.running.warm_start import WarmModel, warm_start
from core.storage.checkpoint import Arrays, Checkpoint

_RECENT_EVENTS, _RECENT_EVENTS_A_MARKET = 20_000, 240


class RunningModel:
    trail: GaugeHistory

    def __init__(self, warm: WarmModel, horizons: Sequence[str]) -> None:
        self.recent = empty_batch()  # bars and events, to rebuild the state under a new model
        self._horizons = horizons
        self._use(warm)

    def process(self, events: Batch) -> Output:
        return self._kept(self.engine.process(events, complete=True))

    def advance(self, ts: int) -> Output:
        return self._kept(self.engine.advance(ts))

    def rewind(self, ts: int) -> None:
        """Go back to just before `ts`, in the model's own history."""
        history = self.published.history
        self._use(warm_start(self.published, history.take(history.ts < ts), self._horizons))

    def recent_for(self, warm: WarmModel) -> Batch:
        return self.recent.renamed(self.published.model.names, warm.published.model.names)

    def swap(self, warm: WarmModel, wall: int) -> list[Alert]:
        """Gives the ends of the episodes that cannot go on."""
        self.recent = self.recent_for(warm)
        state, names = self.engine.save(), self.published.model.names
        return self._take_over(warm, state, names, self.engine.firing, self.trail, wall)

    def save(self) -> dict[str, Arrays]:
        return {
            "engine": self.engine.save(),
            "recent": self.recent._asdict(),
            "trail": self.trail._asdict(),
        }

    def restore(self, saved: Checkpoint) -> None:
        """From a checkpoint of this model."""
        self.engine.restore(saved.part("engine"), saved.header.firing)
        self.recent = Batch(**saved.part("recent"))
        self.trail = self.trail.restored(saved.part("trail"))

    def succeed(self, warm: WarmModel, saved: Checkpoint, wall: int) -> list[Alert]:
        """As `swap`, from a checkpoint of another model."""
        header, names = saved.header, warm.published.model.names
        self.recent = Batch(**saved.part("recent")).renamed(header.markets, names)
        state, drawn = saved.part("engine"), saved.part("trail")
        shown = GaugeHistory(**drawn) if drawn.keys() == set(GaugeHistory._fields) else None
        return self._take_over(warm, state, header.markets, header.firing, shown, wall)

    def _use(self, warm: WarmModel) -> None:
        self.published, self.engine, self.trail = warm.published, warm.engine, warm.trail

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
        self.engine.take_over_ticks(state, names)
        if shown is not None:
            self.trail = self.trail.after(shown, names, self.published.model.names)
        return self.engine.adopt(firing, self.engine.now or wall)

    def _kept(self, output: Output) -> Output:
        if output.events.size:
            kept = max(_RECENT_EVENTS, _RECENT_EVENTS_A_MARKET * len(self.published.model.markets))
            self.recent = concatenate([self.recent, output.events]).take(slice(-kept, None))
            self.trail = self.trail.extended(output)
        return output
