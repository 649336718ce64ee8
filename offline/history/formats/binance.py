"""Recognises Binance's public archives, most of which have no header."""

import re

_EPOCH, _NUMBER, _FLAG = r"1\d{12}(\d{3})?", r"-?[\d.]+(e-?\d+)?", "(true|false)"
_LAYOUTS = {
    "open_time,open,high,low,close,volume,close_time,quote_volume,count,"
    "taker_buy_volume,taker_buy_quote_volume,ignore": (
        f"{_EPOCH}(,{_NUMBER}){{5}},{_EPOCH}(,{_NUMBER}){{5}}"
    ),
    "id,price,qty,quote_qty,time,is_buyer_maker,is_best_match": (
        rf"\d+(,{_NUMBER}){{3}},{_EPOCH}(,{_FLAG}){{1,2}}"
    ),
    "agg_trade_id,price,quantity,first_trade_id,last_trade_id,transact_time,"
    "is_buyer_maker,is_best_match": rf"\d+(,{_NUMBER}){{4}},{_EPOCH}(,{_FLAG}){{1,2}}",
    "update_id,best_bid_price,best_bid_qty,best_ask_price,best_ask_qty,"
    "transaction_time,event_time": rf"\d+(,{_NUMBER}){{4}},{_EPOCH},{_EPOCH}",
}
MARKS = frozenset({"isbuyermaker", "takerbuyvolume", "bestbidqty"})  # columns that only it has


def archive_columns(row: list[str]) -> list[str] | None:
    """The names that Binance's futures archives give to the columns of such a row."""
    for names, pattern in _LAYOUTS.items():
        if re.fullmatch(pattern, ",".join(row).lower()):
            return names.split(",")[: len(row)]
    return None
