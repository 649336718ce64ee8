"""The alerts that each receiver has yet to take. It is saved with the checkpoint.

The Kafka topic is a record, and gets everything. The other receivers page people, so an alert that
old data raised is deferred until the stream has been read up to the time it was raised. If its
episode has ended by then, they never hear of it.
"""

import logging
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import islice
from typing import Any

from core.alerts import Alert
from core.config.receivers import KAFKA
from core.config.settings import Config
from core.storage.checkpoint import Header
from core.times import MINUTE, parse_utc
from monitor.ingest.counters import Counters
from monitor.ingest.source import Now

log = logging.getLogger("aftershock")

MOST_UNSENT = 10_000  # for each receiver

_FRESH = MINUTE


def destinations(config: Config) -> list[str]:
    return [KAFKA, *config.receivers] if config.kafka.alerts_topic else list(config.receivers)


class Outbox:
    """Owns each receiver's queue, and the deferred alerts. A `Stage` fills it; senders empty it."""

    def __init__(self, config: Config, saved: Header | None, counters: Counters, now: Now) -> None:
        names = destinations(config)
        unsent = {KAFKA: saved.outbox} | saved.unsent if saved else {}
        self.queues = {name: deque(unsent.get(name, ())) for name in names}
        self.is_working = dict.fromkeys(names, True)  # whether its last attempt succeeded
        self.pages = self.pages_saved = 0  # firing alerts queued, and those that a checkpoint has
        self.revision, self.is_paused = 0, False
        self._deferred = {
            alert.id: (alert, now.monotonic) for alert in (saved.held if saved else ())
        }
        self._counters = counters

    @property
    def deferred_alerts(self) -> list[Alert]:
        return [alert for alert, _ in self._deferred.values()]

    def save(self) -> dict[str, Any]:
        """The outbox's fields of a checkpoint's header. "held" is the stored name for deferred."""
        unsent = {name: list(queue) for name, queue in self.queues.items()}
        return {"outbox": unsent.pop(KAFKA, []), "unsent": unsent, "held": self.deferred_alerts}

    def mark_saved(self, pages: int) -> None:
        """A checkpoint is on disk that was taken when `self.pages` had this value."""
        self.pages_saved = pages

    @contextmanager
    def paused(self) -> Iterator[None]:
        """Alerts are queued meanwhile, but none is sent."""
        self.is_paused = True
        try:
            yield
        finally:
            self.is_paused = False

    def next_for(self, name: str, most: int) -> list[Alert]:
        return [] if self.is_paused else list(islice(self.queues[name], most))

    def announced(self, firing: Sequence[Alert]) -> list[Alert]:
        """Of these firing alerts, those that are not deferred."""
        return [alert for alert in firing if alert.id not in self._deferred]

    def add(self, alert: Alert, now: Now) -> None:
        """Log an alert and queue it for every receiver, or defer it if old data raised it."""
        level = logging.WARNING if alert.status == "firing" else logging.INFO
        what = f"{alert.time} {alert.status} {alert.name} {alert.market}"
        log.log(level, "%s [%s]: %s", what, alert.id, alert.summary)
        self.revision += 1
        if KAFKA in self.queues:
            self._queue(KAFKA, alert)
        if alert.status == "firing" and now.wall - parse_utc(alert.time) > _FRESH:
            self._deferred[alert.id] = alert, now.monotonic
        elif self._deferred.pop(alert.id, None):
            self._counters.add("episodes_not_paged")
        else:
            self._page(alert)

    def release(self, settled: float) -> None:
        """Queue the deferred alerts that were raised before the monotonic time `settled`.

        Every message written before then has been applied, so those episodes are still open.
        """
        for alert, raised in list(self._deferred.values()):
            if raised <= settled:
                self._page(self._deferred.pop(alert.id)[0])

    def done(self, name: str, alerts: Sequence[Alert], is_taken: bool = True) -> None:
        """Remove these alerts from the front of a receiver's queue, unless an overflow has."""
        for alert in alerts:
            if self.queues[name] and self.queues[name][0] is alert:
                self.queues[name].popleft()
                self._counters.add("alerts_sent" if is_taken else "alerts_dropped", name)
                self.revision += 1

    def worked(self, name: str) -> None:
        self.is_working[name] = True

    def failed(self, name: str) -> None:
        self.is_working[name] = False
        self._counters.add("alert_failures", name)

    def _page(self, alert: Alert) -> None:
        for name in self.queues.keys() - {KAFKA}:
            self._queue(name, alert)
            self.pages += alert.status == "firing"
        self.revision += 1

    def _queue(self, name: str, alert: Alert) -> None:
        if len(queue := self.queues[name]) >= MOST_UNSENT:
            self._counters.warn(
                f"full {name}", f"{name} has {MOST_UNSENT} alerts unsent; one is dropped"
            )
            self.done(name, [queue[0]], is_taken=False)
        queue.append(alert)
