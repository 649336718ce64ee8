"""The files in deploy/, checked offline, and the Compose stack's parts run as plain processes."""

import json
import os
import re
import subprocess
import sys
import threading
import time
import uuid
from contextlib import ExitStack, chdir, contextmanager
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import patch
from urllib.parse import urlencode

import kubernetes_validate
import pytest
import typer.main
import yaml
from distributed.cli import dask_scheduler, dask_worker

from core.config.file import load_config
from monitor.cli.app import app
from tests.support import ticks
from tests.support.commands import Running, aftershock, fetch, program
from tests.support.data import ROOT
from tests.support.pipelines import deliver, exposition, start
from tests.support.receivers import Webhook, alertmanager, prometheus
from tests.support.roles import of_every_role
from tests.support.security import PASSWORD, USER

DEPLOY = ROOT / "deploy"
SERVICES = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"]
TOKEN = "token-not-for-logs"
# Every mount becomes read-only, but for the state folder, which is first made one of its own.
READ_ONLY = """
mount --bind "$0" "$0"
for mount in $(findmnt -rno TARGET); do
  [ "$mount" = "$0" ] || mount -o remount,bind,ro "$mount" 2>/dev/null
done
for folder in . /tmp "$HOME" "$PYTHONPATH"; do [ -w "$folder" ] && exit 9; done
exec "$@"
"""


def checked(*command):
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout + result.stderr


def assert_is_a_command(arguments):
    typer.main.get_command(app).commands[arguments[0]].make_context("", list(arguments[1:]))


@pytest.mark.process
def test_promtool_passes_the_config_and_every_rule_has_a_case_and_a_runbook_entry():
    folder = DEPLOY / "prometheus"
    checked(program("promtool"), "check", "config", folder / "prometheus.yml")
    checked("promtool", "test", "rules", folder / "rules.test.yml")
    rules = "".join(path.read_text() for path in folder.glob("*.rules.yml"))
    names, cases = (
        set(re.findall(r"- alert: (\w+)", rules)),
        (folder / "rules.test.yml").read_text(),
    )
    assert names == set(re.findall(r"- alertname: (\w+)", cases))
    assert names == set(
        re.findall(r"^\| `([A-Z]\w+)`", (ROOT / "docs/on-call.md").read_text(), re.M)
    )
    exported = of_every_role()
    assert [m for m in re.findall(r"aftershock_\w+", rules) if f"# TYPE {m} " not in exported] == []


def test_the_kubernetes_manifests_fit_the_schemas_and_the_program():
    found = {}
    for path in (DEPLOY / "kubernetes").iterdir():
        for manifest in yaml.safe_load_all(path.read_text()):
            kubernetes_validate.validate(
                manifest, kubernetes_validate.latest_version(), strict=True
            )
            found[manifest["kind"]] = manifest
    Path("a.toml").write_text(found["ConfigMap"]["data"]["aftershock.toml"])
    port = load_config(Path("a.toml")).service.port
    service, nightly = (
        spec["template"]["spec"]["containers"][0]
        for spec in (found["Deployment"]["spec"], found["CronJob"]["spec"]["jobTemplate"]["spec"])
    )
    assert service["ports"][0]["containerPort"] == port
    for container in (service, nightly):
        assert_is_a_command(container["args"])


def test_the_scaled_manifests_fit_the_schemas_the_program_and_each_other():
    files = (DEPLOY / "kubernetes-scaled").iterdir()
    items = [item for path in files for item in yaml.safe_load(path.read_text())["items"]]
    for item in items:
        kubernetes_validate.validate(item, kubernetes_validate.latest_version(), strict=True)
    specs = [i["spec"].get("jobTemplate", i)["spec"] for i in items if "spec" in i]
    pods = [spec["template"] for spec in specs if "template" in spec]
    roles = {pod["metadata"]["labels"]["role"]: pod["spec"]["containers"][0] for pod in pods}
    for role in ("markets", "ticks", "nightly"):
        assert_is_a_command(roles[role]["args"])
        assert role in roles[role]["args"]
    for role, command in (("scheduler", dask_scheduler.main), ("worker", dask_worker.main)):
        command.make_context("", roles[role]["args"][1:])
    for service in (item for item in items if item["kind"] == "Service"):
        assert [pod["metadata"]["labels"] for pod in pods].count(service["spec"]["selector"]) == 1
    data = {k: v for item in items for k, v in item.get("data", {}).items()}
    Path("a.toml").write_text(data.pop("aftershock.toml"))
    with patch.dict(os.environ, data):
        assert load_config(Path("a.toml")).nightly.dask == roles["worker"]["args"][1]


@pytest.mark.process
def test_systemd_finds_nothing_wrong_with_the_unit():
    text = (DEPLOY / "aftershock.service").read_text()
    assert_is_a_command(re.search(r"ExecStart=\S+ (.*)", text)[1].split())
    Path("a.service").write_text(text.replace("/opt/aftershock/bin/aftershock", sys.executable))
    assert "a.service" not in checked(program("systemd-analyze"), "verify", "./a.service")


def test_the_compose_stack_publishes_only_on_loopback_and_mounts_what_exists():
    ports = [port for service in SERVICES.values() for port in service.get("ports", [])]
    assert [port.split(":")[0] for port in ports] == ["127.0.0.1"] * 5
    mounts = [m.split(":")[0] for service in SERVICES.values() for m in service.get("volumes", [])]
    assert [m for m in mounts if m.startswith(".") and not (DEPLOY / m).exists()] == []
    assert_is_a_command(SERVICES["producer"]["command"])


@contextmanager
def tick_gauges():
    """What a service of tick markets exports, since the stack's own markets are daily."""
    pipeline = start(ticks.published())
    deliver(pipeline, ticks.last_day().take(slice(5000)))
    Path("ticks").mkdir()
    Path("ticks/metrics").write_text(exposition(pipeline))
    handler = partial(SimpleHTTPRequestHandler, directory=Path("ticks").resolve())
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"127.0.0.1:{server.server_port}"
        server.shutdown()


def monitoring(stack, target, hook):
    """The stack's own settings, with our addresses and shorter waits."""
    routing, scraping = (
        yaml.safe_load((DEPLOY / "prometheus" / f"{name}.yml").read_text())
        for name in ("alertmanager", "prometheus")
    )
    routing["route"] |= {"group_wait": "0s", "group_interval": "1s"}
    for receiver in routing["receivers"]:
        receiver["webhook_configs"] = [{"url": f"{hook.url}/{receiver['name']}"}]
    manager = stack.enter_context(alertmanager(routing)).removeprefix("http://")
    scraping["global"] = {"scrape_interval": "1s", "evaluation_interval": "1s"}
    scraping["rule_files"] = [str(DEPLOY / "prometheus" / name) for name in scraping["rule_files"]]
    scraping["alerting"]["alertmanagers"][0]["static_configs"] = [{"targets": [manager]}]
    ours = {"static_configs": [{"targets": [target]}], "authorization": {"credentials": TOKEN}}
    scraping["scrape_configs"][0] |= ours
    others = [{"targets": [stack.enter_context(tick_gauges())]}]
    scraping["scrape_configs"].append({"job_name": "ticks", "static_configs": others})
    return stack.enter_context(prometheus(scraping))


@pytest.fixture(scope="module")
def crash(broker, tmp_path_factory):
    """The stack, secured and on a read-only file system, fed up to 10 October 2008."""
    if subprocess.run([program("unshare"), "-rm", "true"]).returncode:
        pytest.skip("this user may not make a mount namespace")
    with ExitStack() as stack:
        stack.enter_context(chdir(folder := tmp_path_factory.mktemp("stack")))
        hook, direct = (stack.enter_context(Webhook()) for _ in range(2))
        dead = stack.enter_context(Webhook(*[(None, {})] * 100))
        Path("aftershock.toml").write_text((DEPLOY / "demo.toml").read_text())
        Path("password").write_text(PASSWORD)
        topic = f"stack-{uuid.uuid4().hex[:8]}"
        settings = {
            "KAFKA": {
                "BROKERS": broker.security.addresses["LOGIN"],
                "TOPICS": f'["{topic}"]',
                "ALERTS_TOPIC": f"{topic}-alerts",
                "TLS": "true",
                "CA_FILE": str(broker.security.folder / "ca.pem"),
                "SASL": "SCRAM-SHA-512",
                "USERNAME": USER,
                "PASSWORD_FILE": "password",
            },
            "SERVICE": {"TOKEN": TOKEN},
            "RISK": {"REFRESH": "1s", "PATHS": "2000"},
            "RECEIVERS__DIRECT": {"KIND": "webhook", "URL": f"{direct.url}/not-for-logs"},
            "RECEIVERS__DEAD": {
                "KIND": "slack",
                "URL": f"{dead.url}/not-for-logs",
                "TIMEOUT": "1s",
            },
        }
        variables = {f"AFTERSHOCK_{s}__{k}": v for s in settings for k, v in settings[s].items()}
        stack.enter_context(patch.dict(os.environ, variables | {"PYTHONPATH": str(ROOT)}))
        for name in ("history", "calibrate"):
            aftershock(*SERVICES[name]["command"])
        period = ("--until", "2008-10-10", "--days-a-second", 1000, "--json")
        sent = aftershock(*SERVICES["producer"]["command"], *period).json()["events"]

        state = folder / "aftershock-state"
        command = ("unshare", "-rm", "sh", "-c", READ_ONLY, state, sys.executable, "-m", "monitor")
        service = stack.enter_context(Running(*SERVICES["monitor"]["command"], program=command))
        service.headers = {"Authorization": f"Bearer {TOKEN}"}
        url = monitoring(stack, service.url.split("/")[2], hook)
        service.wait_until_applied(sent)
        yield SimpleNamespace(
            service=service, hook=hook, direct=direct, prometheus=url, state=state
        )


def test_a_crash_goes_from_kafka_through_a_rule_and_alertmanager_to_a_webhook(crash):
    def paged():
        return {
            (post.path, alert["labels"]["alertname"], alert["labels"]["market"]): alert
            for post in list(crash.hook.posts)
            for alert in post.body["alerts"]
        }

    wanted = {("/desk", "SystemStress", "all"), ("/desk", "JumpCluster", "SPX")}
    crash.service.wait_for(lambda: paged().keys() >= wanted, "the pages")
    page = paged()["/desk", "SystemStress", "all"]
    assert (page["status"], page["labels"]["severity"]) == ("firing", "critical")
    firing = {(alert["name"], alert["market"]) for alert in crash.service.api("status")["firing"]}
    assert {key[1:] for key in paged()} <= firing


def test_a_backlog_pages_for_no_episode_that_has_ended_and_a_dead_receiver_stalls_nothing(crash):
    service = crash.service
    firing = sorted(alert["id"] for alert in service.api("status")["firing"])
    service.wait_for(lambda: len(crash.direct.taken) >= len(firing), "the pages")
    service.wait_for(lambda: not service.metrics()["receiver_up", "dead"], "the dead one to fail")
    assert sorted(alert["id"] for alert in crash.direct.taken) == firing
    metrics = service.metrics()
    assert metrics[("episodes_not_paged_total",)] > 0
    assert metrics["alerts_unsent", "dead"] == len(firing)


def test_every_query_of_the_dashboard_gives_data(crash):
    dashboard = json.loads((DEPLOY / "grafana/dashboard.json").read_text())
    queries = [target["expr"] for panel in dashboard["panels"] for target in panel["targets"]]
    for variable in dashboard["templating"]["list"][1:]:
        metric, label = re.fullmatch(r"label_values\((\w+), (\w+)\)", variable["query"]).groups()
        queries.append(f'{metric}{{{label}!=""}}')

    def result(query):
        for name, value in (("$market", ".*"), ("$level", "0.01"), ("$__rate_interval", "1m")):
            query = query.replace(name, value)
        status, reply = fetch(f"{crash.prometheus}/api/v1/query?{urlencode({'query': query})}")
        assert status == 200, reply
        return json.loads(reply)["data"]["result"] or time.sleep(0.2)

    for query in queries:
        found = crash.service.wait_for(partial(result, query), query)
        if "contagion" in query:
            assert all(row["metric"]["source"] != row["metric"]["target"] for row in found)


def test_on_a_read_only_file_system_it_saves_and_stops_and_no_secret_is_anywhere(crash):
    service = crash.service
    routes = (
        "metrics",
        "readyz",
        *(f"api/v1/{n}" for n in ("status", "alerts", "history", "risk")),
    )
    replies = [service.get(route) for route in routes]
    assert {status for status, _ in replies} == {200}
    assert service.stop() == 0
    assert (crash.state / "checkpoint.npz").exists()
    with chdir(crash.state.parent):
        report = Path(aftershock("nightly", "--json", expect=None).json()["report"]).read_text()
    assert "not-for-logs" not in "".join(text for _, text in replies) + service.log + report
    files = [path for path in crash.state.rglob("*") if path.is_file()]
    assert [path for path in files if b"not-for-logs" in path.read_bytes()] == []
