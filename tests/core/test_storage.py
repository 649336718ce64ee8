import json
import re
from pathlib import Path

import numpy as np
import pytest

from core.config.file import config_text, load_config
from core.config.markets import MarketConfig
from core.config.settings import Config
from core.errors import InputError
from core.storage import files
from core.storage.model_store import ModelStore
from tests.support.markets import published


@pytest.fixture
def store():
    store = ModelStore(Path("state"))
    store.publish(published().model, published().history)
    return store


def test_a_model_comes_back_as_it_went_in(store):
    assert store.publish(published().model, published().history) == 2
    loaded = store.current()
    assert (loaded.version, loaded.model.model_dump()) == (2, published().model.model_dump())
    np.testing.assert_equal(loaded.history, published().history)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda model: model.update(format_version=99), "format version 99.*upgrade"),
        (lambda model: model.pop("format_version"), "no format version"),
        (lambda model: model["markets"].pop(), "damaged.*one type for each market"),
        (lambda model: model["hawkes"].update(decay=-1), "damaged.*decay"),
    ],
)
def test_a_model_that_cannot_be_run_is_refused(store, change, message):
    path = store.path(1) / "model.json"
    model = json.loads(path.read_text())
    change(model)
    path.write_text(json.dumps(model))
    with pytest.raises(InputError, match=message):
        store.current()


@pytest.mark.parametrize("name", ["model.json", "history.parquet"])
def test_a_cut_file_is_named(store, name):
    path = store.path(1) / name
    path.write_bytes(path.read_bytes()[:500])
    with pytest.raises(InputError, match=f"{name} is damaged"):
        store.current()


def test_a_failed_write_leaves_what_was_there(store, monkeypatch):
    def full_disk(_):
        raise OSError("No space left on device")

    Path("file").write_text("old")
    monkeypatch.setattr(files.os, "fsync", full_disk)
    with pytest.raises(OSError, match="No space"):
        files.write_atomically(Path("file"), b"new")
    with pytest.raises(OSError, match="No space"):
        store.publish(published().model, published().history)
    assert Path("file").read_text() == "old"
    assert [path.name for path in store.folder.iterdir()] == ["000001"]


def config_from(text):
    Path("a.toml").write_text(text)
    return load_config(Path("a.toml"))


def test_a_written_config_loads_and_its_comments_show_the_defaults():
    markets = {'odd "name"\n[x]': MarketConfig(timezone="Asia/Tokyo", close="15:00")}
    text = config_text(markets, {name: name for name in markets})
    uncommented = re.sub(r"^# (\w+ = .+)$", r"\1", text, flags=re.MULTILINE)
    assert uncommented.count("\nlevels = ") == 1
    assert config_from(text) == config_from(uncommented)
    assert config_from(text).model_dump() == Config(markets=markets).model_dump()


def test_options_beat_the_environment_which_beats_the_file(monkeypatch):
    Path("a.toml").write_text('\ufeff[kafka]\nbrokers = "a:1"\nsettle = "2s"\nstart = "latest"')
    monkeypatch.setenv("AFTERSHOCK_KAFKA__BROKERS", "b:1")
    monkeypatch.setenv("AFTERSHOCK_KAFKA__SETTLE", "3s")
    monkeypatch.setenv("AFTERSHOCK_VAR__LEVELS", "[0.1, 0.025]")
    config = load_config(Path("a.toml"), {"kafka": {"brokers": "c:1"}})
    assert (config.kafka.brokers, config.kafka.settle, config.kafka.start) == (
        "c:1",
        "3s",
        "latest",
    )
    assert config.var.levels == (0.025, 0.1)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[var]\nlevles = [0.01]", "no key var.levles; did you mean levels"),
        ("[markets.X]\nexchang = 'XNYS'", "did you mean exchange"),
        ("[var]\nlevels = [0.99]", "var.levels is 0.99"),
        ("[kafka]\nsettle = 'soon'", "not a duration"),
        ("[markets.X]\ntimezone = 'Mars'", "not a time zone"),
        ("[alerts]\nresolve_percentile = 99", "must be below fire_percentile"),
        ("[var", "not valid TOML"),
    ],
)
def test_a_bad_config_is_explained(text, message):
    with pytest.raises(InputError, match=f"a.toml.*{message}"):
        config_from(text)


def test_a_bad_variable_is_blamed_rather_than_the_file(monkeypatch):
    monkeypatch.setenv("AFTERSHOCK_SERVICE__PORT", "high")
    with pytest.raises(InputError, match=r"AFTERSHOCK_ variables: service\.port"):
        config_from("")
