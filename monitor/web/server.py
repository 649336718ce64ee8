"""The dashboard's and the API's routes. None of them changes anything."""

import asyncio
from collections.abc import Callable, Sequence
from importlib.util import find_spec
from operator import attrgetter
from pathlib import Path
from typing import Any, Literal, Protocol

import msgspec
from aiohttp import web

from core.config.settings import Config
from core.errors import InputError
from core.risk.document import response_document, risk_document
from core.risk.what_if import Response
from core.storage.nightly_status import report_path
from monitor.metrics.collector import collect
from monitor.view import Readiness, ServiceView
from monitor.web.app import Handler, routed
from monitor.web.history_json import HistoryDocuments
from monitor.web.scrape import scrape_response
from monitor.web.status_json import status_document

_PAGE = Path(__file__).with_name("page")
# Plotly writes style attributes; nothing else may run or load but our own files.
_POLICY = "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data:"


class WhatIfs(Protocol):
    """Simulates a shock from a copy of the state, one at a time."""

    is_busy: bool

    async def what_if(self, texts: Sequence[str], paths: str | None = None) -> Response: ...


def application(
    view: Callable[[], ServiceView],
    readiness: Callable[[], Readiness],
    what_ifs: WhatIfs,
    config: Config,
) -> web.Application:
    latest: HistoryDocuments | None = None

    def past(now: ServiceView) -> HistoryDocuments:
        nonlocal latest
        if latest is None or latest.gauge_history is not now.gauge_history:
            latest = HistoryDocuments(now.model, now.gauge_history)
        return latest

    async def metrics(request: web.Request) -> web.Response:
        now = view()
        await asyncio.to_thread(attrgetter("statistics"), now.spillover)  # slow with many markets
        return await scrape_response(request, collect(now))

    async def status(_: web.Request) -> web.Response:
        now = view()
        return _json(status_document(now, past(now)) | {"label": config.service.label})

    async def history(_: web.Request) -> web.Response:
        now = view()
        return _json(past(now).history(now.snapshot.stress))

    async def market(request: web.Request) -> web.Response:
        now, name = view(), request.query.get("name")
        if not name:
            return _json({"error": "name a market, as in /api/v1/market?name=SPX"}, 400)
        if name not in (names := now.model.names):
            return _json({"error": f"no market named {name!r} is being watched"}, 404)
        return _json(past(now).market(names.index(name)))

    async def alerts(_: web.Request) -> web.Response:
        return _json({"alerts": [dict(alert) for alert in reversed(view().recent_alerts)]})

    async def risk(request: web.Request) -> web.Response:
        if unknown := request.query.keys() - {"shock", "paths"}:
            return _json({"error": f"there is no parameter {min(unknown)}; use shock"}, 400)
        now, shocks = view(), request.query.getall("shock", [])
        if not shocks or now.model.is_provisional:
            if now.risk is None:
                return _json({"error": f"there are no risk figures: {now.risk_problem}"}, 503)
            return _json(risk_document(now.risk))
        if what_ifs.is_busy:
            return _json({"error": "another shock is being worked out; try again"}, 429)
        try:
            response = await what_ifs.what_if(shocks, request.query.get("paths"))
        except InputError as error:
            return _json({"error": str(error)}, 400)
        return _json(response_document(response))

    def report(suffix: Literal["html", "json"]) -> Handler:
        async def serve(_: web.Request) -> web.StreamResponse:
            if not ((nightly := view().nightly) and nightly.report):
                return web.Response(status=404, text="no nightly run has written a report yet\n")
            path = report_path(config.state, nightly.report, suffix)
            return web.FileResponse(path, headers={"Cache-Control": "no-cache"})

        return serve

    routes: dict[str, Handler] = {
        "/": _file(_PAGE / "index.html"),
        **{f"/static/{p.name}": _file(p) for p in _PAGE.iterdir() if p.suffix in (".css", ".js")},
        "/static/plotly.min.js": _file(_plotly_script()),
        "/metrics": metrics,
        "/api/v1/status": status,
        "/api/v1/history": history,
        "/api/v1/market": market,
        "/api/v1/alerts": alerts,
        "/api/v1/risk": risk,
        "/report": report("html"),
        "/api/v1/report": report("json"),
    }
    return routed(routes, config.service, readiness)


def _json(document: dict[str, Any], status: int = 200) -> web.Response:
    body = msgspec.json.encode(document)
    return web.Response(body=body, status=status, content_type="application/json")


def _file(path: Path) -> Handler:
    async def serve(_: web.Request) -> web.FileResponse:
        headers = {"Content-Security-Policy": _POLICY, "Cache-Control": "no-cache"}
        return web.FileResponse(path, headers=headers)

    return serve


def _plotly_script() -> Path:
    package = find_spec("plotly")  # importing it would take a second
    if package is None or package.origin is None:
        raise ModuleNotFoundError("the page needs the plotly package")
    return Path(package.origin).parent / "package_data" / "plotly.min.js"
