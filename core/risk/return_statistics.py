"""What the paths need to know of each market that its model does not say, from stored history."""

from typing import NamedTuple

import numpy as np
from scipy import special

from core.arrays import Bools, Floats
from core.engine.scoring.scorer import Scorer, Scores
from core.model import Model
from core.stats.co_jumps import membership
from core.stats.correlation import valid_correlation

_BARS_SUMMED, _MOST_POINTS, _FEWEST_SUMS = 5, 10_000, 20
_CO_JUMPS_NEEDED = 0.75  # of the model's
_ANGLES = np.linspace(0, np.arcsin(0.999), 200)


class ReturnStatistics(NamedTuple):
    """Arrays over markets. Returns have the time of day's volatility taken out."""

    mean: Floats
    variance: Floats
    beyond: Floats  # [(fall, rise), market]: the share of bars that closed as a jump
    closing_share: Floats  # of the jumps, those whose bar also closed beyond the threshold
    correlation: Floats
    co_jumping: Floats  # the same, raised where it would give far too few co-jumps


def return_statistics(
    model: Model, scorer: Scorer, scores: Scores, edges: Floats
) -> ReturnStatistics:
    """`edges` are as from `jump_edges`."""
    markets, values = len(model.markets), scores.returns.value / scores.usual
    rows = np.tile([0.0, 1e-4, 0.0, 0.0, 1.0], (markets, 1))
    for m, row in enumerate(rows):
        own = np.flatnonzero((scores.events.market == m) & ~np.isnan(values + scores.jumps.scored))
        if own.size < 2:
            continue
        value, jumped = values[own], scores.jumps.scored[own] == 1
        fall, rise = edges[:, m, None] / np.where(is_literal(model), scores.usual[own], 1)
        closed = jumped & ~((value > fall) & (value < rise))
        row[:4] = value.mean(), value.var(), *(np.mean(closed & (s * value > 0)) for s in (-1, 1))
        row[4] = closed.sum() / jumped.sum() if jumped.any() else 1
    measured = valid_correlation(_correlation(model, scorer, scores))
    # Raising it takes risk out of the spread between two markets, so that needs a good reason.
    least, whole = (_of_co_jumps(model, share) for share in (_CO_JUMPS_NEEDED, 1.0))
    raised = valid_correlation(np.where(measured < least, whole, measured))
    mean, variance, falls, rises, closing = rows.T
    beyond = np.array([falls, rises])
    return ReturnStatistics(mean, variance, beyond, closing, measured, raised)


def jump_rates(model: Model) -> Floats:
    """[type]: jumps for each of its own trading days, in the history that it was fitted to.

    Near a branching ratio of 1 the stationary rates can be far from these, so they only split them.
    """
    member, stationary = membership(len(model.markets), model.groups), model.hawkes.mean_intensity
    if np.isinf(stationary).any():  # it is stable only because a bar holds one jump
        shares = [kind.realised_share for kind in model.jump_types]
        stationary = model.continuous_hawkes.mean_intensity / shares
    usual = np.array([market.mean_intensity for market in model.markets])
    scale = (usual / np.maximum(member @ stationary, 1e-300))[member.argmax(axis=0)]
    return np.asarray(
        stationary * scale * [k.realised_share / k.open_share for k in model.jump_types]
    )


def is_literal(model: Model) -> bool:
    """Whether a threshold is a simple return, at any time of day."""
    return model.method.jumps.detector in ("fixed", "open_to_low")


def jump_edges(model: Model) -> Floats:
    """[(fall, rise), market]: as log returns. NaN where the threshold moves."""
    edges = np.full((2, len(model.markets)), np.nan)
    for m, bars in enumerate(market.bars for market in model.markets):
        if bars and (bars.fall_threshold or bars.rise_threshold):
            edges[:, m] = -(bars.fall_threshold or np.inf), bars.rise_threshold or np.inf
    np.log1p(edges, out=edges, where=np.isfinite(edges) & is_literal(model))
    return edges


def _correlation(model: Model, scorer: Scorer, scores: Scores) -> Floats:
    """Of sums over a few of the longest bars, since markets close at different times."""
    markets, clock = len(model.markets), scorer.clocks.shared(scores.events.ts) / model.day_ns
    with_bars = np.flatnonzero(scorer.bar_days)
    if with_bars.size < 2 or clock.size == 0:
        return np.eye(markets)
    configs = [market.config for market in model.markets if market.bars]
    step = max(config.intraday_ns / model.day_ns or 1.0 for config in configs)
    grid = clock.max() - step * np.arange(min(np.ptp(clock) // step + 1, _MOST_POINTS))[::-1]
    levels = np.full((grid.size, markets), np.nan)
    for m in with_bars:
        if (own := scores.events.market == m).any():
            level = np.nancumsum(scores.returns.value[own])
            levels[:, m] = np.interp(grid, clock[own], level, np.nan, np.nan)
    sums = levels[_BARS_SUMMED:] - levels[:-_BARS_SUMMED]
    return _pairwise(np.nan_to_num(sums), ~np.isnan(sums))


def _pairwise(values: Floats, is_known: Bools) -> Floats:
    """Each pair over the rows that both have; zero if those are few."""
    known = is_known.astype(float)
    rows = np.maximum(known.T @ known, 1)
    means = values.T @ known / rows
    spreads = np.sqrt(np.maximum((values**2).T @ known / rows - means**2, 0))
    scale, together = spreads * spreads.T, values.T @ values / rows - means * means.T
    found = np.divide(together, scale, out=0 * scale, where=(scale > 0) & (rows >= _FEWEST_SUMS))
    np.fill_diagonal(found, 1)
    return np.asarray(found)


def _of_co_jumps(model: Model, share: float) -> Floats:
    """The correlation that gives two markets this share of their co-jumps.

    By Plackett's formula, the chance of both is the integral of the normal density over it.
    """
    markets = len(model.markets)
    found = np.full((markets, markets), -1.0)
    if not model.co_jumps:
        return found
    member = membership(markets, model.groups)
    chances = member * jump_rates(model) * model.bar_spans @ member.T
    i, j = np.nonzero(np.triu(chances, 1))
    a, b = (special.ndtri(np.minimum(np.diag(chances)[m], 0.5)) for m in (i, j))
    both, reached = special.ndtr(a) * special.ndtr(b), np.zeros(i.size)
    for angle in _ANGLES[1:]:
        exponent = (a**2 + b**2 - 2 * a * b * np.sin(angle)) / (2 * np.cos(angle) ** 2)
        both += np.exp(-exponent) * _ANGLES[1] / (2 * np.pi)
        reached[both <= share * chances[i, j]] = np.sin(angle)
    found[i, j] = found[j, i] = reached
    return found
