"""Keeps the alerts that are firing, and puts their starts and ends into words."""

from collections.abc import Sequence

import numpy as np

from core.alerts import SYSTEM, Alert, AlertName, alert_id
from core.arrays import Floats
from core.engine.alerts.rules import (
    BREACHES,
    BURST,
    CONTAGION,
    FELL,
    FIRED,
    NO_SOURCE,
    RESOLVED,
    STRESS,
    Signals,
    Transition,
    alert_rules,
    initial_alerts,
)
from core.model import Model
from core.times import rfc3339

_RULES = {
    "JumpCluster": STRESS,
    "SystemStress": STRESS,
    "Contagion": CONTAGION,
    "VarBreachCluster": BREACHES,
    "ActivityBurst": BURST,
}


class Episodes:
    def __init__(self, model: Model) -> None:
        self.rules = alert_rules(model)
        self.state = initial_alerts(len(model.markets))
        self._names = model.names
        self._method = model.method
        self._activity = [m.activity for m in model.markets]
        self._follows_volatility = model.hawkes.volatility_share > 0
        self._firing: dict[tuple[int, int], Alert] = {}

    @property
    def firing(self) -> list[Alert]:
        return [self._firing[key] for key in sorted(self._firing)]

    def adopt(self, alerts: Sequence[Alert], ts: int) -> list[Alert]:
        """Take over open episodes. Ends, at `ts`, those about markets that this model lacks."""
        orphans = []
        for alert in alerts:
            involved = [] if alert.name == "SystemStress" else [alert.market]
            able = [
                n
                for n, a in zip(self._names, self._activity, strict=True)
                if a or alert.name != "ActivityBurst"
            ]
            if not {*involved, *filter(None, [alert.source])} <= set(able):
                orphans.append(alert)
                continue
            rule = _RULES[alert.name]
            market = self._names.index(alert.market) if involved else len(self._names)
            self._firing[rule, market] = alert
            if alert.source is not None:
                self.state.source[market] = self._names.index(alert.source)
            else:
                flags = {STRESS: self.state.stressed, BREACHES: self.state.breached}
                flags.get(rule, self.state.bursting)[market] = True
        summary = "This alert is about a market that the new model does not have."
        return [
            alert.model_copy(update={"status": "resolved", "time": rfc3339(ts), "summary": summary})
            for alert in orphans
        ]

    def record(self, change: Transition, ts: int, signals: Signals, silent: bool) -> Alert:
        """`silent` says that the alert decayed while no bars were coming from its market."""
        if change.cause == FIRED:
            return self._start(change, ts, *self._beginning(change, signals))
        value, threshold, summary = self._ending(change, signals)
        if silent:
            where = self._names[change.market] if change.market < len(self._names) else "any market"
            summary = (
                f"No bars are coming from {where}, so this alert has lapsed, which does not mean "
                "calm; check the feed."
            )
        return self._end(change, ts, value, threshold, summary)

    def record_burst(self, market: int, ts: int, ratio: float, fired: bool) -> Alert:
        change, name = Transition(0, BURST, market, NO_SOURCE, FIRED), self._names[market]
        activity = self._activity[market]
        assert activity is not None
        doing = "trading" if "trade" in activity.types else "repricing"
        if not fired:
            summary = f"The burst of {doing} in {name} is over."
            return self._end(change, ts, ratio, activity.burst.resolve, summary)
        pace = _times(ratio, activity.burst.fire, "as fast as usual at this time of day")
        summary = f"{name} is {doing} {pace}; look for news or a large order."
        return self._start(change, ts, "ActivityBurst", ratio, activity.burst.fire, summary)

    def _end(
        self, change: Transition, ts: int, value: float, threshold: float, summary: str
    ) -> Alert:
        ended = {"value": value, "threshold": threshold, "summary": summary}
        return self._firing.pop((change.rule, change.market)).model_copy(
            update={"status": "resolved", "time": rfc3339(ts), **ended}
        )

    def _start(
        self,
        change: Transition,
        ts: int,
        name: AlertName,
        value: float,
        threshold: float,
        summary: str,
    ) -> Alert:
        market = SYSTEM if name == "SystemStress" else self._names[change.market]
        source = None if change.source == NO_SOURCE else self._names[change.source]
        alert = self._firing[change.rule, change.market] = Alert(
            id=alert_id(name, market, source, int(ts)),
            name=name,
            market=market,
            status="firing",
            time=rfc3339(ts),
            severity="critical" if name == "SystemStress" else "warning",
            summary=summary,
            source=source,
            started=rfc3339(ts),
            value=value,
            threshold=threshold,
        )
        return alert

    def _beginning(
        self, change: Transition, signals: Signals
    ) -> tuple[AlertName, float, float, str]:
        g, m, names = change.moment, change.market, self._names
        stress, limit = float(signals.stress[g, m]), float(self.rules.fire_stress[m])
        level = _times(stress, limit, "normal")
        if m == len(names):
            order = np.argsort(-signals.stress[g, :-1])
            worst = ", ".join(names[i] for i in order[signals.reporting[g, order]][:3])
            summary = (
                f"Jump risk across all markets is {level}, highest in {worst}; "
                "review exposure and hedges across the book."
            )
            return "SystemStress", stress, limit, summary
        if change.rule == STRESS:
            summary = (
                f"Jump risk in {names[m]} is {level}, {self._driver(m, signals.shares[g, m])}; "
                f"expect more large moves and review {names[m]} exposure."
            )
            return "JumpCluster", stress, limit, summary
        if change.rule == CONTAGION:
            share, source = float(signals.shares[g, m, change.source]), names[change.source]
            summary = (
                f"Stress is spreading from {source} to {names[m]}: jumps in {source} make up "
                f"{share:.0%} of a jump risk that is {stress:.1f} times normal; "
                f"review {names[m]} exposure even if it has not moved yet."
            )
            return "Contagion", share, self.rules.fire_share, summary
        count, tail = int(signals.breaches[g, m]), self._method.var.levels[0]
        bars = self._method.alerts.breach_bars
        summary = (
            f"{names[m]} lost more than its {100 * tail:g}% VaR on {count} of the last {bars} "
            f"bars, against {tail * bars:.2g} expected; treat its VaR as too low."
        )
        return "VarBreachCluster", count, float(self.rules.fire_breaches[m]), summary

    def _driver(self, market: int, shares: Floats) -> str:
        leader = int(np.argmax(shares))
        if shares[leader] < 1 - shares.sum() and self._follows_volatility[market]:
            return "led by its own volatility"
        if leader == market:
            return "led by its own recent jumps"
        doubt = "" if self.rules.may_name[market, leader] else " through a link that may be chance"
        return f"led by jumps in {self._names[leader]}{doubt}"

    def _ending(self, change: Transition, signals: Signals) -> tuple[float, float, str]:
        g, m, names = change.moment, change.market, self._names
        if change.rule == BREACHES:
            count, bars = int(signals.breaches[g, m]), self._method.alerts.breach_bars
            summary = f"VaR breaches in {names[m]} are down to {count} in the last {bars} bars."
            return count, float(self.rules.resolve_breaches[m]), summary
        if change.cause == RESOLVED:
            share = float(signals.shares[g, m, change.source])
            summary = (
                f"Jumps in {names[change.source]} now make up only {share:.0%} of the jump risk "
                f"in {names[m]}."
            )
            return share, self.rules.resolve_share, summary
        limit = float(self.rules.resolve_stress[m])
        where = "across all markets" if m == len(names) else f"in {names[m]}"
        summary = f"Jump risk {where} has fallen below {limit:.1f} times normal"
        if change.rule == CONTAGION:
            summary += f", which ends the contagion from {names[change.source]}"
        value = float(signals.stress[g, m]) if change.cause == FELL else limit
        return value, limit, f"{summary}."


def _times(ratio: float, limit: float, usual: str) -> str:
    digits = 1 if round(ratio, 1) > round(limit, 1) else 2
    return f"{ratio:.{digits}f} times {usual} (alert above {limit:.{digits}f})"
