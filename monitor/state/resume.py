"""Opens the state folder: the model, the checkpoint, and the rows that it has yet to file."""

import logging
import time

from core.config.settings import Config
from core.running.provisional import provisional
from core.running.warm_start import WarmModel, warm_start_after_rollback
from core.storage.archive.filing import file_entry
from core.storage.archive.layout import Archive
from core.storage.archive.segments import segments
from core.storage.archive.tables import Entry
from core.storage.model_store import ModelStore, Published
from monitor.feeds.scanner import Scanner
from monitor.ingest.intake import Intake
from monitor.ingest.source import now
from monitor.pipeline import Pipeline
from monitor.state.recovery import misfits, model_to_resume, recover_checkpoint

log = logging.getLogger("aftershock")


def open_pipeline(
    config: Config, published: Published | None, intake: type[Intake] = Intake
) -> Pipeline:
    (saved, has_fallen_back), archive = recover_checkpoint(config), Archive(config.state)
    sequence, is_whole = 0, saved is None
    if saved and (unfiled := saved.part("archive")):
        entry = Entry.from_arrays(unfiled)
        is_whole = entry.first == 0 or bool(segments(archive.changes))
        file_entry(archive, entry)
        sequence = entry.end
    current = published
    if published is None:
        seen = saved.header.provisional if saved else {}
        published = provisional(seen, config)
    elif saved:
        published = model_to_resume(ModelStore(config.state), published, saved.header)
    for misfit in misfits(config, published, saved) if saved else ():
        log.warning("the checkpoint no longer fits: %s", misfit)
    sequence = max(sequence, archive.next_sequence())
    pipeline = Pipeline(
        warm := load_and_warm(config, published), config, saved, now(), sequence, intake
    )
    pipeline.is_overtaken = current is not None and current is not published
    pipeline.counters.add("checkpoint_fallbacks", by=has_fallen_back)
    if not is_whole:
        pipeline.archive_buffer.change(warm.change("resume", now().wall))
    running = (
        f"model {published.version}" if published.version else f"with no model in {config.state}"
    )
    log.info("running %s%s", running, ", resuming from the checkpoint" if saved else "")
    return pipeline


def load_and_warm(config: Config, published: Published) -> WarmModel:
    store = ModelStore(config.state)
    newest = max(store.versions(), default=0) if published.version else 0
    warm = warm_start_after_rollback(store, published, newest, config.gauges.horizons)
    # So that the event loop does not wait for the compiler, or for the forecasts' table.
    _ = (
        warm.engine.snapshot(),
        warm.engine.snapshot(time.time_ns()),
        warm.engine.spillover.statistics,
    )
    if any(market.activity for market in published.model.markets):
        Scanner({}, 0)
    return warm
