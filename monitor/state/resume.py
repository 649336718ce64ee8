"""Opens the state folder as a pipeline: which model to run, warmed up, and its checkpoint."""

import logging
import time
from contextlib import suppress

from core.config.settings import Config
from core.errors import InputError
from core.events import empty_batch
from core.running.provisional import provisional
from core.running.warm_start import WarmModel, warm_start_after_rollback
from core.storage.archive.layout import Archive
from core.storage.checkpoint import Header
from core.storage.checkpoint_store import SingleStore, resume
from core.storage.model_store import ModelStore, Published
from monitor.feeds.scanner import Scanner
from monitor.ingest.intake import Intake
from monitor.ingest.source import now
from monitor.pipeline import Pipeline
from monitor.state.mismatches import mismatches
from monitor.state.rehearsal import rehearse_session

log = logging.getLogger("aftershock")


def open_pipeline(
    config: Config, current: Published | None, intake: type[Intake] = Intake
) -> Pipeline:
    """Resume from the checkpoint, if there is one. `current` is None while there is no model.

    After a crash the pipeline runs the model that was running then, which need not be `current`.
    """
    resumed = resume(SingleStore(config.state), Archive(config.state))
    saved = resumed.saved
    if current is None:
        published = provisional(saved.header.provisional if saved else {}, config)
    elif saved:
        published = model_to_resume(ModelStore(config.state), current, saved.header)
    else:
        published = current
    for mismatch in mismatches(config, published, saved) if saved else ():
        log.warning("the checkpoint no longer fits: %s", mismatch)
    pipeline = Pipeline(load_and_warm(config, published), config, resumed, now(), intake)
    running = (
        f"model {published.version}" if published.version else f"with no model in {config.state}"
    )
    log.info("running %s%s", running, ", resuming from the checkpoint" if saved else "")
    return pipeline


def model_to_resume(store: ModelStore, current: Published, saved: Header) -> Published:
    """After a crash, choose the model that was running, so that messages give the same alerts.

    The service swaps to the current model once it has caught up. A current model with other markets
    is used at once, since their messages would be rejected meanwhile.
    """
    if saved.has_stopped or saved.model_fingerprint == current.fingerprint:
        return current
    with suppress(InputError):
        running = store.load(saved.model_version)
        is_alike = running.model.configs == current.model.configs
        if running.fingerprint == saved.model_fingerprint and is_alike:
            return running
    return current


def load_and_warm(config: Config, published: Published) -> WarmModel:
    warm = warm_start_after_rollback(ModelStore(config.state), published, config.gauges.horizons)
    # So that the event loop does not wait for the compiler, or for the forecasts' table.
    _ = (
        warm.engine.snapshot(),
        warm.engine.snapshot(time.time_ns()),
        warm.engine.spillover.statistics,
        warm.engine.process(empty_batch()),  # a warm-up does not run the alert rules
    )
    rehearse_session(warm.engine)
    if any(market.activity for market in published.model.markets):
        Scanner({}, 0)
    return warm
