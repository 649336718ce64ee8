"""What the service shows of itself. Metrics and the web read these frozen copies, and no more."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from core.alerts import Alert
from core.arrays import Bools
from core.engine.output import Activity, Snapshot
from core.engine.stress.spillover import Spillover
from core.model import Model
from core.risk.assessment import Assessment
from core.running.gauge_history import GaugeHistory
from core.storage.model_store import Published
from core.storage.nightly_status import NightlyStatus
from monitor.ingest.counters import Counters
from monitor.ingest.source import Partition


@dataclass(frozen=True)
class StageView:
    """How one stage's reading and sending are going."""

    pending_events: int
    lag: Mapping[Partition, int]
    watermark_delay: float
    announced: Sequence[Alert]  # those firing, less the deferred ones
    deferred_alerts: int
    unsent: Mapping[str, int]  # by receiver
    is_working: Mapping[str, bool]  # likewise


@dataclass(frozen=True)
class ShardView:
    """One partition of a worker."""

    published: Published
    activity: Activity
    has_ticks: Bools  # the markets whose ticks have come on this partition
    stage: StageView


@dataclass(frozen=True)
class Readiness:
    """The answer to /readyz. It is cheap to make, since probes are never made to wait."""

    problem: str | None  # why the service is not ready
    notices: Sequence[str | None] = ()  # what else its operator should know


@dataclass(frozen=True)
class ServiceView:
    """The process that has all the markets, at one instant. Later events change nothing in it.

    `Pipeline.view` makes it, and `PipelineService` adds the fields that have a default.
    """

    wall: int
    published: Published
    horizons: Sequence[str]
    finish_snapshot: Callable[[], Snapshot]
    spillover: Spillover
    gauge_history: GaugeHistory
    recent_alerts: Sequence[Alert]
    last_event: int | None
    is_live: bool
    reads_ticks: bool  # rather than the bars that workers have made of them
    left_out: Mapping[str, str]  # the markets without a model, and why
    watched_feeds: Sequence[str]  # the markets that FeedStale can name
    split_symbols: Sequence[str]  # those that have lately come on two workers' partitions
    counters: Counters
    stage: StageView

    feed_problem: str | None = None
    feed_notice: str | None = None
    waiting_for_model: str | None = None  # what it will take to get one, while there is none
    nightly: NightlyStatus | None = None
    risk: Assessment | None = None
    risk_problem: str = ""  # why there are no risk figures

    @property
    def model(self) -> Model:
        return self.published.model

    @cached_property
    def snapshot(self) -> Snapshot:
        """The gauges. Their forecasts are worked out only when a reader first wants them."""
        return self.finish_snapshot()
