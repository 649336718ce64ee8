"""FeedStale: data that the markets' hours promise has not come.

A broker that is away and a feed that has died upstream both look like an empty batch. So this goes
by when each market was last heard from, on the wall clock, whatever the dates in its events.

A daily market that has had live prices is also held to those, until two sessions pass without one.
"""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from core.alerts import SYSTEM, Alert, Wording
from core.arrays import Bools, Floats, Ints
from core.calendars.clock import Clocks
from core.config.markets import MarketConfig
from core.config.settings import ServiceConfig
from core.storage.checkpoint import LiveFeed
from core.times import DAY, MINUTE, SECOND, duration_ns
from core.wording import listed

_GRACE = MINUTE  # after a start, for what waits at the broker to be read
_MOST_NAMED = 10  # markets with an alert of their own
_LIVE_KEPT = 2 * DAY  # on a market's own clock, where a session is a day
_LONGEST_DELAY = 30 * MINUTE  # that a delayed feed is given after the open


class FeedWatch:
    """Owns when each market was last heard from, and the open FeedStale. `Pipeline` calls it."""

    def __init__(
        self,
        settings: ServiceConfig,
        heard: Mapping[str, int],
        firing: Sequence[Alert],
        wall: int,
        live: Mapping[str, LiveFeed] | None = None,
    ) -> None:
        self.live = dict(live or {})
        self.heard, self.firing = dict(heard), {alert.market: alert for alert in firing}
        self._settings, self._began = settings, wall
        self._limit = duration_ns(settings.stale_after)
        self._daily_limit = duration_ns(settings.daily_stale_after)
        self.watch({}, wall)

    @property
    def outage(self) -> Alert | None:
        return self.firing.get(SYSTEM)

    def watch(self, markets: Mapping[str, MarketConfig], wall: int) -> None:
        self._names, configs = list(markets), list(markets.values())
        self._clocks = Clocks(configs)
        self._bar = np.array([c.intraday_ns * (c.data == "bars") for c in configs], np.int64)
        self._is_daily = np.array([c.is_daily for c in configs], bool)
        self._is_intraday = np.array([c.is_intraday for c in configs], bool)
        if markets:
            self.heard = {name: self.heard.get(name, wall) for name in markets}
            self.live = {n: f for n, f in self.live.items() if n in markets and markets[n].is_daily}

    def hear(self, names: Iterable[str], wall: int) -> None:
        self.heard |= {name: wall for name in names if name in self.heard}

    def hear_live(self, name: str, spacing: int, ts: int, wall: int) -> None:
        """A daily market has had a live price, dated `ts`, and has one every `spacing`."""
        if name in self.heard:
            self.live[name] = LiveFeed(wall, spacing, min(max(wall - ts, 0), _LONGEST_DELAY))

    def changes(self, wall: int, stalled_ns: int, cause: str | None = None) -> list[Alert]:
        """The records that start or end episodes. Kafka has given nothing for `stalled_ns`."""
        may_fire = wall - self._began >= min(_GRACE, self._limit)
        dropped = self._forget_live(wall)
        found = self._findings(wall, stalled_ns, cause) if self._limit else {}
        changes = []
        for market in sorted(self.firing.keys() - found.keys()):
            alert, whose = self.firing.pop(market), "The feed" if market == SYSTEM else market
            summary = f"{whose} is no longer overdue: data has come, or trading has ended."
            if names := [name for name in dropped if market in (name, SYSTEM)]:
                summary = (
                    f"There has been no live price for {listed(names)} in two sessions, so only "
                    "daily bars are expected from now on."
                )
            wording = Wording(0.0, alert.threshold, summary)
            changes.append(alert.resolve(wall, wording, is_wall_time=True))
        for market, (summary, late, limit) in found.items():
            if may_fire and market not in self.firing:
                wording = Wording(late / SECOND, limit / SECOND, summary)
                alert = Alert.start("FeedStale", market, wall, wording, is_wall_time=True)
                self.firing[market] = alert
                changes.append(alert)
        return changes

    def _forget_live(self, wall: int) -> list[str]:
        """Stop expecting the live prices that have long been gone. Returns their markets."""
        if not self.live or not self._names:
            return []
        rows, (heard, _, _) = self._live_feeds(wall)
        unheard = self._clocks.own(rows, np.full(rows.size, wall)) - self._clocks.own(rows, heard)
        dropped = [self._names[m] for m in rows[unheard >= _LIVE_KEPT]]
        for name in dropped:
            del self.live[name]
        return dropped

    def _live_feeds(self, wall: int) -> tuple[Ints, Ints]:
        """The markets that have live prices, and a row for each field of their `LiveFeed`."""
        rows = np.flatnonzero([name in self.live for name in self._names])
        fields = np.array([self.live[self._names[m]] for m in rows], np.int64).reshape(-1, 3).T
        if rows.size:
            self._clocks.cover(min(int(fields[0].min()), wall), wall)
        return rows, fields.copy()

    def _findings(
        self, wall: int, stalled_ns: int, cause: str | None
    ) -> dict[str, tuple[str, float, float]]:
        """By market: the summary, how late it is, and the limit."""
        late, live_late, is_open = self._lateness(wall)
        limits = np.where(self._is_daily, self._daily_limit, self._limit)
        is_lost = live_late / self._limit > np.maximum(late / limits, 1)
        late, limits = np.where(is_lost, live_late, late), np.where(is_lost, self._limit, limits)
        overdue, is_prompt = late > limits, self._is_intraday | ~np.isnan(live_late)
        is_expected = np.where(is_prompt, is_open | overdue, self._is_daily)
        found: dict[str, tuple[str, float, float]] = {}
        blind, unseen = "stress reads too low until data comes", "a large move would go unseen"
        if stalled_ns > self._limit and (is_open.any() or not self._names or overdue.any()):
            what = "No bar could be applied" if cause else "Nothing could be read from Kafka"
            remedy = cause or "check the broker and the topics"
            summary = f"{what} for {_spoken(stalled_ns)}, so {blind}; {remedy}."
            found[SYSTEM] = summary, stalled_ns, self._limit
        elif 2 * overdue.sum() > is_expected.sum():
            names, worst = (
                [self._names[m] for m in np.flatnonzero(overdue)],
                int(np.argmax(late * overdue)),
            )
            what = f"Data for {listed(names)} is overdue, so {blind}"
            if is_lost[overdue].all():
                what = f"Live prices for {listed(names)} have stopped, so {unseen}"
            summary = f"{what}; check what writes to Kafka."
            found[SYSTEM] = summary, late[worst], limits[worst]
        # One market gets twice as long, so that an outage of all comes as one alert.
        alone = [
            m
            for m in np.flatnonzero(late > 2 * limits)
            if not found or self._names[m] in self.firing
        ]
        for m in sorted(alone, key=lambda m: self._names[m] not in self.firing)[:_MOST_NAMED]:
            name, delay = self._names[m], _spoken(late[m])
            summary = f"Data for {name} is {delay} overdue, so its {blind}."
            if is_lost[m]:
                summary = f"Live prices for {name} stopped {delay} ago, so {unseen}."
            found.setdefault(name, (summary, late[m], 2 * limits[m]))
        return found

    def _lateness(self, wall: int) -> tuple[Floats, Floats, Bools]:
        """Nanoseconds since each market's next data was due, and its next live price, or NaN.

        Events are never due. Also returns which markets are open.
        """
        if not self._names:
            return np.zeros(0), np.zeros(0), np.zeros(0, bool)
        heard = np.minimum([self.heard[name] for name in self._names], wall)
        clocks, everyone = self._clocks, np.arange(heard.size)
        clocks.cover(int(heard.min()), wall)
        place = clocks.place(everyone, np.full(heard.size, wall))
        daily = wall - clocks.time_of_own(everyone, clocks.own(everyone, heard) + DAY)
        intraday = (wall - np.maximum(heard, place.opened) - self._bar) * place.is_open
        late = np.select([self._is_daily, self._is_intraday], [daily, intraday], 0.0)
        rows, (priced, spacing, delay) = self._live_feeds(wall)
        due, live = np.maximum(priced, place.opened[rows] + delay) + spacing, late * np.nan
        live[rows] = (wall - due) * place.is_open[rows]
        return late, live, place.is_open


def _spoken(ns: float) -> str:
    minutes = ns / MINUTE
    if minutes < 2:
        return f"{ns / SECOND:.0f} seconds"
    return f"{minutes:.0f} minutes" if minutes < 120 else f"{minutes / 60:.0f} hours"
