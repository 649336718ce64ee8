"""The vector autoregression on binned counts (Kwok, section 3.2), as a comparison."""

from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from core.arrays import Floats
from core.errors import InputError
from offline.causality.streams import Stream, read_streams
from offline.causality_result import MIN_EVENTS, Causality, shortage

_BINS_A_PARAMETER, _MOST_BINS = 5, 5_000_000


@dataclass(frozen=True, kw_only=True)
class CountCausality(Causality):
    """`statistic` is the F of the source's lags, and `effect` the sum of their coefficients."""

    coefficients: Floats = field(default_factory=lambda: np.empty((0, 2)))  # [lag, (source, own)]
    same_bin_correlation: float = float("nan")  # of the two equations' errors
    bins: int


def count_causality(
    source: ArrayLike,
    target: ArrayLike,
    end: float,
    width: float,
    *,
    lags: int = 1,
    start: float | None = None,
) -> CountCausality:
    """Count events in bins of this width, and test the source's lags in the target's equation.

    The answer depends on the width, and too few lags give false arrows.
    """
    streams = read_streams({"source": source, "target": target}, {}, (start, end), None)
    return compare_counts(streams[0], streams[1], width, lags, (0.0, end - (start or 0)))


def binned(stream: Stream, width: float, window: tuple[float, float]) -> Floats:
    """Count the events in whole bins. Each bin includes its end, as a bar does."""
    start, end = window
    if not (end - start) / _MOST_BINS <= width < np.inf:
        raise InputError(f"the width of a bin must be at least {(end - start) / _MOST_BINS:g}")
    bins = max(int((end - start) / width + 1e-9), 0)
    times = stream.target.times if stream.unmerged is None else stream.unmerged
    index = np.ceil((times - start) / width - 1e-9).astype(np.int64) - 1
    return np.bincount(index[(index >= 0) & (index < bins)], minlength=bins).astype(float)


def compare_counts(
    source: Stream, target: Stream, width: float, lags: int, window: tuple[float, float]
) -> CountCausality:
    from statsmodels.tsa.api import VAR  # slow to import, and seldom needed

    if not isinstance(lags, int | np.integer) or lags < 1:
        raise InputError(f"lags must be a whole number from 1, not {lags!r}")
    counts = np.column_stack([binned(stream, width, window) for stream in (source, target)])
    sizes, needed = counts.sum(axis=0).astype(int).tolist(), _BINS_A_PARAMETER * (2 * lags + 1)
    result = CountCausality(source_events=sizes[0], target_events=sizes[1], bins=len(counts))
    if len(counts) < needed:
        return replace(result, shortage=f"there are {len(counts)} bins, but {needed} are needed")
    if reason := shortage(sizes[0], sizes[1], MIN_EVENTS):
        return replace(result, shortage=reason)
    if min(np.linalg.matrix_rank(np.cov(part.T)) for part in (counts[lags:], counts[:-lags])) < 2:
        return replace(result, shortage="the counts are constant, or the same in both streams")
    fit = VAR(counts).fit(lags)
    test = fit.test_causality(1, 0, kind="f")
    return replace(
        result,
        statistic=float(test.test_statistic),
        p_value=float(test.pvalue),
        effect=float(fit.coefs[:, 1, 0].sum()),
        coefficients=fit.coefs[:, 1],
        same_bin_correlation=float(fit.resid_corr[0, 1]),
    )
