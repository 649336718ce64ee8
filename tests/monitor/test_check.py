"""`aftershock check`, against a real broker."""

import asyncio
import json
import socket
import time
from contextlib import suppress
from pathlib import Path

import pytest
from aiokafka import TopicPartition
from aiokafka.admin import RecordsToDelete

from core.config.markets import MarketConfig
from core.config.settings import Config
from core.stats.hawkes import HawkesModel
from core.storage.checkpoint import Position, checkpoint_path, write_checkpoint
from core.storage.locks import try_lock
from core.storage.model_store import ModelStore
from core.times import HOUR, MINUTE, parse_utc
from monitor.check.sample import judge
from monitor.check.topics import check_messages
from monitor.feeds.decoder import encode
from monitor.ingest.source import Partition, Records
from monitor.kafka import survey as survey_module
from tests.support.commands import aftershock
from tests.support.kafka_broker import free_port
from tests.support.markets import later_events, model_of, published
from tests.support.pipelines import CONFIG, NOW, deliver_messages, start
from tests.support.receivers import Webhook
from tests.support.security import USER
from tests.support.topics import administer, create_topic, read_all, send


@pytest.fixture
def _model():
    ModelStore(CONFIG.state).publish(published().model, published().history)


def check(kafka, *options, expect=1, port=0):
    return aftershock("check", "--kafka", kafka, "--port", port, *options, expect=expect)


def nowhere():
    return f"127.0.0.1:{free_port()}"


def good(count):
    return list(encode(later_events().take(slice(count)), published().model.names))


def bar(symbol, ts="2019-01-03T21:00:00Z", **changes):
    return json.dumps({"type": "bar", "symbol": symbol, "ts": ts, "close": 1} | changes).encode()


def fill(kafka, topic, messages):
    create_topic(kafka, topic, 1)
    send(kafka, topic, messages)


def files():
    return {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")}


@pytest.mark.usefixtures("_model")
def test_a_sound_setup_passes_and_nothing_is_changed_or_sent(kafka, topic):
    create_topic(kafka, topic, 3)
    messages = good(1400)
    send(kafka, topic, messages[::2], partition=0)
    send(kafka, topic, messages[1::2], partition=2)
    with Webhook() as hook:
        Path("aftershock.toml").write_text(f'[receivers.a]\nkind = "slack"\nurl = "{hook.url}"')
        before, result = files(), check(kafka, "--json", expect=0).json()
    assert {finding["level"] for finding in result["findings"]} == {"ok"}
    counts = {"messages": 1000, "applied": 1000, "ignored": 0, "rejected": {}}
    assert (result["ok"], result["samples"]) == (True, {topic: counts})
    assert (files(), hook.posts) == (before, [])
    assert f"{topic}-alerts" not in administer(kafka, lambda admin: admin.list_topics())
    assert topic not in dict(administer(kafka, lambda admin: admin.list_consumer_groups()))


def test_a_missing_topic_is_not_created_and_an_empty_one_is_only_a_warning(kafka, topic):
    create_topic(kafka, topic, 1)
    out = check(kafka, expect=0).out
    assert f"warning topic {topic}: it is empty" in out
    assert "warning model: there is none" in out
    assert f"did you mean {topic}?" in check(kafka, "--topic", topic, "--topic", f"{topic}s").out
    assert f"{topic}s" not in administer(kafka, lambda admin: admin.list_topics())
    assert files() == {}


@pytest.mark.usefixtures("_model")
def test_each_reason_has_its_share_an_example_and_a_remedy(kafka, topic):
    ahead = time.time_ns() + 8 * HOUR
    messages = [bar("SPX"), bar("SPX"), None, b"\0avro", bar("^N225"), bar("NDX", ahead)]
    fill(kafka, topic, [*messages, *[bar("FTSE", type="event")] * 4])
    out = check(kafka).out
    for expected in (
        "10% would be applied, 10% ignored and 80% rejected",
        "40% wrong_type, such as 'FTSE': the event at 2019-01-03T21:00:00Z does not suit",
        "10% out_of_order, such as 'SPX': the bar at 2019-01-03T21:00:00Z comes twice",
        "only JSON is read",
        'set symbols = { "^N225" = "N225" }',
        "is yet to come; check the producer's clock",
        "the samples have nothing of FTSE, N225, NDX;",
    ):
        assert expected in out


def test_a_sample_is_judged_as_the_service_judges_it():
    config = Config(markets={"DAX": {}})
    messages = [*good(20), good(1)[0], good(20)[-1], b"{", b"", bar("X"), bar("DAX"), bar("banks")]
    pipeline = start(config=config)
    for message in messages:
        deliver_messages(pipeline, [message])
    sample = judge(config, published().model, "t", [Records(messages)], NOW.wall)
    counts = pipeline.counters.counts
    assert {(reason,): n for reason, n in sample.rejected.items()} == counts["rejected"]
    assert (sample.applied_count, sample.ignored) == (counts["events"].total(), 1)
    assert len(sample.rejected) == 5


def test_a_format_that_fits_better_is_named_and_then_passes(kafka, topic):
    trade = {"e": "trade", "s": "BTCUSDT", "p": "9.5", "q": "1", "T": 1_700_000_000_000}
    fill(kafka, topic, [json.dumps(trade).encode()] * 5)
    assert f'set format = "binance" under [feeds."{topic}"]' in check(kafka).out
    Path("aftershock.toml").write_text(f'[feeds."{topic}"]\nformat = "binance"')
    assert "100% would be applied" in check(kafka, expect=0).out


@pytest.mark.usefixtures("_model")
def test_minute_bars_with_no_length_are_a_warning_and_expired_offsets_a_problem(kafka, topic):
    fill(kafka, topic, [bar("SPX", parse_utc("2019-01-03T15:00") + n * MINUTE) for n in range(20)])
    expiry = {TopicPartition(topic, 0): RecordsToDelete(before_offset=7)}
    administer(kafka, lambda admin: admin.delete_records(expiry))
    pipeline = start()
    pipeline.intake.positions[Partition(topic, 0)] = Position(2)
    write_checkpoint(checkpoint_path(CONFIG.state), pipeline.checkpoint())
    out = check(kafka).out
    assert f"PROBLEM topic {topic}: 5 messages of partition 0 expired unread" in out
    assert f"warning topic {topic}: the bars of SPX are 1m apart, and have no length" in out
    assert "markets: there is a live feed of SPX\n" in out
    assert "warning checkpoint: its offsets are those of Kafka at" in out


def findings_of(messages, model=None, config=CONFIG):
    model, records = model or published().model, [Records(messages)]
    sample = judge(config, model, "t", records, NOW.wall)
    found = check_messages(config, model, "t", records, sample)
    return sample, [(level, text) for level, _, text in found if level != "ok"]


def minutes(symbol, **changes):
    return [bar(symbol, parse_utc("2019-01-03T20:51") + n * MINUTE, **changes) for n in range(20)]


def test_ticks_and_short_bars_are_live_prices_beside_an_official_bar_that_comes_late():
    messages = [*minutes("SPX", length="1m"), *minutes("NDX", type="trade", price=1)]
    sample, found = findings_of([*messages, bar("SPX"), bar("NDX", length="1d"), bar("FTSE")])
    assert (sample.applied_count, sample.live, found) == (43, {"SPX", "NDX"}, [])


def test_live_prices_are_judged_as_the_service_judges_them():
    short = minutes("SPX", length="1m")
    messages = [*short[:9], short[8], short[0], *short[9:], bar("SPX", length="1d"), bar("SPX")]
    messages += [*minutes("NDX", type="trade", price=1), bar("banks", type="trade", price=1)]
    pipeline = start()
    for message in messages:
        deliver_messages(pipeline, [message])
    sample, counts = findings_of(messages)[0], pipeline.counters.counts
    assert {(reason,): n for reason, n in sample.rejected.items()} == counts["rejected"]
    assert sample.rejected == {"out_of_order": 2, "wrong_type": 1}


def test_a_feeds_length_settles_the_warning_of_minute_bars():
    ((level, text),) = findings_of(minutes("SPX"))[1]
    assert (level, text.endswith('set length = "1m" under [feeds."t"]')) == ("warning", True)
    sample, found = findings_of(minutes("SPX"), config=Config(feeds={"t": {"length": "1m"}}))
    assert (sample.live, found) == ({"SPX"}, [])


def test_rows_that_would_be_scored_at_the_wrong_length_are_problems():
    hourly = model_of(HawkesModel([0.1], [[0.1]], 1.0), [MarketConfig(bar="1h", exchange="24/7")])
    ((level, text),) = findings_of(minutes("A"), hourly)[1]
    assert (level, "1m apart, but its model is of 1h bars" in text) == ("problem", True)
    ((level, text),) = findings_of(minutes("SPX", type="return", value=0))[1]
    assert (level, "returns of SPX are 1m apart, but" in text) == ("problem", True)
    sample, _ = findings_of([bar("A", length="1d"), bar("A", length="1h")], hourly)
    assert (sample.rejected, sample.applied_count) == ({"wrong_type": 1}, 1)
    assert "is 1d long, and its market's are 1h" in sample.examples["wrong_type"]


def test_produce_sends_mixed_history_with_lengths_that_check_takes_as_live(kafka, topic):
    ModelStore(CONFIG.state).publish(published().model, published().history)
    Path("aftershock.toml").write_text('[markets.SPX]\nstamp = "start"')
    Path("SPX.csv").write_text("date,close\n2019-01-03,10")
    Path("FTSE.csv").write_text("date,close\n2019-01-03,20")
    Path("live.csv").write_text(
        "time,symbol,close\n2019-01-03T20:58:00Z,SPX,10\n2019-01-03T20:59:00Z,SPX,10"
    )
    aftershock("produce", "SPX.csv", "FTSE.csv", "live.csv", "--kafka", kafka, "--partitions", 1)
    sent = [json.loads(text) for text in read_all(kafka, topic)[0]]
    assert [(m["symbol"], m["ts"][11:16], m.get("length")) for m in sent] == [
        *(("FTSE", "16:30", None), ("SPX", "20:59", "1m")),
        *(("SPX", "21:00", "1m"), ("SPX", "21:00", None)),
    ]
    out = check(kafka, expect=0).out
    assert "100% would be applied" in out
    assert "there is a live feed of SPX; only daily bars come of FTSE," in out


def test_a_port_in_use_is_a_problem_unless_the_service_is_running():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        assert "PROBLEM port: cannot listen" in check(nowhere(), port=port).out
        with try_lock(CONFIG.state / ".service.lock"):
            out = check(nowhere(), port=port).out
    assert "a service is running" in out
    assert "(nothing answers there)\n\nProblems: 1." in out


def test_a_broker_that_hangs_is_given_up(monkeypatch):
    monkeypatch.setattr(survey_module, "REQUEST_SECONDS", 0.2)
    with socket.create_server(("127.0.0.1", 0)) as silent:
        assert "(no answer)" in check(f"127.0.0.1:{silent.getsockname()[1]}").out


def test_a_wrong_password_is_explained_and_not_shown(broker, monkeypatch):
    settings = {"TLS": "true", "CA_FILE": broker.security.folder / "ca.pem", "SASL": "PLAIN"}
    for key, value in (settings | {"USERNAME": USER, "PASSWORD": "not-for-logs"}).items():
        monkeypatch.setenv(f"AFTERSHOCK_KAFKA__{key}", str(value))
    result = check(broker.security.addresses["LOGIN"])
    assert "refused the login of desk" in result.out
    assert "not-for-logs" not in result.out + result.err


def test_a_broker_that_advertises_an_address_we_cannot_reach_is_explained(broker):
    """As with Kafka in a container. A relay changes the port in the broker's answers."""
    wrong = free_port()

    async def copy(reader, writer):
        with suppress(ConnectionError):
            while data := await reader.read(2**16):
                writer.write(data.replace(broker.port.to_bytes(4), wrong.to_bytes(4)))
        writer.close()

    async def relay(reader, writer):
        answers, requests = await asyncio.open_connection("127.0.0.1", broker.port)
        await asyncio.gather(copy(reader, requests), copy(answers, writer))

    async def through_the_relay():
        async with await asyncio.start_server(relay, "127.0.0.1", 0) as server:
            address = f"127.0.0.1:{server.sockets[0].getsockname()[1]}"
            return await asyncio.to_thread(check, address)

    out = asyncio.run(through_the_relay()).out
    assert f"on to 127.0.0.1:{wrong}, but nothing answers there; see its advertised" in out


@pytest.mark.usefixtures("_model")
def test_every_fault_of_the_config_and_the_state_is_listed_in_one_go(monkeypatch):
    Path("aftershock.toml").write_text(
        'markets.A.exchange = "NOWHERE"\nservice.token_file = "a"\n'
        'kafka = { sasl = "PLAIN", username = "me", password_file = "b" }\n'
        'receivers.desk = { kind = "slack", url_file = "c" }'
    )
    monkeypatch.setenv("AFTERSHOCK_BROKERS", "x")
    (CONFIG.state / "models/000001/model.json").write_text("{")
    checkpoint_path(CONFIG.state).write_text("x")
    before, found = files(), check(nowhere(), "--json").json()["findings"]
    problems = [finding["subject"] for finding in found if finding["level"] == "problem"]
    assert problems == ["markets.A", "service", "receivers.desk", "model", "checkpoint", "broker"]
    assert any("did you mean AFTERSHOCK_KAFKA__BROKERS" in finding["text"] for finding in found)
    assert files() == before


def test_a_file_for_the_state_folder_is_a_problem():
    Path("a").touch()
    assert "PROBLEM state: a: Not a directory" in check(nowhere(), "--state", "a").out


def test_bad_input_exits_with_2():
    for address in ("localhost", "a..b:1", "localhost:", "http://localhost:1", "localhost:1,", ""):
        assert "is not a Kafka address" in check(address, expect=2).err
    Path("aftershock.toml").write_text("[kafka]\nbrokres = 1")
    assert "did you mean brokers?" in check(nowhere(), expect=2).err
