"""The service's memory over a long stream, through a real broker.

    python -m tests.benchmarks.soak FOLDER [MILLIONS]

Four symbols play one simulated day with a shock on successive sessions. The archive,
the risk figures and a dead receiver are on, one message in 50 is bad, and /metrics is scraped.
"""

import os
import sys
import time
from pathlib import Path

import msgspec
import numpy as np

from core.calendars.sessions import sessions
from core.storage.model_store import ModelStore
from core.times import MINUTE
from monitor.feeds.decoder import encode
from tests.benchmarks.nightly import resident_bytes
from tests.support import ticks
from tests.support.commands import Running
from tests.support.kafka_broker import Broker, free_port
from tests.support.pipelines import CONFIG
from tests.support.topics import create_topic, send

IN_A_MESSAGE, AHEAD = 200, 1_000_000


def days(count):
    """Each day's messages. Only the times differ, so the rest is encoded once."""
    day, model = ticks.last_day(), ticks.published().model
    rows = [msgspec.json.decode(text) for text in encode(day, model.names)]
    table = sessions(model.markets[0].config, (2020, 2039))
    is_whole = table.close - table.open == 390 * MINUTE
    for opened in table.open[is_whole & (table.open >= ticks.OPEN)][:count]:
        for row, ts in zip(rows, (day.ts - ticks.OPEN + opened).tolist(), strict=True):
            row["ts"] = ts
        parts = [rows[n : n + IN_A_MESSAGE] for n in range(0, len(rows), IN_A_MESSAGE)]
        yield [*map(msgspec.json.encode, parts), *[b'{"bad": NaN}'] * (len(parts) // 50)]


def soak(kafka, events):
    ModelStore(CONFIG.state).publish(ticks.published().model, ticks.published().history)
    dead = f'[receivers.dead]\nkind = "webhook"\nurl = "http://127.0.0.1:{free_port()}/"\n'
    Path("aftershock.toml").write_text(dead + '[service]\nmax_clock_skew = "9999d"\n')
    create_topic(kafka, CONFIG.topics[0], 1)
    size, samples = ticks.last_day().size, []
    with Running("run", "--kafka", kafka) as service:
        service.wait_until_ready()
        began = time.monotonic()

        def has_reached(count):
            time.sleep(0.5)
            samples.append((service.total("events"), resident_bytes(service.process.pid)))
            return samples[-1][0] >= count

        for n, messages in enumerate(days(-(-events // size)), 1):
            send(kafka, CONFIG.topics[0], messages)
            if n * size - (samples[-1][0] if samples else 0) > AHEAD:
                service.wait_for(lambda n=n: has_reached(n * size - AHEAD), "room")
        service.wait_for(lambda: has_reached(events), "the end")
        seconds = time.monotonic() - began
        assert service.stop() == 0
    applied, memory = np.transpose(samples)
    print(
        f"{applied[-1]:,.0f} events in {seconds:.0f} s. Resident megabytes, by tenth of the stream:"
    )
    for tenth in range(10):
        if (own := memory[np.minimum(10 * applied // events, 9) == tenth] / 1e6).size:
            print(f"{tenth + 1:>3}  median {np.median(own):.0f}, highest {own.max():.0f}")


if __name__ == "__main__":
    (folder := Path(sys.argv[1]).resolve()).mkdir()
    os.environ["PYTHONPATH"] = os.pathsep.join([str(Path.cwd()), os.environ.get("PYTHONPATH", "")])
    os.chdir(folder)
    (broker := Broker(folder)).start()
    try:
        soak(broker.address, round(1e6 * float(sys.argv[2] if sys.argv[2:] else 20)))
    finally:
        broker.stop()
