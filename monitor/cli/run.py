"""aftershock run"""

import gc
import logging
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from core.errors import InputError
from monitor.cli.arguments.options import ConfigPath, Host, Kafka, Port, State, Topics

if TYPE_CHECKING:
    from core.config.settings import Config
    from core.storage.model_store import Published
    from monitor.roles.pipeline_service import PipelineService

log = logging.getLogger("aftershock")


class Role(StrEnum):
    ALL = "all"
    TICKS = "ticks"
    MARKETS = "markets"


def run(
    kafka: Kafka = None,
    topic: Topics = None,
    port: Port = None,
    host: Host = None,
    role: Annotated[
        Role, Option(help="For feeds that outgrow one process: any number of ticks, one markets.")
    ] = Role.ALL,
    config: ConfigPath = None,
    state: State = None,
) -> None:
    """Consume Kafka, serve the gauges and send alerts, until stopped."""
    thresholds = gc.get_threshold()
    gc.set_threshold(50_000)  # nearly all that starting makes stays, so collecting it is wasted
    import asyncio

    from core.storage.model_store import ModelStore
    from monitor.cli.arguments.settings import note_unapplied, service_settings
    from monitor.cli.output.console import start_logging
    from monitor.kafka.client import check_connection

    chosen = service_settings(config, state, kafka, topic, host, port)
    check_connection(chosen.kafka)
    if chosen.nightly.at is not None and not chosen.archive.enabled:
        raise InputError("nightly.at is set, but a nightly run needs archive.enabled")
    if role != Role.ALL and chosen.kafka.derived_topic in (
        *chosen.topics,
        chosen.kafka.alerts_topic,
    ):
        raise InputError("kafka.derived_topic must be a topic of its own")
    if role == Role.TICKS and not chosen.kafka.group:
        raise InputError("workers share the topics as a consumer group; name it in kafka.group")
    store = ModelStore(chosen.state)
    if published := store.current() if store.versions() or role != Role.ALL else None:
        note_unapplied(chosen, published.model)

    with _using(chosen.state, role):
        start_logging(sys.stderr, "%(asctime)s %(levelname)s %(message)s")
        log.info("starting; a first run compiles the kernels, which can take a minute or two")
        if chosen.kafka.sasl == "PLAIN" and not chosen.kafka.tls:
            log.warning("without kafka.tls, the password crosses the network as it is")
        if role == Role.TICKS and published:
            from monitor.roles.worker import Worker

            serve = Worker(chosen, published).run
        else:
            serve = _service(chosen, published, role, config).run
        # Each kernel gives up the GIL, and would then wait 5 ms for a busy thread to hand it back.
        sys.setswitchinterval(0.0001)
        gc.set_threshold(*thresholds)
        asyncio.run(serve(lambda address: log.info("serving at %s", address)))


@contextmanager
def _using(state: Path, role: Role) -> Iterator[None]:
    """Workers share the folder with each other and with one markets process."""
    from core.storage.locks import is_locked, shared_lock, try_lock

    with ExitStack() as locks:
        if role != Role.TICKS and not locks.enter_context(try_lock(state / ".service.lock")):
            raise InputError(f"another service is using {state}; give each its own --state")
        feeds = state / ".feeds.lock"
        if role == Role.ALL and not locks.enter_context(try_lock(feeds)):
            raise InputError(f"workers are using {state}; stop them, or run with --role markets")
        if role == Role.TICKS:
            if is_locked(feeds):
                raise InputError(f"a service with no --role is using {state}; stop it first")
            locks.enter_context(shared_lock(feeds))
        yield


def _service(
    config: "Config", published: "Published | None", role: Role, path: Path | None
) -> "PipelineService":
    from monitor.ingest.source import now
    from monitor.kafka.consumer import KafkaSource
    from monitor.roles.changeover import follow_workers
    from monitor.roles.derived_intake import DerivedIntake, markets_config
    from monitor.roles.pipeline_service import PipelineService
    from monitor.state.resume import open_pipeline

    if role == Role.MARKETS:
        pipeline = open_pipeline(config := markets_config(config), published, DerivedIntake)
    else:
        pipeline = open_pipeline(config, published)
        follow_workers(pipeline.intake, config, now())
    # -P keeps a folder in the working directory from passing for one of our packages.
    nightly = [sys.executable, "-P", "-m", "monitor", "nightly", "--state", str(config.state)]
    if path is not None:
        nightly += ["--config", str(path)]
    source = KafkaSource(config.kafka, config.topics, pipeline.intake.positions)
    is_model_superseded = published is not None and published is not pipeline.published
    service = PipelineService(
        config, pipeline, source, nightly, is_model_superseded=is_model_superseded
    )
    if waiting := service.waiting_for_model:
        log.warning("%s", waiting)
    return service
