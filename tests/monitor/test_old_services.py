"""A service that an earlier release was running when it was killed goes on as that release did.

`tests/fixtures/write_crashed_service.py` wrote the folders, and says what is in them.
"""

import json

import pytest

from tests.support import stored
from tests.support.commands import aftershock, read_alerts
from tests.support.data import ROOT

ROLES = {
    "format-2": ["all"],
    "format-3-one-process": ["all"],
    "format-3-workers": ["markets", "ticks"],
}
MODELLED = {"JumpCluster", "Contagion", "SystemStress", "VarBreachCluster"}
each_folder = pytest.mark.parametrize("name", ROLES)


def unpacked(name):
    stored.unpack(folder := ROOT / "tests/fixtures" / name)
    return folder, json.loads((folder / "expected.json").read_text())


def differences(expected, found, path=""):
    """What has changed or gone. Keys may be added."""
    if isinstance(expected, dict) and isinstance(found, dict):
        for key, value in expected.items():
            yield from differences(value, found.get(key, "absent"), f"{path}/{key}")
    elif isinstance(expected, list) and isinstance(found, list) and len(expected) == len(found):
        for n, pair in enumerate(zip(expected, found, strict=True)):
            yield from differences(*pair, f"{path}/{n}")
    elif found != (pytest.approx(expected, rel=1e-7) if isinstance(expected, float) else expected):
        yield f"{path} was {expected}, and is {found}"


def names(alerts, status):
    return {alert["name"] for alert in alerts if alert["status"] == status}


@pytest.mark.process
@each_folder
def test_it_opens_with_the_same_gauges_counters_and_open_episodes(name):
    _, expected = unpacked(name)
    found = stored.as_opened(stored.Release(), ROLES[name][0])
    assert list(differences(expected["opened"], found)) == []
    assert names(found["status"]["firing"], "firing") >= MODELLED | {"ModelStale"}
    assert found["metrics"]["events_waiting"] > 0


@each_folder
def test_it_goes_on_to_the_same_gauges_alerts_and_archive(name, broker):
    folder, expected = unpacked(name)
    found = stored.gone_on(stored.Release(), ROLES[name], folder, broker.address)
    assert list(differences(expected["gone_on"], found)) == []
    assert found["on_kafka"].keys() == expected["gone_on"]["on_kafka"].keys()
    ended = names(found["on_kafka"].values(), "resolved")
    assert ended >= MODELLED | {"ActivityBurst", "ModelStale"}
    assert ("FeedStale" in ended) == (name != "format-2")

    aftershock("replay", "--archive", "--out", "out")
    replayed = {f"{alert['id']} {alert['status']}": alert for alert in read_alerts("out")}
    live = {key: alert for key, alert in found["on_kafka"].items() if alert["name"] in MODELLED}
    assert list(differences(live, replayed)) == []
