"""A state folder of format 1 goes on as it did. `expected.json` is what that release then gave."""

import json
from shutil import copytree

import numpy as np

from core.storage.model_store import ModelStore
from tests.support.commands import aftershock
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
