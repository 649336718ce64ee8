"""The manual's references and examples, held against the code."""

import json
import re
import shlex
import subprocess
from pathlib import Path

from pydantic import BaseModel

from core.config import Config
from core.feed_config import FeedConfig
from core.market_config import MarketConfig
from core.receiver_config import ReceiverConfig
from core.storage.config_file import load_config
from core.times import LATEST
from monitor.messages import Decoder
from monitor.roles import derived
from tests.support.commands import aftershock, samples
from tests.support.data import ROOT
from tests.support.pipelines import CONFIG, all_routes, served, start
from tests.support.roles import of_every_role


def page(name):
    return (ROOT / "docs" / f"{name}.md").read_text()


def section(name, heading):
    return page(name).split(f"\n## {heading}\n")[1].split("\n## ")[0]


def first_column(text):
    cells = re.findall(r"^\| (`.*?) \|", text, re.MULTILINE)
    return {name for cell in cells for name in re.findall(r"`(.*?)`", cell)}


def example(name, language):
    return re.search(rf"```{language}\n(.*?)```", page(name), re.DOTALL)[1]


def test_every_setting_is_listed():
    sections = {name: value for name, value in Config() if isinstance(value, BaseModel)}
    for name, defaults in (sections | {"markets": MarketConfig()}).items():
        assert first_column(section("configuration", name)) == set(type(defaults).model_fields)


def test_every_key_of_a_feed_is_listed():
    assert first_column(section("feeds", "Keys")) == set(FeedConfig.model_fields)


def test_every_key_of_the_derived_topic_is_listed():
    keys = first_column(section("scaling", "The derived topic"))
    assert keys == set(derived.Message.__struct_fields__)
    assert derived.decode(example("scaling", "json")).end == 781


def test_every_key_of_a_receiver_is_listed():
    assert first_column(section("paging", "Keys")) == set(ReceiverConfig.model_fields)


def test_every_metric_and_reason_is_listed():
    text = of_every_role()
    exported = set(re.findall(r"^# TYPE aftershock_(\w+)", text, re.MULTILINE))
    assert first_column(section("metrics-and-alerts", "Metrics")) == exported
    reasons = {key[1] for key in samples(text) if key[0] == "rejected_total"}
    assert first_column(section("messages", "What becomes of a message")) == reasons


def test_every_route_and_key_of_the_api_is_listed():
    routes = {route for route in all_routes() if not route.startswith("/static/")}
    assert first_column(section("http-api", "Routes")) == routes
    asked = [("GET", f"/api/v1/{name}") for name in ("status", "history", "market?name=SPX")]
    status, history, market = (json.loads(text) for _, text in served(start(), CONFIG, *asked))
    found = {"Status": status, "History": history, "Market": market}
    for heading, document in (found | {"Each market in status": status["markets"][0]}).items():
        assert first_column(section("http-api", heading)) == set(document)


def test_the_other_examples_work():
    decoded = Decoder(["IBM", "SPX", "banks"], {}).decode(
        [example("messages", "json").encode()], LATEST
    )
    assert (decoded.events.size, decoded.rejections) == (5, [])
    Path("a.toml").write_text(example("configuration", "toml"))
    assert "ES" in load_config(Path("a.toml")).markets
    Path("a.toml").write_text(example("paging", "toml") + example("deployment", "toml"))
    assert load_config(Path("a.toml")).kafka.tls
    for line in example("getting-started", "sh").splitlines():
        if line.startswith("aftershock"):
            aftershock(*shlex.split(line)[1:])
        else:
            subprocess.run(line, shell=True, check=True)
