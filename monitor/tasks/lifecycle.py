"""What every role does around its work: listen, wait for a signal, and follow the model store."""

import asyncio
import logging
import signal
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Coroutine, Iterable
from contextlib import asynccontextmanager, suppress
from typing import Any

from aiohttp import web

from core.config.settings import ServiceConfig
from core.errors import InputError
from core.storage.model_store import ModelStore, Published

log = logging.getLogger("aftershock")

Job = Callable[[], Coroutine[Any, Any, object]]

FLUSH_SECONDS, POLL_SECONDS = 3, 1


@asynccontextmanager
async def serving(
    app: web.Application, settings: ServiceConfig, stopping: asyncio.Event
) -> AsyncIterator[str]:
    """Start the HTTP server, and yield its address. SIGINT and SIGTERM then set `stopping`."""
    loop, host, port = asyncio.get_running_loop(), settings.host, settings.port
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: loop.call_soon_threadsafe(stopping.set))
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=1)
    await runner.setup()
    try:
        try:
            await web.TCPSite(runner, host, port).start()
        except OSError as error:
            raise InputError(
                f"cannot listen on {host}:{port} ({error.strerror}); choose another with --port"
            ) from error
        yield f"http://{f'[{host}]' if ':' in host else host}:{runner.addresses[0][1]}/"
    finally:
        await runner.cleanup()


async def until_set(stopping: asyncio.Event, tasks: Iterable[asyncio.Task[object]]) -> None:
    """Wait for `stopping`, or raise the first task's error. One task must end when it is set."""
    pending = set(tasks)
    while not stopping.is_set():
        done, pending = await asyncio.wait(pending, return_when=asyncio.FIRST_COMPLETED)
        for task in done:
            task.result()


async def cancel(tasks: Iterable[asyncio.Task[object]]) -> None:
    for task in (tasks := list(tasks)):
        task.cancel()
    await asyncio.wait(tasks, timeout=FLUSH_SECONDS)


async def is_set_within(event: asyncio.Event, seconds: float) -> bool:
    with suppress(TimeoutError):
        await asyncio.wait_for(event.wait(), seconds)
    return event.is_set()


async def wait_briefly_while(is_busy: Callable[[], bool]) -> None:
    deadline = time.monotonic() + FLUSH_SECONDS
    while is_busy() and time.monotonic() < deadline:  # noqa: ASYNC110
        await asyncio.sleep(0.05)


async def follow_models(
    store: ModelStore,
    stopping: asyncio.Event,
    running: Callable[[], int],
    swap: Callable[[Published], Awaitable[None]],
    may_swap: Callable[[], bool] = lambda: True,
) -> None:
    """Poll the model store, and swap whenever its current model is not the running one.

    A model that cannot be opened is reported once, and the running one stays.
    """
    reported = ""
    while not await is_set_within(stopping, POLL_SECONDS):
        try:
            if await asyncio.to_thread(store.versions) or running():
                version = await asyncio.to_thread(store.current_version)
                if version != running() and may_swap():
                    await swap(await asyncio.to_thread(store.load, version))
                    log.info("now running model %d", version)
            reported = ""
        except (InputError, OSError) as error:
            if reported != (reported := str(error)):
                log.error("model %d keeps running: %s", running(), error)
