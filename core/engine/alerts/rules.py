"""The rules that market data drives: when each alert fires and resolves, and what it says."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np

from core.alerts import Wording
from core.arrays import Floats
from core.engine.alerts.transitions import (
    FELL,
    FIRED,
    LAPSED,
    NO_SOURCE,
    RESOLVED,
    Signals,
    StressLimits,
    Transition,
    stress_transitions,
    threshold_transitions,
)
from core.engine.session.records import CAME_BACK, CLOSED_BEYOND, RESOLVE_SHARE, SESSION_ENDED
from core.model import Hysteresis, MarketModel, Model, SessionModel
from core.times import NEVER, rfc3339


class ThresholdRule(ABC):
    """An alert for each market, which fires above one level and resolves below a lower one.

    It owns which markets are firing. `Episodes` makes one of each class in `THRESHOLD_RULES`.
    """

    name: ClassVar[str]  # in `core.alerts.ALERT_RULES`
    # Only for values that time alone never moves, or an alert's time would depend on the polling.
    is_read_between_events: ClassVar[bool] = False

    def __init__(self, model: Model) -> None:
        self.model, self.is_firing = model, np.zeros(len(model.markets), bool)
        limits = [self.limits(market) for market in model.markets]
        self.fire = np.array([h.fire if h else np.inf for h in limits])
        self.resolve = np.array([h.resolve if h else np.inf for h in limits])

    @abstractmethod
    def limits(self, market: MarketModel) -> Hysteresis | None:
        """None for a market that the rule does not watch."""

    @abstractmethod
    def values(self, signals: Signals) -> Floats:
        """[moment, market]. A NaN changes nothing."""

    @abstractmethod
    def summary(self, market: str, value: float, has_fired: bool) -> str:
        """The sentence of the firing record, or of the resolving one."""

    def transitions(
        self, signals: Signals, is_between_events: bool
    ) -> list[tuple[Transition, Wording]]:
        values, found = np.ascontiguousarray(self.values(signals), float), []
        is_unread = is_between_events and not self.is_read_between_events
        read = np.full(values.shape, np.nan) if is_unread else values
        state = (self.fire, self.resolve, self.is_firing)
        for change in threshold_transitions(*state, read, signals.has_lapsed):
            m, has_fired = change.market, change.cause == FIRED
            value, limits = (
                float(values[change.moment, m]),
                self.fire if has_fired else self.resolve,
            )
            value = float(limits[m]) if change.cause == LAPSED else value
            summary = self.summary(self.model.markets[m].name, value, has_fired)
            found.append((change, Wording(value, float(limits[m]), summary)))
        return found


class VarBreachCluster(ThresholdRule):
    name = "VarBreachCluster"
    is_read_between_events = True

    def limits(self, market: MarketModel) -> Hysteresis | None:
        return market.breaches

    def values(self, signals: Signals) -> Floats:
        return signals.breaches.astype(float)

    def summary(self, market: str, value: float, has_fired: bool) -> str:
        tail, bars = self.model.method.var.levels[0], self.model.method.alerts.breach_bars
        if not has_fired:
            return f"VaR breaches in {market} are down to {value:.0f} in the last {bars} bars."
        return (
            f"{market} lost more than its {100 * tail:g}% VaR on {value:.0f} of the last {bars} "
            f"bars, against {tail * bars:.2g} expected; treat its VaR as too low."
        )


THRESHOLD_RULES: tuple[type[ThresholdRule], ...] = (VarBreachCluster,)


class StressRules:
    """JumpCluster, SystemStress and Contagion, which read each other's state.

    It owns which markets are stressed, and the source of each contagion. `Episodes` calls it.
    """

    def __init__(self, model: Model) -> None:
        self._names, count = model.names, len(model.markets)
        self._follows_volatility = model.hawkes.volatility_share > 0
        stress = [market.stress for market in model.markets] + [model.system_stress]
        may_name, index = np.zeros((count, count), bool), {n: m for m, n in enumerate(self._names)}
        for m, market in enumerate(model.markets):
            may_name[m, [index[name] for name in market.sources if name in index]] = True
        self.limits = StressLimits(
            fire=np.array([h.fire for h in stress]),
            resolve=np.array([h.resolve for h in stress]),
            may_name=may_name,
            fire_share=model.method.alerts.contagion_fire_share,
            resolve_share=model.method.alerts.contagion_resolve_share,
        )
        self.is_stressed, self.source = np.zeros(count + 1, bool), np.full(count, NO_SOURCE)

    def transitions(self, signals: Signals) -> list[tuple[str, Transition, Wording]]:
        """Each with the name of its alert."""
        found = []
        for change in stress_transitions(self.limits, self.is_stressed, self.source, signals):
            if change.source != NO_SOURCE:
                name, word = "Contagion", self._contagion
            elif change.market == len(self._names):
                name, word = "SystemStress", self._system_stress
            else:
                name, word = "JumpCluster", self._jump_cluster
            word = self._calmed if change.cause not in (FIRED, RESOLVED) else word
            found.append((name, change, word(change, signals)))
        return found

    def _system_stress(self, change: Transition, signals: Signals) -> Wording:
        g, limit = change.moment, float(self.limits.fire[-1])
        stress, order = float(signals.stress[g, -1]), np.argsort(-signals.stress[g, :-1])
        worst = ", ".join(self._names[i] for i in order[signals.reporting[g, order]][:3])
        summary = (
            f"Jump risk across all markets is {_times(stress, limit, 'normal')}, highest in "
            f"{worst}; review exposure and hedges across the book."
        )
        return Wording(stress, limit, summary)

    def _jump_cluster(self, change: Transition, signals: Signals) -> Wording:
        g, m, name = change.moment, change.market, self._names[change.market]
        stress, limit = float(signals.stress[g, m]), float(self.limits.fire[m])
        summary = (
            f"Jump risk in {name} is {_times(stress, limit, 'normal')}, "
            f"{self._driver(m, signals.shares[g, m])}; "
            f"expect more large moves and review {name} exposure."
        )
        return Wording(stress, limit, summary)

    def _contagion(self, change: Transition, signals: Signals) -> Wording:
        g, m, name = change.moment, change.market, self._names[change.market]
        share, source = float(signals.shares[g, m, change.source]), self._names[change.source]
        if change.cause == RESOLVED:
            summary = f"Jumps in {source} now make up only {share:.0%} of the jump risk in {name}."
            return Wording(share, self.limits.resolve_share, summary)
        summary = (
            f"Stress is spreading from {source} to {name}: jumps in {source} make up "
            f"{share:.0%} of a jump risk that is {signals.stress[g, m]:.1f} times normal; "
            f"review {name} exposure even if it has not moved yet."
        )
        return Wording(share, self.limits.fire_share, summary)

    def _calmed(self, change: Transition, signals: Signals) -> Wording:
        """The end of any of the three, because stress is back under its lower threshold."""
        m, names = change.market, self._names
        limit = float(self.limits.resolve[m])
        where = "across all markets" if m == len(names) else f"in {names[m]}"
        summary = f"Jump risk {where} has fallen below {limit:.1f} times normal"
        if change.source != NO_SOURCE:
            summary += f", which ends the contagion from {names[change.source]}"
        value = float(signals.stress[change.moment, m]) if change.cause == FELL else limit
        return Wording(value, limit, f"{summary}.")

    def _driver(self, market: int, shares: Floats) -> str:
        leader = int(np.argmax(shares))
        if shares[leader] < 1 - shares.sum() and self._follows_volatility[market]:
            return "led by its own volatility"
        if leader == market:
            return "led by its own recent jumps"
        is_known = self.limits.may_name[market, leader]
        doubt = "" if is_known else " through a link that may be chance"
        return f"led by jumps in {self._names[leader]}{doubt}"


def burst_wording(market: MarketModel, ratio: float, has_fired: bool) -> Wording:
    """Of ActivityBurst, whose crossings the tick stage finds, tick by tick."""
    activity = market.activity
    assert activity is not None
    doing = "trading" if "trade" in activity.types else "repricing"
    if not has_fired:
        summary = f"The burst of {doing} in {market.name} is over."
        return Wording(ratio, activity.burst.resolve, summary)
    pace = _times(ratio, activity.burst.fire, "as fast as usual at this time of day")
    summary = f"{market.name} is {doing} {pace}; look for news or a large order."
    return Wording(ratio, activity.burst.fire, summary)


def move_wording(name: str, move: Any, session: SessionModel | None) -> Wording:
    """Of LargeMove, whose crossings the session stage finds, price by price."""
    value, cause = float(move["value"]), move["cause"]
    fall, rise = (session.fall_threshold, session.rise_threshold) if session else (None, None)
    limit = -fall if fall and (value < 0 or not rise) else rise or 0.0
    size = f"{'down' if value < 0 else 'up'} {abs(np.expm1(value)):.2%}"
    price = "" if np.isnan(move["price"]) else f", at {move['price']:,.6g}"
    if cause == SESSION_ENDED:
        return Wording(value, limit, f"The session in which {name} made a large move is over.")
    since = {0: "the previous close", NEVER: "its first price of the day"}.get(int(move["since"]))
    since = since or f"{rfc3339(move['since'])[:16].replace('T', ' ')} UTC, its last price before"
    if cause == CAME_BACK:
        summary = f"{name} has come back, and is {size} since {since}{price}."
        return Wording(value, RESOLVE_SHARE * limit, summary)
    moved = f"closed {size}" if cause == CLOSED_BEYOND else f"is {size} since {since}"
    summary = (
        f"{name} {moved}{price} (alert beyond {abs(np.expm1(limit)):.2%}); review {name} exposure."
    )
    return Wording(value, limit, summary)


def _times(ratio: float, limit: float, usual: str) -> str:
    digits = 1 if round(ratio, 1) > round(limit, 1) else 2
    return f"{ratio:.{digits}f} times {usual} (alert above {limit:.{digits}f})"
