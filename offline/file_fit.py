"""Fits the Hawkes model to what history files hold, without making a model to publish."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from core.config import HawkesConfig, Method
from core.errors import InputError
from core.events import EVENT, MARK
from core.model import ParetoTail
from offline.calibration.activity import ActivityFit, fit_activities
from offline.calibration.jump_sample import date_clock, fit_jumps, jump_sample, trading_clock
from offline.calibration.scored import score_markets
from offline.hawkes.fit import fit_hawkes
from offline.hawkes.result import HawkesFit
from offline.history.load import History
from offline.history.series import Series


@dataclass(frozen=True)
class FileFit:
    hawkes: HawkesFit
    time_unit: str
    tails: dict[str, ParetoTail | None] = field(default_factory=dict)
    left_out: dict[str, str] = field(default_factory=dict)
    activities: dict[str, ActivityFit] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


def fit_history(
    history: History, method: Method, by_date: bool, progress: Callable[[str], None]
) -> FileFit:
    markets, left_out = score_markets(history, method)
    days = date_clock(markets) if by_date else trading_clock(markets)[0]
    fit = fit_jumps(markets, jump_sample(markets, days, method).sample, method)
    tails = {market.name: market.jump_tail for market in markets}
    notes = [f"{market.name}: {note}" for market in markets for note in market.notes]
    activities = fit_activities(markets, history, method, notes, progress)
    return FileFit(fit, "trading day", tails, left_out, activities, notes)


def fit_plain_events(
    found: Sequence[Series], start: float | None, end: float | None, settings: HawkesConfig
) -> FileFit:
    """Events whose times are plain numbers, in a unit of the user's own."""
    if other := [s for s in found if s.stamps.style != "plain" or s.kind != EVENT]:
        raise InputError(
            f"{other[0].path}: times that are plain numbers suit only files of events, "
            "and cannot be mixed with dates"
        )
    if end is None:
        raise InputError(
            "the times are plain numbers, so pass --end with the time at which observation ended "
            f"(the last event is at {max(s.stamps.values.max() for s in found):.10g})"
        )
    names = sorted({series.name for series in found})
    parts = [[series for series in found if series.name == name] for name in names]
    fit = fit_hawkes(
        [[time for series in part for time in series.stamps.values] for part in parts],
        end,
        [[mark for series in part for mark in series.values[:, MARK]] for part in parts],
        settings.decay or "shared",
        start=start,
        components=settings.components,
        mark_power=settings.mark_power,
        names=names,
    )
    return FileFit(fit, "unit of the file's time")
