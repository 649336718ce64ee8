"""Keeps the alerts that are firing, and makes the records of their starts and ends."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from core.alerts import SYSTEM, Alert, Wording, alert_rule
from core.engine.alerts.rules import THRESHOLD_RULES, StressRules, burst_wording, move_wording
from core.engine.alerts.transitions import FIRED, NO_SOURCE, RESOLVED, Signals, Transition
from core.engine.session.records import CLOSED_BEYOND, CROSSED
from core.model import Model, SessionModel


class Finding(NamedTuple):
    """A transition that a rule has found and worded, and that is yet to be given its time."""

    name: str
    transition: Transition
    wording: Wording


class Episodes:
    """Owns the rules and their open episodes. The market stage and the tick stage call it."""

    def __init__(self, model: Model) -> None:
        self.stress = StressRules(model)
        self.is_bursting = np.zeros(len(model.markets), bool)  # the tick stage moves this
        self.is_moving = np.zeros(len(model.markets), bool)  # and the session stage this
        self._markets, self._names = model.markets, model.names
        self._thresholds = [rule(model) for rule in THRESHOLD_RULES]
        # By rule, the flags that say which markets are firing. `firing` keeps this order.
        self._flags = {
            "JumpCluster": self.stress.is_stressed,
            "SystemStress": self.stress.is_stressed,
            "Contagion": None,  # its state is its source
            **{rule.name: rule.is_firing for rule in self._thresholds},
            "ActivityBurst": self.is_bursting,
            "LargeMove": self.is_moving,
        }
        self._firing: dict[str, dict[int, Alert]] = {alert_rule(n).name: {} for n in self._flags}

    @property
    def firing(self) -> list[Alert]:
        return [alerts[m] for alerts in self._firing.values() for m in sorted(alerts)]

    def find(self, signals: Signals, *, is_between_events: bool = False) -> list[Finding]:
        """Run the rules. Within a moment, stress comes first, and then one market after another."""
        found = [Finding(*entry) for entry in self.stress.transitions(signals)]
        for rule in self._thresholds:
            found += [Finding(rule.name, *e) for e in rule.transitions(signals, is_between_events)]
        return sorted(found, key=_order)

    def record(self, finding: Finding, ts: int, is_silent: bool = False) -> Alert:
        """`is_silent` says that the alert ends because no bars are coming from its market."""
        name, (_, m, cause, source), wording = finding
        is_system = m == len(self._names)
        if cause == FIRED:
            market = SYSTEM if is_system else self._names[m]
            leader = None if source == NO_SOURCE else self._names[source]
            alert = self._firing[name][m] = Alert.start(name, market, ts, wording, leader)
            return alert
        if is_silent:
            wording = wording._replace(
                summary=f"No bars are coming from {'any market' if is_system else self._names[m]}, "
                "so this alert has lapsed, which does not mean calm; check the feed."
            )
        return self._firing[name].pop(m).resolve(ts, wording)

    def record_burst(self, market: int, ts: int, ratio: float, has_fired: bool) -> Alert:
        transition = Transition(0, market, FIRED if has_fired else RESOLVED, NO_SOURCE)
        wording = burst_wording(self._markets[market], ratio, has_fired)
        return self.record(Finding("ActivityBurst", transition, wording), ts)

    def record_move(self, move: Any, session: SessionModel | None) -> Alert:
        """`move` is a record of `core.engine.session.records.MOVE`."""
        market, has_fired = int(move["market"]), move["cause"] in (CROSSED, CLOSED_BEYOND)
        transition = Transition(0, market, FIRED if has_fired else RESOLVED, NO_SOURCE)
        wording = move_wording(self._names[market], move, session)
        return self.record(Finding("LargeMove", transition, wording), int(move["ts"]))

    def adopt(self, alerts: Sequence[Alert], ts: int) -> list[Alert]:
        """Take over open episodes. Returns resolutions, at `ts`, for those it has no market for."""
        summary, ended = "This alert is about a market that the new model does not have.", []
        for alert in alerts:
            about, flags = alert_rule(alert.name).about, self._flags[alert.name]
            watched = {m.name for m in self._markets if m.activity or about != "ticks"}
            named = [alert.source] if about == "system" else [alert.market, alert.source]
            if not set(filter(None, named)) <= watched:
                ended.append(alert.resolve(ts, Wording(alert.value, alert.threshold, summary)))
                continue
            m = len(self._names) if about == "system" else self._names.index(alert.market)
            self._firing[alert.name][m] = alert
            if flags is not None:
                flags[m] = True
            if alert.source is not None:
                self.stress.source[m] = self._names.index(alert.source)
        return ended


def _order(finding: Finding) -> tuple[int, int]:
    moment, market, cause, _ = finding.transition
    is_of_stress = finding.name in ("JumpCluster", "SystemStress") or cause not in (FIRED, RESOLVED)
    return moment, -1 if is_of_stress else market
