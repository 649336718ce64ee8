"""aftershock demo"""

import sys
import uuid
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from core.errors import InputError
from monitor.cli.arguments.options import ConfigPath, Host, Kafka, Port, Since, reads_history

if TYPE_CHECKING:
    from core.config.settings import Config
    from monitor.cli.demo_data import Show
    from offline.history.hints import Hints


@reads_history
def demo(
    files: Annotated[
        list[Path] | None,
        Argument(metavar="[FILE...]", help="Instead, your own history.", show_default=False),
    ] = None,
    since: Since = None,
    config: ConfigPath = None,
    port: Port = None,
    host: Host = None,
    kafka: Kafka = None,
    ticks: Annotated[
        bool, Option("--ticks", help="Instead, a simulated tick market in which a shock spreads.")
    ] = False,
    speed: Annotated[float, Option(min=0.001, help="A multiple of the usual pace.")] = 1.0,
    write: Annotated[
        Path | None, Option(metavar="DIR", help="Instead, write its daily history there as CSV.")
    ] = None,
    *,
    hints: "Hints",
) -> None:
    """Calibrate on real history to 2006, then stream the 2008 crisis through the service."""
    from core.config.file import load_config
    from monitor.cli.arguments.inputs import period, read_history
    from monitor.cli.arguments.settings import given, settings
    from monitor.cli.demo_data import crisis_of_2008, own_history, simulated_ticks
    from monitor.kafka.client import check_connection
    from offline.history.sample_data import write_sample

    if bool(files) + bool(write) + ticks > 1:
        raise InputError("give only one of FILE..., --ticks and --write")
    if (since or config) and not files:
        raise InputError("--since and --config are for playing files of your own")
    if write:
        print("Wrote", ", ".join(map(str, write_sample(write))))
        return
    if files:
        chosen = settings(config)
        history = read_history(files, hints, chosen.markets)
        show = own_history(history, chosen.method, period(since, None)[0] if since else None)
    else:
        show = simulated_ticks() if ticks else crisis_of_2008()
    # The demo keeps to topics and state of its own, so it cannot disturb a real deployment.
    topic = f"aftershock-demo-{uuid.uuid4().hex[:8]}"
    with TemporaryDirectory(prefix="aftershock-demo-") as folder:
        topics = {"topics": [topic], "alerts_topic": f"{topic}-alerts" if kafka else ""}
        options = {
            "service": {"port": port, "host": host, "label": show.label, "stale_after": "0s"},
            "archive": {"enabled": False},
            "kafka": topics | {"brokers": kafka, "group": ""},
        }
        own = load_config(None, given(options | {"state": Path(folder)}))
        own = own.model_copy(update={"receivers": {}})  # nobody is to be paged for 2008
        check_connection(own.kafka)
        _play(own, show, speed, through_kafka=kafka is not None)


def _play(config: "Config", show: "Show", speed: float, through_kafka: bool) -> None:
    import asyncio
    from functools import partial

    from core.storage.model_store import ModelStore
    from core.times import DAY, LATEST
    from monitor.cli.output.console import start_logging, working
    from monitor.ingest.history_source import PacedSource, paced
    from monitor.kafka.consumer import KafkaSource
    from monitor.kafka.producer import send_events
    from monitor.roles.pipeline_service import PipelineService
    from monitor.state.resume import open_pipeline
    from offline.calibration.calibrate import calibrate

    print(f"{show.label} Calibrating.")
    print("A first run also compiles the kernels, which can take a minute or two.", flush=True)
    with working("Calibrating") as progress:
        result = calibrate(show.history, show.method, show.split - 1, progress)
    store = ModelStore(config.state)
    pipeline = open_pipeline(config, store.load(store.publish(result.model, result.recent)))
    start_logging(sys.stdout, "%(message)s")

    def announce(address: str) -> None:
        seconds = (show.climax_at - events.ts[0]) / DAY / pace
        print(f"\nOpen {address} to watch; the gauges are at {address}metrics")
        print(f"{show.climax} in {seconds:.0f} s. Ctrl-C stops.\n", flush=True)

    events, pace = show.history.between(show.split, LATEST).events, speed * show.days_a_second
    batches, names = paced(events, pace), list(show.history.markets)
    if through_kafka:
        service = PipelineService(config, pipeline, KafkaSource(config.kafka, config.topics, {}))
        asyncio.run(service.run(announce, [partial(send_events, config.kafka, batches, names, 3)]))
    else:
        asyncio.run(PipelineService(config, pipeline, PacedSource(batches, names)).run(announce))
