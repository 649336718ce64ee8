"""Estimates what is usual at each time of day: the volatility of returns, and rates of events.

Both are averages in bins that hold enough data, joined by straight lines. The bins narrow towards
the open and the close, where things change by the minute.
"""

import numpy as np
from scipy.optimize import isotonic_regression

from core.arrays import Floats, Ints
from core.calendars.clock import Clocks
from core.config.markets import MarketConfig
from core.engine.scoring.scorer import Scores
from core.engine.scoring.time_of_day import time_of_day
from core.model import DayShape
from core.times import DAY, HOUR, MINUTE, SECOND, duration_ns

_RETURNS_A_BIN = (8, 120)  # at the edges of a session, and in its middle
_EVENTS_A_BIN = (30, 300)
_FLOOR = 0.1  # of the mean, so that a time that happened to be still does not magnify everything


def is_continuous(session_ns: int) -> bool:
    return session_ns >= DAY


def volatility_pattern(market: MarketConfig, session_ns: int, scores: Scores) -> DayShape:
    """The mean absolute return by time of day, with a mean square of 1."""
    bar, known = duration_ns(market.bar), ~np.isnan(scores.returns.value)
    ends = scores.events.ts[known]
    clocks = Clocks.of(market, int(ends[0]), int(ends[-1]))
    place = clocks.place(np.zeros_like(ends), ends - 1)
    when = time_of_day(np.maximum(place.offset - bar // 2, 0), place.length, np.array(session_ns))

    # Each day counts alike, and no return for too much, or a few crises would set the pattern.
    sizes = np.abs(scores.returns.value[known]) / np.sqrt(scores.returns.bars[known])
    day = place.session - place.session.min()
    level = np.bincount(day, sizes)[day] / np.bincount(day)[day]
    sizes = sizes / np.where(level > 0, level, 1)
    sizes = np.minimum(sizes, np.quantile(sizes[sizes > 0], 0.998))

    returns_a_slot = sizes.size * bar / session_ns
    narrow, wide = (bar * int(np.ceil(count / returns_a_slot)) for count in _RETURNS_A_BIN)
    edges = _edges(session_ns, narrow, wide)
    shape = _shape(edges, _binned(when, edges, sizes), _binned(when, edges))
    values = np.array(shape.values)
    scale = np.sqrt(np.mean(np.interp(when, shape.offsets, values) ** 2))
    return DayShape(offsets=shape.offsets, values=tuple(values / scale))


def usual_rate(events: Ints, seconds: Ints, session_ns: int) -> DayShape:
    """Events an hour, from the times of day of the events and of every second observed."""
    narrow, wide = (int(count / events.size * session_ns) for count in _EVENTS_A_BIN)
    edges = _edges(session_ns, max(narrow, 2 * SECOND), max(wide, 15 * MINUTE))
    return _shape(edges, _binned(events, edges), _binned(seconds, edges) * SECOND / HOUR)


def _edges(session_ns: int, narrow: int, wide: int) -> Ints:
    """Bins that double in width from each end of the session until they are wide."""
    ramp, width = [0], wide if is_continuous(session_ns) else narrow
    while width < wide and ramp[-1] + width < session_ns / 3:
        ramp.append(ramp[-1] + width)
        width *= 2
    middle = np.arange(ramp[-1], session_ns - ramp[-1] - wide // 2, wide)
    return np.unique(np.r_[ramp, middle, session_ns - np.array(ramp)])


def _binned(when: Ints, edges: Ints, weights: Floats | None = None) -> Floats:
    index = np.searchsorted(edges[1:-1], when, side="right")
    return np.bincount(index, weights, edges.size - 1).astype(float)


def _shape(edges: Ints, totals: Floats, exposures: Floats) -> DayShape:
    seen = exposures > 0
    values, weights = totals[seen] / exposures[seen], exposures[seen]
    # The narrow bins hold little data. Making them rise towards the bell pools away their noise.
    ramp = int(np.argmax(np.diff(edges, 2) <= 0)) + 1 if edges.size > 3 else 0
    if ramp > 1 and 2 * ramp <= values.size:
        for part, rising in ((slice(ramp), False), (slice(-ramp, None), True)):
            values[part] = isotonic_regression(
                values[part], weights=weights[part], increasing=rising
            ).x
    values = np.maximum(values, _FLOOR * totals.sum() / exposures.sum())
    centres = (edges[:-1] + edges[1:])[seen] // 2
    return DayShape(offsets=centres.tolist(), values=values.tolist())
