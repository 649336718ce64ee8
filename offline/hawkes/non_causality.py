"""Likelihood-ratio tests that some types do not excite another (Kunitomo et al., section 4.2)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import stats

from offline.causality_result import MIN_EVENTS, Causality, shortage
from offline.hawkes.search.selection import Fitted, candidates, search_for

_WORTH_A_SEARCH = 2.0  # a smaller ratio rejects nothing, so a higher restricted peak cannot matter


@dataclass(frozen=True, kw_only=True)
class LikelihoodRatio(Causality):
    """The test of a link.

    `p_value` allows for a weight of zero being on the boundary, which the paper's does not.
    """

    restrictions: int
    asymptotic_p_value: float = float("nan")


def likelihood_ratio(
    fitted: Fitted, sources: Sequence[int], target: int, min_events: int = MIN_EVENTS
) -> LikelihoodRatio:
    sample, estimate, model = fitted.sample, fitted.estimate, fitted.model
    spans = [sample.targets[i] for i in (*sources, target)]
    start, end = max(span.start for span in spans), min(span.end for span in spans)
    *events, own = (int(np.sum((span.times >= start) & (span.times <= end))) for span in spans)
    counts = (sum(events), own)
    result = LikelihoodRatio(
        source_events=counts[0],
        target_events=counts[1],
        restrictions=len(sources) * model.decay.shape[2],
        shortage=shortage(*counts, min_events),
    )
    if result.shortage or not estimate.converged:
        return replace(result, shortage=result.shortage or "the fit did not converge")

    ratio, p_value = 0.0, 1.0
    if model.branching[target, sources].any():
        restricted = replace(sample, absent=frozenset((target, j) for j in sources))
        search = search_for(restricted, fitted.form)
        null = search.again(estimate)
        if 2 * (estimate.log_likelihood - null.log_likelihood) > _WORTH_A_SEARCH:
            afresh = candidates(restricted, fitted.form)[0]
            null = max(null, afresh, key=lambda peak: peak.log_likelihood)
        ratio = max(2 * (estimate.log_likelihood - null.log_likelihood), 0.0)
        p_value = _p_value(ratio, result.restrictions, search.open_range(null, target, sources))

    return replace(
        result,
        statistic=ratio,
        p_value=p_value,
        asymptotic_p_value=float(stats.chi2.sf(ratio, result.restrictions)),
        effect=float(np.average(fitted.realised.mean_offspring[target, sources], weights=events)),
    )


def _p_value(ratio: float, restrictions: int, open_range: float) -> float:
    """Under the null each weight is estimated at zero half the time, and then adds nothing.

    Where the null leaves the decay open, the fit has tried many kernels. Davies' bound then adds
    the expected upcrossings of the ratio: exp(-ratio / 2) / (4 pi) for each unit of log decay.
    """
    free = np.arange(1, restrictions + 1)
    mixture = stats.binom.pmf(free, restrictions, 0.5) @ stats.chi2.sf(ratio, free)
    upcrossings = open_range / (4 * np.pi) * np.exp(-ratio / 2 - stats.norm.logsf(np.sqrt(ratio)))
    return float(min(mixture * (1 + upcrossings), 1.0))
