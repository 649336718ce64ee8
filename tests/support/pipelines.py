"""Drives the service's pipeline with no broker and no event loop."""

import asyncio
from math import inf
from pathlib import Path
from types import SimpleNamespace

import pyarrow.dataset
from aiohttp.test_utils import TestClient, TestServer

from core.config.settings import Config
from core.running.warm_start import warm_start
from core.storage.archive.layout import Archive
from core.storage.checkpoint import Position, read_checkpoint, write_checkpoint
from core.storage.checkpoint_store import Resumed, SingleStore
from core.storage.model_store import ModelStore
from core.times import parse_utc
from monitor.feeds.decoder import encode
from monitor.ingest.source import Delivery, Now, Partition, Records
from monitor.metrics.collector import collect
from monitor.pipeline import Pipeline
from monitor.roles.pipeline_service import PipelineService
from monitor.state.resume import open_pipeline
from monitor.state.saver import Saver
from tests.support.markets import published

NOW = Now(parse_utc("2026-01-01"), 0.0)
ONLY = Partition("t", 0)
CONFIG = Config()
SOURCE = SimpleNamespace(problem=None, notice="waiting for a topic")


def start(model=None, saved=None, now=NOW, config=CONFIG):
    return Pipeline(warmed(model or published()), config, Resumed(saved), now)


def warmed(model):
    return warm_start(model, model.history, ())


def opened(config=CONFIG):
    """As the service starts, from the state folder. Gives the pipeline, and a way to save it."""
    store = ModelStore(config.state)
    pipeline = open_pipeline(config, store.current() if store.versions() else None)
    saver = saver_of(config, pipeline)
    return pipeline, lambda **how: asyncio.run(saver.save(**how))


def saver_of(config, pipeline):
    return Saver(config, pipeline, SingleStore(config.state), Archive(config.state))


def archived(part):
    """Read as a quant would, with none of our code."""
    found = pyarrow.dataset.dataset(CONFIG.state / "archive" / part, partitioning="hive")
    return found.to_table().to_pandas().sort_values("sequence")


def deliver(pipeline, batch, drained=inf, now=NOW, names=None):
    deliver_messages(
        pipeline, list(encode(batch, names or pipeline.published.model.names)), drained, now
    )


def deliver_messages(pipeline, messages, drained=inf, now=NOW):
    position = Position(read_so_far(pipeline) + len(messages))
    pipeline.ingest(Delivery({ONLY: Records(messages)}, {ONLY: position}, {ONLY: drained}), now)


def read_so_far(pipeline):
    return pipeline.intake.positions.get(ONLY, Position(0)).offset


def restarted(pipeline, model=None, **options):
    write_checkpoint(Path("checkpoint"), pipeline.checkpoint())
    return start(model, read_checkpoint(Path("checkpoint")), **options)


def exposition(pipeline, wall=NOW.wall):
    return "".join(metric.text() for metric in collect(pipeline.view(wall)))


def served(pipeline, config, *requests):
    """Each is a method, a path and headers. They are made at once."""

    async def ask():
        app = PipelineService(config, pipeline, SOURCE).application()

        async def one(method, path, headers=None):
            async with client.request(method, path, headers=headers) as reply:
                return reply.status, await reply.text()

        async with TestClient(TestServer(app, host="127.0.0.1")) as client:
            return await asyncio.gather(*(one(*request) for request in requests))

    return asyncio.run(ask())


def all_routes():
    app = PipelineService(CONFIG, start(), SOURCE).application()
    return sorted({route.resource.canonical for route in app.router.routes()})
