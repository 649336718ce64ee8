"""Tests which market leads which, on files."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any, get_args

import numpy as np

from core.calendars.clock import Clocks
from core.config.markets import MarketConfig
from core.errors import InputError
from core.times import DAY
from offline.analysis.causality_data import CausalityData
from offline.analysis.fit import fit_markets, fit_plain_events
from offline.analysis.likelihood_ratios import ratio_network
from offline.analysis.numeric_times import PlainEvents
from offline.analysis.panel import counts_panel, returns_panel
from offline.analysis.streams import Streams
from offline.analysis.var_checks import VarCheck, check_var
from offline.causality import aci_fit
from offline.causality.all_pairs import event_network, risk_network
from offline.causality.connectedness import Connectedness, connectedness
from offline.causality.counts import compare_counts
from offline.causality.events import EventSettings
from offline.causality.hits import Hits
from offline.causality.network import Network, network
from offline.causality.risk import RiskSettings, RiskTest
from offline.causality_result import Causality, shortage, unless_short
from offline.history.load import History


@dataclass(frozen=True)
class CausalityReport:
    network: Network
    settings: dict[str, Any]
    var_checks: list[VarCheck] = field(default_factory=list)
    connectedness: Connectedness | None = None
    notes: list[str] = field(default_factory=list)


def run_causality(evidence: CausalityData) -> CausalityReport:
    data = evidence.data
    run = {"lr": _likelihood_ratios, "aci": _aci, "var": _counts}.get(evidence.test)
    answer = (run or (_risk if evidence.test in get_args(RiskTest) else _events))(evidence)
    links = answer.network.links
    if isinstance(data, History) and evidence.kinds != {"events"}:
        overlaps = _overlaps(data.markets, int(data.events.ts[-1]))
        links = tuple(
            replace(link, hours_overlap=overlaps.get((link.source, link.target))) for link in links
        )
    return replace(
        answer,
        network=replace(answer.network, links=links),
        connectedness=_connectedness(evidence),
        notes=evidence.notes,
    )


def aci_of(found: Streams, *names: str) -> aci_fit.AciFit:
    pair = [found.streams[name] for name in names]
    return aci_fit.fit_streams(pair, (names[0], names[1]), found.shared_span(*names))


def _risk(evidence: CausalityData) -> CausalityReport:
    method, question, chosen = evidence.method, evidence.question, evidence.method.causality
    if "events" in evidence.kinds:
        raise InputError(
            f"{evidence.test} tests VaR hits, which events have none of; use --test qs"
        )
    markets, left_out = evidence.scored
    test: Any = evidence.test
    lags, level = chosen.lags if question.lags is None else question.lags, method.var.levels[-1]
    settings = RiskSettings(
        test,
        lags,
        chosen.kernel,
        resamples=question.resamples,
        seed=question.seed,
        min_hits=chosen.min_events,
    )
    hits = {}
    for market in markets:
        known = ~np.isnan(exceeded := market.scores.exceeded[:, -1])
        hits[market.name] = Hits(market.scores.events.ts[known], exceeded[known])
    return CausalityReport(
        risk_network(hits, settings, chosen.false_discovery, left_out, evidence.executor),
        {"lags": lags, "kernel": chosen.kernel, "level": level, "var": method.var.model},
        [check_var(market, method, level, question.seed) for market in markets],
    )


def _events(evidence: CausalityData) -> CausalityReport:
    found, question, chosen = evidence.streams, evidence.question, evidence.method.causality
    given: dict[str, Any] = {
        "test": evidence.test,
        "window": found.length("--window", question.window),
        "smoothing": found.length("--smoothing", question.smoothing),
        "intensity": question.intensity or "parametric",
        "form": question.form or "residual",
    }
    settings = EventSettings(**given, min_events=chosen.min_events)
    return CausalityReport(
        event_network(
            found.streams, settings, chosen.false_discovery, found.left_out, evidence.executor
        ),
        {"intensity": settings.intensity, "form": settings.form, "time_unit": found.unit},
    )


def _likelihood_ratios(evidence: CausalityData) -> CausalityReport:
    method, left_out = evidence.method, dict[str, str]()
    if isinstance(evidence.data, PlainEvents):
        fit = fit_plain_events(evidence.data, method)
    else:
        markets, left_out = evidence.scored
        if not markets:
            return _pairwise(evidence, Streams({}, "", left_out=left_out), None, {})
        fit = fit_markets(markets, method, evidence.question.by_date)
    evidence.notes += fit.warnings
    settings = {"log_likelihood": fit.log_likelihood, "mark_power": fit.model.mark_power}
    return CausalityReport(ratio_network(fit, evidence.data, method.causality, left_out), settings)


def _aci(evidence: CausalityData) -> CausalityReport:
    found, fit_of = evidence.streams, cache(lambda *pair: aci_of(evidence.streams, *pair))

    def compare(source: str, target: str, _: Sequence[str]) -> Causality:
        start, end = found.shared_span(source, target)
        times = (found.streams[name].target.times for name in (source, target))
        counts = [int(np.sum((t >= start) & (t <= end))) for t in times]
        if reason := shortage(counts[0], counts[1], aci_fit.MIN_EVENTS):
            return Causality(source_events=counts[0], target_events=counts[1], shortage=reason)
        return fit_of(*sorted([source, target])).feedback(source, target)

    return _pairwise(evidence, found, compare, {})


def _counts(evidence: CausalityData) -> CausalityReport:
    found, lags = evidence.streams, 1 if evidence.question.lags is None else evidence.question.lags

    def compare(source: str, target: str, _: Sequence[str]) -> Causality:
        span = found.shared_span(source, target)
        return compare_counts(
            found.streams[source], found.streams[target], evidence.width, lags, span
        )

    settings = {"lags": lags, "bin": evidence.width, "time_unit": found.unit}
    return _pairwise(evidence, found, compare, settings)


def _pairwise(
    evidence: CausalityData, found: Streams, compare: Any, settings: dict[str, Any]
) -> CausalityReport:
    chosen, names = evidence.method.causality, {name: name for name in found.streams}

    def test(source: str, target: str, others: Sequence[str]) -> Causality:
        return unless_short(compare(source, target, others), chosen.min_events)

    links = network(names, evidence.test, test, chosen.false_discovery, found.left_out)
    return CausalityReport(links, settings)


def _connectedness(evidence: CausalityData) -> Connectedness | None:
    """Of returns where the markets tested all have them, and else of counts."""
    by_returns = evidence.kinds == {"bars"} or evidence.test in get_args(RiskTest)
    try:
        if by_returns:
            return (
                connectedness(returns_panel(markets))
                if (markets := evidence.scored[0])[1:]
                else None
            )
        if len(evidence.streams.streams) > 1:
            return connectedness(counts_panel(evidence.streams, evidence.width))
    except InputError as error:
        evidence.notes.append(f"there is no connectedness table: {error}")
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
