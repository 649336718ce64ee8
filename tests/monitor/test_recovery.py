"""Crashes, damaged files, a full disk, and a config that has changed."""

import errno
import json
import os
from pathlib import Path

import numpy as np
import pytest

from core.config.settings import Config
from core.errors import InputError
from core.storage import checkpoint as checkpoint_module
from core.storage.archive import segments
from core.storage.checkpoint import checkpoint_path, previous_path
from core.storage.locks import try_lock
from core.storage.model_store import ModelStore
from monitor import stage
from tests.studies.kills import outcome, second_model
from tests.support.commands import aftershock, samples
from tests.support.data import ROOT
from tests.support.markets import later_events, published
from tests.support.pipelines import CONFIG, archived, deliver, exposition, opened, read_so_far

PATH = checkpoint_path(CONFIG.state)


@pytest.fixture(autouse=True)
def _model(_isolated):
    ModelStore(CONFIG.state).publish(published().model, published().history)


def streamed(*ends, config=CONFIG):
    """A service that reads on to each of these offsets, and saves there."""
    pipeline, save = opened(config)
    for end in ends:
        deliver(pipeline, later_events().take(slice(read_so_far(pipeline), end)))
        save()
    return pipeline


def assert_each_archived_once(count):
    np.testing.assert_array_equal(archived("bars")["ts"].astype("int64"), later_events().ts[:count])


def test_kills_within_a_checkpoint_an_archive_write_and_a_swap_change_nothing(kafka, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    kills = [("archive", 9), ("checkpoint", 2), ("swapped", 1)]
    (whole, _), (found, deaths) = outcome(kafka, "whole"), outcome(kafka, "killed", kills)
    assert deaths == [point for point, _ in kills]
    assert (len(whole["alerts"]) > 10, len(whole["rejected"])) == (True, 8)
    np.testing.assert_equal(found, whole)


@pytest.mark.parametrize("is_merged", [False, True])
def test_a_damaged_checkpoint_falls_back_to_the_one_before_and_says_so(
    is_merged, caplog, monkeypatch
):
    monkeypatch.setattr(segments, "_MOST_SMALL_FILES", 2 if is_merged else 16)
    whole = streamed(18, 42, 60).view(0).snapshot
    PATH.write_bytes(damaged := PATH.read_bytes()[:-100])
    assert read_so_far(pipeline := streamed()) == 42
    assert "DAMAGED" in caplog.text
    assert samples(exposition(pipeline))[("checkpoint_fallbacks_total",)] == 1
    assert PATH.with_name("checkpoint.damaged.npz").read_bytes() == damaged
    assert_each_archived_once(42)
    np.testing.assert_array_equal(streamed(60).view(0).snapshot.stress, whole.stress)
    assert_each_archived_once(60)


def test_no_flipped_bit_in_a_checkpoint_goes_unnoticed():
    streamed(20)
    content, sound = PATH.read_bytes(), checkpoint_module.read_checkpoint(PATH)
    rng, refused = np.random.default_rng(0), 0
    for place in [*rng.integers(len(content), size=60), *-rng.integers(1, 4000, size=140)]:
        changed = bytearray(content)
        changed[place] ^= 1 << rng.integers(8)
        PATH.write_bytes(changed)
        try:
            np.testing.assert_equal(vars(checkpoint_module.read_checkpoint(PATH)), vars(sound))
        except checkpoint_module.DamagedError:
            refused += 1
    assert refused > 60


def test_with_both_checkpoints_damaged_the_service_does_not_start():
    streamed(20, 40)
    for path in (PATH, previous_path(PATH)):
        path.write_bytes(b"PK")
    with pytest.raises(InputError, match="no sound one before it"):
        opened()


def test_a_checkpoint_from_a_newer_release_is_refused_and_not_taken_for_damage(monkeypatch):
    streamed(20, 40)
    with monkeypatch.context() as patch:
        patch.setattr(checkpoint_module, "FORMAT_VERSION", 99)
        streamed(60)
    content = PATH.read_bytes()
    assert "format version 99" in aftershock("run", expect=2).err
    assert PATH.read_bytes() == content


def test_a_full_disk_loses_nothing_stored_and_holds_only_so_many_rows(monkeypatch):
    pipeline, save = opened()
    deliver(pipeline, later_events().take(slice(42)))
    save()

    def stored():
        return {path: path.read_bytes() for path in CONFIG.state.rglob("*") if path.is_file()}

    def full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    before = stored()
    monkeypatch.setattr(stage, "MOST_UNSAVED", 100)
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", full)
        for end in (80, 200, 220):
            deliver(pipeline, later_events().take(slice(read_so_far(pipeline), end)))
            with pytest.raises(OSError, match="No space"):
                save()
            assert pipeline.archive_buffer.unfiled <= 100
    assert stored() == before
    save()
    metrics = samples(exposition(pipeline))
    assert metrics[("save_failures_total",)] == 3
    assert metrics[("archive_dropped_rows_total",)] == 158 + 1  # and a cut within one timestamp
    assert len(archived("bars")) == 42 + 20
    assert "The archive lacks" in aftershock("replay", "--archive", "--out", "out").err


def test_two_services_cannot_share_a_state_folder():
    with try_lock(CONFIG.state / ".service.lock"):
        assert "another service is using" in aftershock("run", expect=2).err


def test_a_config_that_no_longer_fits_the_checkpoint_is_explained(caplog):
    streamed(None, config=Config(kafka={"topics": ["t"]}))
    opened(Config(kafka={"topics": ["t"]}))
    assert "no longer fits" not in caplog.text
    kafka = {"topics": ["u"], "brokers": "127.0.0.1:1", "alerts_topic": ""}
    opened(Config(kafka=kafka, archive={"enabled": False}))
    for cause in (
        "those of Kafka at 127.0.0.1:9092",
        "it was reading t, which the config now lacks",
        "no offsets for u",
        "alerts for kafka, which is gone",
        "the archive was on",
    ):
        assert cause in caplog.text


@pytest.mark.parametrize(("has_stopped", "version"), [(False, 1), (True, 2)])
def test_after_a_crash_the_model_that_was_running_reads_the_backlog(has_stopped, version):
    opened()[1](has_stopped=has_stopped)
    ModelStore(CONFIG.state).publish(second_model().model, second_model().recent)
    assert opened()[0].published.version == version


@pytest.mark.parametrize("name", ["models/000001/model.json", "models/held.json"])
def test_a_model_file_from_a_newer_release_is_refused(name):
    ModelStore(CONFIG.state).pin(1)
    path = Path(CONFIG.state, name)
    path.write_text(json.dumps(json.loads(path.read_text()) | {"format_version": 99}))
    assert "upgrade Aftershock" in aftershock("run", expect=2).err
