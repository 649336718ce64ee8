"""Finds the checkpoint to resume from, and says where the config no longer fits it."""

import logging
from collections.abc import Iterator
from contextlib import suppress

from core.config.receivers import KAFKA
from core.config.settings import Config
from core.errors import InputError
from core.storage.archive.filing import cut_back
from core.storage.archive.layout import Archive
from core.storage.archive.tables import Entry
from core.storage.checkpoint import (
    Checkpoint,
    DamagedError,
    Header,
    checkpoint_path,
    previous_path,
    read_checkpoint,
)
from core.storage.files import write_atomically
from core.storage.model_store import ModelStore, Published
from monitor.alerts.outbox import destinations

log = logging.getLogger("aftershock")


def recover_checkpoint(config: Config) -> tuple[Checkpoint | None, bool]:
    """Also says whether it had to fall back. Each step can be done again after a crash.

    1. The damaged file is copied aside.
    2. The archive loses the rows that came after the previous checkpoint, as they are read again.
    3. The previous checkpoint takes its place.
    """
    path = checkpoint_path(config.state)
    try:
        return read_checkpoint(path), False
    except DamagedError as damage:
        previous, aside = None, path.with_name("checkpoint.damaged.npz")
        with suppress(DamagedError):
            previous = read_checkpoint(previous_path(path))
        if previous is None:
            raise InputError(
                f"{path} is damaged, and there is no sound one before it; move it and the archive "
                "away to start again from the model and the topics"
            ) from damage
    write_atomically(aside, path.read_bytes())
    if unfiled := previous.part("archive"):
        cut_back(Archive(config.state), Entry.from_arrays(unfiled).end)
    write_atomically(path, previous_path(path).read_bytes())
    log.error(
        "%s is DAMAGED, and is kept as %s. Resuming from the checkpoint before it; the messages "
        "since are read again, and some alerts may be sent twice. Check the disk",
        *(path, aside.name),
    )
    return previous, True


def model_to_resume(store: ModelStore, current: Published, saved: Header) -> Published:
    """After a crash, the one that was running, so that messages read again give the same alerts.

    The service swaps once it has caught up. Other markets could not wait for that.
    """
    if saved.has_stopped or saved.model_fingerprint == current.fingerprint:
        return current
    with suppress(InputError):
        running = store.load(saved.model_version)
        is_alike = running.model.configs == current.model.configs
        if running.fingerprint == saved.model_fingerprint and is_alike:
            return running
    return current


def misfits(config: Config, published: Published, saved: Checkpoint) -> Iterator[str]:
    header, topics = saved.header, set(config.topics)
    if header.brokers and header.brokers != config.kafka.brokers:
        yield (
            f"its offsets are those of Kafka at {header.brokers}, and are tried at "
            f"{config.kafka.brokers}. A partition with other records there is read from its start"
        )
    if gone := sorted(set(header.topics or header.positions) - topics):
        yield f"it was reading {', '.join(gone)}, which the config now lacks; the offsets are kept"
    if header.topics and (new := sorted(topics - {*header.topics, *header.positions})):
        yield (
            f"it has no offsets for {', '.join(new)}, so that is read from its start, and whatever "
            "is older than its market's latest event is rejected as out_of_order"
        )
    for name, alerts in ({KAFKA: header.outbox} | header.unsent).items():
        if alerts and name not in destinations(config):
            yield f"it has {len(alerts)} alerts for {name}, which is gone; they are dropped"
    if header.model_version and not published.version:
        yield f"it was made under model {header.model_version}, but {config.state} has no models"
    elif gone := sorted(set(filter(None, header.markets)) - set(published.model.names)):
        yield f"it watched {', '.join(gone)}, which model {published.version} lacks"
    if saved.part("archive") and not config.archive.enabled:
        yield "the archive was on, and will lack what comes from now"
