from math import inf

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from core.events import RETURN, concatenate
from core.times import DAY, SECOND
from monitor.ingest.ordering import Merger
from monitor.ingest.source import Partition
from tests.support.markets import batch, later_events

A, B, C = (Partition("t", n) for n in range(3))


def at(*times):
    return batch([(ts, 0, RETURN, 0.0) for ts in times])


@given(st.lists(st.tuples(st.sampled_from([A, B, C]), st.integers(1, 200)), max_size=40))
def test_a_backlog_comes_out_in_order_however_it_arrives(fetches):
    events, merger, released = later_events(), Merger(SECOND, 0), []
    left = {p: events.take(events.market % 3 == p.number) for p in (A, B, C)}
    for now, (partition, count) in enumerate([*fetches, *((p, 10**6) for p in left)]):
        merger.add(partition, left[partition].take(slice(count)), now * 100)
        left[partition] = left[partition].take(slice(count, None))
        released.append(merger.release({p: -inf if left[p].size else inf for p in left}))
    np.testing.assert_equal(concatenate(released), events)
    ends = [(part.ts[0], part.ts[-1]) for part in released if part.size]
    assert all(ends[i][1] < ends[i + 1][0] for i in range(len(ends) - 1))


def test_a_quiet_partition_holds_events_only_until_it_is_known_to_be_empty():
    merger = Merger(SECOND, 0)
    merger.add(A, at(10, 20), now=5)
    assert merger.release({}).size == 0
    assert merger.release({A: 99, B: 5.9}).size == 0
    merger.add(B, at(15), now=5.9)
    assert merger.release({A: 5.9, B: 5.9}).ts.tolist() == [10]
    assert merger.release({A: 7, B: 7}).ts.tolist() == [15, 20]


def test_a_full_buffer_pauses_all_but_the_partition_that_is_behind():
    merger, unread = Merger(SECOND, 0, capacity=3), {A: -inf, B: -inf}
    merger.add(B, at(1), 0)
    merger.add(A, at(2, 3), 0)
    assert merger.too_far_ahead(unread) == set()
    merger.add(A, at(4, 5), 0)
    assert merger.too_far_ahead(unread) == {A}
    merger.add(A, at(6, 7, 8), 0)
    assert merger.release(unread).ts.tolist() == [1, 2, 3, 4]


@given(st.integers(0, 2**32))
def test_shuffling_within_the_lateness_and_across_partitions_changes_nothing(seed):
    rng, merger, released = np.random.default_rng(seed), Merger(SECOND, 50), []
    events = at(*np.sort(rng.choice(5000, 500, replace=False)))
    arriving = events.take(np.argsort(events.ts + rng.uniform(0, 50, 500)))
    lanes = rng.integers(0, 3, 500)
    left = {p: arriving.take(lanes == p.number) for p in (A, B, C)}
    while any(rest.size for rest in left.values()):
        partition, count = (A, B, C)[rng.integers(3)], rng.integers(1, 30)
        merger.add(partition, left[partition].take(slice(count)), 0)
        left[partition] = left[partition].take(slice(count, None))
        released.append(merger.release({p: -inf if left[p].size else inf for p in left}))
    np.testing.assert_equal(concatenate(released), events)
    assert sum(part.size > 0 for part in released) > 3


def test_one_event_dated_far_ahead_is_dropped_and_frees_nothing_early():
    merger, unread = Merger(SECOND, 0), {A: -inf, B: -inf}
    merger.add(B, at(15, 50), 0)
    assert merger.add(A, at(10, 400 * DAY), 0).size == 0
    assert merger.release(unread).size == 0
    assert merger.add(A, at(12, 20), 0).ts.tolist() == [400 * DAY]
    assert merger.release(unread).ts.tolist() == [10, 12, 15]


def test_an_event_ahead_of_the_wall_clock_waits_for_its_time():
    merger = Merger(SECOND, 0)
    merger.add(A, at(10, 500), 0)
    assert merger.release({A: inf}, wall=100).ts.tolist() == [10]
    merger.add(A, at(110), 0)
    assert merger.release({A: inf}, wall=500).ts.tolist() == [110, 500]


def test_history_that_is_sent_again_is_not_taken_for_misdated():
    assert Merger(SECOND, 0).add(A, at(0, 30 * DAY, 60 * DAY, 0, 30 * DAY), 0).size == 0
