"""What each kind of receiver is sent."""

from collections.abc import Sequence
from typing import Any

from core.alerts import Alert
from core.times import SECOND, parse_utc, rfc3339


def for_alertmanager(alerts: Sequence[Alert], wall: int, lifetime: int) -> list[dict[str, Any]]:
    """API v2. It judges `endsAt` by its own clock, so that is never the event's time."""
    return [
        {
            "labels": {
                "alertname": alert.name,
                "market": alert.market,
                "severity": alert.severity,
                "episode": alert.id,
                **({"source": alert.source} if alert.source else {}),
            },
            "annotations": {"summary": alert.summary, "time": alert.time},
            "startsAt": rfc3339(min(parse_utc(alert.started), wall - SECOND)),
            "endsAt": rfc3339(wall + lifetime * (alert.status == "firing")),
        }
        for alert in {alert.id: alert for alert in alerts}.values()
    ]


def for_slack(alerts: Sequence[Alert]) -> dict[str, Any]:
    """With markup off and its three control characters escaped, no symbol can ping or link."""
    lines = [
        f"{alert.status.upper()} {alert.name} ({alert.severity}) for {alert.market} at "
        f"{alert.time[:19].replace('T', ' ')} UTC: {alert.summary}"
        for alert in alerts
    ]
    text = "\n".join(" ".join(line.split()) for line in lines)
    text = text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
    return {"text": text, "mrkdwn": False, "parse": "none", "unfurl_links": False}
