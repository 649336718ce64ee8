"""ModelStale: by the wall clock, no fresh model has come."""

from core.alerts import SYSTEM, Alert, alert_id
from core.storage.model_store import Published
from core.storage.nightly_status import NightlyStatus
from core.times import DAY, parse_utc, rfc3339_seconds


def model_age(published: Published, nightly: NightlyStatus | None, wall: int) -> int:
    """Since it was published, or since a nightly run last found nothing to add to it."""
    times = [published.time]
    if nightly and nightly.model == published.version:
        times.append(nightly.succeeded)
    return max(wall - max((parse_utc(time) for time in times if time), default=wall), 0)


def stale_change(
    firing: Alert | None, published: Published, nightly: NightlyStatus | None, limit: int, wall: int
) -> Alert | None:
    """The record that starts or ends the episode, if one is due. A limit of 0 is none."""
    age, time = model_age(published, nightly, wall), rfc3339_seconds(wall)
    if (0 < limit < age) == (firing is not None):
        return None
    if firing is not None:
        summary = f"Model {published.version} is running, and is not stale."
        return firing.model_copy(
            update={"status": "resolved", "time": time, "summary": summary, "value": age / DAY}
        )
    if nightly is None:
        cause = "no nightly run has been made; run `aftershock nightly`, and schedule it"
    elif nightly.outcome in ("refused", "failed"):
        cause = f"the nightly run of {nightly.started[:10]} gave no model ({nightly.message})"
    elif (nightly.model or 0) > published.version:
        cause = f"model {nightly.model} is waiting; see `aftershock models list`"
    else:
        cause = f"no nightly run has ended since {nightly.started[:10]}; check its schedule"
    return Alert(
        id=alert_id("ModelStale", SYSTEM, None, wall),
        name="ModelStale",
        market=SYSTEM,
        status="firing",
        time=time,
        severity="warning",
        summary=f"Model {published.version} is {age / DAY:.1f} days old: {cause}.",
        started=time,
        value=age / DAY,
        threshold=limit / DAY,
    )
