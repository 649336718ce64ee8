"""Runs the test of VaR hits, or that of events, on every pair of markets."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import get_args

import pandas as pd
from numpy.typing import ArrayLike

from core.errors import InputError
from core.stats.lag_weights import LagKernel
from offline.causality.event_statistics.residual_form import EventTest
from offline.causality.events import EventSettings, Party, compare_streams
from offline.causality.hits import Hits, read_hits
from offline.causality.network import Network, network
from offline.causality.risk import RiskSettings, RiskTest, compare_hits
from offline.causality.streams import Stream, read_streams
from offline.causality_result import MIN_EVENTS, Causality
from offline.executors.executor import IN_PROCESS, Executor

_NEAR_FLOOR = 3  # times the smallest p-value that the resamples can give


def causality_network(
    hits: Mapping[str, ArrayLike] | pd.DataFrame | None = None,
    *,
    events: Mapping[str, ArrayLike] | None = None,
    test: RiskTest | EventTest | None = None,
    lags: int = 10,
    kernel: LagKernel = "daniell",
    end: float | None = None,
    start: float | None = None,
    window: float | None = None,
    period: float | None = None,
    false_discovery: float = 0.05,
    seed: int = 0,
) -> Network:
    """Run `risk_causality` on each market's `hits`, or `event_causality` on its `events`."""
    if not 0 < false_discovery < 1:
        raise InputError(f"false_discovery must lie between 0 and 1, not {false_discovery!r}")
    if hits is not None and events is None and test in (None, *get_args(RiskTest)):
        given = _by_name(hits)
        risk = RiskSettings(test or "q1", lags, kernel, seed=seed, min_hits=MIN_EVENTS)  # type: ignore[arg-type]
        return risk_network(dict(zip(given, read_hits(given), strict=True)), risk, false_discovery)
    if hits is None and events is not None and end is not None:
        given = _by_name(events)
        streams = dict(zip(given, read_streams(given, {}, (start, end), period), strict=True))
        return event_network(streams, EventSettings(test or "qs", window), false_discovery)  # type: ignore[arg-type]
    raise InputError("pass either hits, with q1, q2 or regression, or events and their end")


def risk_network(
    hits: Mapping[str, Hits],
    settings: RiskSettings,
    false_discovery: float,
    left_out: Mapping[str, str] = {},
    executor: Executor = IN_PROCESS,
) -> Network:
    """Test every pair on VaR hits.

    If the resamples are too few for a single true link to be found, more are drawn, but only where
    a verdict could depend on them.
    """
    needed = int(len(hits) ** 2 / false_discovery)

    def tested(resamples: int) -> Network:
        compare = partial(_compare_hits, replace(settings, resamples=resamples))
        is_one_way = settings.test != "q2"
        return network(
            hits, settings.test, compare, false_discovery, left_out, is_one_way, executor=executor
        )

    found = tested(settings.resamples)
    at_floor = (
        k for k in found.links if k.result.p_value <= _NEAR_FLOOR / (settings.resamples + 1)
    )
    leads = sum(link.verdict in ("leads", "linked") for link in found.links)
    is_coarse = leads * settings.resamples < _NEAR_FLOOR * needed and any(at_floor)
    return tested(needed) if is_coarse and settings.resamples < needed else found


def event_network(
    streams: Mapping[str, Stream],
    settings: EventSettings,
    false_discovery: float,
    left_out: Mapping[str, str] = {},
    executor: Executor = IN_PROCESS,
) -> Network:
    parties = {name: Party(stream, settings.intensity) for name, stream in streams.items()}
    if is_residual := settings.form == "residual":
        # Fitted now, or each job would fit its own copy. A failure comes again in a test.
        names = [name for name, stream in streams.items() if stream.events >= settings.min_events]
        for n, outcome in executor.run(Party.fitted, [parties[name] for name in names]):
            if isinstance(outcome, Party):
                parties[names[n]] = outcome
    compare = partial(_compare_streams, settings)
    return network(
        parties, settings.test, compare, false_discovery, left_out, is_residual, executor=executor
    )


def _compare_hits(
    settings: RiskSettings, source: Hits, target: Hits, given: Sequence[Hits]
) -> Causality:
    return compare_hits(source, target, settings, given)


def _compare_streams(
    settings: EventSettings, source: Party, target: Party, given: Sequence[Party]
) -> Causality:
    return compare_streams(source, target, settings, given)


def _by_name(markets: Mapping[str, ArrayLike] | pd.DataFrame) -> dict[str, ArrayLike]:
    given = {str(name): values for name, values in markets.items()}
    if len(given) < len(markets.keys()):
        raise InputError("two markets have the same name")
    return given
