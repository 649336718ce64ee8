"""A crash within the session reaches a webhook: real Kafka, the wall clock, default settings."""

import time
from contextlib import ExitStack

import numpy as np
import pytest

from core.events import concatenate
from core.storage.model_store import ModelStore
from core.times import HOUR, MINUTE, SECOND, parse_utc
from monitor.feeds.decoder import encode
from tests.support.commands import Running
from tests.support.live import daily_model, minute_bars, trades, trading
from tests.support.pipelines import CONFIG
from tests.support.receivers import Webhook
from tests.support.topics import create_topic, send_spread

MOVING = [f"{move}-{feed}" for move in ("fall", "gap", "slide") for feed in ("ticks", "bars")]
NAMES = [*MOVING, "misprint", "silent", "closing"]


@pytest.mark.parametrize("roles", [["all"], ["markets", "ticks"]], ids=["one process", "workers"])
def test_a_fall_a_gap_and_a_slide_are_paged_and_a_bad_print_is_not(
    roles, kafka, topic, monkeypatch
):
    create_topic(kafka, topic, 2)
    began = time.time_ns() // SECOND * SECOND
    opened, close, m = began - 3 * HOUR, began + 35 * SECOND, NAMES.index
    markets = dict.fromkeys(NAMES, trading(opened, began + HOUR))
    markets |= dict.fromkeys(["gap-ticks", "gap-bars"], trading(began - MINUTE, began + HOUR))
    model = daily_model(markets | {"closing": trading(opened, close)}, opened)
    assert model.model.names == NAMES
    ModelStore(CONFIG.state).publish(model.model, model.history)

    def send(*parts):
        events = concatenate(parts).in_time_order()
        messages = zip((events.market % 2).tolist(), encode(events, NAMES), strict=True)
        send_spread(kafka, ((topic, *message) for message in messages))

    def paged():
        return {a["market"]: a for a in list(desk.taken) if a["name"] == "LargeMove"}

    calm = 100 + 0.05 * np.sin(np.arange(170))
    send(
        *(trades(m(name), began, calm, MINUTE) for name in ("fall-ticks", "misprint", "silent")),
        minute_bars(m("fall-bars"), began - MINUTE, calm),
        trades(m("slide-ticks"), began, np.linspace(100, 96, 1000), 10 * SECOND),
        minute_bars(m("slide-bars"), began, np.linspace(100, 96, 170)),
        trades(m("closing"), began, np.linspace(100, 99, 170), MINUTE),
    )
    with Webhook() as desk, ExitStack() as stack:
        monkeypatch.setenv("AFTERSHOCK_RECEIVERS__DESK__KIND", "webhook")
        monkeypatch.setenv("AFTERSHOCK_RECEIVERS__DESK__URL", desk.url)
        service, *_ = (
            stack.enter_context(Running("run", "--role", role, "--kafka", kafka)) for role in roles
        )
        service.wait_for(lambda: len(paged()) >= 2, "the slides")
        assert paged().keys() == {"slide-ticks", "slide-bars"}

        now, soon = time.time_ns(), SECOND // 100
        send(
            trades(m("fall-ticks"), now, [100, 94, 94], soon),
            minute_bars(m("fall-bars"), now, [94]),
            trades(m("gap-ticks"), now, [95, 95], soon),
            minute_bars(m("gap-bars"), now, [95]),
            trades(m("misprint"), now, [100, 80, 100, 100], soon),
            trades(m("silent"), now, [100, 94], soon),
        )
        service.wait_for(lambda: paged().keys() >= {*MOVING, "silent"}, "the moves")
        for name, alert in paged().items():
            assert parse_utc(alert["time"]) <= now or name == "silent"
            assert alert["value"] < alert["threshold"] < 0
        assert parse_utc(paged()["silent"]["time"]) == now + 10 * SECOND
        for feed in ("ticks", "bars"):
            fall, gap = (paged()[f"{move}-{feed}"]["summary"] for move in ("fall", "gap"))
            assert "down 6.00% since the previous close, at 94" in fall
            assert "down 5.00% since the previous close, at 95" in gap
        assert service.metrics()["session_var_exceeded", "0.01", "fall-ticks"] == 1

        def last_bar():
            last = service.api("status")["markets"][m("closing")]["last"]
            return parse_utc(last["time"]) == close and last

        made = service.wait_for(last_bar, "the day's bar")
        assert made["return"] == pytest.approx(np.log(0.99), abs=1e-7)
        assert paged().keys() == {*MOVING, "silent"}
        assert service.total("rejected") == 0
