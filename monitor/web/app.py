"""What every role's server has: the probes, the token, and a bound on the time of requests."""

import asyncio
import hmac
import logging
import time
from base64 import b64decode
from collections.abc import Awaitable, Callable, Mapping

from aiohttp import web
from aiohttp.http import HttpProcessingError
from aiohttp.log import server_logger
from aiohttp.typedefs import Middleware

from core.config.secrets import secret
from core.config.settings import ServiceConfig
from core.errors import InputError
from monitor.view import Readiness

Handler = Callable[[web.Request], Awaitable[web.StreamResponse]]

PROBES = ("/healthz", "/readyz")

_MOST_WAITING = 32


def routed(
    routes: Mapping[str, Handler],
    settings: ServiceConfig,
    readiness: Callable[[], Readiness],
) -> web.Application:
    async def healthz(_: web.Request) -> web.Response:
        return web.Response(text="ok\n")

    async def readyz(request: web.Request) -> web.Response:
        """A probe has no token, so it gets the verdict without the reason."""
        is_shown, found = is_allowed(request, settings), readiness()
        if found.problem:
            text = f"not ready: {found.problem}\n" if is_shown else "not ready\n"
            return web.Response(status=503, text=text)
        shown = filter(None, found.notices if is_shown else ())
        return web.Response(text="; ".join(["ready", *shown]) + "\n")

    app = web.Application(middlewares=[guard(settings)], client_max_size=1024)
    everything = {**routes, "/healthz": healthz, "/readyz": readyz}
    app.add_routes(web.get(path, handler) for path, handler in everything.items())
    return app


def is_allowed(request: web.Request, settings: ServiceConfig) -> bool:
    """A browser cannot send a bearer token, so the token also passes as any user's password."""
    try:
        if (token := secret(settings.token, settings.token_file)) is None:
            return True
        scheme, _, given = request.headers.get("Authorization", "").partition(" ")
        offered = given.strip().encode(errors="replace")
        if scheme.lower() == "basic":
            offered = b64decode(offered).partition(b":")[2]
    except (InputError, ValueError):
        return False
    return scheme.lower() in ("bearer", "basic") and hmac.compare_digest(offered, token.encode())


def guard(settings: ServiceConfig) -> Middleware:
    """Check the token, and serve one request at a time.

    Each is followed by a pause as long as it took, so the stream keeps half of the event loop.
    """
    secret(settings.token, settings.token_file)
    server_logger.addFilter(_is_our_fault)
    turn, waiting, free_at = asyncio.Lock(), 0, 0.0

    @web.middleware
    async def guarded(request: web.Request, handler: Handler) -> web.StreamResponse:
        nonlocal waiting, free_at
        if request.path in PROBES:
            return await handler(request)
        if not is_allowed(request, settings):
            asks = [("WWW-Authenticate", f'{s} realm="Aftershock"') for s in ("Bearer", "Basic")]
            return web.Response(status=401, text="this needs the service's token\n", headers=asks)
        if request.path == "/api/v1/risk" and "shock" in request.query:
            return await handler(request)  # which works in another thread, one at a time
        if waiting >= _MOST_WAITING:
            return web.Response(
                status=429, text="too many requests\n", headers={"Retry-After": "1"}
            )
        waiting += 1
        try:
            async with turn:
                await asyncio.sleep(free_at - time.monotonic())
                began = time.monotonic()
                try:
                    return await handler(request)
                finally:
                    free_at = 2 * time.monotonic() - began
        finally:
            waiting -= 1

    return guarded


def _is_our_fault(record: logging.LogRecord) -> bool:
    """aiohttp would log a malformed request's bad line, and that may be the one with the token."""
    return not (record.exc_info and isinstance(record.exc_info[1], HttpProcessingError))
