"""aftershock run"""

import sys
from typing import Annotated

from typer import Option

from monitor.cli.options import ConfigPath, Host, Kafka, Port, State


def run(
    kafka: Kafka = None,
    topic: Annotated[list[str] | None, Option(help="A topic to read; may be repeated.")] = None,
    port: Port = None,
    host: Host = None,
    config: ConfigPath = None,
    state: State = None,
) -> None:
    """Consume Kafka, serve the gauges and send alerts, until stopped."""
    import asyncio

    from core.storage.model_store import ModelStore
    from monitor.cli.inputs import note_unapplied, settings
    from monitor.cli.printing import start_logging
    from monitor.kafka.client import check_brokers
    from monitor.kafka.consumer import KafkaSource
    from monitor.service import Service, log, open_pipeline

    chosen = settings(
        config,
        state=state,
        kafka={"brokers": kafka, "topics": topic},
        service={"port": port, "host": host},
    )
    check_brokers(chosen.kafka.brokers)
    published = ModelStore(chosen.state).current()
    note_unapplied(chosen, published.model)
    start_logging(sys.stderr, "%(asctime)s %(levelname)s %(message)s")
    log.info("starting; a first run compiles the kernels, which takes about half a minute")
    pipeline = open_pipeline(chosen, published)
    service = Service(
        chosen, pipeline, KafkaSource(chosen.kafka, chosen.topics, pipeline.positions)
    )
    asyncio.run(service.run(lambda address: log.info("serving at %s", address)))
