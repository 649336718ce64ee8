"""The service with no model, and with one that grows old."""

from dataclasses import replace
from datetime import UTC, datetime, time

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from core.config.settings import Config
from core.events import CLOSE, TRADE
from core.storage.nightly_status import NightlyStatus
from core.times import DAY, HOUR, parse_utc, rfc3339
from monitor.tasks.nightly_launcher import last_due
from tests.support import ticks
from tests.support.commands import samples
from tests.support.markets import history, later_events, published
from tests.support.pipelines import (
    NOW,
    archived,
    deliver,
    exposition,
    opened,
    restarted,
    start,
    warmed,
)

NAMES = list(history().markets)


def exported(pipeline):
    return samples(exposition(pipeline))


def test_with_no_model_there_is_ewma_var_once_warm_and_no_stress():
    (pipeline, save), events = opened(), later_events().take(slice(400))
    assert exported(pipeline)["model_version",] == 0
    assert not any("" in key for key in exported(pipeline))
    deliver(pipeline, events.take(slice(40)), names=NAMES)
    assert not any(key[0] == "value_at_risk_ratio" for key in exported(pipeline))
    assert pipeline.view(NOW.wall).snapshot.waiting[0].startswith("warming up")

    save()
    pipeline, save = opened()
    deliver(pipeline, events.take(slice(40, None)), names=NAMES)
    save()
    squares = np.diff(np.log(events.values[events.market == 3, CLOSE])) ** 2
    variance = pd.Series([squares[:16].mean(), *squares[16:]]).ewm(alpha=0.06, adjust=False).mean()
    found = exported(pipeline)
    assert found["value_at_risk_ratio", "0.01", "SPX"] == pytest.approx(
        stats.norm.isf(0.01) * np.sqrt(variance.iloc[-1])
    )
    assert not {"stress_ratio", "system_stress_ratio", "jump_probability", "jump_intensity"} & {
        key[0] for key in found
    }
    assert (len(archived("bars")), len(pipeline.outbox.queues["kafka"])) == (400, 0)


def test_a_config_says_which_symbols_are_taken_up():
    pipeline, _ = opened(Config(markets={"SPX": {"exchange": "XNYS"}, "DAX": {"exchange": "XETR"}}))
    deliver(pipeline, later_events().take(slice(200)), names=NAMES)
    assert (pipeline.published.model.names, pipeline.intake.left_out) == (
        ["SPX"],
        {"DAX": "no data yet"},
    )
    assert exported(pipeline)["rejected_total", "unknown_symbol"] > 100


def test_ticks_give_var_and_the_first_model_raises_no_false_burst():
    (pipeline, _), events, names = opened(), ticks.last_day(), ticks.published().model.names
    early = events.take(events.ts < ticks.OPEN + HOUR // 2)
    quotes = early.take((early.kind != TRADE) & (early.ts < ticks.OPEN + HOUR // 30))
    deliver(pipeline, quotes, names=names)
    deliver(pipeline, early.take(early.ts > quotes.ts[-1]), names=names)
    assert {market.ticks.price for market in pipeline.published.model.markets} == {"trade"}
    assert exported(pipeline)["value_at_risk_ratio", "0.05", "SIM-BANK"] > 0

    pipeline.swap(warmed(ticks.published()), NOW)
    deliver(pipeline, events.take(slice(early.size, early.size + 3000)))
    assert np.isfinite(pipeline.view(NOW.wall).snapshot.stress).all()
    assert "ActivityBurst" not in {alert.name for alert in pipeline.outbox.queues["kafka"]}


def test_model_stale_fires_once_survives_a_restart_and_resolves():
    old = replace(published(), time=rfc3339(NOW.wall))
    pipeline = start(old)
    pipeline.check_age(None, NOW.wall + 3 * DAY)
    assert exported(pipeline)["alert_active", "all", "ModelStale"] == 0
    nightly = NightlyStatus(started="2026-01-05T02:00:00Z", outcome="refused", message="why")
    pipeline.check_age(nightly, NOW.wall + 5 * DAY)
    pipeline = restarted(pipeline, old)
    pipeline.check_age(nightly, NOW.wall + 6 * DAY)
    (fired,) = pipeline.outbox.queues["kafka"]
    assert "5.0 days old" in fired.summary
    assert "(why)" in fired.summary
    assert exported(pipeline)["alert_active", "all", "ModelStale"] == 1

    ran = rfc3339(NOW.wall + 6 * DAY)  # over a long holiday, with nothing new to fit
    nightly = NightlyStatus(started=ran, outcome="unchanged", message="", succeeded=ran, model=1)
    pipeline.check_age(nightly, NOW.wall + 7 * DAY)
    assert [(a.id, a.status) for a in pipeline.outbox.queues["kafka"]] == [
        (fired.id, "firing"),
        (fired.id, "resolved"),
    ]


@pytest.mark.parametrize(
    ("now", "due"),
    [
        ("2025-01-15T07:29", "2025-01-14T07:30"),
        ("2025-01-15T07:30", "2025-01-15T07:30"),
        ("2025-07-15T07:00", "2025-07-15T06:30"),
        ("2025-03-09T12:00", "2025-03-09T07:30"),  # 02:30 is skipped that night
    ],
)
def test_the_nightly_run_is_due_at_a_local_time(now, due):
    found = last_due(
        time(2, 30), "America/New_York", datetime.fromisoformat(now).replace(tzinfo=UTC)
    )
    assert found.timestamp() * 1e9 == parse_utc(due)
