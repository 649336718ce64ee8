"""Sends one receiver its alerts. An alert stays queued until the receiver has accepted it."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress
from math import inf

from core.alerts import Alert
from core.config.receivers import ReceiverConfig
from core.times import SECOND, duration_ns
from monitor.alerts.endpoint import DeliveryError, Endpoint
from monitor.alerts.outbox import Outbox
from monitor.alerts.payloads import RECEIVER_KINDS

log = logging.getLogger("aftershock")

_IDLE_SECONDS, _FIRST_WAIT, _LONGEST_WAIT, _SAVE_SECONDS = 0.05, 0.5, 60.0, 2.0
_REFUSALS = 3  # of one alert, after which it must not hold up the rest


class Sender:
    """Owns the retries for one receiver of one stage. `StageRunner` runs it as a task."""

    def __init__(
        self,
        name: str,
        config: ReceiverConfig,
        outbox: Outbox,
        firing: Callable[[], Sequence[Alert] | None],
        save: Callable[[], Awaitable[None]],
    ) -> None:
        """`firing` gives None while it is not yet known which episodes go on."""
        self._name, self._config, self._endpoint = name, config, Endpoint(name, config)
        self._kind = RECEIVER_KINDS[config.kind]
        self._outbox, self._firing, self._save = outbox, firing, save
        self._resent, self._failures, self._refusals = -inf, 0, 0
        self._causes: set[str] = set()  # that have been logged since it last took anything

    async def run(self) -> None:
        while True:
            # After a refusal they go one by one, to find which it was.
            most = 1 if self._refusals else self._kind.at_once
            alerts = self._outbox.next_for(self._name, most)
            try:
                await (self._send(alerts) if alerts else self._resend())
            except DeliveryError as error:
                await asyncio.sleep(self._failed(alerts, error))

    async def _send(self, alerts: list[Alert]) -> None:
        if self._outbox.pages > self._outbox.pages_saved:
            # Were a crash to forget that someone was paged, they might never hear of the end.
            with suppress(OSError, TimeoutError):
                await asyncio.wait_for(self._save(), _SAVE_SECONDS)
        await self._post(alerts)
        self._outbox.done(self._name, alerts)

    async def _resend(self) -> None:
        is_due = time.monotonic() - self._resent >= duration_ns(self._config.resend) / SECOND
        if self._kind.forgets and is_due and (firing := self._firing()) is not None:
            await self._post(firing)  # even none, which shows whether it is there
            self._resent = time.monotonic()
        await asyncio.sleep(_IDLE_SECONDS)

    async def _post(self, alerts: Sequence[Alert]) -> None:
        await self._endpoint.post(self._kind.payload(alerts, self._config, time.time_ns()))
        if self._failures:
            log.info("receiver %s takes alerts again", self._name)
            self._causes.clear()
        self._outbox.worked(self._name)
        self._failures, self._refusals = 0, 0

    def _failed(self, alerts: list[Alert], error: DeliveryError) -> float:
        """Count and log a failure. Returns the seconds to wait before the next attempt."""
        self._outbox.failed(self._name)
        if str(error) not in self._causes:
            self._causes.add(str(error))
            log.error("cannot send alerts to receiver %s (%s); they are kept", self._name, error)
        self._failures += 1
        self._refusals += error.is_refusal and bool(alerts)
        if self._refusals >= _REFUSALS and error.is_refusal:
            log.error("receiver %s refuses alert %s, which is dropped", self._name, alerts[0].id)
            self._outbox.done(self._name, alerts, is_taken=False)
            # Nothing waits now, so no attempt might come for weeks to show that it is up.
            self._outbox.worked(self._name)
            self._failures, self._refusals = 1, 0
        return max(min(_FIRST_WAIT * 2.0 ** min(self._failures - 1, 20), _LONGEST_WAIT), error.wait)
