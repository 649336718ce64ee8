"""Launches the nightly job as another process, at a local time or as soon after as can be."""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress
from datetime import UTC, datetime, time, timedelta
from zoneinfo import ZoneInfo

from core.config.settings import NightlyConfig
from core.storage.nightly_status import NightlyStatus
from core.times import SECOND, parse_utc

log = logging.getLogger("aftershock")

_POLL_SECONDS = 1


def last_due(at: time, zone: str | None, now: datetime) -> datetime:
    """The latest instant at which the local time was `at`.

    A time that the clocks skip comes an hour later, and one that they repeat comes once.
    """
    tzinfo = ZoneInfo(zone) if zone else None
    today = now.astimezone(tzinfo).date()
    times = (
        datetime.combine(today - timedelta(days=n), at, tzinfo).astimezone(UTC) for n in range(3)
    )
    return next(due for due in times if due <= now)


async def launch_nightly(
    settings: NightlyConfig,
    command: Sequence[str],
    status: Callable[[], NightlyStatus | None],
    archived: Callable[[], Awaitable[None]],
) -> None:
    """Launch the job once each night, until cancelled. Only a restart retries a failed launch.

    `archived` returns once the archive holds what has come so far.
    """
    assert settings.at is not None
    launched = None
    while True:
        await asyncio.sleep(_POLL_SECONDS)
        due, last = last_due(settings.at, settings.timezone, datetime.now(UTC)), status()
        if due != launched and not (last and parse_utc(last.started) >= due.timestamp() * SECOND):
            launched = due
            try:
                await archived()
                await _run(command)
            except OSError as error:
                log.error("cannot launch the nightly run: %s", error)


async def _run(command: Sequence[str]) -> None:
    process = await asyncio.create_subprocess_exec(
        *command,
        stdin=asyncio.subprocess.DEVNULL,
        stdout=asyncio.subprocess.PIPE,
        stderr=asyncio.subprocess.STDOUT,
        limit=2**24,
    )
    assert process.stdout is not None
    log.info("launched the nightly run as process %d", process.pid)
    try:
        async for line in process.stdout:
            log.info("nightly: %s", line.decode(errors="replace").rstrip())
        code = await process.wait()
        log.log(logging.ERROR if code else logging.INFO, "the nightly run exited with %d", code)
    finally:
        with suppress(ProcessLookupError):
            process.kill()  # which does no harm, and the next start catches up
        await process.wait()
