"""The outbox and the senders, against receivers that work and that do not."""

import asyncio
import json
import ssl
import time
from datetime import UTC, datetime, timedelta
from email.utils import format_datetime
from math import inf

import numpy as np
import pytest

from core.alerts import Alert
from core.config.settings import Config
from core.times import HOUR, SECOND, parse_utc, rfc3339
from monitor.alerts import outbox as outbox_module
from monitor.alerts import sender as sender_module
from monitor.alerts.endpoint import seconds_to_wait
from monitor.alerts.outbox import Outbox
from monitor.alerts.sender import Sender
from monitor.ingest.counters import Counters
from monitor.ingest.source import Delivery, Now
from tests.support.commands import PATIENCE_SECONDS, fetch, samples
from tests.support.kafka_broker import free_port
from tests.support.markets import later_events
from tests.support.pipelines import NOW, ONLY, deliver, exposition, restarted, start
from tests.support.receivers import Webhook, alertmanager
from tests.support.security import Security

PAGED = Config(receivers={"desk": {"kind": "webhook", "url": "http://127.0.0.1:1/"}})


def alert(n=0, status="firing", market="SPX", summary="Stress is high."):
    times = {"time": rfc3339(NOW.wall), "started": "2008-09-29T20:00:00Z"}
    about = {"name": "JumpCluster", "severity": "warning", "value": 9, "threshold": 5}
    return Alert(id=f"id{n}", status=status, market=market, summary=summary, **times, **about)


class Desk:
    def __init__(self, kind, url, *alerts, **settings):
        config = Config(receivers={"desk": {"kind": kind, "url": url} | settings})
        self.counters, self.firing, self.saves = Counters({}), [], 0
        self.outbox = Outbox(config, None, self.counters, NOW)
        self.queue = self.outbox.queues["desk"]
        self._sender = Sender(
            "desk", config.receivers["desk"], self.outbox, lambda: self.firing, self._save
        )
        self.add(*alerts)

    def add(self, *alerts):
        for each in alerts:
            self.outbox.add(each, NOW)

    def run(self, until=None):
        async def sending():
            task = asyncio.create_task(self._sender.run())
            async with asyncio.timeout(PATIENCE_SECONDS):
                while not (until() if until else not self.queue):
                    assert not task.done(), task.exception()
                    await asyncio.sleep(0.02)
            task.cancel()

        asyncio.run(sending())
        return self

    async def _save(self):
        self.saves, self.outbox.pages_saved = self.saves + 1, self.outbox.pages


@pytest.fixture
def _impatient(monkeypatch):
    monkeypatch.setattr(sender_module, "_FIRST_WAIT", 0.05)


@pytest.mark.usefixtures("_impatient")
def test_a_failing_webhook_gets_every_alert_in_order_with_backoff_and_retry_after(caplog):
    alerts = [alert(0), alert(1), alert(0, "resolved")]
    replies = [(500, {}), (302, {"Location": "/other"}), (503, {}), (429, {"Retry-After": "1"})]
    with Webhook(*replies) as hook:
        desk = Desk("webhook", f"{hook.url}/not-for-logs", *alerts, token="not-for-logs").run()
    assert hook.taken == [each.model_dump() for each in alerts]
    assert np.all(np.diff([post.time for post in hook.posts[:5]]) >= [0.05, 0.1, 0.2, 1])
    assert {(p.path, p.headers["Authorization"]) for p in hook.posts} == {
        ("/not-for-logs", "Bearer not-for-logs")
    }
    assert (desk.counters.counts["alert_failures"][("desk",)], desk.saves) == (4, 1)
    assert "HTTP 500" in caplog.text
    assert "not-for-logs" not in caplog.text


def test_retry_after_may_be_a_date_or_nonsense():
    soon = format_datetime(datetime.now(UTC) + timedelta(seconds=600), usegmt=True)
    assert 300 < seconds_to_wait(soon) <= 600
    given = ["7", "9" * 400, "-1", "", "soon", "Mon, 01 Jan 2001 00:00:00 GMT"]
    assert list(map(seconds_to_wait, given)) == [7, 3600, 0, 0, 0, 0]


@pytest.mark.usefixtures("_impatient")
def test_a_receiver_that_hangs_or_is_absent_keeps_its_alerts(caplog):
    with Webhook((None, {})) as hook:
        Desk("webhook", hook.url, alert(), timeout="500ms").run()
    assert [post.status for post in hook.posts] == [None, 200]
    desk = Desk("slack", f"http://127.0.0.1:{free_port()}/not-for-logs", alert())
    desk.run(lambda: desk.counters.counts["alert_failures"][("desk",)] > 4)
    assert (list(desk.queue), desk.outbox.is_working["desk"]) == ([alert()], False)
    assert "no answer in 500ms" in caplog.text
    assert "not-for-logs" not in caplog.text


@pytest.mark.usefixtures("_impatient")
def test_one_alert_that_is_refused_does_not_hold_up_the_rest():
    with Webhook() as hook:
        hook.reply = lambda body: (400 if "poison" in body["text"] else 200, {})
        desk = Desk(
            "slack", hook.url, alert(0), alert(1, market="poison"), alert(2, market="N225")
        ).run()
    assert [body["text"].split()[4] for body in hook.taken] == ["SPX", "N225"]
    assert desk.counters.counts["alerts_dropped"] == {("desk",): 1}


@pytest.mark.usefixtures("_impatient")
def test_a_receiver_that_refused_the_last_alert_does_not_stay_down_for_good():
    with Webhook(*[(400, {})] * 3) as hook:
        desk = Desk("webhook", hook.url, alert()).run()
    assert (hook.taken, desk.outbox.is_working["desk"]) == ([], True)


@pytest.mark.usefixtures("_impatient")
def test_each_new_cause_of_a_failure_is_logged_once(caplog):
    with Webhook((503, {}), (503, {}), (401, {})) as hook:
        Desk("webhook", hook.url, alert()).run()
    assert [caplog.text.count(f"HTTP {status}") for status in (503, 401)] == [1, 1]


def test_markup_in_a_symbol_stays_text_in_slack():
    odd = "<!channel> *S&P*\n<http://127.0.0.1|x>"
    with Webhook() as hook:
        Desk("slack", hook.url, alert(market=odd, summary=f"{odd} is stressed.")).run()
    (body,) = hook.taken
    assert body["text"].count("&lt;!channel&gt; *S&amp;P* &lt;http://127.0.0.1|x&gt;") == 2
    assert body["mrkdwn"] is False


@pytest.mark.process
def test_a_webhook_s_certificate_is_checked(tmp_path, caplog):
    folder, tls = Security(tmp_path).folder, ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(folder / "server.both")
    with Webhook(tls=tls) as hook:
        desk = Desk("webhook", hook.url, alert(), ca_file=folder / "stranger.pem")
        desk.run(lambda: not desk.outbox.is_working["desk"])
        assert (hook.posts, "not trusted" in caplog.text) == ([], True)
        Desk("webhook", hook.url, alert(), ca_file=folder / "ca.pem").run()
    assert len(hook.taken) == 1


@pytest.mark.process
def test_alertmanager_keeps_an_alert_from_2008_firing_while_it_is_resent_and_no_longer():
    with alertmanager({"route": {"receiver": "nobody"}, "receivers": [{"name": "nobody"}]}) as url:

        def active():
            return {a["labels"]["episode"]: a for a in json.loads(fetch(f"{url}/api/v2/alerts")[1])}

        desk = Desk("alertmanager", url, alert(0), alert(1), alert(2), resend="500ms")
        desk.firing = [alert(0), alert(1)]
        first = parse_utc(desk.run() and active()["id0"]["endsAt"])
        assert 0 < first - time.time_ns() <= 2 * SECOND
        desk.run(lambda: time.time_ns() > first + SECOND // 4)
        assert active().keys() == {"id0", "id1"}
        assert active()["id0"]["startsAt"].startswith("2008-09-29T20:00:00")
        desk.firing = [alert(0)]
        desk.add(alert(1, "resolved"))
        assert desk.run() and active().keys() == {"id0"}  # noqa: PT018


def backlog():
    """Up to a day on which some episodes have ended and others go on."""
    return later_events().take(later_events().ts <= parse_utc("2017-04-14"))


def idle(pipeline, seconds, drained=None):
    """The broker was found empty just now, unless another time is given."""
    pipeline.ingest(Delivery(drained={ONLY: drained or seconds}), Now(NOW.wall, seconds))


def test_catching_up_pages_only_for_the_episodes_that_go_on():
    pipeline = start(config=PAGED)
    deliver(pipeline, backlog(), drained=-inf)
    assert pipeline.outbox.deferred_alerts
    pipeline = restarted(pipeline, config=PAGED)
    idle(pipeline, 5, drained=-inf)
    idle(pipeline, 10)

    def active():
        return [
            k[1:]
            for k, on in samples(exposition(pipeline)).items()
            if k[0] == "alert_active" and on
        ]

    assert (list(pipeline.outbox.queues["desk"]), active()) == ([], [])
    for seconds in (13, 16):
        idle(pipeline, seconds)
    paged, record = (list(pipeline.outbox.queues[name]) for name in ("desk", "kafka"))
    assert sorted(a.id for a in paged) == sorted(a.id for a in pipeline.firing) != []
    assert len(active()) == len(paged)
    ended = [a for a in record if a.status == "resolved"]
    assert pipeline.counters.counts["episodes_not_paged"][()] == len(ended) > 0
    assert list(restarted(pipeline, config=PAGED).outbox.queues["desk"]) == paged


def test_a_broker_that_goes_away_does_not_keep_a_held_alert_back():
    pipeline = start(config=PAGED)
    deliver(pipeline, backlog(), drained=-inf)
    held = pipeline.outbox.deferred_alerts
    pipeline.ingest(Delivery(), Now(NOW.wall, 31))
    assert list(pipeline.outbox.queues["desk"]) == held != []


def test_a_fresh_alert_is_not_held():
    outbox = Outbox(PAGED, None, Counters({}), NOW)
    outbox.add(alert(0), NOW)
    outbox.add(alert(1), NOW._replace(wall=NOW.wall + HOUR))
    assert (list(outbox.queues["desk"]), outbox.deferred_alerts) == ([alert(0)], [alert(1)])


def test_a_full_queue_gives_up_its_oldest_and_counts_them(monkeypatch):
    monkeypatch.setattr(outbox_module, "MOST_UNSENT", 3)
    desk = Desk("webhook", "http://127.0.0.1:1/", *map(alert, range(5)))
    assert [each.id for each in desk.queue] == ["id2", "id3", "id4"]
    assert desk.counters.counts["alerts_dropped"][("desk",)] == 2
