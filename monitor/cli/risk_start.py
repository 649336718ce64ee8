"""Finds the model and the state that `risk` simulates from, and says which they are."""

import time
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from core.config.settings import Config
from core.engine.engine import Engine
from core.engine.output import SimulationStart
from core.errors import InputError
from core.events import Batch, concatenate, empty_batch
from core.running.model import RunningModel
from core.running.warm_start import warm_start
from core.storage.checkpoint import checkpoint_path, read_checkpoint
from core.storage.model_store import ModelStore, Published
from core.times import DAY, LATEST, NEVER, parse_utc, rfc3339
from monitor.cli.arguments.inputs import read_for_model, read_history
from monitor.cli.arguments.settings import note_unapplied
from monitor.cli.output.console import note, note_left_out, note_unmatched, working
from offline.calibration.calibrate import calibrate
from offline.history.hints import Hints
from offline.replay.files import warmed_up

_OLD = 7 * DAY


def find_start(
    config: Config, files: Sequence[Path], hints: Hints, until: int
) -> tuple[Published, SimulationStart]:
    store, live = ModelStore(config.state), empty_batch()
    if files and not store.versions():
        published, live = _unpublished(config, files, hints, until)
    else:
        note_unapplied(config, (published := store.current()).model)
    if files and published.version:
        start = _after_files(config, published, files, hints, until).simulation_start()
    elif files or until < LATEST:
        if not (history := published.history.take(published.history.ts <= until)).size:
            raise InputError("the model's own history starts after --until; give FILE... too")
        start = warm_start(
            published, concatenate([history, live]).in_time_order(), ()
        ).engine.simulation_start()
    else:
        start = _latest(config, store, published)

    if start.ts < parse_utc(published.model.history_end) - DAY:
        note("Warning: the model was fitted to later data, so these figures are no forecast")
    elif start.ts < min(until, time.time_ns()) - _OLD:
        note(f"Warning: the data ends on {rfc3339(start.ts)[:10]}, so the figures are for then")
    return published, start


def _unpublished(
    config: Config, files: Sequence[Path], hints: Hints, until: int
) -> tuple[Published, Batch]:
    """Also gives the live prices of the sessions in progress, which a model's history lacks."""
    history = read_history(files, hints, config.markets)
    note(f"There is no model in {config.state}, so one is fitted to these files, and not kept.")
    with working("Calibrating"):
        found = calibrate(history, config.method, until, note)
    note_left_out(found.model.left_out)
    for warning in (*found.fit.warnings, *found.notes):
        note(f"Warning: {warning}")
    model, recent = found.model, found.recent
    events = history.events.renamed(list(history.markets), model.names)
    last_bar = np.where([market.config.is_daily for market in model.markets], NEVER, LATEST)
    np.maximum.at(last_bar, recent.market, recent.ts)
    live = events.take((events.ts > last_bar[events.market]) & (events.ts <= until))
    return Published(0, model, recent, ""), live


def _after_files(
    config: Config, published: Published, files: Sequence[Path], hints: Hints, until: int
) -> Engine:
    model = published.model
    history = read_for_model(files, hints, config.markets, model, until)
    with working(f"Replaying {history.events.size:,} events"):
        engine = warmed_up(published, history)
    note_unmatched(history.markets, model.names, "risk")
    return engine


def _latest(config: Config, store: ModelStore, published: Published) -> SimulationStart:
    """The state that the service would resume with. Nothing is written."""
    saved = read_checkpoint(checkpoint_path(config.state))
    running = RunningModel.open(store, published, saved, time.time_ns())
    # The service may have stopped, so the time since its last event is not taken as calm.
    return running.engine.simulation_start()
