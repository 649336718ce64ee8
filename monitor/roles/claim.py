"""A worker takes a partition over: it shuts the last owner out, and reads what that one saved."""

from typing import NamedTuple

from core.config.settings import Config
from core.engine.symbol_engine import SymbolEngine
from core.storage.archive.layout import Archive
from core.storage.checkpoint import Header
from core.storage.checkpoint_store import Resumed, resume
from core.storage.model_store import Published
from core.storage.partition_store import PartitionStore
from monitor.roles.changeover import newer_single_process_header


class Claim(NamedTuple):
    """All that a `Shard` starts from."""

    number: int
    store: PartitionStore
    archive: Archive
    resumed: Resumed
    one_process: Header | None  # the checkpoint of a single process, if that has run since
    published: Published
    engine: SymbolEngine


def claim_partition(config: Config, number: int, published: Published) -> Claim:
    """Claim a partition and load its state. This blocks, so a worker calls it in another thread."""
    engine = SymbolEngine(published.model)
    store, archive = PartitionStore(config.state, number), Archive(config.state, number)
    resumed = resume(store, archive)
    if one_process := newer_single_process_header(
        config, resumed.saved.header if resumed.saved else None
    ):
        resumed = resumed._replace(saved=None)
    return Claim(number, store, archive, resumed, one_process, published, engine)
