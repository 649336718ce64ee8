"""Keeps the alerts that are firing, and puts their starts and ends into words."""

import hashlib
import json
from collections.abc import Sequence

import numpy as np

from core.alerts import SYSTEM, Alert, AlertName
from core.arrays import Floats
from core.engine.alert_rules import (
    BREACHES,
    CONTAGION,
    DECAYED,
    FIRED,
    NO_SOURCE,
    STRESS,
    Change,
    Signals,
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
}


class Episodes:
    def __init__(self, model: Model) -> None:
        self.rules = alert_rules(model)
        self.state = initial_alerts(len(model.markets))
        self._names = model.names
        self._method = model.method
        self._firing: dict[tuple[int, int], Alert] = {}

    @property
    def firing(self) -> list[Alert]:
        return [self._firing[key] for key in sorted(self._firing)]

    def adopt(self, alerts: Sequence[Alert]) -> list[Alert]:
        """Take over open episodes. Returns those about markets that this model lacks."""
        orphans = []
        for alert in alerts:
            involved = [] if alert.name == "SystemStress" else [alert.market]
            if not {*involved, *filter(None, [alert.source])} <= set(self._names):
                orphans.append(alert)
                continue
            rule = _RULES[alert.name]
            market = self._names.index(alert.market) if involved else len(self._names)
            self._firing[rule, market] = alert
            if alert.source is not None:
                self.state.source[market] = self._names.index(alert.source)
            else:
                (self.state.stressed if rule == STRESS else self.state.breached)[market] = True
        return orphans

    def record(self, change: Change, ts: int, signals: Signals) -> Alert:
        if change.cause != FIRED:
            value, threshold, summary = self._ending(change, signals)
            ended = {"value": value, "threshold": threshold, "summary": summary}
            return self._firing.pop((change.rule, change.market)).model_copy(
                update={"status": "resolved", "time": rfc3339(ts), **ended}
            )
        name, value, threshold, summary = self._beginning(change, signals)
        market = SYSTEM if name == "SystemStress" else self._names[change.market]
        source = None if change.source == NO_SOURCE else self._names[change.source]
        identity = json.dumps([name, market, source, int(ts)]).encode()
        alert = self._firing[change.rule, change.market] = Alert(
            id=hashlib.sha256(identity).hexdigest()[:16],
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

    def _beginning(self, change: Change, signals: Signals) -> tuple[AlertName, float, float, str]:
        g, m, names = change.moment, change.market, self._names
        stress, limit = float(signals.stress[g, m]), float(self.rules.fire_stress[m])
        digits = 1 if round(stress, 1) > round(limit, 1) else 2
        level = f"{stress:.{digits}f} times normal (alert above {limit:.{digits}f})"
        if m == len(names):
            worst = ", ".join(names[i] for i in np.argsort(-signals.stress[g, :-1])[:3])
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
        if leader == market:
            return "led by its own recent jumps"
        return f"led by jumps in {self._names[leader]}"

    def _ending(self, change: Change, signals: Signals) -> tuple[float, float, str]:
        g, m, names = change.moment, change.market, self._names
        if change.rule == BREACHES:
            count, bars = int(signals.breaches[g, m]), self._method.alerts.breach_bars
            summary = f"VaR breaches in {names[m]} are down to {count} in the last {bars} bars."
            return count, float(self.rules.resolve_breaches[m]), summary
        if change.cause != DECAYED:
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
        return limit, limit, f"{summary}."
