"""Opens Parquet and Feather files."""

from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import feather, parquet

from offline.history.formats.header import with_time_named
from offline.history.hints import Hints
from offline.history.table import NoTableError, Table


def read_columnar(path: Path, content: bytes, hints: Hints) -> Table:
    reader = parquet if content.startswith(b"PAR1") else feather
    stored = reader.read_table(pa.BufferReader(content))
    flat = [n for n, field in enumerate(stored.schema) if _is_flat(field.type)]
    cells = pd.DataFrame({n: _cells(stored.column(n)) for n in flat})
    names = [stored.column_names[n].strip() for n in flat]
    first = [str(cell) for cell in cells.iloc[0]] if len(cells) else []
    if (named := with_time_named(names, first)) is None:
        raise NoTableError(f"{path} has no time column; name one of its columns date or time")
    return Table(path, cells.set_axis(named, axis=1).set_axis(cells.index + 1), hints, "row")


def _is_flat(kind: pa.DataType) -> bool:
    return not pa.types.is_nested(kind) and not pa.types.is_fixed_size_binary(kind)


def _cells(column: pa.ChunkedArray) -> pd.Series:
    """Integers become text, because a float cannot hold an epoch time in nanoseconds."""
    if pa.types.is_floating(column.type):
        return column.cast(pa.float64()).to_pandas()
    if pa.types.is_duration(column.type):  # since midnight
        column = column.cast(pa.duration("ns")).cast(pa.int64()).cast(pa.time64("ns"))
    if pa.types.is_binary(column.type) or pa.types.is_large_binary(column.type):
        return column.fill_null(b"").to_pandas().str.decode("utf-8", "replace").astype(str)
    return pc.utf8_trim_whitespace(column.cast(pa.string()).fill_null("")).to_pandas()
