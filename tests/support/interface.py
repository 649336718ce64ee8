"""Lists what users build on, one fact a line: commands, config keys, routes and metrics.

At a release, `python -m tests.support.interface` adds what is new to `tests/fixtures/interface/`.
It takes nothing away. A new route is added to `routes.txt` by hand, with its role and its status.
"""

import json
import os
import re
from contextlib import ExitStack
from enum import Enum
from pathlib import Path
from shutil import copytree
from tempfile import TemporaryDirectory
from typing import Literal, get_args, get_origin

from prometheus_client.parser import text_string_to_metric_families
from pydantic import BaseModel
from typer.main import get_command

from core.config.settings import Config
from monitor.cli.app import app
from tests.support import stored
from tests.support.commands import aftershock
from tests.support.kafka_broker import Broker
from tests.support.markets import write_files
from tests.support.topics import create_topic, send

FIXTURES = Path(__file__).resolve().parents[1] / "fixtures"
FOLDER = FIXTURES / "interface"

_DAILY_CONFIG = """
[markets.FTSE]
exchange = "XHKG"  # whose known holidays run out
[markets.banks]
data = "events"
[hawkes]
co_jumps = [["NDX", "SPX"]]
components = 1
[nightly]
workers = 1
[risk]
paths = 1000
portfolios = { desk = { SPX = 1.0 } }
"""


def released(kind):
    return (FOLDER / f"{kind}.txt").read_text().splitlines()


def commands(command=None, name="aftershock"):
    command = command or get_command(app)
    yield name
    arguments = [p for p in command.params if p.param_type_name == "argument"]
    for place, argument in enumerate(arguments, 1):
        yield f"{name} ARGUMENT{place}"
        if argument.nargs == -1:
            yield f"{name} ARGUMENT{place}..."
        if not argument.required:
            yield f"{name} [ARGUMENT{place}]"
    for option in (p for p in command.params if p not in arguments):
        for flag in option.opts + option.secondary_opts:
            yield f"{name} {flag}" if option.is_flag else f"{name} {flag} VALUE"
            if option.multiple:
                yield f"{name} {flag} VALUE {flag} VALUE"
            for choice in _choices(option.type_descriptor.annotation):
                yield f"{name} {flag} {choice}"
    for word, inner in getattr(command, "commands", {}).items():
        yield from commands(inner, f"{name} {word}")


def config_keys(section=Config, prefix=""):
    for name, field in section.model_fields.items():
        yield (key := prefix + name)
        if inner := [part for part in _parts(field.annotation) if _is_a(part, BaseModel)]:
            is_table = get_origin(field.annotation) is dict
            yield from config_keys(inner[0], f"{key}.NAME." if is_table else f"{key}.")
        else:
            yield from (f"{key} = {json.dumps(choice)}" for choice in _choices(field.annotation))


def served(kafka, topic):
    """The routes and the metrics of each role, run so that every metric has a sample somewhere."""
    routes, metrics = set(), set()

    def look(role, process):
        asked = [line.split()[1] for line in released("routes") if line.startswith(f"{role} ")]
        routes.update(f"{role} {path} {process.get(path[1:])[0]}" for path in asked)
        metrics.update(_metric_facts(role, process.get("metrics")[1]))

    def has(process, *names):
        return set(names) <= {key[0] for key in process.metrics()}

    def run(role, state, desk):
        topics = {"TOPICS": json.dumps([topic]), "ALERTS_TOPIC": f"{topic}-alerts"}
        topics |= {"DERIVED_TOPIC": f"{topic}-derived", "GROUP": topic}
        settings = {f"KAFKA__{key}": value for key, value in topics.items()}
        return stored.Release().run(role, kafka, f"http://{desk}", STATE=state, **settings)

    create_topic(kafka, topic, 2)
    Path("aftershock.toml").write_text(_DAILY_CONFIG)
    aftershock("calibrate", *write_files("."), "--state", "daily")
    aftershock("nightly", "--force", "--state", "daily")
    with stored.nobody() as desk, run("all", "daily", desk) as service:
        service.wait_until_ready()
        service.wait_for(lambda: has(service, "risk_timestamp_seconds", "causality_leads"), "all")
        look("all", service)

    Path("aftershock.toml").write_text("[risk]\npaths = 1000")
    copytree(FIXTURES / "format-3-one-process/state/models", "ticks/models")
    (records,) = stored.topics_of(FIXTURES / "format-3-one-process")["format-3-one-process-ticks"]
    ticks = [text.encode() for _, text in records if text]
    for partition in (0, 1):  # which splits each symbol
        send(kafka, topic, ticks, partition)
    with stored.nobody() as desk, ExitStack() as stack:
        markets, worker = (stack.enter_context(run(r, "ticks", desk)) for r in ("markets", "ticks"))
        markets.wait_for(lambda: markets.api("status")["last_event"] == stored.LAST_TICK, "ticks")
        markets.wait_for(lambda: has(markets, "symbol_split", "risk_timestamp_seconds"), "all")
        for role, process in (("markets", markets), ("ticks", worker)):
            process.wait_until_ready()
            look(role, process)
    return {"routes": routes, "metrics": metrics}


def _metric_facts(role, text):
    for name, kind in re.findall(r"^# TYPE (\S+) (\w+)", text, re.MULTILINE):
        yield f"{name} is a {kind} of --role {role}"
    for family in text_string_to_metric_families(text):
        for sample in family.samples:
            yield f"{sample.name} has samples"
            yield from (f"{sample.name} has the label {label}" for label in sample.labels)


def _parts(annotation):
    yield annotation
    for argument in get_args(annotation):
        yield from _parts(argument)


def _choices(annotation):
    for part in _parts(annotation):
        if get_origin(part) is Literal:
            yield from get_args(part)
        elif _is_a(part, Enum):
            yield from (member.value for member in part)


def _is_a(part, kind):
    return get_origin(part) is None and isinstance(part, type) and issubclass(part, kind)


if __name__ == "__main__":
    with TemporaryDirectory() as work:
        os.chdir(work)
        broker = Broker(work)
        try:
            broker.start()
            metrics = served(broker.address, "interface")["metrics"]
        finally:
            broker.stop()
    found = {"commands": commands(), "config": config_keys(), "metrics": metrics}
    for kind, facts in found.items():
        (FOLDER / f"{kind}.txt").write_text("\n".join(sorted({*released(kind), *facts})) + "\n")
