"""The history that `calibrate` was given. Where it overlaps other rows, the newest given counts."""

import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from core.config.markets import MarketConfig
from core.errors import InputError
from core.events import Batch, is_tick
from core.storage.archive.layout import PARTS, Archive, Part
from core.storage.archive.segments import FORMAT_VERSION, write_table
from core.storage.archive.tables import event_table
from core.storage.files import numbered, numbered_folder, read_document, write_document

_REMEDY = "remove its folder, and calibrate again"


class Piece(NamedTuple):
    folder: Path
    markets: dict[str, MarketConfig]
    spans: dict[str, tuple[int, int]]
    contents: dict[str, list[str]]  # the symbols in each part; a market may be in both

    def path(self, part: Part) -> Path:
        return self.folder / f"{part}.parquet"

    def symbols(self, part: Part) -> list[str]:
        return self.contents[part]


def add_history(
    archive: Archive,
    events: Batch,
    markets: Mapping[str, MarketConfig],
    spans: Mapping[str, tuple[int, int]],
) -> None:
    """Earlier pieces that this one wholly replaces are removed."""
    names = list(markets)
    held = [names[m] for m in np.unique(events.market)]
    ticks = is_tick(events.kind)
    parts = dict(zip(PARTS, (~ticks, ticks), strict=True))
    document = {
        "contents": {p: [names[m] for m in np.unique(events.market[r])] for p, r in parts.items()},
        "markets": {name: markets[name].model_dump(mode="json") for name in held},
        "spans": {name: [int(ts) for ts in spans[name]] for name in held},
    }
    earlier = pieces(archive)
    with numbered_folder(archive.history) as folder:
        for part, rows in parts.items():
            if rows.any():
                zeros = np.zeros(int(rows.sum()), np.int64)
                table = event_table(
                    events.take(rows), names, np.flatnonzero(rows), zeros > 0, zeros
                )
                write_table(folder / f"{part}.parquet", table)
        write_document(folder / "markets.json", FORMAT_VERSION, document)
    with archive.tidying() as is_ours:
        for piece in earlier if is_ours else []:
            if all(
                n in held and spans[n][0] <= a and b <= spans[n][1]
                for n, (a, b) in piece.spans.items()
            ):
                shutil.rmtree(
                    piece.folder.rename(piece.folder.with_name(f".{piece.folder.name}.old"))
                )


def pieces(archive: Archive) -> list[Piece]:
    """The newest first."""
    found = []
    for number in reversed(numbered(archive.history)):
        path = archive.history / f"{number:06d}" / "markets.json"
        document = read_document(path, FORMAT_VERSION, _REMEDY) or {}
        try:
            markets = {n: MarketConfig.model_validate(m) for n, m in document["markets"].items()}
            spans = {name: (int(a), int(b)) for name, (a, b) in document["spans"].items()}
            written = document.get("contents") or _contents_of(markets)
            contents = {str(part): [n for n in written[part] if n in spans] for part in PARTS}
        except (KeyError, ValueError, TypeError, AttributeError) as error:
            raise InputError(f"{path} is damaged; {_REMEDY}") from error
        found.append(Piece(path.parent, markets, spans, contents))
    return found


def _contents_of(markets: Mapping[str, MarketConfig]) -> dict[str, list[str]]:
    """In format version 1, a market has either ticks or other rows."""
    return {
        part: [n for n, market in markets.items() if (market.data == "ticks") == (part == "ticks")]
        for part in PARTS
    }
