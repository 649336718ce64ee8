"""Takes the offsets along when a state folder goes from one process to workers, or back.

Each start of one process begins an epoch, and a worker's checkpoint names the one that it went on
from. So it is always clear which of the two has read further.
"""

import logging

from core.config.settings import Config
from core.events import Batch
from core.storage.checkpoint import DamagedError, Header, Position, checkpoint_path, read_checkpoint
from core.storage.partition_store import PartitionStore, stored_partitions
from monitor.ingest.intake import Intake, by_partition
from monitor.ingest.source import Now, Partition

log = logging.getLogger("aftershock")


def newer_single_process_header(config: Config, own: Header | None) -> Header | None:
    """The single process's checkpoint header, if it is newer than the partition's `own`."""
    try:
        whole = read_checkpoint(checkpoint_path(config.state))
    except DamagedError:
        if own is None:
            raise
        return None
    return whole.header if whole and (own is None or whole.header.epoch > own.epoch) else None


def follow_one_process(intake: Intake, whole: Header, number: int) -> None:
    """As a worker claims a partition, take over the single process's offsets for it."""
    positions = by_partition(whole.positions).items()
    intake.continue_from({p: at for p, at in positions if p.number == number}, whole.epoch)


def follow_workers(intake: Intake, config: Config, now: Now) -> None:
    """As a single process starts, take over the workers' offsets and their pending events."""
    stores = (PartitionStore(config.state, n) for n in stored_partitions(config.state))
    found = [saved for store in stores if (saved := store.load()[0])]
    later = [saved for saved in found if saved.header.epoch >= intake.epoch]
    positions: dict[Partition, Position] = {}
    for saved in later:
        positions |= by_partition(saved.header.positions)
        pending = Batch(**saved.part("held")).renamed(saved.header.markets, intake.names)
        intake.put_back(pending, now)
    if later:
        log.warning(
            "going on from the workers' offsets; the bars that they had open begin anew, and "
            "activity warms up again"
        )
    epoch = 1 + max([intake.epoch, *(saved.header.epoch for saved in found)])
    intake.continue_from({p: at for p, at in positions.items() if p.topic in config.topics}, epoch)
