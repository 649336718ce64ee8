"""Calibrates on history, and publishes the model in the state folder."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from time import time_ns
from typing import Any

import numpy as np

from core.config.method import Method
from core.config.settings import Config
from core.errors import InputError
from core.events import Batch, concatenate, is_tick
from core.model import hawkes_arguments
from core.storage.archive.history import add_history
from core.storage.archive.layout import Archive
from core.storage.model_store import ModelStore
from core.times import LATEST, rfc3339_seconds
from offline.calibration.calibrate import Calibration, calibrate, window
from offline.calibration.joint.filtered import Filtered
from offline.calibration.markets.own_bars import with_ticks_as_bars
from offline.hawkes.result import fit_document
from offline.history.load import History
from offline.jump_diffusion.document import fit_document as gmm_document


@dataclass(frozen=True)
class Publication:
    """A calibration, and where it was published."""

    calibration: Calibration
    version: int
    path: Path
    dropped: list[str]  # markets that the model in use had, and the history lacks


def publish_calibration(
    history: History,
    config: Config,
    until: int = LATEST,
    progress: Callable[[str], None] = lambda _: None,
    stage: Callable[[str], None] = lambda _: None,
) -> Publication:
    """Fit a model, add the history to the archive for the nightly run, and publish the model.

    `progress` is given notes on the fit, and `stage` the name of each step after the fit.
    """
    calibration = calibrate(history, config.method, until, progress)
    if config.archive.enabled:
        stage("Adding the history to the archive")
        used = window(history, config.calibration.max_years, until)
        add_history(
            Archive(config.state), _as_archived(used, config.method), used.markets, used.spans
        )
    store = ModelStore(config.state)
    try:
        dropped = sorted(set(store.current().model.names) - history.markets.keys())
    except InputError:  # there is no model yet, or it is damaged
        dropped = []
    version = store.publish(calibration.model, calibration.recent, rfc3339_seconds(time_ns()))
    return Publication(calibration, version, store.path(version), dropped)


def _as_archived(history: History, method: Method) -> Batch:
    """As in the service, the ticks of a market of bars become live bars, which are kept longer."""
    events = history.events
    ticked = np.unique(events.market[is_tick(events.kind) & history.is_live_price()])
    if not ticked.size:
        return events
    parts, names = [events.take(~np.isin(events.market, ticked))], list(history.markets)
    for m in ticked:
        name = names[m]
        config, end = history.markets[name], history.spans[name][1]
        rows = with_ticks_as_bars(config, history.of(name), end, method)
        parts.append(rows._replace(market=rows.market + m))
    return concatenate(parts).in_time_order()


def publication_document(published: Publication) -> dict[str, Any]:
    """The model and its fit as the JSON that `calibrate` prints."""
    calibration = published.calibration
    where = {"version": published.version, "path": str(published.path)}
    model = calibration.model.model_dump(mode="json", exclude={"hawkes"})
    if isinstance(fit := calibration.fit, Filtered):
        fits = {"hawkes": hawkes_arguments(fit.model), "gmm": gmm_document(fit.moments.fit)}
    else:
        fits = {"hawkes": fit_document(fit)}
    return where | model | fits | {"notes": calibration.notes}
