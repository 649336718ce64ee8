"""The nightly test of which market leads which."""

from collections import Counter
from collections.abc import Sequence

from core.config.settings import Config
from core.storage.nightly_status import ALL_PAIRS_UP_TO, MOST_SOURCES, Lead
from offline.analysis.causality import CausalityReport, run_causality
from offline.analysis.causality_data import CausalityData, CausalityOptions
from offline.calibration.calibrate import scored_events
from offline.calibration.scored import ScoredMarket
from offline.executors.executor import Executor
from offline.history.load import History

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
    question = CausalityOptions(test, resamples=_RESAMPLES)
    return run_causality(CausalityData(history, config.method, question, executor, tested))


def exported(links: Sequence[dict[str, object]]) -> tuple[Lead, ...]:
    """From the report's links, the firmest first. Past 20 markets, only each target's firmest."""
    is_wide = len({link["target"] for link in links}) > ALL_PAIRS_UP_TO
    leads, count = [], Counter[object]()
    for link in links:
        if link["q_value"] is not None and not (is_wide and count[link["target"]] >= MOST_SOURCES):
            count[link["target"]] += 1
            shown = {key: link[key] for key in ("source", "target", "q_value", "effect")}
            leads.append(Lead.model_validate(shown | {"leads": link["verdict"] == "leads"}))
    return tuple(leads)
