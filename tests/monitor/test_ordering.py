from math import inf

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from core.events import RETURN, concatenate
from monitor.ordering import Merger
from monitor.source import Partition
from tests.support.markets import batch, later_events

A, B, C = (Partition("t", n) for n in range(3))


def at(*times):
    return batch([(ts, 0, RETURN, 0.0) for ts in times])


@given(st.lists(st.tuples(st.sampled_from([A, B, C]), st.integers(1, 200)), max_size=40))
def test_a_backlog_comes_out_in_order_however_it_arrives(fetches):
    events, merger, released = later_events(), Merger(1.0), []
    left = {p: events.take(events.market % 3 == p.number) for p in (A, B, C)}
    for now, (partition, count) in enumerate([*fetches, *((p, 10**6) for p in left)]):
        merger.add(partition, left[partition].take(slice(count)), now * 100)
        left[partition] = left[partition].take(slice(count, None))
        released.append(merger.release({p: -inf if left[p].size else inf for p in left}))
    np.testing.assert_equal(concatenate(released), events)
    ends = [(part.ts[0], part.ts[-1]) for part in released if part.size]
    assert all(ends[i][1] < ends[i + 1][0] for i in range(len(ends) - 1))


def test_a_quiet_partition_holds_events_only_until_it_is_known_to_be_empty():
    merger = Merger(1.0)
    merger.add(A, at(10, 20), now=5)
    assert merger.release({}).size == 0
    assert merger.release({A: 99, B: 5.9}).size == 0
    merger.add(B, at(15), now=5.9)
    assert merger.release({A: 5.9, B: 5.9}).ts.tolist() == [10]
    assert merger.release({A: 7, B: 7}).ts.tolist() == [15, 20]


def test_a_full_buffer_pauses_all_but_the_partition_that_is_behind():
    merger, unread = Merger(1.0, capacity=3), {A: -inf, B: -inf}
    merger.add(B, at(1), 0)
    merger.add(A, at(2, 3), 0)
    assert merger.too_far_ahead(unread) == set()
    merger.add(A, at(4, 5), 0)
    assert merger.too_far_ahead(unread) == {A}
    merger.add(A, at(6, 7, 8), 0)
    assert merger.release(unread).ts.tolist() == [1, 2, 3, 4]
