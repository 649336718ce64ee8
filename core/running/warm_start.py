"""Brings a model's engine up to date from past events, before it takes over."""

import logging
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from core.arrays import Ints
from core.engine.engine import Engine
from core.errors import InputError
from core.events import Batch
from core.running.gauge_history import GaugeHistory, trail_after_warm_up
from core.running.provisional import markets_seen
from core.storage.archive.tables import ArchiveMarker
from core.storage.model_store import ModelStore, Published
from core.times import NEVER

log = logging.getLogger("aftershock")


class WarmModel(NamedTuple):
    published: Published
    engine: Engine
    trail: GaugeHistory
    until: Ints  # each market's latest event
    bridge: int | None = None  # the later model whose history it has taken in

    def change(
        self, action: Literal["start", "resume", "prepare", "swap"], wall: int
    ) -> ArchiveMarker:
        """The archive's record, from which this can be made again."""
        model = self.published
        return ArchiveMarker(
            action=action,
            ts=wall,
            model=model.version,
            fingerprint=model.fingerprint,
            bridge=self.bridge,
            provisional=markets_seen(model.model),
        )

    def caught_up(self, events: Batch) -> "WarmModel":
        """With those of these events that it has not seen. It raises no alerts for them."""
        unseen, until = events.take(events.ts > self.until[events.market]), self.until.copy()
        np.maximum.at(until, unseen.market, unseen.ts)
        return self._replace(
            trail=self.trail.extended(self.engine.warm_up(unseen, forecasts=False)), until=until
        )


def warm_start(published: Published, history: Batch, horizons: Sequence[str]) -> WarmModel:
    engine, until = Engine(published.model, horizons), np.full(len(published.model.markets), NEVER)
    np.maximum.at(until, history.market, history.ts)
    trail = trail_after_warm_up(published.model, engine.warm_up(history, forecasts=False))
    return WarmModel(published, engine, trail, until)


def warm_start_after_rollback(
    store: ModelStore, published: Published, newest: int, horizons: Sequence[str]
) -> WarmModel:
    """After a rollback, the newest model's history fills the days that this one's lacks."""
    warm = warm_start(published, published.history, horizons)
    if newest <= published.version:
        return warm
    try:
        later = store.load(newest)
    except InputError as error:
        log.warning(
            "model %d cannot bring model %d up to date: %s", newest, published.version, error
        )
        return warm
    events = later.history.renamed(later.model.names, published.model.names)
    return warm.caught_up(events)._replace(bridge=newest)
