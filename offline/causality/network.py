"""Every directed pair in one table, with the share of false arrows held down."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations, permutations
from typing import Literal, get_args

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats

from core.arrays import Floats
from core.errors import InputError
from core.lag_weights import LagKernel
from offline.causality.events import EventSettings, Party, compare_streams
from offline.causality.hits import Hits, read_hits
from offline.causality.pairs import Compare, Market, Pair, compare_pairs
from offline.causality.residual_form import EventTest
from offline.causality.risk import RiskSettings, RiskTest, compare_hits
from offline.causality.streams import Stream, read_streams
from offline.executors.executor import IN_PROCESS, Executor
from offline.lead import MIN_EVENTS, Causality

Verdict = Literal[
    "leads", "may be indirect", "linked", "no evidence", "not enough data", "not tested"
]

_NEAR_FLOOR = 3  # times the smallest p-value that the resamples can give


@dataclass(frozen=True)
class Link:
    """`direct_q_value` asks the same once the target's other leaders are allowed for."""

    source: str
    target: str
    result: Causality
    q_value: float
    direct_q_value: float
    verdict: Verdict
    explained_by: tuple[str, ...] = ()
    hours_overlap: bool | None = None  # None where the hours are not known


@dataclass(frozen=True)
class Network:
    test: str
    false_discovery: float
    links: tuple[Link, ...]  # the firmest first

    def link(self, source: str, target: str) -> Link:
        pairs = [(source, target), *[(target, source)] * (self.test == "q2")]
        for link in self.links:
            if (link.source, link.target) in pairs:
                return link
        raise InputError(f"the network has no pair from {source!r} to {target!r}")

    def table(self) -> pd.DataFrame:
        """One row for each link."""
        shown = ("effect", "statistic", "p_value", "source_events", "target_events", "shortage")
        return pd.DataFrame(
            {key: value for key, value in vars(link).items() if key != "result"}
            | {key: getattr(link.result, key) for key in shown}
            for link in self.links
        )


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
    """Fewer resamples than a lone true link needs are raised only if a verdict could hang on it."""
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


def network(
    markets: Mapping[str, Market],
    test: str,
    compare: Compare[Market],
    false_discovery: float,
    left_out: Mapping[str, str],
    can_allow_for_others: bool = False,
    refused: Mapping[tuple[str, ...], str] = {},
    executor: Executor = IN_PROCESS,
) -> Network:
    """A test of two markets also finds a lead that passes through a third, or comes from one.

    So each leader is tested again beside the target's other leaders, and must pass both times.
    """
    if len(everyone := [*markets, *left_out]) < 2:
        raise InputError(f"a test of who leads needs two markets or types, but got {len(everyone)}")
    pairs = list((combinations if test == "q2" else permutations)(everyone, 2))

    def lacking(pair: Pair) -> str:
        reasons = "; ".join(f"{name}: {left_out[name]}" for name in pair if name in left_out)
        return reasons or refused.get(pair, "")

    def tested(asked: Mapping[Pair, Sequence[str]]) -> list[Causality]:
        possible = {pair: given for pair, given in asked.items() if not lacking(pair)}
        done = compare_pairs(markets, compare, possible, executor)
        return [
            done.get(pair) or Causality(source_events=0, target_events=0, shortage=lacking(pair))
            for pair in asked
        ]

    results = tested(dict.fromkeys(pairs, ()))
    p_values = np.array([result.p_value for result in results])
    q_values = _q_values(p_values)

    found = {pair: n for n, pair in enumerate(pairs) if q_values[n] <= false_discovery}
    rivals = {
        n: tuple(name for name in markets if name != source and (name, target) in found)
        for (source, target), n in found.items()
        if can_allow_for_others
    }
    again = [n for n, others in rivals.items() if others]
    beside = tested({pairs[n]: rivals[n] for n in again})
    p_values[again] = np.fmax(p_values[again], [result.p_value for result in beside])

    links = []
    for n, direct in enumerate(_q_values(p_values).tolist()):
        verdict: Verdict = "not enough data" if results[n].shortage else "no evidence"
        if pairs[n] in refused:
            verdict = "not tested"
        if pairs[n] in found:
            verdict = "leads" if direct <= false_discovery else "may be indirect"
            verdict = "linked" if test == "q2" else verdict
        others = rivals[n] if verdict == "may be indirect" else ()
        links.append(Link(*pairs[n], results[n], float(q_values[n]), direct, verdict, others))
    links.sort(
        key=lambda link: np.nan_to_num(
            [link.result.p_value, -link.result.statistic], nan=2
        ).tolist()
    )
    return Network(test, false_discovery, tuple(links))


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


def _q_values(p_values: Floats) -> Floats:
    """Benjamini and Hochberg's, over the pairs that were tested."""
    q_values, tested = p_values.copy(), ~np.isnan(p_values)
    if tested.any():
        q_values[tested] = stats.false_discovery_control(p_values[tested])
    return q_values
