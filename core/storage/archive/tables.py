"""The archive's three kinds of row. One `sequence` numbers them all, in the order they happened."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from core.arrays import Bools, Ints
from core.config.feeds import NUMBERS
from core.config.markets import MarketConfig
from core.errors import InputError
from core.events import KINDS, WIDTH, Batch
from core.frozen import Frozen
from core.storage.checkpoint import Arrays

# What became of an event. The first three are the engine's verdicts; the rest never reached it.
# A bar that is "made" came out of the engine, which made it of ticks.
STATUSES = ("applied", "out_of_order", "wrong_type", "in_history", "no_model", "made")
REACHED_ENGINE, IN_HISTORY, NO_MODEL, MADE = STATUSES[:3], 3, 4, 5

_TIME = pa.timestamp("ns", "UTC")
_FIELDS = {
    name: (KINDS.index(kind), column)
    for kind, names in NUMBERS.items()
    for column, name in enumerate(names)
}
EVENTS = pa.schema(
    {"sequence": pa.int64(), "ts": _TIME, "symbol": pa.string(), "type": pa.string()}
    | dict.fromkeys(_FIELDS, pa.float64())
    | {"late": pa.bool_(), "status": pa.string()}
)
REJECTED = pa.schema(
    {"sequence": pa.int64(), "received": _TIME, "topic": pa.string(), "partition": pa.int32()}
    | {"reason": pa.string(), "detail": pa.string(), "message": pa.binary()}
)
CHANGES = pa.schema({"sequence": pa.int64(), "change": pa.string()})


class ArchiveMarker(Frozen):
    """What the service did to its engine besides giving it events.

    start    began from a model's history
    resume   went on from a checkpoint whose events the archive lacks
    prepare  let the next model catch up on the recent bars
    swap     let it take over
    rewind   went back to `ts`, because the stream plays the model's history again
    time     let the wall clock pass `ts`
    cut      ended a batch between events that share a timestamp
    """

    action: Literal["start", "resume", "prepare", "swap", "rewind", "time", "cut"]
    ts: int = 0
    model: int = 0
    fingerprint: str = ""
    bridge: int | None = None  # the later model whose history brought it up to date
    provisional: dict[str, MarketConfig] = {}  # the markets of model 0


class Entry(NamedTuple):
    """The rows from `first` up to `end`. A checkpoint holds those that may not be filed yet."""

    first: int
    end: int
    events: pa.Table  # which may be compact
    rejected: pa.Table
    changes: pa.Table

    def to_arrays(self) -> Arrays:
        arrays: Arrays = {"range": np.array(self[:2])}
        for name, table in zip(self._fields[2:], self[2:], strict=True):
            # A buffer that grew as it was filled would be copied again and again.
            _stream(table, measure := pa.MockOutputStream())
            arrays[name] = np.empty(measure.size(), np.uint8)
            _stream(table, pa.FixedSizeBufferWriter(pa.py_buffer(arrays[name])))
        return arrays

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> "Entry":
        events, rejected, changes = (
            pa.ipc.open_stream(pa.py_buffer(arrays[name])).read_all() for name in cls._fields[2:]
        )
        first, end = arrays["range"].tolist()
        return cls(first, end, with_length(events), rejected, changes)


def with_length(events: pa.Table) -> pa.Table:
    """Give the events of format version 1 the column that they lack."""
    if "length" in events.column_names:
        return events
    nothing = pa.nulls(events.num_rows, pa.float64())
    return events.add_column(EVENTS.get_field_index("length"), "length", nothing)


def event_table(
    events: Batch, names: Sequence[str], sequence: Ints, late: Bools, status: Ints
) -> pa.Table:
    return compact_table(events, names, sequence, late, status).cast(EVENTS)


def compact_table(
    events: Batch, names: Sequence[str], sequence: Ints, late: Bools, status: Ints
) -> pa.Table:
    """In a third of the bytes: words are numbered, and a column with no values has no type."""
    columns = {"sequence": sequence, "ts": pa.array(events.ts, _TIME), "late": late}
    by_column = np.ascontiguousarray(events.values.T)
    is_kind, is_known = events.kind == np.arange(len(KINDS))[:, None], ~np.isnan(by_column)
    for name, (kind, column) in _FIELDS.items():
        valid = np.packbits(is_kind[kind] & is_known[column], bitorder="little")
        buffers = [pa.py_buffer(valid), pa.py_buffer(by_column[column])]
        filled = pa.Array.from_buffers(pa.float64(), events.size, buffers)
        columns[name] = filled if valid.any() else pa.nulls(events.size)
    for name, known, at in (
        ("symbol", names, events.market.astype(np.int32)),
        ("type", KINDS, events.kind.astype(np.int8)),
        ("status", STATUSES, status.astype(np.int8)),
    ):
        columns[name] = pa.DictionaryArray.from_arrays(at, pa.array(known, pa.string()))
    return pa.table({name: columns[name] for name in EVENTS.names})


def event_batch(table: pa.Table, names: Sequence[str]) -> Batch:
    """Every symbol in the table must be among `names`."""
    found = [
        pc.index_in(table[c], pa.array(k, pa.string()))
        for c, k in (("symbol", names), ("type", KINDS))
    ]
    if any(column.null_count for column in found):
        raise InputError("the archive has events of a market that their model lacked")
    market, kind = (np.array(column, np.int64) for column in found)
    values = np.full((table.num_rows, WIDTH), np.nan)
    for name, (its_kind, column) in _FIELDS.items():
        if (rows := kind == its_kind).any():
            values[rows, column] = table[name].to_numpy()[rows]
    return Batch(times_of(table), market, kind, values)


def times_of(table: pa.Table) -> Ints:
    return np.array(table["ts"].cast(pa.int64()), np.int64)


def holds_tick(table: pa.Table) -> pa.ChunkedArray:
    """Numbered words are looked up once each, which Arrow would do for every row."""
    ticks, kinds = pa.array(["trade", "quote"]), table["type"].dictionary_encode()
    found = [pc.is_in(chunk.dictionary, ticks).take(chunk.indices) for chunk in kinds.chunks]
    return pa.chunked_array(found, pa.bool_())


def _stream(table: pa.Table, sink: pa.NativeFile) -> None:
    with pa.ipc.new_stream(sink, table.schema) as writer:
        writer.write_table(table)
