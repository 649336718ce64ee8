"""aftershock produce"""

from collections.abc import AsyncIterator, Callable
from typing import TYPE_CHECKING, Annotated

from typer import Option

from core.errors import InputError
from monitor.cli.arguments.options import (
    ConfigPath,
    Files,
    Json,
    Kafka,
    Since,
    State,
    Until,
    reads_history,
)

if TYPE_CHECKING:
    from offline.history.hints import Hints

_SHOWN_EVERY = 5000  # events


@reads_history
def produce(
    files: Files,
    kafka: Kafka = None,
    topic: Annotated[str | None, Option(help="The topic; else the config's first.")] = None,
    partitions: Annotated[int, Option(min=1, help="For a topic that has to be created.")] = 3,
    days_a_second: Annotated[
        float | None, Option(min=1e-6, help="Play it at this pace; else all at once.")
    ] = None,
    since: Since = None,
    until: Until = None,
    config: ConfigPath = None,
    state: State = None,
    json: Json = False,
    *,
    hints: "Hints",
) -> None:
    """Send history to Kafka, in time order."""
    import asyncio

    from core.events import Batch
    from core.storage.model_store import ModelStore
    from monitor.cli.arguments.inputs import between_dates, read_history
    from monitor.cli.arguments.settings import settings
    from monitor.cli.output.console import print_json, working
    from monitor.ingest.history_source import paced
    from monitor.kafka.client import check_connection
    from monitor.kafka.producer import send_events

    chosen = settings(config, state=state, kafka={"brokers": kafka, "topics": topic and [topic]})
    check_connection(chosen.kafka)
    if chosen.kafka.topics[0] not in chosen.topics:
        raise InputError(
            "the config names only [feeds] topics, so the service would not read "
            f"{chosen.kafka.topics[0]}; add it to kafka.topics, or name a topic with --topic"
        )
    current = ModelStore(chosen.state).current_if_any()
    model = current.model if current else None
    history = between_dates(read_history(files, hints, chosen.markets, model), since, until)

    events = history.events

    async def at_once() -> AsyncIterator[Batch]:
        for start in range(0, events.size, _SHOWN_EVERY):
            yield events.take(slice(start, start + _SHOWN_EVERY))

    async def counted(show: Callable[[str], None]) -> AsyncIterator[Batch]:
        done = 0
        async for batch in paced(events, days_a_second) if days_a_second else at_once():
            yield batch
            done += batch.size
            show(f"Sent {done:,} of {events.size:,} events")

    with working(f"Connecting to {chosen.kafka.brokers}") as show:
        names = list(history.markets)
        sent = asyncio.run(send_events(chosen.kafka, counted(show), names, partitions))
    if json:
        print_json({"events": sent, "topic": chosen.kafka.topics[0]})
    else:
        print(f"Sent {sent} events to {chosen.kafka.topics[0]} at {chosen.kafka.brokers}")
