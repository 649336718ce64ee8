"""The manual's links and references, held against the code."""

import json
import re

import pytest
from pydantic import BaseModel
from pydantic_core import to_jsonable_python
from typer.main import get_command

from core.config.feeds import FeedConfig
from core.config.markets import MarketConfig
from core.config.receivers import ReceiverConfig
from core.config.settings import Config
from monitor.cli.app import app
from monitor.roles import derived_message as derived
from tests.support.commands import samples
from tests.support.data import ROOT
from tests.support.manual import PAGES, arguments, page, rows, section, shell_lines
from tests.support.pipelines import CONFIG, all_routes, served, start
from tests.support.roles import of_every_role

COMMANDS = get_command(app).commands
SECTIONS = {name: type(value) for name, value in Config() if isinstance(value, BaseModel)}
SECTIONS |= {"markets": MarketConfig, "feeds": FeedConfig, "receivers": ReceiverConfig}
ENDINGS = ("csv", "json", "jsonl", "py")  # of files whose names look like settings
each_page = pytest.mark.parametrize("path", PAGES, ids=lambda path: path.stem)


@each_page
def test_links_lead_somewhere(path):
    for file, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", path.read_text()):
        target = path.parent / file if file else path
        assert target.exists()
        headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE) if anchor else [""]
        slugs = [re.sub(r"[^\w\- ]", "", text.lower()).replace(" ", "-") for text in headings]
        assert slugs.count(anchor) == 1, f"{file}#{anchor}"


@each_page
def test_the_files_settings_and_options_that_are_named_exist(path):
    options = {
        option
        for command in COMMANDS.values()
        for parameter in command.params
        for option in parameter.opts + parameter.secondary_opts
    }
    for code in re.findall(r"`([^`\n]+)`", re.sub(r"(?s)```.*?```", "", path.read_text())):
        if re.fullmatch(r"(core|offline|monitor|tests|deploy)/[\w/.-]*", code):
            assert (ROOT / code).exists()
        elif module := re.match(r"python -m (\w+(\.[a-z_0-9]+)+)", code):
            assert list(ROOT.glob(module[1].replace(".", "/") + "*")), code
        elif (key := re.match(r"(\w+)\.(\w+)( =|$)", code)) and key[1] in SECTIONS:
            assert key[2] in {*ENDINGS, *SECTIONS[key[1]].model_fields}, code
        elif code.startswith(("--", "aftershock ")):
            assert set(re.findall(r"--[a-z-]+", code)) <= options, code


@each_page
def test_the_commands_take_the_options_that_the_examples_give(path):
    for name, *given in filter(None, map(arguments, shell_lines(path.read_text()))):
        COMMANDS[name].make_context(name, given)


def test_every_page_and_command_is_listed():
    listed = re.findall(r"^\| \[.*?\]\(docs/(.*?)\)", page("README"), re.MULTILINE)
    assert sorted(listed) == [path.name for path in PAGES[1:]]
    named = [row.split() for row in rows(section("getting-started", "Commands"))]
    assert {words[1] for words in named if words[0] == "aftershock"} == set(COMMANDS)


@pytest.mark.parametrize("name", SECTIONS)
def test_every_setting_is_listed_with_its_default(name):
    listed, fields = rows(section("configuration", name)), SECTIONS[name].model_fields
    assert set(listed) == set(fields)
    for key, field in fields.items():
        shown = listed[key][0].strip("`")
        default = None if field.is_required() else to_jsonable_python(field.default)
        assert (json.loads(shown) if shown else None) == default, key


def test_every_key_of_the_derived_topic_is_listed():
    keys = rows(section("scaling", "The derived topic"))
    assert set(keys) == set(derived.Message.__struct_fields__)


def test_every_metric_is_listed_with_its_labels_and_every_reason_too():
    text, listed = of_every_role(), rows(section("metrics-and-alerts", "Metrics"))
    assert set(listed) == set(re.findall(r"^# TYPE aftershock_(\w+)", text, re.MULTILINE))
    for name, labels in re.findall(r"^aftershock_(\w+)(\S*)", text, re.MULTILINE):
        if not name.startswith("processing_latency_seconds_"):
            named = re.findall(r"\w+", listed[name][0])
            assert sorted(named) == re.findall(r'(\w+)="', labels), name
    reasons = {key[1] for key in samples(text) if key[0] == "rejected_total"}
    assert set(rows(section("messages-and-feeds", "What becomes of a message"))) == reasons


def test_every_route_and_key_of_the_api_is_listed():
    routes = {route for route in all_routes() if not route.startswith("/static/")}
    assert set(rows(section("dashboard", "Routes"))) == routes
    asked = [("GET", f"/api/v1/{name}") for name in ("status", "history", "market?name=SPX")]
    status, history, market = (json.loads(text) for _, text in served(start(), CONFIG, *asked))
    found = {"Status": status, "History": history, "Market": market}
    for heading, document in (found | {"Each market in status": status["markets"][0]}).items():
        assert set(rows(section("dashboard", heading))) == set(document)
