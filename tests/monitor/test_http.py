"""What the HTTP server asks of a request, and what a request cannot do."""

import asyncio
import json
from base64 import b64encode
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest
from aiohttp.test_utils import TestServer

from core.config.settings import Config
from core.storage.model_store import ModelStore
from monitor.ingest.source import Now
from monitor.roles.pipeline_service import PipelineService
from tests.support.commands import aftershock, samples
from tests.support.markets import later_events, published
from tests.support.pipelines import (
    CONFIG,
    NOW,
    SOURCE,
    all_routes,
    archived,
    deliver,
    exposition,
    opened,
    served,
    start,
)


def test_with_a_token_only_the_probes_answer_without_it():
    Path("token").write_text("sésame\n")
    config, paths, pipeline = Config(service={"token_file": "token"}), all_routes(), start()
    replies = dict(zip(paths, served(pipeline, config, *(("GET", p) for p in paths)), strict=True))
    assert (replies.pop("/healthz"), replies.pop("/readyz")) == ((200, "ok\n"), (200, "ready\n"))
    assert {status for status, _ in replies.values()} == {401}

    basic = "Basic " + b64encode("anyone:sésame".encode()).decode()
    offers = [
        "Bearer sésame",
        basic,
        "Bearer sésam",
        "Bearer ",
        "Basic !",
        "sésame",
        "Digest sésame",
    ]
    replies = served(pipeline, config, *(("GET", "/metrics", {"Authorization": o}) for o in offers))
    assert [status for status, _ in replies] == [200, 200, 401, 401, 401, 401, 401]


def test_a_token_sent_with_its_file_s_line_end_stays_out_of_the_log(caplog):
    async def ask():
        app = PipelineService(CONFIG, start(), SOURCE).application()
        async with TestServer(app, host="127.0.0.1") as server:
            reader, writer = await asyncio.open_connection("127.0.0.1", server.port)
            writer.write(b"GET / HTTP/1.1\r\nAuthorization: Bearer not-for-logs\n\r\n\r\n")
            status = await reader.readline()
            writer.close()
            return status

    assert b"400" in asyncio.run(ask())
    assert "not-for-logs" not in caplog.text


def test_no_request_changes_any_state():
    pipeline, paths = start(), all_routes()
    deliver(pipeline, later_events().take(slice(200)))
    before = pipeline.checkpoint()
    writes = [(method, path) for method in ("POST", "PUT", "DELETE") for path in paths[:10]]
    assert {status for status, _ in served(pipeline, CONFIG, *writes)} == {405}
    reads = [("GET", path) for path in [*paths, "/api/v1/risk?shock=SPX=-7%25", "/static/../x"]]
    quick = Config(risk={"paths": 1000, "horizon": "1d"})
    assert {status for status, _ in served(pipeline, quick, *reads)} == {200, 400, 404, 503}
    after = pipeline.checkpoint()
    assert after.header == before.header
    assert all(after.arrays[name].tobytes() == a.tobytes() for name, a in before.arrays.items())


def test_a_flood_of_requests_is_refused_and_the_probes_still_answer():
    replies = served(start(), CONFIG, *[("GET", "/metrics")] * 80, ("GET", "/healthz"))
    statuses = [status for status, _ in replies]
    assert (set(statuses[:-1]), statuses[-1]) == ({200, 429}, 200)


def test_a_stale_feed_is_not_ready():
    pipeline = start()
    pipeline.check_feed(Now(NOW.wall + 10**15, 0))
    ((status, text),) = served(pipeline, CONFIG, ("GET", "/readyz"))
    assert (status, "is overdue" in text) == (503, True)


@pytest.mark.parametrize("odd", ['=1+1,"x"', '../<b a="\\">\n{}'])
def test_an_odd_symbol_stays_text_in_labels_json_file_names_and_csv(odd):
    model = published().model
    markets = tuple(
        m.model_copy(update={"name": odd}) if m.name == "N225" else m for m in model.markets
    )
    given = replace(published(), model=model.model_copy(update={"markets": markets}))
    ModelStore(CONFIG.state).publish(given.model, given.history)
    pipeline, save = opened()
    deliver(pipeline, later_events().take(slice(50)))
    save()
    assert ("stress_ratio", odd) in samples(exposition(pipeline))
    ((_, status),) = served(pipeline, CONFIG, ("GET", "/api/v1/status"))
    assert json.loads(status)["markets"][1]["name"] == odd
    assert odd in set(archived("bars")["symbol"])
    aftershock("replay", "--archive", "--out", "out")
    assert "'" * odd.startswith("=") + odd in set(pd.read_csv("out/gauges.csv")["market"])
    assert not [path for path in Path().rglob("*") if set(path.name) & set('+<"')]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (
            '[kafka]\npassword = "not-for-logs"',
            "set AFTERSHOCK_KAFKA__PASSWORD, or give password_file",
        ),
        ('[service]\ntoken = "not-for-logs"', "service.token is a secret"),
        ('[service]\ntoken_file = "absent"', "cannot read the secret in absent"),
        (
            '[receivers.a]\nkind = "slack"\nurl = "ftp://not-for-logs"',
            "the url of receivers.a must",
        ),
        ('[receivers.a]\nkind = "slack"\nurl = ["not-for-logs"]', "receivers.a.url"),
        ('[receivers.a]\nkind = "slack"\nurl_file = "https://not-for-logs"', "names a file"),
        ('[receivers]\na = "https://not-for-logs"', "receivers.a"),
        ('[receivers.a]\nkind = "slack"', "needs url or url_file"),
        ('[receivers.kafka]\nkind = "slack"\nurl = "https://not-for-logs"', "choose another"),
        ('[kafka]\nbrokers = "me:not-for-logs@host:1"', "HOST:PORT alone"),
        ('[kafka]\nsasl = "PLAIN"', "a login needs all of"),
        ('[kafka]\nca_file = "ca.pem"', "need tls = true"),
        ('[kafka]\ntls = true\nca_file = "absent"', "kafka.ca_file, absent, cannot be used"),
    ],
)
def test_a_bad_security_setting_stops_the_start_and_shows_no_secret(text, cause):
    Path("aftershock.toml").write_text(text)
    error = aftershock("run", expect=2).err
    assert cause in error
    assert "not-for-logs" not in error
