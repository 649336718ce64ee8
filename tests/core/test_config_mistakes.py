"""The config as people really write and save it."""

import codecs
from pathlib import Path

import pytest

from core.config.file import load_config
from core.errors import InputError

TEXT = '# Zürich\n[markets."SMI €"]\nexchange = "XSWX"\n'


def loaded(content):
    Path("a.toml").write_bytes(content if isinstance(content, bytes) else content.encode())
    return load_config(Path("a.toml"))


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    ("mark", "encoding"),
    [
        (codecs.BOM_UTF8, "utf-8"),
        (codecs.BOM_UTF16_LE, "utf-16-le"),
        (codecs.BOM_UTF16_BE, "utf-16-be"),
    ],
)
def test_a_byte_order_mark_and_any_line_ending_are_forgiven(mark, encoding, ending):
    config = loaded(mark + TEXT.replace("\n", ending).encode(encoding))
    assert config.markets["SMI €"].exchange == "XSWX"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (("\n" + TEXT).encode("cp1252"), "line 2 of a.toml is not UTF-8"),
        (TEXT.encode("utf-16-le"), "not a text file in UTF-8"),
        (b"PK\3\4\0\0\xff", "not a text file"),
        ("[kafak]", "no key kafak; did you mean kafka?"),
        ("[KAFKA]", "did you mean kafka?"),
        ("[kafka]\nalerts-topic = 'a'", "did you mean alerts_topic?"),
        ("[receivers.a]\nknid = 'slack'\nurl = 'not-for-logs'", "did you mean kind?"),
        ("[kafka]\npasword = 'not-for-logs'", "did you mean password?"),
        ("[feeds.a]\nfromat = 'binance'", "did you mean format?"),
        ("[gauges]\nzzz = 1", "use horizons"),
        ("brokers = 'a:1'", "it belongs under [kafka]"),
        ("[kafka]\nport = 1", "it belongs under [service]"),
        ("[kafka]\nstate = 'a'", "it belongs at the top"),
        ("state = ''", "name a folder"),
        ("[markets.BRK.B]\nexchange = 'XNYS'", 'as in [markets."BRK.B"]'),
        ("[markets]\nexchange = 'XNYS'", "under [markets.SYMBOL]"),
        ("[[receivers]]\nurl = 'not-for-logs'", "under [receivers.NAME]"),
        ("[kafka]\ntopics = 'a'", "it must be a list"),
        ("[service]\nhost = 'localhost:80'", "a name or address alone"),
        ("[service]\nhost = 'a..b'", "a name or address alone"),
        ("[markets.^GSPC]", "put such a name in quotes"),
        ("[receivers.a]\nurl = https://not-for-logs\n", "line 2, column 7); put text in quotes"),
        ("[kafka]\nsettle = 5s\n", "put text in quotes"),
        ("[kafka]\ngroup = \u201ca\u201d", "use straight quotes"),
        ('state = "C:\\Users\\me"', "in single quotes"),
        ("[kafka]\ntls = True", "in lower case"),
        ("[kafka]\ntls: true", "write key = value"),
        ("[jumps]\nlevel = 0,025", "decimal point"),
        ("[kafka]\n[kafka]", "each table once"),
    ],
)
def test_a_slip_is_answered_with_what_was_meant(content, message):
    with pytest.raises(InputError, match=r"a\.toml") as raised:
        loaded(content)
    assert message in str(raised.value)
    assert "not-for-logs" not in str(raised.value)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("KAFKA_BROKERS", "did you mean AFTERSHOCK_KAFKA__BROKERS"),
        ("KAFAK__BROKERS", "did you mean AFTERSHOCK_KAFKA__BROKERS"),
        ("KAFKA__BROKER", "did you mean brokers"),
        ("KAFKA__TOPICS", "AFTERSHOCK_KAFKA__TOPICS cannot be read; write a list"),
    ],
)
def test_a_bad_variable_is_named(name, message, monkeypatch):
    monkeypatch.setenv(f"AFTERSHOCK_{name}", "a")
    with pytest.raises(InputError, match=message):
        load_config(None)


def test_the_variables_that_kubernetes_sets_for_a_service_do_no_harm(monkeypatch):
    for name in ("PORT", "SERVICE_HOST", "SERVICE_PORT", "PORT_9877_TCP", "KAFKA_PORT"):
        monkeypatch.setenv(f"AFTERSHOCK_{name}", "1")
    assert load_config(None).model_fields_set == set()


def test_a_variable_reaches_a_name_with_capitals(monkeypatch):
    for name in ("MARKETS__SPX__BAR", "MARKETS__N225__BAR"):
        monkeypatch.setenv(f"AFTERSHOCK_{name}", "5m")
    monkeypatch.setenv("AFTERSHOCK_FEEDS__TICKS__FORMAT", "alpaca")
    config = loaded("[markets.SPX]\nexchange = 'XNYS'\n[feeds.Ticks]")
    assert {name: m.bar for name, m in config.markets.items()} == {"SPX": "5m", "N225": "5m"}
    assert {name: feed.format for name, feed in config.feeds.items()} == {"Ticks": "alpaca"}


def test_a_tilde_in_state_is_the_home_folder():
    assert loaded("state = '~/a'").state == Path.home() / "a"
