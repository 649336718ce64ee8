from math import nan

import pytest

from core.config.markets import MarketConfig
from core.config.settings import Config, ServiceConfig
from core.events import BAR, TRADE
from core.times import HOUR, MINUTE, SECOND, parse_utc, rfc3339
from monitor.alerts.feed_stale import FeedWatch
from monitor.ingest.source import Delivery, Now
from tests.support.markets import batch, later_events
from tests.support.pipelines import ONLY, deliver, restarted, start

TICKS = MarketConfig(data="ticks", exchange="XNYS")
NEW_YORK = MarketConfig(exchange="XNYS")


def changes(markets, first, last, sending=(), stalled=0):
    """Minute by minute, as (time, market, status). Only `sending` are heard after the start."""
    watch, found = FeedWatch(ServiceConfig(), {}, [], parse_utc(first)), []
    watch.watch(markets, parse_utc(first))
    for wall in range(parse_utc(first), parse_utc(last), MINUTE):
        watch.hear(sending, wall)
        found += [(a.time[8:16], a.market, a.status) for a in watch.changes(wall, stalled)]
    return found


def test_silence_over_a_holiday_weekend_is_no_fault_until_the_open():
    """Good Friday is the 18th."""
    found = changes({"IBM": TICKS}, "2025-04-17T19:59", "2025-04-21T20:30")
    assert found == [("21T13:36", "all", "firing"), ("21T20:00", "all", "resolved")]


def test_a_lunch_break_is_no_fault_and_a_bar_is_due_only_at_its_end():
    tokyo = {"A": MarketConfig(bar="30m", exchange="XTKS")}
    found = changes(tokyo, "2025-04-17T02:29", "2025-04-17T05:00")
    assert found == [("17T04:06", "all", "firing")]


def test_a_daily_bar_is_overdue_two_hours_after_the_next_close():
    found = changes({"SPX": MarketConfig(exchange="XNYS")}, "2025-04-17T20:01", "2025-04-22T12:00")
    assert found == [("21T22:01", "all", "firing")]


def test_one_silent_market_is_named_and_an_outage_of_many_is_one_alert():
    markets, hour = dict.fromkeys("ABCDEFGHIJKLMN", TICKS), ("2025-04-17T14:00", "2025-04-17T15:00")
    assert changes(markets, *hour, sending=list(markets)[1:]) == [("17T14:11", "A", "firing")]
    assert changes(markets, *hour, sending="A") == [("17T14:06", "all", "firing")]


@pytest.mark.parametrize(("day", "count"), [("2025-04-17", 1), ("2025-04-19", 0)])
def test_a_lost_broker_is_an_outage_only_while_a_market_is_open(day, count):
    markets = {"banks": MarketConfig(data="events", exchange="XNYS")}
    assert len(changes(markets, f"{day}T14:00", f"{day}T15:00", stalled=HOUR)) == count
    assert changes(markets, f"{day}T14:00", f"{day}T15:00") == []


def test_feed_stale_is_paged_survives_a_restart_and_resolves_when_data_comes():
    config = Config(receivers={"desk": {"kind": "webhook", "url": "http://127.0.0.1:1/"}})
    monday, later = (Now(parse_utc(t), 0) for t in ("2025-03-10T21:00", "2025-03-11T23:00"))
    pipeline = start(now=monday, config=config)
    pipeline.ingest(Delivery(), later)
    pipeline.check_feed(later)
    pipeline = restarted(pipeline, now=later, config=config)
    pipeline.check_feed(later)
    (fired,) = pipeline.outbox.queues["desk"]
    assert (fired.name, fired.severity, pipeline.firing) == ("FeedStale", "critical", [fired])
    assert "FTSE, N225, NDX, SPX" in fired.summary
    deliver(pipeline, later_events().take(slice(10)), now=later)
    pipeline.check_feed(later)
    assert [(a.id, a.status) for a in pipeline.outbox.queues["desk"]][1:] == [
        (fired.id, "resolved")
    ]


def test_a_restart_gives_no_all_clear_while_the_broker_is_still_away():
    def at(minute):
        return Now(parse_utc("2025-03-11T15:00") + minute * MINUTE, 60.0 * minute)

    pipeline = start(now=at(0))
    pipeline.check_feed(at(6))
    (outage,) = pipeline.firing
    pipeline = restarted(pipeline, now=at(7))
    pipeline.ingest(Delivery(), at(8))
    pipeline.check_feed(at(8))
    assert pipeline.firing == [outage]
    pipeline.ingest(Delivery(drained={ONLY: at(9).monotonic}), at(9))
    pipeline.check_feed(at(9))
    assert pipeline.firing == []


def live_changes(markets, first, last, is_sending, spacing=0, delay=0):
    """The first market has a live price in each minute for which `is_sending(time)` holds.

    No daily bar is ever overdue.
    """
    watch, found = FeedWatch(ServiceConfig(), {}, [], parse_utc(first)), []
    watch.watch(markets, parse_utc(first))
    for wall in range(parse_utc(first), parse_utc(last), MINUTE):
        watch.hear(markets, wall)
        if is_sending(rfc3339(wall)[8:16]):
            watch.hear_live(next(iter(markets)), spacing, wall - delay, wall)
        found += watch.changes(wall, 0)
    return [(a.time[8:16], a.market, a.status) for a in found], [a.summary for a in found]


def test_a_daily_market_that_loses_its_live_prices_is_named_until_they_return():
    markets, hours = dict.fromkeys("ABC", NEW_YORK), ("2025-04-17T14:00", "2025-04-17T16:00")
    found, said = live_changes(markets, *hours, lambda t: not "17T14:30" < t < "17T15:00")
    assert found == [("17T14:41", "A", "firing"), ("17T15:00", "A", "resolved")]
    assert said[0] == "Live prices for A stopped 11 minutes ago, so a large move would go unseen."


@pytest.mark.parametrize("delay", [0, 15])
def test_live_prices_are_not_missed_at_night_at_the_open_or_over_lunch(delay):
    """Tokyo trades from 00:00 to 02:30 and from 03:30 to 06:30, and sends half-hour bars."""
    ends = [30 * n + delay for n in (*range(1, 6), *range(8, 14))]
    times = {f"{minute // 60:02}:{minute % 60:02}" for minute in ends}
    tokyo, days = {"A": MarketConfig(exchange="XTKS")}, ("2025-04-16T00:00", "2025-04-17T08:00")
    pace = (30 * MINUTE, delay * MINUTE)
    assert live_changes(tokyo, *days, lambda t: t[3:] in times, *pace)[0] == []
    found, _ = live_changes(tokyo, *days, lambda t: t[3:] in times and t < "17T03", *pace)
    assert found[0] == (f"17T04:{6 + delay:02}", "all", "firing")


def test_a_live_feed_that_was_dropped_is_forgotten_after_two_sessions():
    days = ("2025-04-14T14:00", "2025-04-17T16:00")
    found, said = live_changes({"A": NEW_YORK}, *days, lambda t: t <= "14T15:00")
    times = ["14T15:06", "14T20:00", "15T13:36", "15T20:00", "16T13:36", "16T15:00"]
    assert found == list(zip(times, ["all"] * 6, ["firing", "resolved"] * 3, strict=True))
    assert said[0].startswith("Live prices for A have stopped")
    assert "only daily bars are expected" in said[-1]


@pytest.mark.parametrize(
    ("kind", "value", "count", "is_missed"),
    [
        (TRADE, 100.0, 1, True),
        (BAR, (nan, nan, nan, 100.0, 60), 1, True),
        (BAR, 100.0, 3, True),
        (BAR, 100.0, 1, False),  # the day's only bar, stamped inside its session
    ],
)
def test_the_service_expects_live_prices_once_it_has_had_them_also_after_a_restart(
    kind, value, count, is_missed
):
    def at(minute):
        return Now(parse_utc("2025-03-11T15:00") + minute * MINUTE + SECOND, 60.0 * minute)

    def checked(minute):
        pipeline.ingest(Delivery(drained={ONLY: at(minute).monotonic}), at(minute))
        pipeline.check_feed(at(minute))
        return [alert.market for alert in pipeline.feeds.firing.values()]

    pipeline = start(now=at(0))
    spx = pipeline.published.model.names.index("SPX")
    deliver(pipeline, batch([(at(-n).wall, spx, kind, value) for n in range(count)]), now=at(0))
    assert checked(9) == []
    pipeline = restarted(pipeline, now=at(10))
    assert checked(12) == (["SPX"] if is_missed else [])
    deliver(pipeline, batch([(at(13).wall, spx, kind, value)]), now=at(13))
    assert checked(13) == []
