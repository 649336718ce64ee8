"""The Prometheus metrics, read off one snapshot so that a scrape agrees with itself."""

from collections.abc import Iterator
from functools import cached_property, partial
from itertools import chain

import numpy as np

from core.alerts import SYSTEM, Alert
from core.arrays import Floats
from core.calendars.sessions import calendar_end
from core.engine.output import Snapshot
from core.engine.scoring.returns import SPACINGS
from core.running.provisional import has_markets
from core.storage.nightly_status import ALL_PAIRS_UP_TO, MOST_SOURCES
from core.times import SECOND, parse_utc
from monitor.metrics.activity import activity_metrics
from monitor.metrics.exposition import Metric, active_alerts, counter, gauge, listed_gauge
from monitor.metrics.health import delivery_metrics, stream_metrics
from monitor.metrics.risk import risk_metrics
from monitor.pipeline import Pipeline


class Collector:
    def __init__(self, pipeline: Pipeline, wall: int, spillover: Floats) -> None:
        self._pipeline, self._spillover = pipeline, spillover
        self._finish_snapshot = pipeline.begin_snapshot(wall)
        self._model = pipeline.published.model
        self._counters, self._reads_ticks = pipeline.counters.copy(), pipeline.intake.reads_ticks
        self._names, self._counter = self._model.names, partial(counter, self._counters)
        self._horizons, self._left_out = pipeline.engine.horizons, list(pipeline.intake.left_out)
        self._levels = [f"{level:g}" for level in self._model.method.var.levels]

    def collect(self) -> Iterator[Metric]:
        """All that reads the pipeline is done at once. The rest may wait while it goes on."""
        at_once = [*self._service(), *self._nightly()]
        outbox, heard = self._pipeline.outbox, list(self._pipeline.feeds.heard)
        alerts = self._alerts(outbox.announced(self._pipeline.firing), heard)
        by_market = [self._stress, self._value_at_risk, self._markets]
        by_market += [self._activity] * self._reads_ticks
        later = [group() for group in by_market] if has_markets(self._model) else []
        return chain(alerts, at_once, *later, risk_metrics(self._pipeline.risk))

    @cached_property
    def _snapshot(self) -> Snapshot:
        return self._finish_snapshot()

    def _stress(self) -> Iterator[Metric]:
        now, market = self._snapshot, {"market": self._names}
        yield gauge("jump_intensity", "Expected jumps per trading day", now.intensity, **market)
        yield gauge("stress_ratio", "Jump intensity over its long-run mean", now.stress, **market)
        yield gauge(
            "system_stress_ratio", "The same for all markets together", np.array(now.system_stress)
        )
        yield gauge(
            "jump_probability",
            "Chance of at least one jump within the horizon",
            now.probability,
            market=self._names,
            horizon=self._horizons,
        )
        yield gauge(
            "contagion_ratio",
            "Share of the target's intensity that the source's jumps account for",
            _strongest(now.shares),
            target=self._names,
            source=self._names,
        )
        yield gauge(
            "co_jump_intensity",
            "Expected jumps of these markets at one time, per trading day",
            now.co_jump_intensity,
            markets=[group.name for group in self._model.co_jumps],
        )
        yield self._counter("jumps", "Jumps detected or reported", market=self._names)

    def _value_at_risk(self) -> Iterator[Metric]:
        now, tests = self._snapshot, self._snapshot.backtest
        labels = {"market": self._names, "level": self._levels}
        yield gauge("value_at_risk_ratio", "VaR of the next bar, as a loss", now.var, **labels)
        yield gauge("expected_shortfall_ratio", "Mean loss beyond VaR", now.shortfall, **labels)
        yield self._counter(
            "var_exceedances",
            "Bars whose loss passed VaR",
            market=[market.name for market in self._model.markets if market.bars],
            level=self._levels,
        )
        yield gauge(
            "var_exceedance_ratio",
            "Share of bars that passed VaR in the backtest window",
            tests.exceedance_rate,
            **labels,
        )
        yield gauge(
            "var_backtest_p_value",
            "P-value of a VaR test over the backtest window",
            np.stack([tests.kupiec, tests.christoffersen, tests.conditional_coverage], axis=-1),
            **labels,
            test=("kupiec", "christoffersen", "conditional_coverage"),
        )
        is_silent = np.isnan(now.var[:, -1:])
        yield gauge(
            "risk_spillover_statistic",
            "Hong's Q1 over the rolling window: do the source's VaR hits predict the target's?",
            _strongest(np.where(is_silent | is_silent.T, np.nan, self._spillover))[..., None],
            target=self._names,
            source=self._names,
            level=self._levels[-1:],
        )

    def _activity(self) -> Iterator[Metric]:
        yield from activity_metrics(self._model.markets, self._snapshot.activity, self._counters)

    def _alerts(self, announced: list[Alert], heard: list[str]) -> Iterator[Metric]:
        firing = {(alert.name, alert.market) for alert in announced}
        model, feeds = self._model, [*dict.fromkeys([SYSTEM, *heard])]
        modelled = {
            "SystemStress": [SYSTEM],
            "JumpCluster": self._names,
            "Contagion": self._names,
            "VarBreachCluster": [m.name for m in model.markets if m.bars],
            "ActivityBurst": [m.name for m in model.markets if m.ticks and self._reads_ticks],
            "ModelStale": [SYSTEM],
        }
        by_alert = ({} if model.is_provisional else modelled) | {"FeedStale": feeds}
        yield active_alerts(by_alert, firing)

    def _markets(self) -> Iterator[Metric]:
        left_out = self._left_out
        ready = [reason is None for reason in self._snapshot.waiting] + [False] * len(left_out)
        yield gauge(
            "market_ready",
            "1 if the market has gauges; /api/v1/status says why not",
            np.array(ready),
            market=self._names + left_out,
        )
        is_open = self._snapshot.is_open.astype(float)
        yield gauge("market_open", "1 in the market's trading hours", is_open, market=self._names)
        ends = [calendar_end(market.config) for market in self._model.markets]
        yield gauge(
            "calendar_end_timestamp_seconds",
            "When the market's known holidays run out, if they do",
            np.array(ends, float) / SECOND,
            market=self._names,
        )
        yield self._counter(
            "irregular_bars",
            "Bars that did not follow the one before by one bar's length",
            market=self._names,
            reason=SPACINGS[1:],
        )

    def _service(self) -> Iterator[Metric]:
        pipeline = self._pipeline
        intake, outbox, latest = pipeline.intake, pipeline.outbox, pipeline.engine.last_event
        yield from stream_metrics(self._counters, [intake.progress], pipeline.waiting)
        yield from delivery_metrics(self._counters, [outbox], list(outbox.queues))
        if not self._reads_ticks:
            yield self._counter("duplicate_events", "Bars and jumps that a worker sent again")
            split = intake.split_symbols
            meaning = "1 if a symbol has lately come on two partitions"
            yield gauge("symbol_split", meaning, np.ones(len(split)), market=split)
        yield gauge(
            "last_event_timestamp_seconds",
            "Time of the latest event applied",
            np.array(np.nan if latest is None else latest / SECOND),
        )
        yield gauge("model_version", "The model in use, or 0", np.array(pipeline.published.version))
        yield _time("model_published", "When it was published", pipeline.published.time)
        fitted_to = None if self._model.is_provisional else self._model.history_end
        yield _time("model_history_end", "The end of the history it was fitted to", fitted_to)

    def _nightly(self) -> Iterator[Metric]:
        last = self._pipeline.nightly
        yield _time(
            "nightly_run",
            "When the last nightly run to end had begun",
            last.started if last else None,
        )
        yield _time(
            "nightly_success", "When a nightly run last succeeded", last.succeeded if last else None
        )
        leads = last.leads if last else ()
        for name, meaning, read in (
            ("leads", "1 if the nightly test finds that the source leads the target", "leads"),
            ("q_value", "Its q-value", "q_value"),
            ("effect", "Further events of the target for each of the source", "effect"),
        ):
            found = {(lead.source, lead.target): getattr(lead, read) for lead in leads}
            known = {pair: value for pair, value in found.items() if value is not None}
            yield listed_gauge(f"causality_{name}", meaning, ("source", "target"), known)


def _time(name: str, meaning: str, when: str | None) -> Metric:
    seconds = parse_utc(when) / SECOND if when else np.nan
    return gauge(f"{name}_timestamp_seconds", meaning, np.array(seconds))


def _strongest(values: Floats) -> Floats:
    """Of [target, source]."""
    if values.shape[0] <= ALL_PAIRS_UP_TO:
        return values
    left, kept = np.where(values > 0, values, 0), np.full(values.shape, np.nan)
    for _ in range(MOST_SOURCES):
        at = (np.arange(len(left)), left.argmax(axis=1))
        kept[at], left[at] = np.where(left[at] > 0, left[at], kept[at]), 0
    return kept
