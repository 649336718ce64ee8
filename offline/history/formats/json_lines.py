"""Opens JSON Lines: one flat object a line, which may be one of the service's own messages."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from core.errors import InputError
from core.events import KINDS
from core.lengths import read_length
from offline.history.formats.header import with_time_named
from offline.history.hints import Hints
from offline.history.table import NoTableError, Table


def read_json_lines(path: Path, text: str, hints: Hints) -> list[Table]:
    if is_array := text.lstrip().startswith("["):
        records = _parsed(path, text, range(1, text.count("\n") + 2))
        index = np.arange(len(records)) + 1
    else:
        lines = pd.Series(text.split("\n"), dtype=str).str.strip().str.removesuffix(",")
        lines = lines[lines != ""]
        index = lines.index.to_numpy() + 1
        records = _parsed(path, "[" + ",\n".join(lines.tolist()) + "]", index)
    if len(records) != index.size or set(map(type, records)) != {dict}:
        raise NoTableError(f"{path} is not JSON Lines; write one JSON object on each line")

    cells = pd.DataFrame(records, index, dtype=object).fillna("").astype(str)
    cells = cells.apply(lambda column: column.str.strip())
    if (names := with_time_named(list(cells.columns), list(cells.iloc[0]))) is None:
        raise NoTableError(f"{path} has no time key; name one of its keys date or time")
    table = Table(path, cells.set_axis(names, axis=1), hints, "record" if is_array else "line")
    is_ours = {"type", "symbol", "ts"} <= set(names) and cells["type"].isin(KINDS).all()
    return _by_type(table) if is_ours else [table]


def _parsed(path: Path, text: str, lines: Any) -> list[Any]:
    """Numbers stay text, so that they are read as in any other file, and lose no digit."""
    try:
        return list(json.loads(text, parse_int=str, parse_float=str, parse_constant=str))
    except json.JSONDecodeError as error:
        kind = NoTableError if error.lineno == 1 else InputError
        raise kind(
            f"{path}, line {lines[error.lineno - 1]}: this is not valid JSON ({error.msg}); "
            "write one whole object on each line"
        ) from None


def _by_type(table: Table) -> list[Table]:
    tables = []
    for kind, rows in table.cells.groupby("type"):
        cells = rows.loc[:, (rows != "").any()].drop(columns="type")
        if kind == "event":
            cells["mark"] = cells["mark"].replace("", "1") if "mark" in cells else "1"
        if kind == "trade" and "size" not in cells:
            cells["size"] = ""
        own = replace(table, cells=cells.rename(columns={"value": "log_return"}))
        tables += _by_length(own) if kind == "bar" and "length" in cells else [own]
    return tables


def _by_length(bars: Table) -> list[Table]:
    tables = []
    for written, rows in bars.cells.groupby("length"):
        try:
            length = read_length(written) if written else None
        except InputError as error:
            raise bars.error(rows.index[0], str(error)) from None
        tables.append(replace(bars, cells=rows.drop(columns="length"), length=length))
    return tables
