"""The HTTP routes. None of them changes anything."""

import asyncio
import time
from importlib.util import find_spec
from operator import attrgetter
from pathlib import Path
from typing import Any, Literal

import msgspec
from aiohttp import web

from core.config.settings import Config
from core.errors import InputError
from core.risk.document import response_document, risk_document
from core.storage.nightly_status import report_path
from monitor.ingest.source import Source
from monitor.metrics.collector import Collector
from monitor.pipeline import Pipeline
from monitor.tasks.risk_refresh import RiskRefresh
from monitor.web import status_json as api
from monitor.web.app import Handler, metrics_response, routed
from monitor.web.history_json import Past

_PAGE = Path(__file__).with_name("page")
# Plotly writes style attributes; nothing else may run or load but our own files.
_POLICY = "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data:"


def application(
    pipeline: Pipeline, source: Source, config: Config, watch: RiskRefresh
) -> web.Application:
    latest = Past(pipeline.published.model, pipeline.running.trail)

    def past() -> Past:
        nonlocal latest
        if latest.trail is not pipeline.running.trail:
            latest = Past(pipeline.published.model, pipeline.running.trail)
        return latest

    async def metrics(_: web.Request) -> web.Response:
        engine = None
        while engine is not pipeline.engine:  # the model may be swapped meanwhile
            engine = pipeline.engine
            spillover = await asyncio.to_thread(attrgetter("statistics"), engine.spillover)
        return await metrics_response(Collector(pipeline, time.time_ns(), spillover).collect())

    def problem() -> str | None:
        outage = pipeline.feeds.outage
        return source.problem or pipeline.intake.problem or (outage.summary if outage else None)

    def notices() -> list[str | None]:
        return [source.notice, api.split_notice(pipeline), api.waiting_for(pipeline, config)]

    async def status(_: web.Request) -> web.Response:
        feed = {
            "problem": source.problem or pipeline.intake.problem,
            "notice": source.notice or api.split_notice(pipeline),
        }
        about = {
            "feed": feed,
            "label": config.service.label,
            "waiting": api.waiting_for(pipeline, config),
        }
        return _json(api.status(pipeline, past(), time.time_ns()) | about)

    async def history(_: web.Request) -> web.Response:
        return _json(past().history(pipeline.snapshot(time.time_ns()).stress))

    async def market(request: web.Request) -> web.Response:
        names, name = pipeline.published.model.names, request.query.get("name")
        if not name:
            return _json({"error": "name a market, as in /api/v1/market?name=SPX"}, 400)
        if name not in names:
            return _json({"error": f"no market named {name!r} is being watched"}, 404)
        return _json(past().market(names.index(name)))

    async def alerts(_: web.Request) -> web.Response:
        return _json(api.alerts(pipeline))

    async def risk(request: web.Request) -> web.Response:
        if unknown := request.query.keys() - {"shock", "paths"}:
            return _json({"error": f"there is no parameter {min(unknown)}; use shock"}, 400)
        shocks = request.query.getall("shock", [])
        if not shocks or pipeline.published.model.is_provisional:
            if pipeline.risk is None:
                return _json({"error": f"there are no risk figures: {watch.problem}"}, 503)
            return _json(risk_document(pipeline.risk))
        if watch.is_asked:
            return _json({"error": "another shock is being worked out; try again"}, 429)
        try:
            return _json(response_document(await watch.what_if(shocks, request.query.get("paths"))))
        except InputError as error:
            return _json({"error": str(error)}, 400)

    def report(suffix: Literal["html", "json"]) -> Handler:
        async def serve(_: web.Request) -> web.StreamResponse:
            if not (pipeline.nightly and pipeline.nightly.report):
                return web.Response(status=404, text="no nightly run has written a report yet\n")
            path = report_path(config.state, pipeline.nightly.report, suffix)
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
    return routed(routes, config.service, problem, notices)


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
