"""The routes that every role has: the probes, and the making of a scrape."""

import asyncio
import time
from collections.abc import Callable, Iterable, Mapping

from aiohttp import web

from core.config.settings import ServiceConfig
from monitor.gauge import CONTENT_TYPE, Metric
from monitor.guard import Handler, guard, is_allowed

_TURN_SECONDS, _REST_SECONDS = 0.001, 0.004  # a scrape works and rests by turns


def routed(
    routes: Mapping[str, Handler],
    settings: ServiceConfig,
    problem: Callable[[], str | None],
    notices: Callable[[], Iterable[str | None]],
) -> web.Application:
    async def healthz(_: web.Request) -> web.Response:
        return web.Response(text="ok\n")

    async def readyz(request: web.Request) -> web.Response:
        """A probe has no token, so it gets the verdict without the reason."""
        is_shown = is_allowed(request, settings)
        if found := problem():
            return web.Response(status=503, text="not ready" + f": {found}" * is_shown + "\n")
        shown = filter(None, notices() if is_shown else ())
        return web.Response(text="; ".join(["ready", *shown]) + "\n")

    app = web.Application(middlewares=[guard(settings)], client_max_size=1024)
    everything = {**routes, "/healthz": healthz, "/readyz": readyz}
    app.add_routes(web.get(path, handler) for path, handler in everything.items())
    return app


async def metrics_response(metrics: Iterable[Metric]) -> web.Response:
    await asyncio.sleep(_REST_SECONDS)  # reading the state has had the first turn
    parts, began = [], time.monotonic()
    for metric in metrics:
        if time.monotonic() - began > _TURN_SECONDS:
            # One turn of the loop would not do: a fetch takes several to reach the engine.
            await asyncio.sleep(_REST_SECONDS)
            began = time.monotonic()
        parts.append(metric.text().encode())
    return web.Response(body=b"".join(parts), headers={"Content-Type": CONTENT_TYPE})
