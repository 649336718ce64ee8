"""A stored state folder goes on as it did. `expected.json` is what its release then gave."""

import json
from pathlib import Path
from shutil import copytree

import numpy as np
import pytest

from core.storage.archive.filing import pruned_until
from core.storage.archive.layout import Archive
from core.storage.model_store import ModelStore
from core.storage.nightly_status import read_status
from core.times import parse_utc
from offline.report.files import latest_report, read_report
from offline.report.html.page import report_page
from tests.fixtures import write_state
from tests.support.commands import aftershock, read_alerts
from tests.support.data import ROOT
from tests.support.markets import history, later_events
from tests.support.pipelines import CONFIG, archived, deliver, opened, read_so_far


def test_a_model_and_checkpoint_of_format_1_open_whole():
    copytree(ROOT / "tests/fixtures/format-1", CONFIG.state)
    pipeline, save = opened()
    events = later_events().renamed(list(history().markets), ["N225", "SPX"])
    deliver(pipeline, events.take(slice(read_so_far(pipeline), 200)))
    expected, found = (
        json.loads((CONFIG.state / "expected.json").read_text()),
        pipeline.engine.snapshot(),
    )
    np.testing.assert_allclose(found.stress, expected["stress"])
    np.testing.assert_allclose(found.var, expected["var"])
    # That release let markets jump between their closes, which for the next bar matters little.
    next_bar = np.array(expected["probability"])[:, 0]
    np.testing.assert_allclose(found.probability[:, 0], next_bar, rtol=0.01)
    assert not ModelStore(CONFIG.state).current().model.method.hawkes.follow_volatility

    save()
    assert len(archived("bars")) == 100
    assert "The archive lacks" in aftershock("replay", "--archive", "--out", "out").err


@pytest.mark.process
def test_every_file_of_format_3_opens_whole():
    state = copytree(ROOT / "tests/fixtures/format-3", CONFIG.state)
    expected, store = json.loads((state / "expected.json").read_text()), ModelStore(state)
    assert (store.pinned(), store.load(2).model.diffusion is None) == (1, False)
    assert (read_status(state).model, pruned_until(Archive(state))) == (1, 0)
    assert latest_report(state) == read_report(store.path(1) / "report.json")
    assert "Model 1 is published" in report_page(latest_report(state))
    assert archived("ticks")["type"].tolist() == ["trade", "quote"]
    assert archived("rejected")["message"].tolist() == [b"not JSON"]

    pipeline, save = opened(write_state.config(state))
    assert [alert.id for alert in pipeline.outbox.queues["desk"]] == expected["unsent"] != []
    deliver(
        pipeline, write_state.source().between(write_state.SAVED_AT + 1, write_state.LAST).events
    )
    np.testing.assert_allclose(pipeline.engine.snapshot().stress, expected["stress"])
    np.testing.assert_allclose(pipeline.engine.snapshot().var, expected["var"])
    save()
    aftershock("replay", "--archive", "--out", "out")
    replayed = [  # the release that wrote the checkpoint had no LargeMove
        alert
        for alert in read_alerts("out")
        if alert["name"] != "LargeMove" or parse_utc(alert["started"]) > write_state.SAVED_AT
    ]
    assert replayed == [alert.model_dump() for alert in pipeline.recent_alerts]
    Path("aftershock.toml").write_text(write_state.SETTINGS)
    aftershock("nightly", "--force")
    assert store.load(3).model.history_start == store.load(1).model.history_start
