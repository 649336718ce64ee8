"""The nightly test of which market leads which."""

from collections import Counter
from collections.abc import Sequence

from core.config.settings import Config
from core.storage.nightly_status import ALL_PAIRS_UP_TO, MOST_SOURCES, Lead
from offline.analysis.causality import CausalityReport, run_causality
from offline.analysis.causality_data import CausalityData, CausalityOptions
from offline.calibration.calibrate import scored_events
from offline.calibration.markets.scored import ScoredMarket
from offline.executors.executor import Executor
from offline.history.load import History
from offline.report.schema import (
    NetworkSection,
)

_RESAMPLES = 4_999


def find_leads(
    markets: Sequence[ScoredMarket], config: Config, executor: Executor
) -> CausalityReport | None:
    """What `aftershock causality` would say of these markets."""
    if len(tested := list(markets[: config.nightly.tested_markets])) < 2:
        return None
    configs, spans = {m.name: m.config for m in tested}, {m.name: m.span for m in tested}
    test = "q1" if all(market.bars for market in tested) else "qs"
    history = History(configs, scored_events(tested), spans, {}, [])
    options = CausalityOptions(test, resamples=_RESAMPLES)
    return run_causality(CausalityData(history, config.method, options, executor, tested))


def exported(network: NetworkSection | None) -> tuple[Lead, ...]:
    """The links that the service exports as metrics, the most significant first.

    With more than 20 markets, each target keeps only its most significant sources.
    """
    links = network["links"] if network else []
    is_wide = len({link["target"] for link in links}) > ALL_PAIRS_UP_TO
    leads, count = [], Counter[str]()
    for link in links:
        if link["q_value"] is not None and not (is_wide and count[link["target"]] >= MOST_SOURCES):
            count[link["target"]] += 1
            leads.append(
                Lead(
                    source=link["source"],
                    target=link["target"],
                    q_value=link["q_value"],
                    effect=link["effect"],
                    leads=link["verdict"] == "leads",
                )
            )
    return tuple(leads)
