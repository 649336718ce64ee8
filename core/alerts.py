"""The table of alert rules, and an alert as it is logged, sent and stored."""

import hashlib
import json
from typing import Literal, NamedTuple, Self

from pydantic import field_validator

from core.frozen import Frozen
from core.times import rfc3339, rfc3339_seconds

Severity = Literal["warning", "critical"]

SYSTEM = "all"  # the market of an alert about all markets together


class AlertRule(NamedTuple):
    """What /metrics, the API and the page know of one kind of alert.

    `about` says which markets it can name: the system alone, every market, those that have bars,
    those that have ticks, or the system and each market whose feed is watched.
    """

    name: str
    about: Literal["system", "markets", "bars", "ticks", "feeds"]
    meaning: str
    severity: Severity = "warning"
    system_severity: Severity | None = None  # where it differs for all markets together


# Market data raises those in core/engine/alerts/, and the wall clock those in monitor/alerts/.
ALERT_RULES = (
    AlertRule(
        "SystemStress",
        "system",
        "Stress across all markets is higher than on all but a few days of the history.",
        severity="critical",
    ),
    AlertRule(
        "LargeMove",
        "bars",
        "The move since the previous close has passed the size that counts as a daily jump.",
    ),
    AlertRule(
        "JumpCluster",
        "markets",
        "This market's stress is unusually high, so further large moves are likely.",
    ),
    AlertRule(
        "Contagion",
        "markets",
        "This market's stress is unusually high, and mostly due to another's jumps.",
    ),
    AlertRule(
        "VarBreachCluster", "bars", "Losses have passed VaR too often of late, so it is too low."
    ),
    AlertRule(
        "ActivityBurst",
        "ticks",
        "Trades or quotes are coming far faster than is usual at this time of day.",
    ),
    AlertRule("ModelStale", "system", "The model has not been refitted for too long."),
    AlertRule(
        "FeedStale",
        "feeds",
        "Data that the trading hours promise has not come.",
        system_severity="critical",
    ),
)


def alert_rule(name: str) -> AlertRule:
    for rule in ALERT_RULES:
        if rule.name == name:
            return rule
    raise ValueError(f"there is no alert rule named {name!r} in core/alerts.py")


class Wording(NamedTuple):
    """What one end of an episode says: the reading, the level that it passed, and a sentence."""

    value: float
    threshold: float
    summary: str


class Alert(Frozen):
    """One end of an episode. Its firing and its resolving record share an id."""

    id: str
    name: str
    market: str
    status: Literal["firing", "resolved"]
    time: str
    severity: Severity
    summary: str
    source: str | None = None
    started: str
    value: float
    threshold: float

    @field_validator("name")
    @classmethod
    def _known(cls, name: str) -> str:
        return alert_rule(name).name

    @classmethod
    def start(
        cls,
        name: str,
        market: str,
        ts: int,
        wording: Wording,
        source: str | None = None,
        *,
        is_wall_time: bool = False,
    ) -> Self:
        """The firing record. A reading of the wall clock is written to the second."""
        rule, time = alert_rule(name), rfc3339_seconds(ts) if is_wall_time else rfc3339(ts)
        return cls(
            id=alert_id(name, market, source, int(ts)),
            name=name,
            market=market,
            status="firing",
            time=time,
            severity=(rule.system_severity if market == SYSTEM else None) or rule.severity,
            source=source,
            started=time,
            **wording._asdict(),
        )

    def resolve(self, ts: int, wording: Wording, *, is_wall_time: bool = False) -> Self:
        """The record that ends this episode."""
        time = rfc3339_seconds(ts) if is_wall_time else rfc3339(ts)
        return self.model_copy(update={"status": "resolved", "time": time, **wording._asdict()})


def alert_id(name: str, market: str, source: str | None, started: int) -> str:
    return hashlib.sha256(json.dumps([name, market, source, started]).encode()).hexdigest()[:16]
