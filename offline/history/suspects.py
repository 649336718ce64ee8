"""Finds rows that are probably wrong. They are reported and never repaired: a crash looks alike."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from core.arrays import Floats
from core.events import (
    ASK,
    BAR,
    BID,
    CLOSE,
    LENGTH,
    PRICE,
    QUOTE,
    RETURN,
    TRADE,
    VALUE,
    Batch,
    concatenate,
)
from core.times import DAY, SECOND, rfc3339
from offline.history.series import Series, place_among
from offline.history.symbols import exchange_of

_SLIP = np.log(8)  # a misplaced decimal point moves a price tenfold, give or take the day's move
_SPLITS = {2: "2-for-1", 3: "3-for-1", 1.5: "3-for-2"} | {n: f"{n}-for-1" for n in range(4, 8)}
_USUAL_MOVES = 10  # a split stands this far out from the typical move
_MOST_SHOWN = 5
_FAR = 0.02  # more than a future or a CFD usually stands from its index


def suspect_prices(parts: Sequence[Series], stamped: Sequence[Batch]) -> list[str]:
    """`parts` are one symbol's series. Quotes are passed over, since stub quotes are far out."""
    events, name = concatenate(stamped), parts[0].name
    found: list[tuple[int, str]] = []
    for kind, column in ((BAR, CLOSE), (TRADE, PRICE), (RETURN, VALUE)):
        values = events.values[:, column]
        rows = np.flatnonzero((events.kind == kind) & ((values > 0) | (kind == RETURN)))
        rows = rows[np.argsort(events.ts[rows], kind="stable")]
        if kind != TRADE:  # a repeated bar is no neighbour
            rows = rows[np.unique(events.ts[rows], return_index=True)[1]]
        if rows.size > 2:
            moves = (
                values[rows] if kind == RETURN else np.diff(np.log(values[rows]), prepend=np.nan)
            )
            found += [(rows[n], text) for n, text in _odd_moves(moves, bool(exchange_of(name)))]
    notes = [
        f"Warning: {place_among(parts, row)}: the price of {name} on "
        f"{rfc3339(events.ts[row])[:10]} {text}. It was kept as it is"
        for row, text in found[:_MOST_SHOWN]
    ]
    if len(found) > _MOST_SHOWN:
        notes.append(f"Warning: {name} has {len(found) - _MOST_SHOWN} more such prices")
    return notes


def overlaps(parts: Sequence[Series], stamped: Sequence[Batch]) -> list[str]:
    """Warn of files whose ticks overlap in time.

    Ticks have no key by which shared rows could be dropped.
    """
    notes = []
    for kind, what in ((TRADE, "trades"), (QUOTE, "quotes")):
        spans = sorted(
            (batch.ts.min(), batch.ts.max(), series.path)
            for series, batch in zip(parts, stamped, strict=True)
            if series.kind == kind
        )
        notes += [
            f"Warning: {one} and {other} hold {what} of {parts[0].name} for the same times, "
            "and both were read; leave one out if it repeats the other"
            for (_, end, one), (start, _, other) in pairwise(spans)
            if start < end
        ][:1]
    return notes


def far_levels(series: Series, live: Batch, official: Batch) -> list[str]:
    """Warn if live prices stand far from the market's own closes. `series` is their first file."""
    price = np.where(live.kind == BAR, live.values[:, CLOSE], live.values[:, PRICE])
    price = np.where(live.kind == QUOTE, live.values[:, [BID, ASK]].mean(axis=1), price)
    if not (rows := np.flatnonzero(price > 0)).size:
        return []
    rows = rows[np.argsort(live.ts[rows], kind="stable")]
    ts, price = live.ts[rows], price[rows]
    # A feed that ends in mid-session says nothing of that day's close.
    end = ts[-1] + round(max(np.nan_to_num(live.values[0, LENGTH]), 60) * SECOND)
    official = official.take((official.ts >= ts[0]) & (official.ts <= end))
    last = np.searchsorted(ts, official.ts, "right") - 1
    gaps = np.log(price[last] / official.values[:, CLOSE])[official.ts - ts[last] < DAY * 3 // 4]
    if not gaps.size or abs(gap := float(np.median(gaps))) < _FAR:
        return []
    return [
        f"Warning: {series.path}: the live prices of {series.name} are about {np.exp(gap):.3g} "
        "times its closes on the same days. A proxy, such as a fund, may be; otherwise check "
        "that the files are of one market, and that both or neither are adjusted"
    ]


def _odd_moves(moves: Floats, is_index: bool) -> list[tuple[int, str]]:
    """`moves` are log returns, each into its row."""
    usual = np.nanmedian(np.abs(moves))
    # The Hang Seng fell by a third on 26 October 1987, and an index does not split.
    splits = {ratio: name for ratio, name in _SPLITS.items() if ratio != 1.5 or not is_index}
    tolerance = np.clip(4 * usual, 0.03, 0.07)
    found, undone = [], -1
    is_large = np.abs(moves) > max(np.log(1.4), min(_USUAL_MOVES * usual, _SLIP))
    for n in np.flatnonzero(is_large).tolist():
        move, after = moves[n], moves[n + 1] if n + 1 < moves.size else 0
        if n == undone:
            continue
        is_undone = abs(move + after) < abs(move) / 4
        undone = n + 1 if is_undone else -1
        ratio = min(splits, key=lambda ratio: abs(np.log(ratio) - abs(move)))
        if abs(move) > _SLIP and is_undone:
            found.append((n, f"is {_times(move)} its neighbours; correct or remove the row"))
        elif abs(move) > _SLIP and n == 1 and np.isnan(moves[0]):
            found.append((0, f"is {_times(-move)} the next; correct or remove the row"))
        elif abs(move) > _SLIP:
            cause = "a slip, a change of unit or a split; correct it, or use adjusted prices"
            found.append((n, f"is {_times(move)} the one before, as after {cause}"))
        elif not is_undone and abs(np.log(ratio) - abs(move)) < tolerance:
            split = f"{splits[ratio]} split" if move < 0 else f"reverse {splits[ratio]} split"
            cause = f"a {split}; if so, use adjusted prices"
            found.append((n, f"is {_times(move)} the one before, as after {cause}"))
    return found


def _times(move: float) -> str:
    return f"{float(f'{np.exp(min(move, 700)):.2g}'):g} times"
