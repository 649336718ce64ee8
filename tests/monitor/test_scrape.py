"""/metrics: our fast writer against prometheus-client, and the formats that a client asks for."""

import asyncio
import gzip
from types import SimpleNamespace

import numpy as np
import pytest
from aiohttp.test_utils import TestClient, TestServer
from prometheus_client import generate_latest, parser
from prometheus_client.openmetrics import exposition as openmetrics
from prometheus_client.openmetrics import parser as openmetrics_parser

from monitor.metrics.collector import collect
from monitor.metrics.exposition import gauge
from monitor.roles.pipeline_service import PipelineService
from tests.support import ticks
from tests.support.markets import later_events
from tests.support.pipelines import CONFIG, NOW, SOURCE, deliver, start

# What Prometheus 2 and 3 send.
OPENMETRICS = "application/openmetrics-text;version=1.0.0,text/plain;version=0.0.4;q=0.5,*/*;q=0.1"
FORMATS = {
    False: (generate_latest, parser.text_string_to_metric_families, ""),
    True: (
        openmetrics.generate_latest,
        openmetrics_parser.text_string_to_metric_families,
        "# EOF\n",
    ),
}


def with_bars():
    deliver(pipeline := start(), later_events())
    return pipeline


def with_ticks():
    deliver(pipeline := start(ticks.published()), ticks.last_day())
    return pipeline


def scraped(pipeline, headers):
    async def ask():
        server = TestServer(
            PipelineService(CONFIG, pipeline, SOURCE).application(), host="127.0.0.1"
        )
        options = {"auto_decompress": False, "skip_auto_headers": ["Accept", "Accept-Encoding"]}
        async with TestClient(server, **options) as client:
            reply = await client.get("/metrics", headers=headers)
            return reply.headers, await reply.read()

    return asyncio.run(ask())


def ours(families):
    return {
        (sample.name, *sorted(sample.labels.items())): sample.value
        for family in families
        for sample in family.samples
        if sample.name.startswith("aftershock_")
    }


@pytest.mark.parametrize("is_openmetrics", FORMATS)
@pytest.mark.parametrize("pipeline", [with_bars, with_ticks])
def test_the_fast_writer_says_what_the_library_would(pipeline, is_openmetrics):
    write, parse, ending = FORMATS[is_openmetrics]
    values = np.array([0.1 + 0.2, -1e-300, 1.7e22, np.inf, -np.inf, np.nan])
    odd = gauge("odd", "Odd", values, market=['a"b', "c\\d", "e\nf", "日経", "{,}=", "absent"])
    metrics = [m for m in (*collect(pipeline().view(NOW.wall)), odd) if m.is_by_market]
    theirs = write(SimpleNamespace(collect=lambda: [m.family() for m in metrics])).decode()
    fast = "".join(metric.text(is_openmetrics) for metric in metrics) + ending

    assert list(parse(fast)) == list(parse(theirs))
    assert len(ours(parse(fast))) > 50


def test_each_client_gets_the_same_samples_in_the_format_that_it_asks_for():
    pipeline = with_bars()
    headers, body = scraped(pipeline, {})
    assert headers["Content-Type"] == "text/plain; version=0.0.4; charset=utf-8"
    assert "Content-Encoding" not in headers
    plain = list(parser.text_string_to_metric_families(body.decode()))

    headers, body = scraped(pipeline, {"Accept": OPENMETRICS, "Accept-Encoding": "gzip"})
    assert headers["Content-Type"].startswith("application/openmetrics-text; version=1.0.0")
    assert headers["Content-Encoding"] == "gzip"
    strict = openmetrics_parser.text_string_to_metric_families(gzip.decompress(body).decode())

    expected = "".join(metric.text() for metric in collect(pipeline.view(NOW.wall)))
    assert ours(strict) == ours(plain) == ours(parser.text_string_to_metric_families(expected))
    process = {family.name: family.samples[0].value for family in plain if family.samples}
    assert process["process_resident_memory_bytes"] > 10**7
    assert process["process_cpu_seconds"] > 0
