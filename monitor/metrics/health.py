"""The metrics that say how the service itself is doing."""

from collections.abc import Iterator, Sequence

import numpy as np

from core.engine.scoring.returns import VERDICTS
from core.events import KINDS
from monitor.feeds.decoder import REASONS
from monitor.ingest.counters import LATENCY_BOUNDS, Counters
from monitor.ingest.source import GAPS
from monitor.metrics.exposition import Metric, counter, gauge, grid, listed_gauge
from monitor.view import StageView


def stage_metrics(
    counters: Counters, stages: Sequence[StageView], receivers: Sequence[str]
) -> Iterator[Metric]:
    """The health metrics, summed over the stages that the process runs."""
    yield from _reading(counters, stages)
    yield from _sending(counters, stages, receivers)


def _reading(counters: Counters, stages: Sequence[StageView]) -> Iterator[Metric]:
    waiting = sum(stage.pending_events for stage in stages)
    yield counter(counters, "events", "Events applied", type=KINDS)
    reasons = (*REASONS, "no_model", *VERDICTS[1:])
    yield counter(counters, "rejected", "Events or messages rejected", reason=reasons)
    yield gauge("events_waiting", "Events held back to be put in order", np.array(waiting))
    lags = sorted(item for stage in stages for item in stage.lag.items())
    yield listed_gauge(
        "consumer_lag_messages",
        "Offsets yet to be read",
        ("topic", "partition"),
        {(topic, str(number)): float(lag) for (topic, number), lag in lags},
    )
    yield gauge(
        "watermark_delay_seconds",
        "How long ago everything then written to Kafka had been applied",
        np.array(max((stage.watermark_delay for stage in stages), default=np.nan)),
    )
    bounds = [f"{bound:g}" for bound in LATENCY_BOUNDS] + ["+Inf"]
    counts = np.cumsum([counters.counts["latency"][(bound,)] for bound in bounds])
    name, total = "processing_latency_seconds", counters.counts["latency_microseconds"][()] / 1e6
    parts = [grid(f"{name}_bucket", counts, {"le": bounds}), grid(f"{name}_count", counts[-1], {})]
    parts.append(grid(f"{name}_sum", np.array(total), {}))
    yield Metric(name, "From receiving an event to having applied it", "histogram", parts)
    yield counter(counters, "offset_gaps", "Times that a saved offset was of no use", reason=GAPS)
    for name, meaning in (
        ("ignored", "Messages that held no market event"),
        ("late_events", "Events applied after a later one of another market"),
        ("missed_messages", "Offsets that had expired before they were read"),
        ("save_failures", "Times that the checkpoint or archive could not be written"),
        ("checkpoint_fallbacks", "Starts from the previous checkpoint, the last being damaged"),
        ("archive_dropped_rows", "Rows given up because the archive could not be written"),
    ):
        yield counter(counters, name, meaning)


def _sending(
    counters: Counters, stages: Sequence[StageView], names: Sequence[str]
) -> Iterator[Metric]:
    unsent = np.array([sum(stage.unsent[name] for stage in stages) for name in names])
    is_working = np.array([all(s.is_working[name] for s in stages) for name in names], float)
    deferred = np.array(sum(stage.deferred_alerts for stage in stages))
    yield gauge("alerts_unsent", "Alerts waiting to be sent", unsent, receiver=names)
    yield gauge("receiver_up", "0 if the last attempt to send failed", is_working, receiver=names)
    yield gauge("alerts_held", "Firing alerts that wait for the backlog", deferred)
    yield counter(counters, "alerts_sent", "Alerts that were taken", receiver=names)
    yield counter(counters, "alert_failures", "Attempts to send that failed", receiver=names)
    yield counter(counters, "alerts_dropped", "Alerts that were given up", receiver=names)
    yield counter(
        counters, "episodes_not_paged", "Episodes that had ended when the backlog was read"
    )
