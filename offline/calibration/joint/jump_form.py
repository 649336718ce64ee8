"""Chooses the form of the jump model where the settings leave it open, and fits it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from core.arrays import Floats
from core.config.method import Method
from core.stats.hawkes import HawkesModel
from core.times import duration_ns
from offline.calibration.joint.jump_sample import JumpSample
from offline.calibration.markets.scored import ScoredMarket
from offline.hawkes.fit import fit_sample
from offline.hawkes.likelihood import Design, Sample
from offline.hawkes.result import HawkesFit
from offline.hawkes.search.newton import Weights, best_weights
from offline.hawkes.search.selection import Form
from offline.hawkes.targets import BarTarget, Target, Terms

_JUMPS_A_WEIGHT = 10
# Left free, the share forecasts worse, so it leaves the first of these only on clear evidence. The
# steady rest is a floor, for jumps that come out of a dead calm.
_VOLATILITY_SHARES, _EVIDENCE = (0.95, 0.5, 0.0), 3.0
_TRIAL_DECAYS = np.array([5.0, 0.5, 0.05])  # a bar; for events, a tenth of the mean gap
_TRIAL_SHARES = np.geomspace(0.01, 0.9, 16)
_NARROW = 8  # types
_FEWEST_SEEN = 3  # of a source's jumps, while its target was observed
_FEWEST_SHARED = 10  # of a target's jumps, or else half of them, while its source was observed


def fit_jumps(
    markets: Sequence[ScoredMarket],
    jumps: JumpSample,
    method: Method,
    start: HawkesModel | None = None,
) -> HawkesFit:
    """Fit the jump model.

    The search starts from the decays of `start`, an earlier model of the same types.
    """
    settings, names = method.hawkes, [market.name for market in markets]
    # One decay cannot suit both minutes and days, nor events beside bars that follow volatility.
    lengths = {market.bars and duration_ns(market.config.bar) for market in markets}
    form = Form(
        settings.decay or ("target" if len(lengths) > 1 else "shared"),
        settings.components,
        settings.mark_power,
    )
    if form.components is None and isinstance(form.decay, str) and _affords_two(jumps.sample):
        fit = fit_sample(jumps.sample, replace(form, components=2), names, jumps.groups, start)
        if fit.converged and fit.stationary:
            return fit
    return fit_sample(jumps.sample, form, names, jumps.groups, start)


def without_co_jumps(method: Method) -> Method:
    return method.model_copy(update={"hawkes": method.hawkes.model_copy(update={"co_jumps": ()})})


def with_volatility_shares(jumps: JumpSample) -> JumpSample:
    """A baseline that wrongly followed volatility would draw in any source as its steady part."""
    sample, targets = jumps.sample, list(jumps.sample.targets)
    for i, target in enumerate(targets):
        if isinstance(target, BarTarget) and target.tail_hazard is not None:
            options = [replace(target, volatility_share=share) for share in _VOLATILITY_SHARES]
            terms = _trial_terms(sample, i)
            values = np.array([_fitted(option, terms).log_likelihood for option in options])
            values[0] += _EVIDENCE
            targets[i] = options[int(values.argmax())]
    return jumps._replace(sample=replace(sample, targets=tuple(targets)))


def with_few_sources(jumps: JumpSample) -> JumpSample:
    """With about as many types as each has jumps, most weights would be fitted to noise.

    Each target then keeps itself, and the sources that raise its likelihood by more than the best
    of so many would by chance (Chen and Chen's extended BIC). A source that hardly jumped while the
    target was observed is always left out, since nothing would bound its weight. So is one that was
    observed for hardly any of the target's jumps: its stand-ins would pass for the baseline.
    """
    sample, types = jumps.sample, len(jumps.sample.targets)
    absent = {
        (i, j)
        for i, target in enumerate(sample.targets)
        for j, (times, _, weights) in enumerate(sample.sources)
        if i != j and weights[(times >= target.start) & (times < target.end)].sum() < _FEWEST_SEEN
    }
    absent |= _hardly_shared(jumps)
    if types > _NARROW and 2 * _mean_events(sample) < types * _JUMPS_A_WEIGHT:
        everyone = set(range(types))
        absent |= {(i, j) for i in everyone for j in everyone - _firm_sources(sample, i)}
    return jumps._replace(sample=replace(sample, absent=frozenset(absent)))


def _hardly_shared(jumps: JumpSample) -> set[tuple[int, int]]:
    """The (target, source) pairs in which the source was observed for few of the target's jumps."""
    spans = np.array(jumps.spans)
    shared = [(spans[[*group], 0].max(), spans[[*group], 1].min()) for group in jumps.groups]
    starts, ends = np.array([*jumps.spans, *shared]).T
    found = set()
    for i, (times, _, weights) in enumerate(jumps.sample.sources):
        is_own = (times >= starts[i]) & (times <= ends[i])
        times, counts = times[is_own], np.r_[0, np.cumsum(weights[is_own])]
        seen = (
            counts[np.searchsorted(times, ends, "right")] - counts[np.searchsorted(times, starts)]
        )
        found |= {(i, int(j)) for j in np.flatnonzero(seen < min(_FEWEST_SHARED, counts[-1] / 2))}
    return found


def _firm_sources(sample: Sample, i: int) -> set[int]:
    target, terms, kept = sample.targets[i], _trial_terms(sample, i), {i}
    source = np.repeat(np.arange(len(sample.sources)), _TRIAL_DECAYS.size)
    needed = np.log(source.size) + np.log(max(target.events, 1)) / 2
    unit = terms.at_events / np.where(terms.total > 0, terms.total, np.inf)[:, None]
    while len(kept) < target.events / _JUMPS_A_WEIGHT:
        rows = np.isin(source, list(kept))
        both = _with_baseline(target, Terms(terms.at_events[rows], terms.total[rows]))
        weights = best_weights(target, both).values
        hazard, total = weights @ both.at_events, weights @ both.total
        # Each candidate takes a share of the expected jumps from all the others.
        mixed = [target.link((1 - s) * hazard + s * total * unit).sum(1) for s in _TRIAL_SHARES]
        gains = np.where(rows, 0, np.max(mixed, axis=0) - target.link(hazard).sum())
        if gains.max() < needed:
            break
        kept.add(int(source[gains.argmax()]))
    return kept


def _trial_terms(sample: Sample, i: int) -> Terms:
    """A row for each source at each of a few decays."""
    target = sample.targets[i]
    gap = (target.end - target.start) / max(target.events, 1)
    decays: Floats = _TRIAL_DECAYS / (target.span if isinstance(target, BarTarget) else gap / 10)
    shape = np.tile(np.log(decays)[:, None], (len(sample.sources), 1, 1))
    terms = Design(sample, i, decays.size).move(shape, 1.0).terms
    return Terms(terms.at_events[1:], terms.total[1:])


def _with_baseline(target: Target, terms: Terms) -> Terms:
    return Terms._make(map(np.concatenate, zip(target.baseline_terms, terms, strict=True)))


def _fitted(target: Target, terms: Terms) -> Weights:
    return best_weights(target, _with_baseline(target, terms))


def _affords_two(sample: Sample) -> bool:
    has_bars = any(isinstance(target, BarTarget) for target in sample.targets)
    return has_bars and _mean_events(sample) >= 2 * len(sample.targets) * _JUMPS_A_WEIGHT


def _mean_events(sample: Sample) -> float:
    return float(np.mean([target.events for target in sample.targets]))
