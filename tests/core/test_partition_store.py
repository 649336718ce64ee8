"""Whoever claimed a partition last is the only one who can save it."""

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

from core.errors import InputError
from core.storage.checkpoint import Checkpoint, Header
from core.storage.partition_store import LostError, PartitionStore

HEADER = Header(
    model_version=1,
    model_fingerprint="",
    markets=[],
    positions={},
    is_live=False,
    firing=[],
    outbox=[],
)


def claimed():
    (store := PartitionStore(Path("state"), 3)).claim()
    return store


def save(store, *values):
    store.save(Checkpoint(HEADER, {"values": np.array(values, int)}))


def loaded(store):
    saved, _ = store.load()
    return saved.arrays["values"].tolist() if saved else []


@pytest.mark.parametrize("saves_before", [0, 1])
@pytest.mark.parametrize("saves_since", [0, 1, 10])
def test_a_worker_that_has_lost_the_partition_cannot_save_it(saves_before, saves_since):
    old = claimed()
    for _ in range(saves_before):
        save(old, 1)
    new = claimed()
    for n in range(saves_since):  # after ten, the name that the old one wants is free again
        save(new, 2 + n)
    expected = loaded(new)
    assert expected == ([1 + saves_since] if saves_since else [1] * saves_before)

    for attempt in (old.check, lambda: save(old, -1)):
        with pytest.raises(LostError):
            attempt()
    new.check()
    assert loaded(claimed()) == expected


def test_no_save_that_succeeded_is_ever_undone():
    def compete(worker):
        kept = []
        for turn in range(40):
            try:
                store = claimed()
                save(store, *loaded(store), value := 100 * worker + turn)
                kept.append(value)
            except (LostError, FileNotFoundError):
                pass
        return kept

    with ThreadPoolExecutor(4) as pool:
        kept = [value for values in pool.map(compete, range(4)) for value in values]
    final = loaded(claimed())
    assert set() < set(kept) <= set(final)
    assert len(final) == len(set(final))


def test_a_damaged_checkpoint_is_passed_over_and_old_ones_are_cleared():
    store = claimed()
    for n in range(6):
        save(store, n)
    *_, newest = paths = sorted(store.folder.iterdir())
    assert len(paths) == 3
    newest.write_bytes(b"")
    saved, has_fallen_back = claimed().load()
    assert (saved.arrays["values"].tolist(), has_fallen_back) == ([4], True)

    for path in paths:
        path.write_bytes(b"")
    with pytest.raises(InputError, match=r"every checkpoint in .* is damaged"):
        claimed().load()
