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

    def path(self, part: Part) -> Path:
        return self.folder / f"{part}.parquet"

    def symbols(self, part: Part) -> list[str]:
        return [
            n for n, market in self.markets.items() if (market.data == "ticks") == (part == "ticks")
        ]


def add_history(
    archive: Archive,
    events: Batch,
    markets: Mapping[str, MarketConfig],
    spans: Mapping[str, tuple[int, int]],
) -> None:
    """Earlier pieces that this one wholly replaces are removed."""
    names = list(markets)
    held = [names[m] for m in np.unique(events.market)]
    document = {
        "markets": {name: markets[name].model_dump(mode="json") for name in held},
        "spans": {name: [int(ts) for ts in spans[name]] for name in held},
    }
    earlier = pieces(archive)
    with numbered_folder(archive.history) as folder:
        for part, rows in zip(PARTS, (~is_tick(events.kind), is_tick(events.kind)), strict=True):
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
        except (KeyError, ValueError, TypeError, AttributeError) as error:
            raise InputError(f"{path} is damaged; {_REMEDY}") from error
        found.append(Piece(path.parent, markets, spans))
    return found
