"""The table of receiver kinds: what each is sent, how many alerts at once, and where."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from core.alerts import Alert
from core.config.receivers import ReceiverConfig
from core.times import SECOND, duration_ns, parse_utc, rfc3339

_LIFETIME = 4  # resends, as in Prometheus


class ReceiverKind(NamedTuple):
    payload: Callable[[Sequence[Alert], ReceiverConfig, int], object]  # the int is the wall clock
    at_once: int  # alerts in one post
    path: str = ""  # added to the receiver's url, unless that ends with it
    forgets: bool = False  # so firing alerts must be sent to it again and again


def for_alertmanager(
    alerts: Sequence[Alert], config: ReceiverConfig, wall: int
) -> list[dict[str, Any]]:
    """API v2. It judges `endsAt` by its own clock, so that is never the event's time."""
    expiry = wall + _LIFETIME * duration_ns(config.resend)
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
            "endsAt": rfc3339(expiry if alert.status == "firing" else wall),
        }
        for alert in {alert.id: alert for alert in alerts}.values()
    ]


def for_slack(alerts: Sequence[Alert], *_: object) -> dict[str, Any]:
    """With markup off and its three control characters escaped, no symbol can ping or link."""
    lines = [
        f"{alert.status.upper()} {alert.name} ({alert.severity}) for {alert.market} at "
        f"{alert.time[:19].replace('T', ' ')} UTC: {alert.summary}"
        for alert in alerts
    ]
    text = "\n".join(" ".join(line.split()) for line in lines)
    text = text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
    return {"text": text, "mrkdwn": False, "parse": "none", "unfurl_links": False}


def for_webhook(alerts: Sequence[Alert], *_: object) -> dict[str, Any]:
    return dict(alerts[0])


RECEIVER_KINDS = {
    "alertmanager": ReceiverKind(for_alertmanager, 200, path="/api/v2/alerts", forgets=True),
    "slack": ReceiverKind(for_slack, 10),
    "webhook": ReceiverKind(for_webhook, 1),
}
