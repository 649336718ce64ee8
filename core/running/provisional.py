"""The stand-in for a model while there is none: EWMA VaR for each market that has been seen."""

import hashlib
from collections.abc import Mapping, Sequence

import numpy as np

from core.calendars.sessions import session_ns
from core.config.markets import MarketConfig
from core.config.method import Method
from core.config.settings import Config
from core.events import BAR, EVENT, LENGTH, TRADE, Batch, empty_batch, is_tick
from core.model import BarModel, Hysteresis, MarketModel, Model, TickModel, ewma_filter
from core.stats.hawkes import HawkesModel
from core.storage.model_store import Published
from core.times import DAY, SECOND, duration_text, parse_utc

MOST_SYMBOLS = 500  # that are watched without a config

_EPOCH = "2021-01-01T00:00:00Z"  # any date that calendars know
_NEVER_FIRES = Hysteresis(fire=2, resolve=2)
# An engine needs a market. No symbol can have this name, and its ticks compile every kernel.
_NOBODY = {"": MarketConfig(data="ticks", exchange="24/7")}


def provisional(markets: Mapping[str, MarketConfig], config: Config) -> Published:
    var = config.var.model_copy(update={"model": "ewma"})
    method = Method(var=var, calibration=config.calibration, causality=config.causality)
    count = len(markets := markets or _NOBODY)
    model = Model(
        history_start=_EPOCH,
        history_end=_EPOCH,
        day_ns=DAY,
        method=method,
        markets=tuple(_market(name, market, method) for name, market in markets.items()),
        system_stress=_NEVER_FIRES,
        hawkes=HawkesModel(np.ones(count), np.zeros((count, count)), 1.0),
        is_provisional=True,
    )
    fingerprint = hashlib.sha256(model.model_dump_json().encode()).hexdigest()
    return Published(0, model, empty_batch(), fingerprint)


def has_markets(model: Model) -> bool:
    return model.names != list(_NOBODY)


def markets_seen(model: Model) -> dict[str, MarketConfig]:
    """The markets of a provisional model, or none for a fitted model."""
    return model.configs if model.is_provisional and has_markets(model) else {}


def with_markets_of(
    seen: Mapping[str, MarketConfig], events: Batch, names: Sequence[str], config: Config
) -> dict[str, MarketConfig]:
    """The markets seen so far, with those of these events added.

    A market that the config lacks is always open. Its bars are made of quotes until a trade comes.
    """
    markets = dict(seen)
    for m, first in zip(*np.unique(events.market, return_index=True), strict=True):
        name, kind = names[m], events.kind[first]
        data = "ticks" if is_tick(kind) else "events" if kind == EVENT else "bars"
        guess = MarketConfig(data=data, exchange="24/7")
        if kind == BAR and (length := events.values[first, LENGTH]) > 0:
            guess = guess.model_copy(update={"bar": duration_text(round(length * SECOND))})
        market = config.markets.get(name) or (seen.get(name, guess) if data == "bars" else guess)
        if market.data == "ticks" and market.price is None:
            has_traded = name in seen and seen[name].price == "trade"
            has_traded = has_traded or TRADE in events.kind[events.market == m]
            market = market.model_copy(update={"price": "trade" if has_traded else "mid"})
        if name in config.markets or seen.get(name, market).data == market.data:
            markets[name] = market
    return markets


def _market(name: str, market: MarketConfig, method: Method) -> MarketModel:
    bars = BarModel(session_ns=session_ns(market, parse_utc(_EPOCH)), var=ewma_filter(method, 0.0))
    ticks = TickModel(price=market.price or "trade", quote_threshold=None, bad_print=None)
    return MarketModel(
        name=name,
        config=market,
        bars=None if market.data == "events" else bars,
        ticks=ticks if market.data == "ticks" else None,
        jump_tail=None,
        mean_intensity=1.0,
        open_share=1.0,
        realised_share=1.0,
        sources=(),
        stress=_NEVER_FIRES,
        breaches=None,
    )
