"""Seeded kills of the service, on a real broker: does each run end as an uninterrupted one does?

A run reads half of a stream, swaps its model, and reads the rest. Its kills fall at random times,
or within a checkpoint, an archive write, a swap, or the sending of an alert.
"""

import json
import os
import signal
import sys
import tempfile
import time
import uuid
from collections import Counter
from contextlib import ExitStack, chdir, suppress
from functools import cache
from pathlib import Path

import numpy as np

from core.config.method import Method
from core.storage.checkpoint import checkpoint_path, read_checkpoint
from core.storage.model_store import ModelStore
from monitor.feeds.decoder import encode
from offline.calibration.calibrate import calibrate
from tests.support import kafka_broker, mortal
from tests.support.commands import Running, wait_for
from tests.support.markets import SPLIT, history, later_events, published
from tests.support.pipelines import CONFIG, archived
from tests.support.topics import create_topic, read_all, send

SETTINGS = """
[kafka]
topics = ["{0}"]
alerts_topic = "{0}-alerts"
settle = "200ms"
allowed_lateness = "100ms"
[service]
checkpoint_interval = "{1}"
[risk]
refresh = "0s"
"""
PIECES = 4  # of each half


@cache
def second_model():
    return calibrate(history(), Method(calibration={"max_years": 4}), until=SPLIT)


class Victim:
    """The service, started again whenever it has been killed."""

    def __init__(self, kafka, kills):
        self._kafka, self._kills, self.deaths = kafka, list(kills), []
        self._start()

    def until(self, condition, what):
        def is_met():
            if self._plan[0] == "time" and "serving at" in self.service.log:
                self._due = self._due or time.monotonic() + self._plan[1]
                if time.monotonic() > self._due:
                    self.service.process.kill()
            if (code := self.service.process.poll()) is not None:
                assert code == -signal.SIGKILL, self.service.log
                self.deaths.append(self._plan[0])
                self._start()
            with suppress(OSError, TypeError, ValueError):  # it is starting, or has just died
                self.service.url = self.service.address()
                return condition()

        wait_for(is_met, what, lambda: self.service.log[-3000:])

    def finish(self, condition):
        """A kill whose point never came is made now."""
        self.until(condition, "the end")
        while self._plan[0]:
            self._plan = ("end",)
            self.service.stop(signal.SIGKILL)
            self.until(condition, "the end")
        assert self.service.stop() == 0, self.service.log

    def _start(self):
        self._plan, self._due = self._kills.pop(0) if self._kills else ("", 0), None
        point = self._plan if self._plan[0] in mortal.POINTS else ("", 0)
        program = (sys.executable, "-m", mortal.__name__, *point)
        self.service = Running("run", "--kafka", self._kafka, program=program)


def outcome(kafka, folder, kills=(), interval="200ms"):
    """The final state, the archive and the alerts; and where the kills fell."""
    topic, events, store = f"kills-{uuid.uuid4().hex[:8]}", later_events(), ModelStore(CONFIG.state)
    Path(folder).mkdir()
    with chdir(folder), ExitStack() as stack:
        Path("aftershock.toml").write_text(SETTINGS.format(topic, interval))
        store.publish(published().model, published().history)
        create_topic(kafka, topic, 1)
        victim, applied = Victim(kafka, kills), 0
        stack.callback(lambda: victim.service.__exit__())

        def is_done():
            unsent = victim.service.metrics()["alerts_unsent", "kafka"]
            return victim.service.total("events") == applied and not unsent

        def has_swapped():
            return read_checkpoint(checkpoint_path(CONFIG.state)).header.model_version == 2

        for n, times in enumerate(np.array_split(np.unique(events.ts), 2 * PIECES)):
            if n == PIECES:
                store.publish(second_model().model, second_model().recent)
                victim.until(has_swapped, "the swap")
            piece = events.take(np.isin(events.ts, times))
            send(kafka, topic, [*encode(piece, published().model.names), b"bad %d" % n])
            applied += piece.size
            victim.until(is_done, f"piece {n}")
        victim.finish(is_done)

        saved, sent = (
            read_checkpoint(checkpoint_path(CONFIG.state)),
            read_all(kafka, f"{topic}-alerts"),
        )
        counts = {k: sorted(saved.header.counts[k]) for k in ("events", "rejected", "jumps")}
        return {
            "state": [saved.part("engine"), saved.header.firing, counts],
            "events": archived("bars").drop(columns="sequence").to_csv(index=False),
            "rejected": archived("rejected")["message"].tolist(),
            "alerts": sorted({(a["id"], a["status"]) for a in map(json.loads, sent[0])}),
        }, victim.deaths


def drawn_kills(rng, count):
    """A run has one swap, so one kill is at it."""
    usual = [point for point in mortal.POINTS if "swap" not in point]
    kills = [
        (str(rng.choice(usual)), int(rng.integers(1, 4)))
        if rng.random() < 0.6
        else ("time", rng.uniform(0, 1.5))
        for _ in range(count)
    ]
    kills[count // 2] = (str(rng.choice(["swap", "swapped"])), 1)
    return kills


if __name__ == "__main__":
    os.environ["PYTHONPATH"] = os.pathsep.join([str(Path.cwd()), os.environ.get("PYTHONPATH", "")])
    with tempfile.TemporaryDirectory() as work:
        broker, deaths, differing = kafka_broker.Broker(work), Counter(), 0
        broker.start()
        try:
            whole = outcome(broker.address, f"{work}/whole")[0]
            print(
                f"{len(whole['alerts'])} alert records, {whole['events'].count(chr(10)) - 1} events"
            )
            for seed in range(20):
                kills, interval = (
                    drawn_kills(np.random.default_rng(seed), 5),
                    ("200ms", "3s")[seed % 2],
                )
                found, where = outcome(broker.address, f"{work}/{seed}", kills, interval)
                deaths.update(where)
                try:
                    np.testing.assert_equal(found, whole)
                except AssertionError as error:
                    differing += 1
                    print(str(error)[:500])
                print(f"Seed {seed}: {where}; {differing} runs have differed", flush=True)
        finally:
            broker.stop()
    print(f"{deaths.total()} kills: {dict(deaths)}")
