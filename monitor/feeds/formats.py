"""The table of feed formats.

A new format needs a module that gives a `Format`, a line in `FORMATS`, and its name in
`FeedConfig.format`. A test holds the table and the config together.
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple

from core.config.feeds import FeedConfig
from monitor.feeds import aftershock, alpaca, binance, coinbase, cryptofeed, mapped, polygon
from monitor.feeds.framing import JsonFormat
from monitor.feeds.rows import Format
from monitor.feeds.scanner import Scanner


class FormatEntry(NamedTuple):
    """`Decoder` calls `build` once, with its topic's settings."""

    build: Callable[[FeedConfig], Format]
    # A faster way to read plain ticks. Only for a format whose messages all hold their own time.
    scanner: Callable[[Mapping[str, int], int], Scanner] | None = None
    # True if the name alone is not enough to read a topic. `check` tries all other formats.
    needs_settings: bool = False


FORMATS: dict[str, FormatEntry] = {
    "aftershock": FormatEntry(lambda _: JsonFormat(aftershock.read), scanner=Scanner),
    "binance": FormatEntry(lambda _: JsonFormat(binance.read)),
    "coinbase": FormatEntry(lambda _: JsonFormat(coinbase.read)),
    "polygon": FormatEntry(lambda _: JsonFormat(polygon.read)),
    "alpaca": FormatEntry(lambda _: JsonFormat(alpaca.read)),
    "cryptofeed": FormatEntry(lambda _: JsonFormat(cryptofeed.read)),
    "mapped": FormatEntry(lambda feed: JsonFormat(mapped.reader(feed)), needs_settings=True),
}
