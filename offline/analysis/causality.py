"""Tests which market leads which, on files."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any, get_args

import numpy as np

from core.calendars.clock import Clocks
from core.config.markets import MarketConfig
from core.config.method import Method
from core.errors import InputError
from core.times import DAY
from offline.analysis.causality_data import CausalityData, CausalityOptions
from offline.analysis.fit import fit_markets, fit_plain_events
from offline.analysis.likelihood_ratios import ratio_network
from offline.analysis.numeric_times import PlainEvents
from offline.analysis.panel import counts_panel, returns_panel
from offline.analysis.streams import Streams
from offline.analysis.var_checks import VarCheck, check_var
from offline.causality.all_pairs import event_network, risk_network
from offline.causality.comparisons import aci_fit
from offline.causality.comparisons.counts import compare_counts
from offline.causality.connectedness import Connectedness, connectedness
from offline.causality.event_statistics.residual_form import CrossCovariance
from offline.causality.events import EventCausality, EventSettings
from offline.causality.hits import Hits
from offline.causality.network import Network, network, network_document
from offline.causality.risk import RiskSettings, RiskTest
from offline.causality_result import Causality, public_fields, shortage, unless_short
from offline.history.load import History

# For each (source, target): the test at other windows, and the residuals' cross-covariance.
Profiles = dict[tuple[str, str], tuple[Sequence[EventCausality], CrossCovariance]]


@dataclass(frozen=True)
class CausalityReport:
    """All that `aftershock causality` prints."""

    network: Network
    settings: dict[str, Any]
    var_checks: list[VarCheck] = field(default_factory=list)
    connectedness: Connectedness | None = None
    notes: list[str] = field(default_factory=list)


def run_causality(data: CausalityData) -> CausalityReport:
    """Run the chosen test on every pair, and add the connectedness table."""
    source = data.source
    run = {"lr": _likelihood_ratios, "aci": _aci, "var": _counts}.get(data.test)
    report = (run or (_risk if data.test in get_args(RiskTest) else _events))(data)
    links = report.network.links
    if isinstance(source, History) and data.kinds != {"events"}:
        overlaps = _overlaps(source.markets, int(source.events.ts[-1]))
        links = tuple(
            replace(link, hours_overlap=overlaps.get((link.source, link.target))) for link in links
        )
    return replace(
        report,
        network=replace(report.network, links=links),
        connectedness=_connectedness(data),
        notes=data.notes,
    )


def window_profiles(network: Network) -> Profiles:
    """Repeat each test of events at other windows."""
    return {
        (link.source, link.target): (link.result.profile(), link.result.cross_covariance())
        for link in network.links
        if isinstance(link.result, EventCausality) and not link.result.shortage
    }


def causality_document(report: CausalityReport, profiles: Profiles) -> dict[str, Any]:
    """The report as the JSON that `causality` prints."""
    document, table = network_document(report.network) | report.settings, report.connectedness
    for link in document["links"]:
        if found := profiles.get((link["source"], link["target"])):
            link |= {"profile": list(map(public_fields, found[0])), "cross_covariance": found[1]}
    sums = ("from_others", "to_others", "net", "total")
    document["connectedness"] = table and vars(table) | {k: getattr(table, k) for k in sums}
    return document | {"var_checks": report.var_checks, "notes": report.notes}


def fit_files_aci(
    source: History | PlainEvents, method: Method, by_date: bool
) -> tuple[aci_fit.AciFit, str]:
    """Fit the ACI model to files that hold two streams. Returns the fit and its unit of time."""
    found = CausalityData(source, method, CausalityOptions(by_date=by_date)).streams
    if len(found.streams) != 2:
        raise InputError(f"--aci takes two streams, but the files give {len(found.streams)}")
    return _aci_of(found, *found.streams), found.unit


def _risk(data: CausalityData) -> CausalityReport:
    method, options, chosen = data.method, data.options, data.method.causality
    if "events" in data.kinds:
        raise InputError(f"{data.test} tests VaR hits, which events have none of; use --test qs")
    markets, left_out = data.scored
    test: Any = data.test
    lags, level = chosen.lags if options.lags is None else options.lags, method.var.levels[-1]
    settings = RiskSettings(
        test,
        lags,
        chosen.kernel,
        resamples=options.resamples,
        seed=options.seed,
        min_hits=chosen.min_events,
    )
    hits = {}
    for market in markets:
        known = ~np.isnan(exceeded := market.scores.exceeded[:, -1])
        hits[market.name] = Hits(market.scores.events.ts[known], exceeded[known])
    return CausalityReport(
        risk_network(hits, settings, chosen.false_discovery, left_out, data.executor),
        {"lags": lags, "kernel": chosen.kernel, "level": level, "var": method.var.model},
        [check_var(market, method, level, options.seed) for market in markets],
    )


def _events(data: CausalityData) -> CausalityReport:
    found, options, chosen = data.streams, data.options, data.method.causality
    given: dict[str, Any] = {
        "test": data.test,
        "window": found.length("--window", options.window),
        "smoothing": found.length("--smoothing", options.smoothing),
        "intensity": options.intensity or "parametric",
        "form": options.form or "residual",
    }
    settings = EventSettings(**given, min_events=chosen.min_events)
    return CausalityReport(
        event_network(
            found.streams, settings, chosen.false_discovery, found.left_out, data.executor
        ),
        {"intensity": settings.intensity, "form": settings.form, "time_unit": found.unit},
    )


def _likelihood_ratios(data: CausalityData) -> CausalityReport:
    method, left_out = data.method, dict[str, str]()
    if isinstance(data.source, PlainEvents):
        fit = fit_plain_events(data.source, method)
    else:
        markets, left_out = data.scored
        if not markets:
            return _pairwise(data, Streams({}, "", left_out=left_out), None, {})
        fit = fit_markets(markets, method, data.options.by_date)
    data.notes += fit.warnings
    settings = {"log_likelihood": fit.log_likelihood, "mark_power": fit.model.mark_power}
    return CausalityReport(ratio_network(fit, data.source, method.causality, left_out), settings)


def _aci(data: CausalityData) -> CausalityReport:
    found, fit_of = data.streams, cache(lambda *pair: _aci_of(data.streams, *pair))

    def compare(source: str, target: str, _: Sequence[str]) -> Causality:
        start, end = found.shared_span(source, target)
        times = (found.streams[name].target.times for name in (source, target))
        counts = [int(np.sum((t >= start) & (t <= end))) for t in times]
        if reason := shortage(counts[0], counts[1], aci_fit.MIN_EVENTS):
            return Causality(source_events=counts[0], target_events=counts[1], shortage=reason)
        return fit_of(*sorted([source, target])).feedback(source, target)

    return _pairwise(data, found, compare, {})


def _aci_of(found: Streams, *names: str) -> aci_fit.AciFit:
    pair = [found.streams[name] for name in names]
    return aci_fit.fit_streams(pair, (names[0], names[1]), found.shared_span(*names))


def _counts(data: CausalityData) -> CausalityReport:
    found, lags = data.streams, 1 if data.options.lags is None else data.options.lags

    def compare(source: str, target: str, _: Sequence[str]) -> Causality:
        span = found.shared_span(source, target)
        return compare_counts(found.streams[source], found.streams[target], data.width, lags, span)

    settings = {"lags": lags, "bin": data.width, "time_unit": found.unit}
    return _pairwise(data, found, compare, settings)


def _pairwise(
    data: CausalityData, found: Streams, compare: Any, settings: dict[str, Any]
) -> CausalityReport:
    chosen, names = data.method.causality, {name: name for name in found.streams}

    def test(source: str, target: str, others: Sequence[str]) -> Causality:
        return unless_short(compare(source, target, others), chosen.min_events)

    links = network(names, data.test, test, chosen.false_discovery, found.left_out)
    return CausalityReport(links, settings)


def _connectedness(data: CausalityData) -> Connectedness | None:
    """The connectedness of returns if all the tested markets have them, and otherwise of counts."""
    by_returns = data.kinds == {"bars"} or data.test in get_args(RiskTest)
    try:
        if by_returns:
            return (
                connectedness(returns_panel(markets)) if (markets := data.scored[0])[1:] else None
            )
        if len(data.streams.streams) > 1:
            return connectedness(counts_panel(data.streams, data.width))
    except InputError as error:
        data.notes.append(f"there is no connectedness table: {error}")
    return None


def _overlaps(markets: Mapping[str, MarketConfig], until: int) -> dict[tuple[str, str], bool]:
    """Whether two markets were ever open at once in the last year."""
    year = np.array([until - 365 * DAY, until])

    @cache
    def open_time(*configs: MarketConfig) -> int:
        clocks = Clocks(configs)
        clocks.cover(*year.tolist())
        return int(np.diff(clocks.shared(year))[0])

    return {
        (a, b): open_time(one, other) < open_time(one) + open_time(other)
        for a, one in markets.items()
        for b, other in markets.items()
    }
