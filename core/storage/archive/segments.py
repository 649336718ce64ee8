"""A folder of Parquet files, each named for the range of sequence numbers that it holds.

A file whose range lies within another's holds nothing more. So writing a range again, or stopping
halfway through a merge, adds no row.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from core.errors import InputError
from core.storage.archive.tables import with_length
from core.storage.files import check_format, write_atomically

FORMAT_VERSION = 2

_VERSION_KEY = b"aftershock_format_version"
_RISING = ("sequence", "ts")
_ROW_GROUP = 32_768
_MOST_SMALL_FILES = 16
_SMALL_BYTES = 6_000_000


class Segment(NamedTuple):
    first: int
    end: int
    path: Path


def segments(folder: Path) -> list[Segment]:
    """The folder's files in order, without those whose range another file covers."""
    kept: list[Segment] = []
    for segment in sorted(_listed(folder), key=lambda s: (s.first, -s.end)):
        if not kept or segment.end > kept[-1].end:
            kept.append(segment)
    return kept


def segment_path(folder: Path, first: int, end: int) -> Path:
    return folder / f"{first:015d}-{end:015d}.parquet"


def write_segment(folder: Path, first: int, end: int, table: pa.Table) -> None:
    if not any(s.first <= first and end <= s.end for s in _listed(folder)):
        write_table(segment_path(folder, first, end), table)
    for covered in set(_listed(folder)) - set(segments(folder)):
        covered.path.unlink()


def merge_small(folder: Path, small_bytes: int = _SMALL_BYTES) -> None:
    """Once a run of small files is long, make it one."""
    run, size = list[Segment](), 0
    for segment in segments(folder):
        own = segment.path.stat().st_size
        run, size = ([*run, segment], size + own) if own < small_bytes else ([], 0)
        if len(run) >= _MOST_SMALL_FILES or size > 3 * small_bytes:
            table = pa.concat_tables(read_table(s.path) for s in run)
            write_segment(folder, run[0].first, run[-1].end, table)
            run, size = [], 0


def write_table(path: Path, table: pa.Table) -> None:
    """By symbol, so that reading one skips the others' row groups."""
    if "symbol" in table.column_names:
        table = _by_symbol(table)
    words = [
        f.name for f in table.schema if f.type == pa.string() or pa.types.is_dictionary(f.type)
    ]
    rising, sink = [name for name in _RISING if name in table.column_names], pa.BufferOutputStream()
    with pq.ParquetWriter(
        sink,
        table.schema,
        compression="zstd",
        use_dictionary=words,
        column_encoding=dict.fromkeys(rising, "DELTA_BINARY_PACKED"),
        write_statistics=[*rising, "symbol"],
        write_page_checksum=True,
        write_batch_size=_ROW_GROUP,
        store_schema=False,  # so that numbered words are read as plain text
    ) as writer:
        writer.write_table(table, _ROW_GROUP)
        writer.add_key_value_metadata({_VERSION_KEY: str(FORMAT_VERSION)})
    write_atomically(path, sink.getvalue().to_pybytes())


def read_table(
    path: Path, columns: Sequence[str] | None = None, symbol: str | None = None
) -> pa.Table:
    try:
        with pq.ParquetFile(path, page_checksum_verification=True) as file:
            written = (file.metadata.metadata or {}).get(_VERSION_KEY, b"0")
            check_format(path, int(written), FORMAT_VERSION)
            groups = [n for n in range(file.num_row_groups) if _may_hold(file, n, symbol)]
            is_old = int(written) == 1 and "close" in file.schema_arrow.names
            if is_old and (columns is None or "length" in columns):
                table = with_length(file.read_row_groups(groups, use_threads=False))
                table = table.select(columns or table.column_names)
            else:
                table = file.read_row_groups(groups, columns, use_threads=False)
    except InputError:
        raise
    except (OSError, ValueError) as error:
        cause = " ".join(str(error).split())[:200]
        raise InputError(f"{path} is damaged ({cause}); move it out of the archive") from error
    return table if symbol is None else table.filter(pc.equal(table["symbol"], symbol))


def _by_symbol(table: pa.Table) -> pa.Table:
    """As `sort_by` does, but comparing each name once. Columns with no type get theirs."""
    symbols = table["symbol"].dictionary_encode().combine_chunks()
    rank = np.asarray(pc.rank(symbols.dictionary)).astype(
        np.min_scalar_type(len(symbols.dictionary))
    )
    order = pa.array(np.argsort(rank[np.asarray(symbols.indices)], kind="stable"))
    empty = pa.nulls(table.num_rows, pa.float64())
    columns = [empty if pa.types.is_null(c.type) else c.take(order) for c in table.columns]
    return pa.table(columns, table.column_names)


def _may_hold(file: pq.ParquetFile, group: int, symbol: str | None) -> bool:
    if symbol is None:
        return True
    column = file.metadata.row_group(group).column(file.schema_arrow.get_field_index("symbol"))
    known = column.statistics
    return not (known and known.has_min_max) or known.min <= symbol <= known.max


def _listed(folder: Path) -> list[Segment]:
    paths = folder.glob("[0-9]" * 15 + "-" + "[0-9]" * 15 + ".parquet")
    return [Segment(int(path.name[:15]), int(path.name[16:31]), path) for path in paths]
