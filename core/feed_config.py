"""The settings that say how a topic's messages are read."""

from typing import Literal

from pydantic import Field

from core.frozen import Frozen


class FeedConfig(Frozen):
    format: Literal[
        "aftershock", "binance", "coinbase", "polygon", "alpaca", "cryptofeed", "mapped"
    ] = Field("aftershock", description="Whose message format the topic carries")
    symbols: dict[str, str] = Field({}, description="Renames: the feed's symbol = ours")
