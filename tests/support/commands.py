"""Runs `aftershock`: in this process for speed, or as a service in a process of its own."""

import io
import json
import re
import shutil
import signal
import subprocess
import sys
import time
import urllib.error
import urllib.request
import uuid
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from typing import NamedTuple
from unittest.mock import patch

import pytest
from prometheus_client.parser import text_string_to_metric_families

from monitor.cli.app import main

PATIENCE_SECONDS = 360  # a bound on a hang, with room for a cold compile; not a speed target


class Result(NamedTuple):
    code: int
    out: str
    err: str

    def json(self):
        return json.loads(self.out)


def aftershock(*arguments, expect=0):
    out, err, code = io.StringIO(), io.StringIO(), 0
    argv = ["aftershock", *map(str, arguments)]
    with patch.object(sys, "argv", argv), redirect_stdout(out), redirect_stderr(err):
        try:
            main()
        except SystemExit as stop:
            code = stop.code or 0
    assert expect in (code, None), err.getvalue() + out.getvalue()
    return Result(code, out.getvalue(), err.getvalue())


def program(*names):
    if not (path := next(filter(None, map(shutil.which, names)), None)):
        pytest.skip(f"{names[0]} is not on PATH")
    return path


def read_alerts(folder):
    return [json.loads(line) for line in Path(folder, "alerts.jsonl").read_text().splitlines()]


def wait_for(condition, what, explain=str):
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not (value := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}\n{explain()}"
        time.sleep(0.05)
    return value


def samples(text):
    """{(name, label values in the order of their names): value}, without our prefix."""
    return {
        (s.name.removeprefix("aftershock_"), *(s.labels[k] for k in sorted(s.labels))): s.value
        for family in text_string_to_metric_families(text)
        for s in family.samples
    }


def fetch(url, **options):
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    try:
        with opener.open(urllib.request.Request(url, **options), timeout=PATIENCE_SECONDS) as reply:
            return reply.status, reply.read().decode()
    except urllib.error.HTTPError as reply:
        with reply:
            return reply.code, reply.read().decode()


class Running:
    def __init__(self, *arguments, program=(sys.executable, "-m", "monitor"), port=0):
        self.headers = {}
        self._log = Path(f"service-{uuid.uuid4().hex[:8]}.log").resolve()
        with self._log.open("w") as file:
            command = [*map(str, program), *map(str, arguments), "--port", str(port)]
            self.process = subprocess.Popen(command, stdout=file, stderr=file)

    def __enter__(self):
        try:
            self.url = self.wait_for(self.address, "the address")
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.wait()

    @property
    def log(self):
        return self._log.read_text()

    def address(self):
        return (found := re.search(r"http://\S+/", self.log)) and found[0]

    def wait_for(self, condition, what):
        def while_alive():
            assert self.process.poll() is None, f"the service ended:\n{self.log}"
            return condition()

        return wait_for(while_alive, what, lambda: self.log[-3000:])

    def get(self, route, **options):
        return fetch(self.url + route, **{"headers": self.headers} | options)

    def api(self, name):
        return json.loads(self.get(f"api/v1/{name}")[1])

    def metrics(self):
        return samples(self.get("metrics")[1])

    def total(self, counter):
        return sum(value for key, value in self.metrics().items() if key[0] == f"{counter}_total")

    def wait_until_ready(self):
        self.wait_for(lambda: self.get("readyz")[0] == 200, "readiness")

    def wait_until_applied(self, events):
        self.wait_for(lambda: self.total("events") >= events, f"{events} events")

    def stop(self, how=signal.SIGTERM):
        self.process.send_signal(how)
        return self.process.wait(PATIENCE_SECONDS)
