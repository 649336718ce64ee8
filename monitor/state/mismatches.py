"""Says where the config or the model no longer fits a checkpoint."""

from collections.abc import Iterator

from core.config.receivers import KAFKA
from core.config.settings import Config
from core.storage.checkpoint import Checkpoint
from core.storage.model_store import Published
from monitor.alerts.outbox import destinations


def mismatches(config: Config, published: Published, saved: Checkpoint) -> Iterator[str]:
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
