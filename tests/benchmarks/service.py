"""The whole service on a real broker, beside a bare aiokafka consumer and Quix Streams.

`python -m tests.benchmarks.service` measures only the latency with default settings.
"""

import asyncio
import compileall
import json
import logging
import os
import re
import shutil
import subprocess
import sys
import tempfile
import threading
import time
import uuid
from concurrent.futures import ProcessPoolExecutor
from contextlib import chdir, contextmanager
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from statistics import median

import numpy as np
from aiokafka import AIOKafkaProducer

from core.config.kafka import KafkaConfig
from core.storage.model_store import ModelStore
from tests.benchmarks.market import many_symbols, messages, stream
from tests.benchmarks.measure import REPEATS, last_line_of, peer, report
from tests.benchmarks.nightly import resident_bytes
from tests.support.commands import Running
from tests.support.data import ROOT
from tests.support.kafka_broker import Broker
from tests.support.topics import create_topic

SYMBOLS, EVENTS, PARTITIONS = 500, 1_500_000, 4
WATCHED = (sys.executable, "-m", "tests.benchmarks.watched")
STATE = Path("aftershock-state")
# The risk figures take a fixed share of the time whatever the stream does, so they are left out.
SETTINGS = """
[kafka]
topics = ["{topic}"]
alerts_topic = "{topic}-alerts"
allowed_lateness = "{lateness}"
[risk]
refresh = "0s"
"""


@contextmanager
def broker(folder):
    (own := folder / f"kafka-{uuid.uuid4().hex[:8]}").mkdir()
    (running := Broker(own)).start()
    try:
        yield running.address
    finally:
        running.stop()
        shutil.rmtree(own)


def new_topic(kafka, partitions):
    create_topic(kafka, topic := f"bench-{uuid.uuid4().hex[:8]}", partitions)
    return topic


async def _send(producer, topic, partition, keyed):
    batch = producer.create_batch()
    for key, value in keyed:
        if batch.append(key=key, value=value, timestamp=None) is None:
            await producer.send_batch(batch, topic, partition=partition)
            (batch := producer.create_batch()).append(key=key, value=value, timestamp=None)
    await (await producer.send_batch(batch, topic, partition=partition))


def filled_topic(kafka, events, in_a_message):
    async def fill():
        async with AIOKafkaProducer(bootstrap_servers=kafka, max_batch_size=200_000) as producer:
            for partition in range(PARTITIONS):
                own = events.take(events.market % PARTITIONS == partition)
                texts, keys = (
                    messages(own),
                    [b"S%03d" % m for m in own.market[::in_a_message].tolist()],
                )
                if in_a_message > 1:
                    starts = range(0, own.size, in_a_message)
                    texts = [b"[%s]" % b",".join(texts[n : n + in_a_message]) for n in starts]
                await _send(producer, topic, partition, zip(keys, texts, strict=True))

    topic = new_topic(kafka, PARTITIONS)
    asyncio.run(fill())
    return topic


@contextmanager
def scraped_service(kafka, topic, published, lateness="1s", role="all"):
    """Scraped each second, which keeps `applied` and `peak` memory up. It leaves `marks`."""
    shutil.rmtree(STATE, ignore_errors=True)
    ModelStore(STATE).publish(published.model, published.history)
    Path("aftershock.toml").write_text(SETTINGS.format(topic=topic, lateness=lateness))
    with Running("run", "--role", role, "--kafka", kafka, program=WATCHED) as service:
        service.applied, service.peak, is_over = 0, 0, threading.Event()

        def scrape():
            while not is_over.wait(1 - time.monotonic() % 1):
                found = re.findall(r"\naftershock_events_total\S+ (\S+)", service.get("metrics")[1])
                service.applied = sum(map(float, found))
                service.peak = max(service.peak, resident_bytes(service.process.pid))

        (scraper := threading.Thread(target=scrape)).start()
        try:
            yield service
        finally:
            is_over.set()
            scraper.join()
        assert service.stop() == 0, service.log
        service.marks = np.array(json.loads(service.log.splitlines()[-1]))


def rates(marks):
    """Events a CPU-second and a second, after the first batch. The last save counts as CPU."""
    marks = np.array(marks)
    first, last = marks[marks[:, 2] > 0][0], marks[marks[:, 2].argmax()]
    return (last[2] - first[2]) / np.array([marks[-1, 0] - first[0], last[1] - first[1]])


def drained(kafka, topic, published, events, role="all"):
    with scraped_service(kafka, topic, published, role=role) as service:
        service.wait_for(lambda: service.applied >= events, "the end of the topic")
    return service


def throughput(folder):
    published, events, runs = many_symbols(folder, SYMBOLS), stream(SYMBOLS, EVENTS), []
    with broker(folder) as kafka:
        single, packed = (filled_topic(kafka, events, count) for count in (1, 100))
        for _ in range(min(REPEATS, 3)):
            run = [last_line_of(*WATCHED, "bare", kafka, single, EVENTS)]
            run += [drained(kafka, topic, published, EVENTS).marks for topic in (single, packed)]
            runs.append([*map(rates, [*run, peer("quix.py", kafka, single, EVENTS // 10)])])
    bare, ours, of_packed, quix = np.median(runs, axis=0)
    for n, unit in enumerate(("a CPU-second", "a second")):
        for what, found, name, theirs, target in (
            ("one event", ours[n], "bare", bare[n], 0.6),
            ("one event", ours[n], "Quix Streams", quix[n], 5),
            ("100 events", of_packed[n], "bare", bare[n], 3),
        ):
            what = f"The service, {what} a message, events {unit}"
            report(what, f"{found:,.0f}", f"{name}, {theirs:,.0f}", found / theirs, target)


def _paced(kafka, topic, texts, halfway=tuple):
    """At 5,000 a second. Gives the time at which each was handed to the producer."""
    # Beside the scraper's thread, the producer would wait for the GIL with the clock running.
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(_produce, kafka, topic, texts, halfway).result()


def _produce(kafka, topic, texts, halfway):
    async def send():
        async with AIOKafkaProducer(bootstrap_servers=kafka) as producer:
            await producer.partitions_for(topic)
            began, done = time.monotonic(), 0
            while done < len(texts):
                await asyncio.sleep(0.002)
                due = min(max(int(5000 * (time.monotonic() - began)), done + 1), len(texts))
                sent[done:due] = time.monotonic()
                await _send(producer, topic, 0, [(None, text) for text in texts[done:due]])
                if done < len(texts) // 2 <= due:
                    halfway()
                done = due

    sent = np.empty(len(texts))
    asyncio.run(send())
    return sent


def _p99(marks, sent, tail=100):
    """In milliseconds. The first seconds warm the broker up, and nothing follows the `tail`."""
    marks, counted = np.array(marks), np.arange(25_000, sent.size - tail)
    return 1000 * np.quantile(
        marks[np.searchsorted(marks[:, 2], counted + 1), 1] - sent[counted], 0.99
    )


def _bare_p99(kafka, texts):
    command = [*WATCHED, "bare", kafka, topic := new_topic(kafka, 1), str(len(texts))]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as consumer:
        consumer.stdout.readline()
        sent = _paced(kafka, topic, texts)
        return _p99(json.loads(consumer.communicate()[0]), sent)


def _service_p99(kafka, published, texts, swaps, lateness="0s", tail=100):
    with scraped_service(kafka, topic := new_topic(kafka, 1), published, lateness) as service:
        service.wait_until_ready()
        shutil.copytree(ModelStore(STATE).path(1), waiting := STATE / "next")
        publish = partial(waiting.rename, ModelStore(STATE).path(2))
        sent = _paced(kafka, topic, texts, publish if swaps else tuple)
        service.wait_for(lambda: service.applied >= len(texts), "the end")
        service.wait_for(lambda: not swaps or "now running model 2" in service.log, "the swap")
    return _p99(service.marks, sent, tail)


def latency(folder):
    published, events = many_symbols(folder, SYMBOLS), stream(SYMBOLS, EVENTS)
    texts = messages(events.take(slice(210_000, 335_000)))  # in which a minute's bars end
    with broker(folder) as kafka:
        runs = [
            [_bare_p99(kafka, texts), *(_service_p99(kafka, published, texts, s) for s in (0, 1))]
            for _ in range(min(REPEATS, 3))
        ]
    bare, *both = np.median(runs, axis=0)
    for what, ours in zip(("scrapes", "scrapes and a model swap"), both, strict=True):
        cells = [f"{ours:.0f} ms", f"bare, {bare:.0f} ms", f"{ours - bare:+.0f} ms"]
        cells.append(f"+10 ms: {'met' if ours <= bare + 10 else 'MISSED'}")
        print(f"| Produce to applied, p99, with {what} | {' | '.join(cells)} |", flush=True)
    print(f"    each run, in that order, bare first: {np.round(runs).tolist()}")
    default_latency(folder)


def default_latency(folder):
    """One run with the default allowed lateness, for which every event waits."""
    published, events = many_symbols(folder, SYMBOLS), stream(SYMBOLS, EVENTS)
    # Only later events move the watermark, so two more seconds follow those that are counted.
    tail, lateness = 10_000, KafkaConfig().allowed_lateness
    texts = messages(events.take(slice(210_000, 335_000 + tail)))
    with broker(folder) as kafka:
        ours = _service_p99(kafka, published, texts, False, lateness, tail)
    what = f"Produce to applied, p99, with scrapes and the default allowed lateness of {lateness}"
    print(f"| {what} | {ours:,.0f} ms | | | |", flush=True)


def _cpu_seconds(pid):
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def launch(folder):
    """Time to ready, and then the share of a core that waiting takes."""
    from tests.support.markets import published as daily

    def ready(**environment):
        began = time.monotonic()
        program = (
            "env",
            *(f"{k}={v}" for k, v in environment.items()),
            sys.executable,
            "-m",
            "monitor",
        )
        with Running("run", "--kafka", kafka, program=program) as service:
            service.wait_until_ready()
            seconds = time.monotonic() - began
            time.sleep(1)
            used = _cpu_seconds(service.process.pid)
            time.sleep(5)
            return seconds, (_cpu_seconds(service.process.pid) - used) / 5

    for package in ("core", "offline", "monitor"):
        compileall.compile_dir(ROOT / package, quiet=1)  # as pip does on installing
    with broker(folder) as kafka:
        settings = SETTINGS.format(topic=new_topic(kafka, PARTITIONS), lateness="1s")
        Path("aftershock.toml").write_text(settings)
        for what, model in (
            ("5 daily markets", daily()),
            ("500 symbols", many_symbols(folder, SYMBOLS)),
        ):
            shutil.rmtree(STATE, ignore_errors=True)
            ModelStore(STATE).publish(model.model, model.history)
            seconds, idle = map(
                median, zip(*(ready() for _ in range(min(REPEATS, 3))), strict=True)
            )
            print(
                f"Launch to ready, {what}: {seconds:.1f} s; then idle, {idle:.1%} of a core",
                flush=True,
            )
        cold = ready(NUMBA_CACHE_DIR=folder / f"cache-{uuid.uuid4().hex[:8]}")[0]
        print(f"Launch to ready, {what}, with no kernel compiled: {cold:.0f} s")


if __name__ == "__main__":
    os.environ["PYTHONPATH"] = str(ROOT)
    logging.disable()  # the made-up markets raise alerts
    with tempfile.TemporaryDirectory() as temporary, chdir(temporary):
        default_latency(Path(temporary))
