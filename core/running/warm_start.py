"""Brings a model's engine up to date from past events, before it takes over."""

import logging
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from core.arrays import Ints
from core.engine.engine import Engine
from core.errors import InputError
from core.events import Batch
from core.running.gauge_history import GaugeHistory, history_after_warm_up
from core.running.provisional import markets_seen
from core.storage.archive.tables import ArchiveMarker
from core.storage.model_store import ModelStore, Published
from core.times import NEVER

log = logging.getLogger("aftershock")


Action = Literal["start", "resume", "prepare", "swap"]


class WarmModel(NamedTuple):
    """A model whose engine has taken in past events, and is ready to take over."""

    published: Published
    engine: Engine
    gauge_history: GaugeHistory
    until: Ints  # each market's latest event
    bridge: int | None = None  # the later model whose history it has taken in

    def marker(self, action: Action, wall: int) -> ArchiveMarker:
        """The archive's record of this warm start, from which a replay can repeat it."""
        return archive_marker(action, self.published, wall, self.bridge)

    def caught_up(self, events: Batch) -> "WarmModel":
        """Apply those of these events that it has not seen. They raise no alerts."""
        unseen, until = events.take(events.ts > self.until[events.market]), self.until.copy()
        np.maximum.at(until, unseen.market, unseen.ts)
        return self._replace(
            gauge_history=self.gauge_history.extended(self.engine.warm_up(unseen, forecasts=False)),
            until=until,
        )


def warm_start(published: Published, history: Batch, horizons: Sequence[str]) -> WarmModel:
    engine, until = Engine(published.model, horizons), np.full(len(published.model.markets), NEVER)
    np.maximum.at(until, history.market, history.ts)
    gauge_history = history_after_warm_up(published.model, engine.warm_up(history, forecasts=False))
    return WarmModel(published, engine, gauge_history, until)


def warm_start_after_rollback(
    store: ModelStore, published: Published, horizons: Sequence[str], newest: int | None = None
) -> WarmModel:
    """Warm up on the model's history, and then on the days that only a newer model's has.

    `newest` is that model's version, if it is not to be the store's latest.
    """
    warm = warm_start(published, published.history, horizons)
    if newest is None:
        newest = max(store.versions(), default=0) if published.version else 0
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


def archive_marker(
    action: Action, published: Published, wall: int = 0, bridge: int | None = None
) -> ArchiveMarker:
    return ArchiveMarker(
        action=action,
        ts=wall,
        model=published.version,
        fingerprint=published.fingerprint,
        bridge=bridge,
        provisional=markets_seen(published.model),
    )
