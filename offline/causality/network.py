"""Every directed pair in one table, with the false discovery rate controlled."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations, permutations
from typing import Any, Literal

import numpy as np
import pandas as pd
from scipy import stats

from core.arrays import Floats
from core.errors import InputError
from offline.causality.pair_jobs import Compare, Market, Pair, compare_pairs
from offline.causality_result import Causality, public_fields
from offline.executors.executor import IN_PROCESS, Executor

Verdict = Literal[
    "leads", "may be indirect", "linked", "no evidence", "not enough data", "not tested"
]


@dataclass(frozen=True)
class Link:
    """The test of one directed pair. `direct_q_value` allows for the target's other leaders."""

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
    """The links between all pairs of markets, each with its verdict. `network` makes it."""

    test: str
    false_discovery: float
    links: tuple[Link, ...]  # the firmest first

    def link(self, source: str, target: str) -> Link:
        pairs = [(source, target)]
        if self.test == "q2":  # it is two-way, so each pair has one link
            pairs.append((target, source))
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


def network_document(network: Network) -> dict[str, Any]:
    """The network as JSON, with each link's result merged into the link."""
    links = [vars(link) | public_fields(link.result) for link in network.links]
    return vars(network) | {"links": [{k: v for k, v in d.items() if k != "result"} for d in links]}


def _q_values(p_values: Floats) -> Floats:
    """Benjamini and Hochberg's q-values, over the pairs that were tested."""
    q_values, tested = p_values.copy(), ~np.isnan(p_values)
    if tested.any():
        q_values[tested] = stats.false_discovery_control(p_values[tested])
    return q_values
