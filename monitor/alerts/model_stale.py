"""ModelStale: by the wall clock, no fresh model has come."""

from core.alerts import SYSTEM, Alert, Wording
from core.storage.model_store import Published
from core.storage.nightly_status import NightlyStatus
from core.times import DAY, parse_utc


def model_age(published: Published, nightly: NightlyStatus | None, wall: int) -> int:
    """Nanoseconds since the model was published, or since a nightly run last found it current."""
    times = [published.time]
    if nightly and nightly.model == published.version:
        times.append(nightly.succeeded)
    return max(wall - max((parse_utc(time) for time in times if time), default=wall), 0)


def model_stale_alert(
    firing: Alert | None, published: Published, nightly: NightlyStatus | None, limit: int, wall: int
) -> Alert | None:
    """The record that starts or ends the episode, if one is due. A limit of 0 turns it off."""
    age = model_age(published, nightly, wall)
    if (0 < limit < age) == (firing is not None):
        return None
    if firing is not None:
        summary = f"Model {published.version} is running, and is not stale."
        return firing.resolve(
            wall, Wording(age / DAY, firing.threshold, summary), is_wall_time=True
        )
    if nightly is None:
        cause = "no nightly run has been made; run `aftershock nightly`, and schedule it"
    elif nightly.outcome in ("refused", "failed"):
        cause = f"the nightly run of {nightly.started[:10]} gave no model ({nightly.message})"
    elif (nightly.model or 0) > published.version:
        cause = f"model {nightly.model} is waiting; see `aftershock models list`"
    else:
        cause = f"no nightly run has ended since {nightly.started[:10]}; check its schedule"
    summary = f"Model {published.version} is {age / DAY:.1f} days old: {cause}."
    wording = Wording(age / DAY, limit / DAY, summary)
    return Alert.start("ModelStale", SYSTEM, wall, wording, is_wall_time=True)
