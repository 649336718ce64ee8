"""Shares the tests of many pairs out as jobs, each of which carries only the markets it needs."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from math import ceil, sqrt
from typing import TypeVar

from offline.causality_result import Causality
from offline.executors.executor import Executor

Market = TypeVar("Market")
# Takes the source, the target, and other markets whose past is to be allowed for.
Compare = Callable[[Market, Market, Sequence[Market]], Causality]
Pair = tuple[str, str]

_JOBS_A_SLOT = 4  # so that none stands idle for long while the last one ends


def compare_pairs(
    markets: Mapping[str, Market],
    compare: Compare[Market],
    asked: Mapping[Pair, Sequence[str]],
    executor: Executor,
) -> dict[Pair, Causality]:
    """`asked` gives the other markets of each pair. A job is a square of the table of pairs."""
    side = ceil(len(markets) / sqrt(_JOBS_A_SLOT * executor.slots))
    band = {name: n // side for n, name in enumerate(markets)}
    squares: dict[tuple[int, int], list[Pair]] = {}
    for source, target in asked:
        squares.setdefault((band[source], band[target]), []).append((source, target))
    jobs = (
        [(markets[a], markets[b], [markets[name] for name in asked[a, b]]) for a, b in pairs]
        for pairs in squares.values()
    )
    found = executor.map(partial(_compare_each, compare), jobs)
    return {
        pair: result
        for pairs, results in zip(squares.values(), found, strict=True)
        for pair, result in zip(pairs, results, strict=True)
    }


def _compare_each(
    compare: Compare[Market], job: Sequence[tuple[Market, Market, Sequence[Market]]]
) -> list[Causality]:
    return [compare(*markets) for markets in job]
