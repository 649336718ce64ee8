"""aftershock demo"""

import sys
import uuid
from datetime import date
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Annotated

from typer import Option

from monitor.cli.options import Host, Kafka, Port

if TYPE_CHECKING:
    from core.config import Config


def demo(
    port: Port = None,
    host: Host = None,
    kafka: Kafka = None,
    speed: Annotated[float, Option(min=0.1, help="Calendar days played each second.")] = 20.0,
) -> None:
    """Calibrate on real history to 2006, then stream the 2008 crisis through the service."""
    from core.storage.config_file import load_config
    from monitor.cli.inputs import given
    from monitor.kafka.client import check_brokers

    # The demo keeps to topics and state of its own, so it cannot disturb a real deployment.
    topic = f"aftershock-demo-{uuid.uuid4().hex[:8]}"
    with TemporaryDirectory(prefix="aftershock-demo-") as folder:
        topics = {"topics": [topic], "alerts_topic": f"{topic}-alerts" if kafka else ""}
        options = {"service": {"port": port, "host": host}, "kafka": topics | {"brokers": kafka}}
        config = load_config(None, given(options | {"state": Path(folder)}))
        check_brokers(config.kafka.brokers)
        _play(config, speed, through_kafka=kafka is not None)


def _play(config: "Config", speed: float, through_kafka: bool) -> None:
    import asyncio
    from functools import partial

    from core.config import Method
    from core.storage.model_store import ModelStore
    from core.times import LATEST, midnight
    from monitor.cli.printing import start_logging
    from monitor.kafka.consumer import KafkaSource
    from monitor.kafka.producer import send_events
    from monitor.paced import PacedSource, paced
    from monitor.service import Service, open_pipeline
    from offline.calibration.calibrate import calibrate
    from offline.history.sample_data import sample_history

    print("Calibrating on the S&P 500, NASDAQ and WTI crude up to 2006.")
    print("A first run also compiles the kernels, which takes about half a minute.", flush=True)
    split, history = midnight(date(2007, 1, 1)), sample_history()
    result = calibrate(history, Method(), until=split - 1)
    store = ModelStore(config.state)
    pipeline = open_pipeline(config, store.load(store.publish(result.model, result.recent)))
    start_logging(sys.stdout, "%(message)s")

    def announce(address: str) -> None:
        seconds = (date(2008, 9, 15) - date(2007, 1, 1)).days / speed
        print(f"\nOpen {address} to watch; the gauges are at {address}metrics")
        print(f"Playing 2007 to 2018: Lehman fails in {seconds:.0f} s. Ctrl-C stops.\n", flush=True)

    batches, names = paced(history.between(split, LATEST).events, speed), list(history.markets)
    if through_kafka:
        service = Service(config, pipeline, KafkaSource(config.kafka, {}))
        asyncio.run(service.run(announce, [partial(send_events, config.kafka, batches, names, 3)]))
    else:
        asyncio.run(Service(config, pipeline, PacedSource(batches, names)).run(announce))
