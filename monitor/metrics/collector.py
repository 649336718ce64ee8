"""All the metrics of one view of the service, so that a scrape agrees with itself."""

from collections.abc import Iterator, Sequence

import numpy as np

from core.alerts import ALERT_RULES, SYSTEM
from core.calendars.sessions import calendar_end
from core.engine.gauges import MARKET_GAUGES, axis_labels
from core.engine.scoring.returns import SPACINGS
from core.running.provisional import has_markets
from core.storage.nightly_status import NightlyStatus
from core.times import SECOND, parse_utc
from monitor.metrics.activity import activity_metrics
from monitor.metrics.exposition import (
    Metric,
    active_alerts,
    counter,
    gauge,
    listed_gauge,
    strongest_sources,
    table_metrics,
)
from monitor.metrics.health import stage_metrics
from monitor.metrics.risk import risk_metrics
from monitor.view import ServiceView


def collect(view: ServiceView) -> Iterator[Metric]:
    """Yield each metric only as it is asked for, so that a scrape can pause between them."""
    yield active_alerts(_alert_markets(view), view.stage.announced)
    yield from stage_metrics(view.counters, [view.stage], list(view.stage.unsent))
    yield from _service(view)
    yield from _nightly(view.nightly)
    if has_markets(view.model):
        labels = axis_labels(view.model, view.horizons)
        yield from table_metrics(MARKET_GAUGES, view.snapshot, labels)
        yield _spillover(view, labels["level"])
        yield from _markets(view, labels["level"])
        if view.reads_ticks:
            yield from activity_metrics(view.model.markets, view.snapshot.activity, view.counters)
    yield from risk_metrics(view.risk)


def _alert_markets(view: ServiceView) -> dict[str, list[str]]:
    """By rule, the markets that it can name. Without a model, only the feeds are watched."""
    markets, about = view.model.markets, {"feeds": [*dict.fromkeys([SYSTEM, *view.watched_feeds])]}
    if not view.model.is_provisional:
        about |= {
            "system": [SYSTEM],
            "markets": view.model.names,
            "bars": [m.name for m in markets if m.bars],
            "ticks": [m.name for m in markets if m.ticks and view.reads_ticks],
        }
    return {rule.name: about[rule.about] for rule in ALERT_RULES if rule.about in about}


def _spillover(view: ServiceView, levels: Sequence[str]) -> Metric:
    is_silent, names = np.isnan(view.snapshot.var[:, -1:]), view.model.names
    statistics = np.where(is_silent | is_silent.T, np.nan, view.spillover.statistics)
    return gauge(
        "risk_spillover_statistic",
        "Hong's Q1 over the rolling window: do the source's VaR hits predict the target's?",
        strongest_sources(statistics)[..., None],
        target=names,
        source=names,
        level=levels[-1:],
    )


def _markets(view: ServiceView, levels: Sequence[str]) -> Iterator[Metric]:
    markets, names, counters = view.model.markets, view.model.names, view.counters
    ready = [reason is None for reason in view.snapshot.waiting] + [False] * len(view.left_out)
    yield gauge(
        "market_ready",
        "1 if the market has gauges; /api/v1/status says why not",
        np.array(ready),
        market=[*names, *view.left_out],
    )
    yield gauge(
        "calendar_end_timestamp_seconds",
        "When the market's known holidays run out, if they do",
        np.array([calendar_end(market.config) for market in markets], float) / SECOND,
        market=names,
    )
    yield counter(counters, "jumps", "Jumps detected or reported", market=names)
    yield counter(
        counters,
        "var_exceedances",
        "Bars whose loss passed VaR",
        market=[market.name for market in markets if market.bars],
        level=levels,
    )
    yield counter(
        counters,
        "irregular_bars",
        "Bars that did not follow the one before by one bar's length",
        market=names,
        reason=SPACINGS[1:],
    )


def _service(view: ServiceView) -> Iterator[Metric]:
    if not view.reads_ticks:
        yield counter(view.counters, "duplicate_events", "Bars and jumps that a worker sent again")
        split, meaning = view.split_symbols, "1 if a symbol has lately come on two partitions"
        yield gauge("symbol_split", meaning, np.ones(len(split)), market=split)
    yield gauge(
        "last_event_timestamp_seconds",
        "Time of the latest event applied",
        np.array(np.nan if view.last_event is None else view.last_event / SECOND),
    )
    yield gauge("model_version", "The model in use, or 0", np.array(view.published.version))
    yield _time("model_published", "When it was published", view.published.time)
    fitted_to = None if view.model.is_provisional else view.model.history_end
    yield _time("model_history_end", "The end of the history it was fitted to", fitted_to)


def _nightly(last: NightlyStatus | None) -> Iterator[Metric]:
    started, succeeded = (last.started, last.succeeded) if last else (None, None)
    yield _time("nightly_run", "When the last nightly run to end had begun", started)
    yield _time("nightly_success", "When a nightly run last succeeded", succeeded)
    for name, meaning in (
        ("leads", "1 if the nightly test finds that the source leads the target"),
        ("q_value", "Its q-value"),
        ("effect", "Further events of the target for each of the source"),
    ):
        found = {(x.source, x.target): getattr(x, name) for x in (last.leads if last else ())}
        known = {pair: value for pair, value in found.items() if value is not None}
        yield listed_gauge(f"causality_{name}", meaning, ("source", "target"), known)


def _time(name: str, meaning: str, when: str | None) -> Metric:
    seconds = parse_utc(when) / SECOND if when else np.nan
    return gauge(f"{name}_timestamp_seconds", meaning, np.array(seconds))
