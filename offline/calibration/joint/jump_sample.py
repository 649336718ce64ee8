"""Lays the markets' jumps out on one clock, as the sample that the Hawkes model is fitted to."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from core.arrays import Floats, Ints
from core.calendars.clock import Clocks
from core.config.method import Method
from core.engine.scoring.returns import AFTER_GAP
from core.engine.stress.tail_hazard import tail_hazard, tail_rules
from core.stats.co_jumps import Groups
from core.times import DAY
from offline.calibration.markets.scored import ScoredMarket
from offline.hawkes.co_jumps import choose_groups, with_co_jumps
from offline.hawkes.likelihood import Sample, Source
from offline.hawkes.targets import BarTarget, ExactTarget, Target

Days = Callable[[Ints], Floats]  # from timestamps to time on the sample's clock

_JUMPS_TO_SPARE_HISTORY = 50


class JumpSample(NamedTuple):
    sample: Sample
    groups: Groups
    spans: list[tuple[float, float]]  # when each market was observed


def trading_clock(markets: Sequence[ScoredMarket]) -> tuple[Days, int]:
    """The engine's shared clock, and the length of its day."""
    first, last = min(m.span[0] for m in markets), max(m.span[1] for m in markets)
    clocks = Clocks([market.config for market in markets])
    day_ns = clocks.mean_day_ns(first, last)
    origin = clocks.shared(np.array([first]))
    return lambda ts: (clocks.shared(ts) - origin) / day_ns, day_ns


def date_clock(markets: Sequence[ScoredMarket]) -> Days:
    """Kunitomo et al.'s clock: the rank of a date among all trading dates, whatever the hour."""
    dates = np.unique(np.concatenate([market.scores.events.ts // DAY for market in markets]))
    return lambda ts: np.searchsorted(dates, ts // DAY, side="right").astype(float)


def jump_sample(markets: Sequence[ScoredMarket], days: Days, method: Method) -> JumpSample:
    observed = [_observed(market, days) for market in markets]
    spans = [(float(starts[0]), float(ends[-1])) for starts, ends in observed]
    window = (min(span[0] for span in spans), max(span[1] for span in spans))
    longest_break = method.calibration.max_missed_days + 1

    sources: list[Source] = []
    targets: list[Target] = []
    for market, (starts, ends), span in zip(markets, observed, spans, strict=True):
        found = market.scores.jumps
        times = days(market.scores.events.ts[found.scored == 1])
        breaks = np.column_stack([np.r_[window[0], ends], np.r_[starts, window[1]]])
        breaks = breaks[breaks[:, 1] - breaks[:, 0] > longest_break]
        rate = times.size / max(float(np.sum(ends - starts)), 1e-9)
        sources.append(_with_stand_ins(times, found.mark[found.scored == 1], rate, breaks))
        begin = _first_fitted(times, span[0], [s[0] for s in spans], longest_break)
        if market.bars is not None and method.hawkes.likelihood == "bar":
            used = starts >= begin
            jumped = found.scored[~np.isnan(found.scored)][used] == 1
            exposure = np.full(jumped.size, market.bar_days)
            hazard = _tail_hazard(market)[used] if method.hawkes.follow_volatility else np.nan
            moving = None if np.isnan(hazard).any() else np.asarray(hazard)
            targets.append(BarTarget(starts[used], ends[used], exposure, jumped, moving))
        else:
            # A holiday at either end of the window is still time in which no jump came.
            start, end = (
                edge if abs(edge - own) <= longest_break else own
                for edge, own in zip(window, (begin, span[1]), strict=True)
            )
            targets.append(ExactTarget(times[times >= start], start, end))

    # Taking closes for exact times rewards a decay that merely fits the gaps between them.
    cap = method.hawkes.max_decay_per_bar or (np.inf if method.hawkes.likelihood == "bar" else 2.0)
    max_decay = {i: cap / market.bar_days for i, market in enumerate(markets) if market.bars}
    sample = Sample(tuple(sources), tuple(targets), max_decay)
    groups = choose_groups(sample, method.hawkes.co_jumps, [market.name for market in markets])
    return JumpSample(with_co_jumps(sample, groups), groups, spans)


def _tail_hazard(market: ScoredMarket) -> Floats:
    """The tail hazard as it was known before each bar that could show a jump."""
    variance = market.scores.variance[~np.isnan(market.scores.jumps.scored), 0]
    return tail_hazard(tail_rules([market.bars]), np.zeros(variance.size, np.int64), variance)


def _observed(market: ScoredMarket, days: Days) -> tuple[Floats, Floats]:
    """The starts and ends of the bars that could show a jump; for events, of the whole span."""
    if market.bars is None:
        start, end = days(np.array(market.span))
        return np.array([start]), np.array([max(end, start + 1e-9)])
    scores = market.scores
    ends = days(scores.events.ts)
    starts = np.r_[ends[0], ends[:-1]]
    # The first bar has no start, nor has one after a gap or on a day the calendar calls closed.
    unknown = (starts >= ends) | (scores.returns.spacing == AFTER_GAP)
    starts = np.maximum.accumulate(np.where(unknown, ends - market.bar_days, starts))
    scored = ~np.isnan(scores.jumps.scored)
    return starts[scored], ends[scored]


def _first_fitted(jumps: Floats, own: float, starts: Sequence[float], slack: float) -> float:
    """Where a market's likelihood begins: with the last source to start, if it can afford that.

    Before a source is observed, the jumps that it caused are credited to the others. That bias is
    accepted only where avoiding it would leave too few jumps to fit.
    """
    needed = max(_JUMPS_TO_SPARE_HISTORY, jumps.size / 4)
    later = [s for s in starts if s > own + slack and np.sum(jumps >= s) >= needed]
    return max(later, default=own)


def _with_stand_ins(times: Floats, marks: Floats, rate: float, breaks: Floats) -> Source:
    """Fill the stretches in which a market was not observed with its average flow of jumps.

    Leaving them empty would read as years of calm there, and shrink its effect on the others.
    """
    step = min(1.0, 0.5 / rate)
    filled = np.concatenate([np.empty(0), *(np.arange(a, b, step) for a, b in breaks)])
    order = np.argsort(np.r_[times, filled], kind="stable")
    return Source(
        np.r_[times, filled][order],
        np.r_[marks, np.full(filled.size, marks.mean())][order],
        np.r_[np.ones(times.size), np.full(filled.size, rate * step)][order],
    )
