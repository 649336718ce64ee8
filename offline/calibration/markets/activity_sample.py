"""Lays a symbol's trade and mid-quote events out in trading hours (Bowsher, section 4.1)."""

from typing import NamedTuple

import numpy as np

from core.arrays import Floats, Ints
from core.calendars.clock import Clocks, Place
from core.calendars.sessions import session_ns
from core.config.markets import MarketConfig
from core.config.method import Method
from core.engine.scoring.time_of_day import time_of_day
from core.engine.ticks.cleaning import NO_EVENT, QUOTE_EVENT, TRADE_EVENT
from core.errors import FitError
from core.events import Batch
from core.model import DayShape, TickModel, TickType
from core.times import HOUR, MINUTE, SECOND, duration_ns, rfc3339
from offline.calibration.markets.day_shapes import usual_rate
from offline.calibration.markets.tick_rules import run_ticks
from offline.hawkes.likelihood import Sample, Source
from offline.hawkes.targets import SessionTarget

_MIN_EVENTS = 200
# A history that starts or ends within this of the bell is taken to cover the whole session.
_SLACK = 5 * MINUTE
_HOLE, _HOLE_IN_GAPS = 10 * MINUTE, 200


class ActivitySample(NamedTuple):
    sample: Sample
    types: tuple[TickType, ...]
    norms: tuple[DayShape, ...]
    typical_size: float
    typical_move: float | None
    session_ns: int
    notes: list[str]
    since: int  # the time of the first event


def activity_sample(
    market: MarketConfig, rules: TickModel, ticks: Batch, method: Method
) -> ActivitySample:
    """The latest sessions. One with no events, or with a hole in it, is left out."""
    cleaned = run_ticks(market, rules, ticks, method)[1].cleaned
    rows = np.flatnonzero(cleaned.event != NO_EVENT)
    clocks = Clocks.of(market, int(ticks.ts[0]), int(ticks.ts[-1]))
    place = clocks.place(ticks.market[rows], ticks.ts[rows])
    holed = _with_holes(place)
    whole = np.setdiff1d(place.session, place.session[holed])
    usable = whole if whole.size else np.unique(place.session)
    notes = [
        f"its ticks stop for a long time after {rfc3339(ts)}" for ts in ticks.ts[rows[holed]][:3]
    ]
    if whole.size and notes:
        notes = [f"{note}, so that session is left out of its activity model" for note in notes]
    latest = np.isin(place.session, usable[-method.activity.max_sessions :])
    rows, place = rows[latest], place.take(latest)
    kinds: dict[TickType, int] = {"trade": TRADE_EVENT, "quote": QUOTE_EVENT}
    masks = {name: cleaned.event[rows] == kind for name, kind in kinds.items()}
    if not (masks := {name: mask for name, mask in masks.items() if mask.sum() >= _MIN_EVENTS}):
        raise FitError(f"it has fewer than {_MIN_EVENTS} trades or mid-quote events")

    _, first, day = np.unique(place.session, return_index=True, return_inverse=True)
    lengths = place.length[first]
    opens = np.cumsum(lengths) - lengths
    times = opens[day] + place.offset
    start = int(times[0]) if times[0] > _SLACK else 0
    end = int(times[-1]) + 1 if times[-1] < lengths.sum() - _SLACK else int(lengths.sum())
    session = session_ns(market, int(ticks.ts[-1]))

    def of_day(at: Ints) -> Ints:
        n = np.searchsorted(opens, at, side="right") - 1
        return time_of_day(at - opens[n], lengths[n], np.array(session))

    sizes = cleaned.size[rows]
    typical = float(np.median(sizes[sizes > 0])) if np.any(sizes > 0) else 1.0
    marks = np.where(sizes > 0, sizes / typical, 1.0)
    quotes = masks.get("quote", np.zeros(rows.size, bool))
    moves = np.abs(np.diff(cleaned.mid[rows][quotes]))[np.diff(place.opened[quotes]) == 0]
    knots = _knots(session, duration_ns(method.activity.knot_spacing))
    sources = [Source(times[m] / HOUR, marks[m], np.ones(m.sum())) for m in masks.values()]
    targets = [
        SessionTarget(s.times, start / HOUR, end / HOUR, opens / HOUR, knots) for s in sources
    ]
    seconds = of_day(np.arange(start + SECOND // 2, end, SECOND))
    return ActivitySample(
        sample=Sample(tuple(sources), tuple(targets)),
        types=tuple(masks),
        norms=tuple(usual_rate(of_day(times[m]), seconds, session) for m in masks.values()),
        typical_size=typical,
        typical_move=float(np.sqrt(np.mean(np.minimum(moves, np.quantile(moves, 0.999)) ** 2)))
        if moves.size
        else None,
        session_ns=session,
        notes=notes,
        since=int(ticks.ts[rows[0]]),
    )


def holes(gaps: Ints) -> Ints:
    """The silences that are too long to be anything but a lost recording."""
    return np.flatnonzero(gaps > max(_HOLE, _HOLE_IN_GAPS * gaps.sum() / max(gaps.size, 1)))


def _with_holes(place: Place) -> Ints:
    """The last event before each hole in the recording."""
    return holes(np.diff(place.reading) * (np.diff(place.session) == 0))


def _knots(session: int, spacing: int) -> Floats:
    """The baseline's knots, counted back from the close.

    For New York these are Bowsher's 9:30, 10:00, 11:00, ...
    """
    return np.asarray(
        np.r_[0, np.arange(session, min(spacing, session) // 4, -spacing)[::-1]] / HOUR
    )
