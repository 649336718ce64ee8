"""Any flat JSON, renamed into our own format by the config and then held to that format's rules."""

import re
from typing import Any

import msgspec

from core.config.feeds import FeedConfig
from monitor.feeds.aftershock import Message
from monitor.feeds.framing import Reader
from monitor.feeds.rows import RECORD_TIME, Row

_OBJECT = msgspec.json.Decoder(dict[str, Any])
_EPOCH = re.compile(r"[0-9]{1,19}(\.[0-9]+)?")


def reader(feed: FeedConfig) -> Reader:
    fixed = {"symbol": feed.fixed_symbol, "ts": RECORD_TIME}
    fixed = {name: value for name, value in fixed.items() if name not in feed.fields}
    fields = list(feed.fields.items())

    def read(text: bytes) -> Row | None:
        theirs = _OBJECT.decode(text)
        ours = {name: theirs[source] for name, source in fields if source in theirs}
        if fields and not ours:
            return None
        if (type_ := feed.fixed_type or feed.types.get(_as_key(ours.get("type")))) is None:
            return None
        ours["type"] = type_
        if type(ours.get("symbol")) is int:  # an instrument's number
            ours["symbol"] = str(ours["symbol"])
        if isinstance(ts := ours.get("ts"), str) and (epoch := _EPOCH.fullmatch(ts)):
            ours["ts"] = float(ts) if epoch[1] else int(ts)
        message: Message = msgspec.convert(ours | fixed, Message, strict=False)
        return message.row()

    return read


def _as_key(value: object) -> str:
    """TOML's keys are all strings, so a type such as 2 or true is looked up as its JSON."""
    return value if isinstance(value, str) else msgspec.json.encode(value).decode()
