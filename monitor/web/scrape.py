"""Answers a scrape of /metrics, in the format and the encoding that the client asks for."""

import asyncio
import gzip
import time
from collections.abc import Iterable, Iterator

import prometheus_client
from aiohttp import web
from prometheus_client import CollectorRegistry, PlatformCollector, ProcessCollector
from prometheus_client.exposition import choose_encoder, gzip_accepted
from prometheus_client.registry import Collector

from monitor.metrics.exposition import Metric

_TURN_SECONDS, _REST_SECONDS = 0.001, 0.004  # a scrape works and rests by turns
_OF_THE_PROCESS = (ProcessCollector(registry=None), PlatformCollector(registry=None))


class _Families(Collector):
    def __init__(self, metrics: Iterable[Metric]) -> None:
        self._metrics = metrics

    def collect(self) -> Iterator[prometheus_client.Metric]:
        return (metric.family() for metric in self._metrics)


async def scrape_response(request: web.Request, metrics: Iterable[Metric]) -> web.Response:
    """The library writes all but the families that have a sample for each market."""
    encode, content_type = choose_encoder(",".join(request.headers.getall("Accept", [])))
    is_openmetrics = content_type.startswith("application/openmetrics-text")
    await asyncio.sleep(_REST_SECONDS)  # reading the state has had the first turn
    parts, small, began = [], [], time.monotonic()
    for metric in metrics:
        if time.monotonic() - began > _TURN_SECONDS:
            # One turn of the loop would not do: a fetch takes several to reach the engine.
            await asyncio.sleep(_REST_SECONDS)
            began = time.monotonic()
        if metric.is_by_market:
            parts.append(metric.text(is_openmetrics).encode())
        else:
            small.append(metric)
    await asyncio.sleep(_REST_SECONDS)
    registry = CollectorRegistry()
    for collector in (_Families(small), *_OF_THE_PROCESS):
        registry.register(collector)
    body = b"".join([*parts, encode(registry)])  # the library's part ends an OpenMetrics body
    headers = {"Content-Type": content_type, "Vary": "Accept, Accept-Encoding"}
    if gzip_accepted(request.headers.get("Accept-Encoding", "")):
        body, headers["Content-Encoding"] = await asyncio.to_thread(gzip.compress, body, 1), "gzip"
    return web.Response(body=body, headers=headers)
