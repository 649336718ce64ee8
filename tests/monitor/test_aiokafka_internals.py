"""Our use of aiokafka's private parts: it touches no one else, and survives a change in them."""

import ast
import asyncio
import json
import os
import re
import shutil
import socket
import subprocess
import sys
import uuid
from pathlib import Path

import aiokafka
import pytest
from aiokafka import AIOKafkaConsumer, ConsumerRecord, TopicPartition

from core.config.kafka import KafkaConfig
from monitor.kafka.client import Consumer, refusal
from tests.support.commands import PATIENCE_SECONDS
from tests.support.security import PASSWORD, USER
from tests.support.topics import create_topic, send

ROOT = Path(__file__).parents[2]
RECORDS = [[n // 40, str(n), 10**12 + n] for n in range(43)]  # a long batch, and a short one

SLOWER, CREATED, LISTING = "more CPU", "may be created again", "a second connection"
UNNAMED, LOGIN, COMMIT = "cannot name it", "a refused login", "each commit"
ROUND_ROBIN = "round robin"

# What a later aiokafka might be: replacements in its source, and what we then lose.
CHANGES = {
    "nothing": ({}, []),
    "no _client": ({r"\b_client\b": "_link"}, [CREATED, LISTING, UNNAMED]),
    "names gone": (
        {
            r"\b(_metadata_update|fetch_all_metadata|_send_request|create_conn)\b": r"\1_2",
            r"\b(PartitionRecords|RangePartitionAssignor)\b": r"\1_2",
        },
        [CREATED, LISTING, COMMIT, LOGIN, SLOWER, ROUND_ROBIN],
    ),
    "other signatures": (
        {
            r"(def (_metadata_update|fetch_all_metadata|_consumer_record)\(self)": r"\1, new",
            r"(\.(_metadata_update|fetch_all_metadata|_consumer_record)\()": r"\g<1>0, ",
            r"(def _send_request\(\s*self,)": r"\1 new,",
            r"(def create_conn\()": r"\1new,",
            r"((\._send_request|await create_conn)\()": r"\g<1>0, ",
        },
        [CREATED, LISTING, COMMIT, LOGIN, SLOWER],
    ),
    "other constructors": (
        {
            r"(class PartitionRecords:\s*def __init__\(\s*self,)": r"\1 new,",
            r"(= PartitionRecords\()": r"\g<1>0, ",
            r"\bretention_time\b": "retention_ms",
        },
        [SLOWER, COMMIT],
    ),
    "another position": ({r"\bnext_fetch_offset\b": "next_position"}, [SLOWER]),
    "another fetcher": ({r"\b_proc_fetch_request\b": "_fetch_once"}, [SLOWER]),
}

IMPORTING = """
import importlib, pkgutil, sys
import aiokafka, aiokafka.admin

def everything():
    modules = [m for name, m in sys.modules.items() if name.split(".")[0] == "aiokafka"]
    classes = [c for m in modules for c in vars(m).values() if isinstance(c, type)]
    return {(owner, k): v for owner in modules + classes for k, v in vars(owner).items()}

before = everything()
import monitor.kafka
for module in pkgutil.iter_modules(monitor.kafka.__path__, "monitor.kafka."):
    importlib.import_module(module.name)
after = everything()
print([key for key, value in before.items() if after[key] is not value])
"""


def python(*arguments):
    """Packages in the test's folder come before the installed ones."""
    path = os.pathsep.join([str(Path.cwd()), str(ROOT)])
    result = subprocess.run(
        [sys.executable, *arguments],
        env=os.environ | {"PYTHONPATH": path},
        capture_output=True,
        text=True,
        timeout=PATIENCE_SECONDS,
    )
    assert result.returncode == 0, result.stderr
    return result


@pytest.fixture(scope="module")
def filled(kafka):
    create_topic(kafka, name := f"test-{uuid.uuid4().hex[:12]}", 2, {"retention.ms": "-1"})
    for number, rows in enumerate([RECORDS[:40], RECORDS[40:]]):
        send(kafka, name, [row[1].encode() for row in rows], number, [row[2] for row in rows])
    return name


@pytest.fixture
def closed_address():
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        yield f"127.0.0.1:{unheard.getsockname()[1]}"


@pytest.mark.process
def test_importing_patches_nothing():
    assert python("-c", IMPORTING).stdout.strip() == "[]"


def test_no_other_module_imports_an_undocumented_part():
    imported = set()
    for path in ROOT.glob("monitor/**/*.py"):
        if path.name != "aiokafka_internals.py":
            for node in ast.walk(ast.parse(path.read_bytes())):
                if isinstance(node, ast.ImportFrom):
                    imported.add(node.module)
                elif isinstance(node, ast.Import):
                    imported.update(alias.name for alias in node.names)
    found = {name for name in imported if name.startswith("aiokafka")}
    assert found == {"aiokafka", "aiokafka.admin", "aiokafka.errors"}


def test_another_consumer_in_the_process_is_left_alone(kafka, filled):
    async def first_record(consumer):
        consumer.assign([first := TopicPartition(filled, 0)])
        consumer.seek(first, 0)
        return (await consumer.getmany(timeout_ms=1000 * PATIENCE_SECONDS))[first][0]

    async def both():
        theirs = AIOKafkaConsumer(bootstrap_servers=kafka)
        async with Consumer(KafkaConfig(brokers=kafka)) as ours, theirs:
            return await first_record(ours), await first_record(theirs)

    before = dict(vars(aiokafka.consumer.fetcher))
    ours, theirs = asyncio.run(both())
    assert (ours.value, isinstance(ours, ConsumerRecord)) == (b"0", False)
    assert (theirs.value, isinstance(theirs, ConsumerRecord)) == (b"0", True)
    assert vars(aiokafka.consumer.fetcher) == before


@pytest.mark.parametrize("change", CHANGES)
def test_a_changed_aiokafka_gives_the_same_results_and_one_warning_for_each_loss(
    kafka, filled, topic, closed_address, change
):
    replacements, losses = CHANGES[change]
    for path in shutil.copytree(Path(aiokafka.__file__).parent, Path("aiokafka")).rglob("*.py"):
        text = original = path.read_text()
        for pattern, replacement in replacements.items():
            text = re.sub(pattern, replacement, text)
        if text != original:
            path.write_text(text)

    arguments = [kafka, filled, topic, str(len(RECORDS)), closed_address]
    result = python("-m", "tests.support.kafka_tour", *arguments)
    assert json.loads(result.stdout) == {
        "records": RECORDS,
        "waits": True,
        "brokers": {kafka: None},
        "widths": [2, None, None],
        "sampled": len(RECORDS),
        "refusal": "nothing answers there",
        "committed": [[0, 40], [1, 3]],
        "assigned": [0, 1],
        "is_created": False,
        "is_copied": SLOWER in losses,
    }
    warnings = [line for line in result.stderr.splitlines() if "a private part of" in line]
    assert len(warnings) == len(losses), warnings
    assert all(any(loss in warning for warning in warnings) for loss in losses), warnings


def test_a_secured_broker_is_still_judged_without_the_private_connection(broker, monkeypatch):
    def cause(**settings):
        address = broker.security.addresses["LOGIN"]
        config = KafkaConfig(brokers=address, tls=True, sasl="PLAIN", username=USER, **settings)
        return asyncio.run(refusal(config, address))

    monkeypatch.delattr("aiokafka.conn.create_conn")
    ca_file = broker.security.folder / "ca.pem"
    assert cause(ca_file=ca_file, password=PASSWORD) is None
    assert "ended the connection" in cause(ca_file=ca_file, password="wrong")
    assert "certificate is not trusted" in cause(password=PASSWORD)
