"""A service that an earlier release was running when it was killed goes on as that release did.

`tests/fixtures/write_crashed_service.py` wrote the folders, and says what is in them.
"""

import json
from math import log

import pytest

from tests.support import stored
from tests.support.commands import aftershock, read_alerts
from tests.support.data import ROOT

ROLES = {
    "format-2": ["all"],
    "format-3-one-process": ["all"],
    "format-3-workers": ["markets", "ticks"],
    "format-4-one-process": ["all"],
    "format-4-workers": ["markets", "ticks"],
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


def drop_large_moves(found):
    """Releases before format 4 had no such alert."""
    status, records = found["status"], found["on_kafka"]
    assert "LargeMove" in names(status["firing"], "firing")
    status["firing"] = [alert for alert in status["firing"] if alert["name"] != "LargeMove"]
    found["on_kafka"] = {key: a for key, a in records.items() if a["name"] != "LargeMove"}


def last_return(found, name):
    return next(m for m in found["status"]["markets"] if m["name"] == name)["last"]["return"]


@pytest.mark.process
@each_folder
def test_it_opens_with_the_same_gauges_counters_and_open_episodes(name):
    _, expected = unpacked(name)
    found = stored.as_opened(stored.Release(), ROLES[name][0])
    assert list(differences(expected["opened"], found)) == []
    assert names(found["status"]["firing"], "firing") >= MODELLED | {"ModelStale"}
    assert found["metrics"]["events_waiting"] > 0
    if name.startswith("format-4"):
        assert found["metrics"]["session_var_exceeded 0.01 WEST"] == 1
        assert last_return(found, "EAST") == pytest.approx(log(0.96), abs=1e-6)
        assert "LargeMove" in names(found["status"]["firing"], "firing")


@each_folder
def test_it_goes_on_to_the_same_gauges_alerts_and_archive(name, broker):
    folder, expected = unpacked(name)
    found = stored.gone_on(stored.Release(), ROLES[name], folder, broker.address)
    if not name.startswith("format-4"):
        drop_large_moves(found)
    assert list(differences(expected["gone_on"], found)) == []
    assert found["on_kafka"].keys() == expected["gone_on"]["on_kafka"].keys()
    ended = names(found["on_kafka"].values(), "resolved")
    assert ended >= MODELLED | {"ActivityBurst", "ModelStale"}
    assert ("FeedStale" in ended) == (name != "format-2")
    if name.startswith("format-4"):
        assert last_return(found, "EAST") == pytest.approx(log(0.965), abs=1e-6)
        assert "LargeMove" in ended

    aftershock("replay", "--archive", "--out", "out")
    replayed = {f"{alert['id']} {alert['status']}": alert for alert in read_alerts("out")}
    repeatable = MODELLED | {"LargeMove"}
    live = {key: alert for key, alert in found["on_kafka"].items() if alert["name"] in repeatable}
    assert list(differences(live, replayed)) == []
