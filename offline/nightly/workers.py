"""Chooses where a run's jobs go."""

from contextlib import AbstractContextManager, closing, nullcontext

from core.config import NightlyConfig
from core.errors import InputError
from offline.executors.executor import IN_PROCESS, Executor
from offline.executors.processes import Processes, cores
from offline.nightly.holdings import Holdings

# With no more than these, starting processes takes longer than the work.
_FEW_BARS, _FEW_MARKETS = 50_000, 20


def open_executor(
    settings: NightlyConfig, holdings: Holdings, markets: int
) -> AbstractContextManager[Executor]:
    if settings.dask:
        try:
            from offline.executors.cluster import dask_cluster
        except ImportError as error:
            raise InputError(
                f"a run on Dask needs the dask extra ({error}); install Aftershock with it, as in "
                "pip install '.[dask]'"
            ) from error
        return dask_cluster(settings.dask)
    bars = sum(seen.rows for seen in holdings.barred.values())
    is_large = bool(holdings.ticked) or bars > _FEW_BARS or markets > _FEW_MARKETS
    count = min(settings.workers or (cores() if is_large else 1), markets)
    return closing(Processes(count)) if count > 1 else nullcontext(IN_PROCESS)
