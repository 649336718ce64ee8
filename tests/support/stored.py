"""Runs the service on a stored state folder, and records what can be seen of it from outside.

The release that wrote the folder went through the same steps, and what it showed is in the folder's
`expected.json`. Beside that lie `state/`, the config, and `topics.json.gz`, which has the messages
that the service had yet to read.
"""

import gzip
import json
import socket
import sys
from contextlib import ExitStack, contextmanager
from pathlib import Path
from shutil import copy, copytree

import numpy as np
import pandas as pd

from tests.support.commands import Running
from tests.support.receivers import Webhook
from tests.support.topics import create_topic, read_all, send

STATE = Path("aftershock-state")
LAST_TICK = "2025-03-08T07:00:00Z"
ON_THE_WALL_CLOCK = ("FeedStale", "ModelStale")
OVERDUE = {"SERVICE__STALE_AFTER": "1s", "NIGHTLY__STALE_AFTER": "1s"}
KEPT_FOR_EVER = {"retention.ms": "-1"}  # the messages have their old timestamps

# These metrics, and these keys of the API, depend on when things happened to be done.
_TIMED_METRICS = (
    *("alert_active", "alert_failures", "alerts_held", "alerts_sent", "alerts_unsent"),
    *("consumer_lag", "episodes_not_paged", "processing_latency", "receiver_up", "watermark_delay"),
    *("process_", "python_info"),
)
_TIMED_KEYS = ("age_seconds", "feed", "history_revision", "revision", "wall_time")


class Release:
    """The code in a checkout, or by default this code."""

    def __init__(self, checkout=None, format_version=3):
        self._path = [f"PYTHONPATH={checkout}"] if checkout else []
        self.has_receivers = format_version >= 3  # with which FeedStale and the roles came too
        self.has_live_prices = format_version >= 4

    def command(self, **settings):
        if not self.has_receivers:
            newer = ("RECEIVERS__", "SERVICE__STALE_AFTER")
            settings = {key: value for key, value in settings.items() if not key.startswith(newer)}
        variables = [f"AFTERSHOCK_{key}={value}" for key, value in settings.items()]
        return ["env", *self._path, *variables, sys.executable, "-P", "-m", "monitor"]

    def run(self, role, kafka, desk, **settings):
        receiver = {"RECEIVERS__desk__KIND": "webhook", "RECEIVERS__desk__URL": desk}
        options = ["--kafka", kafka] if role == "all" else ["--kafka", kafka, "--role", role]
        return Running("run", *options, program=self.command(**receiver, **settings))


@contextmanager
def nobody():
    """An address of our own, at which every connection is refused."""
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        yield f"127.0.0.1:{unheard.getsockname()[1]}"


def unpack(folder):
    copytree(folder / "state", STATE)
    copy(folder / "aftershock.toml", "aftershock.toml")


def topics_of(folder):
    """For each partition of each topic, its records: a timestamp, and the text if it is unread."""
    return json.loads(gzip.decompress((folder / "topics.json.gz").read_bytes()))


def as_opened(release, role):
    """With no broker nothing moves, so all that the service shows has come from the folder."""
    with nobody() as address, release.run(role, address, f"http://{address}", **OVERDUE) as service:
        return _shown(service)


def gone_on(release, roles, folder, kafka):
    """Read the rest of the stream. The first role is the one that serves the API."""
    topics = topics_of(folder)
    for topic, partitions in topics.items():
        create_topic(kafka, topic, len(partitions), KEPT_FOR_EVER)
        for number, records in enumerate(partitions):
            values = [(text or "read before").encode() for _, text in records]
            send(kafka, topic, values, number, [time_ms for time_ms, _ in records])

    with Webhook() as desk, ExitStack() as stack:
        running = [stack.enter_context(release.run(role, kafka, desk.url)) for role in roles]
        service, *workers = running
        service.wait_for(lambda: _has_read_all(service), "the end of the stream")
        for process in running:
            process.wait_for(lambda process=process: _is_idle(process), "the alerts to be sent")
        found = _shown(service) | {"workers": [_metrics(worker) for worker in workers]}
        del found["alerts"]  # the topic has them too, and there their order does not matter
        for process in running:
            assert process.stop() == 0, process.log
            assert "Traceback" not in process.log

    (alerts_topic,) = (topic for topic in topics if topic.endswith("-alerts"))
    return found | {
        "on_kafka": _by_episode(map(json.loads, read_all(kafka, alerts_topic)[0])),
        "paged": _by_episode(desk.taken),
        "archive": _archived(),
    }


def _has_read_all(service):
    status = service.api("status")
    is_overdue = any(alert["name"] in ON_THE_WALL_CLOCK for alert in status["firing"])
    return status["last_event"] == LAST_TICK and not is_overdue


def _is_idle(process):
    busy = ("alerts_held", "alerts_unsent", "consumer_lag_messages", "events_waiting")
    return not any(value for key, value in process.metrics().items() if key[0] in busy)


def _shown(service):
    return {
        "metrics": _metrics(service),
        "status": _untimed(service.api("status")),
        "alerts": service.api("alerts")["alerts"],
        "stress": service.api("history")["system"][-100:],
    }


def _metrics(process):
    found = process.metrics().items()
    return {" ".join(key): value for key, value in found if not key[0].startswith(_TIMED_METRICS)}


def _untimed(document):
    return {
        key: _untimed(value) if isinstance(value, dict) else value
        for key, value in document.items()
        if key not in _TIMED_KEYS
    }


def _by_episode(alerts):
    """An episode on the wall clock ends whenever this is run, so its end has only its identity."""
    found = {}
    for alert in alerts:
        if alert["name"] in ON_THE_WALL_CLOCK and alert["status"] == "resolved":
            alert = {key: alert[key] for key in ("id", "name", "market", "status", "started")}
        found[f"{alert['id']} {alert['status']}"] = alert
    return dict(sorted(found.items()))


def _archived():
    """For each kind of row: how many there are, how many differ in time, and their prices' sum."""
    found = {}
    for part, price in (("ticks", "price"), ("bars", "close")):
        files = [str(path) for path in STATE.glob(f"archive/{part}/date=*/**/*.parquet")]
        if files:
            every = pd.concat(map(pd.read_parquet, files), ignore_index=True)
            has_length = every.reindex(columns=["length"])["length"].notna()
            for kind, rows in every.groupby(np.where(has_length, f"{part} with a length", part)):
                distinct, total = len(rows.drop_duplicates(["symbol", "ts"])), rows[price].sum()
                found[kind] = {"rows": len(rows), "distinct": distinct, "sum": float(total)}
    return found
