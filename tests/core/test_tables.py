"""The tables of alert rules, gauges and receiver kinds, and what holds each to its users."""

from typing import get_args

import numpy as np
import pytest

from core.alerts import ALERT_RULES, SYSTEM, Alert, Wording
from core.config.receivers import ReceiverConfig
from core.engine.alerts.episodes import Episodes
from core.engine.engine import Engine
from core.engine.gauges import ACTIVITY_GAUGES, MARKET_GAUGES, axis_labels
from monitor.alerts.payloads import RECEIVER_KINDS
from tests.support import ticks

WORDING = Wording(2.0, 1.0, "It fired.")
OF_THE_WALL_CLOCK = {"FeedStale", "ModelStale"}


def test_an_alert_of_no_known_rule_is_refused():
    with pytest.raises(ValueError, match="no alert rule named 'Typo'"):
        Alert.start("Typo", "SPX", 0, WORDING)
    stored = Alert.start("JumpCluster", "SPX", 0, WORDING).model_dump()
    with pytest.raises(ValueError, match="no alert rule named 'Typo'"):
        Alert.model_validate(stored | {"name": "Typo"})


@pytest.mark.parametrize(
    "rule",
    [rule for rule in ALERT_RULES if rule.name not in OF_THE_WALL_CLOCK],
    ids=lambda r: r.name,
)
def test_an_open_episode_is_restored_as_what_it_was(rule):
    model = ticks.published().model
    market = SYSTEM if rule.about == "system" else model.names[1]
    source = model.names[0] if rule.name == "Contagion" else None
    alert, episodes = Alert.start(rule.name, market, 0, WORDING, source), Episodes(model)
    assert episodes.adopt([alert], 1) == []
    assert episodes.firing == [alert]
    assert episodes.is_bursting.any() == (rule.name == "ActivityBurst")
    assert episodes.stress.is_stressed.any() == (rule.name in ("JumpCluster", "SystemStress"))


def test_every_gauge_has_one_dimension_for_each_of_its_axes():
    published = ticks.published()
    (engine := Engine(published.model)).warm_up(published.history)
    snapshot, labels = engine.snapshot(), axis_labels(engine.model, engine.horizons)
    for table, state in ((MARKET_GAUGES, snapshot), (ACTIVITY_GAUGES, snapshot.activity)):
        for gauge in table:
            shape = tuple(len(labels[axis]) for axis in gauge.axes)
            assert np.shape(gauge.read(state)) == shape, gauge.name
            assert (gauge.column is None) == (gauge.rows is None), gauge.name


def test_the_config_offers_every_kind_of_receiver():
    assert set(get_args(ReceiverConfig.model_fields["kind"].annotation)) == set(RECEIVER_KINDS)
