"""Whether one model's forecasts are materially worse than another's."""

from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple

import numpy as np
from scipy import special, stats

from core.arrays import Floats, Ints
from core.engine.output import Readings
from core.engine.scoring.scorer import Scores
from core.frozen import Frozen
from core.times import NEVER
from offline.log_loss import log_loss

# "unseen": a trial fit against an earlier model, on data that neither saw.
# "earlier": the candidate itself against the current model, on data from before the new.
Data = Literal["unseen", "earlier"]
Subject = Literal["VaR", "jump forecasts", "activity model"]

EARLIER_ROWS = 1_000  # of each market

_BLOCKS, _FEWEST_BLOCKS, _LEVEL = 20, 5, 0.05
_LEAST_FREQUENCY = 0.025
_FEWEST_JUMPS = 10


class Comparison(Frozen):
    subject: Subject
    market: str | None  # None for all together
    data: Data
    rows: int
    excess_loss: float  # as a share of the other model's
    p_value: float | None
    is_worse: bool

    @property
    def complaint(self) -> str:
        where = "data that neither fit saw" if self.data == "unseen" else "the data before the new"
        return f"the loss of the new {self.subject} is {self.excess_loss:.0%} higher on {where}"


class Losses(NamedTuple):
    ts: Ints
    loss: Floats
    usual: Floats  # what a difference is measured against


def compare(
    pairs: Sequence[tuple[Losses, Losses]],
    span: tuple[int, int],
    tolerance: float,
    about: tuple[Subject, str | None, Data],
) -> Comparison | None:
    """Ours and theirs for each market, at the times in (start, end] that both forecast.

    Losses move together, across markets and in time, so the test is on the sums of blocks of time.
    """
    columns = [np.empty((3, 0))]
    for ours, theirs in pairs:
        ts, mine, other = np.intersect1d(ours.ts, theirs.ts, return_indices=True)
        rows, excess = _rows(ts, span), ours.loss[mine] - theirs.loss[other]
        columns.append(np.array([ts, excess, theirs.usual[other]])[:, rows])
    times, excess, usual = np.hstack(columns)
    if not usual.sum() > 0:
        return None
    distinct, moment = np.unique(times, return_inverse=True)
    sums = np.bincount(moment * min(_BLOCKS, distinct.size) // distinct.size, excess)
    p_value = None
    if sums.size >= _FEWEST_BLOCKS:
        score = sums.mean() / (stats.sem(sums) or np.finfo(float).eps)
        p_value = float(stats.t.sf(score, sums.size - 1))
    share = float(excess.sum() / usual.sum())
    subject, market, data = about
    return Comparison(
        subject=subject,
        market=market,
        data=data,
        rows=times.size,
        excess_loss=share,
        p_value=p_value,
        is_worse=share > tolerance and p_value is not None and p_value < _LEVEL,
    )


def var_losses(scores: Scores, levels: Sequence[float], wanted: Sequence[float]) -> Losses:
    """The quantile loss, summed over the wanted levels."""
    margin = scores.returns.value[:, None] + scores.var[:, [levels.index(x) for x in wanted]]
    loss = ((np.array(wanted) - (margin < 0)) * margin).sum(axis=1)
    known = ~np.isnan(loss)
    return Losses(scores.events.ts[known], loss[known], loss[known])


class Forecasts(NamedTuple):
    ts: Ints  # when each was borne out or not
    chance: Floats
    happened: Floats


def jump_forecasts(rows: Readings, market: int, horizon: int, gap: int | None) -> Forecasts:
    """Forecasts of a jump in the next bar or, for events, of another event within `gap`."""
    mine = np.flatnonzero(rows.market == market)
    ts, chance = rows.ts[mine[1:]], rows.probability[mine[:-1], horizon]
    happened = rows.jump[mine[1:]] if gap is None else 1.0 * (np.diff(rows.ts[mine]) <= gap)
    known = ~np.isnan(chance + happened)
    return Forecasts(ts[known], chance[known], happened[known])


def _jump_losses(forecasts: Forecasts, span: tuple[int, int]) -> Losses:
    """The log loss, less that of the span's own frequency.

    Two models differ a little in what they call a jump, and the rarer is easier to forecast.
    """
    ts, chance, happened = forecasts
    rows = _rows(ts, span)
    frequency = float(happened[rows].mean()) if rows.size else 0.0
    usual = special.entr(
        np.clip([frequency, 1 - frequency], _LEAST_FREQUENCY, 1 - _LEAST_FREQUENCY)
    )
    loss = log_loss(happened, chance) - log_loss(happened, frequency)
    return Losses(ts, loss, np.full(ts.size, usual.sum()))


def compare_jumps(
    ours: Mapping[str, Forecasts],
    theirs: Mapping[str, Forecasts],
    span: tuple[int, int],
    tolerance: float,
    data: Data,
) -> Comparison | None:
    shared = sorted(ours.keys() & theirs.keys())
    pairs = [(_jump_losses(ours[name], span), _jump_losses(theirs[name], span)) for name in shared]
    found = compare(pairs, span, tolerance, ("jump forecasts", None, data))
    jumps = max(
        sum(side[name].happened[_rows(side[name].ts, span)].sum() for name in shared)
        for side in (ours, theirs)
    )
    if found and jumps < _FEWEST_JUMPS:  # in a calm, the lower forecast wins every block
        return found.model_copy(update={"p_value": None, "is_worse": False})
    return found


def _rows(ts: Ints, span: tuple[int, int]) -> Ints:
    rows = np.flatnonzero((ts > span[0]) & (ts <= span[1]))
    return rows[-EARLIER_ROWS:] if span[0] == NEVER else rows
