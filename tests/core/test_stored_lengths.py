"""A bar's length is stored, and files from before there was one read as having none."""

from pathlib import Path
from shutil import copytree

import numpy as np
import pyarrow.parquet as pq
import pytest

from core.config.markets import MarketConfig
from core.config.settings import ArchiveConfig
from core.events import BAR, LENGTH, TRADE, WIDTH
from core.stats.hawkes import HawkesModel
from core.storage.archive.filing import file_entry, tidy
from core.storage.archive.history import add_history, pieces
from core.storage.archive.layout import Archive
from core.storage.archive.segments import merge_small, read_table, segments
from core.storage.archive.tables import (
    CHANGES,
    EVENTS,
    MADE,
    REJECTED,
    Entry,
    compact_table,
    event_batch,
)
from core.storage.checkpoint import read_checkpoint
from core.storage.model_store import ModelStore
from core.times import DAY, parse_utc
from tests.support.data import ROOT
from tests.support.manual import examples, page
from tests.support.markets import ALWAYS_OPEN, batch, model_of

FIXTURES = ROOT / "tests/fixtures"
NOON = parse_utc("2016-01-04T12:00")


def minute_bar(ts=NOON):
    return batch([(ts, 0, BAR, (1, 3, 1, 2, 60))])


def file_rows(archive, events, sequence, status=0):
    one = np.ones(1, int)
    table = compact_table(events, ["SPX"], sequence * one, one < 0, status * one)
    entry = Entry(sequence, sequence + 1, table, REJECTED.empty_table(), CHANGES.empty_table())
    file_entry(archive, Entry.from_arrays(entry.to_arrays()))


def old_archive():
    return Archive(copytree(FIXTURES / "format-3", Path("aftershock-state")))


def test_a_models_history_keeps_its_lengths():
    store = ModelStore(Path())
    store.publish(model_of(HawkesModel([0.1], [[0.1]], 1.0), [ALWAYS_OPEN]), minute_bar())
    np.testing.assert_equal(store.current().history, minute_bar())


@pytest.mark.parametrize("folder", ["format-1", "format-2/state", "format-3-workers/state"])
def test_an_old_models_history_is_widened(folder):
    values = ModelStore(FIXTURES / folder).current().history.values
    stored = pq.read_table(FIXTURES / folder / "models/000001/history.parquet").to_pandas()
    np.testing.assert_equal(values[:, :LENGTH], stored.filter(like="value_").to_numpy())
    assert np.isnan(values[:, LENGTH]).all()


@pytest.mark.parametrize("path", sorted(FIXTURES.glob("format-[123]*/**/*.npz")))
def test_an_old_checkpoints_events_are_widened(path):
    saved = read_checkpoint(path)
    with np.load(path) as stored:
        names = [name for name in stored if name.endswith("values")]
        assert names
        for name in names:
            assert saved.arrays[name].shape == (len(stored[name]), WIDTH)
            np.testing.assert_equal(saved.arrays[name][:, :LENGTH], stored[name])
            assert np.isnan(saved.arrays[name][:, LENGTH]).all()
    if unfiled := saved.part("archive"):
        events = Entry.from_arrays(unfiled).events
        assert (events.column_names, events["length"].null_count) == (EVENTS.names, len(events))


def test_old_and_new_archive_files_merge():
    archive = old_archive()
    folder = archive.day("bars", NOON)
    old = read_table(segments(folder)[0].path)
    assert read_table(segments(folder)[0].path, ["length"])["length"].null_count == len(old) > 0
    for sequence in range(100, 115):
        file_rows(archive, minute_bar(), sequence)
    merge_small(folder)
    (merged,) = segments(folder)
    table = read_table(merged.path).sort_by("sequence")
    assert table["length"].to_pylist() == [None] * len(old) + [60] * 15
    np.testing.assert_equal(event_batch(table.slice(len(table) - 1), ["SPX"]), minute_bar())


def test_the_manual_reads_lengths_from_a_folder_that_begins_with_old_files():
    file_rows(old_archive(), minute_bar(NOON + 9 * DAY), 100, MADE)
    exec(*examples(page("operations"), "python"), made := {})
    *old, new = made["bars"].sort_values("sequence").itertuples()
    assert (new.length, new.status) == (60, "made")
    assert {str(row.length) for row in old} == {"nan"}


def test_the_given_ticks_of_a_market_of_bars_are_kept_as_long_as_other_ticks():
    archive, trade = Archive(Path()), batch([(NOON, 0, TRADE, 5)])
    add_history(archive, trade, {"SPX": MarketConfig()}, {"SPX": (NOON, NOON)})
    for days, is_kept in ((1, True), (9, False)):
        file_rows(archive, trade._replace(ts=trade.ts + days * DAY), days)
        tidy(archive, set(), ArchiveConfig(tick_days=5), prune=True)
        assert pieces(archive)[0].path("ticks").exists() == is_kept
