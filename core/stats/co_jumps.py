"""Co-jumps as types of their own (Kunitomo, Kurisu and Awaya, section 2).

The types are each market alone, and then each group. Every jump counts as exactly one of them, so a
market's intensity is the sum over the types that it belongs to. Of the markets that jump at one
time, the largest group that fits is taken first, then the next among the rest. A co-jump's mark is
the largest of its members'.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from core.arrays import Bools, Floats, Ints, kernel
from core.times import NEVER

Groups = tuple[tuple[int, ...], ...]


class Types(NamedTuple):
    first: Ints  # each type's first entry in `members`, and one past the last
    members: Ints
    by_priority: Ints  # the groups' types
    is_grouped: Bools  # [market]


class CoJumpState(NamedTuple):
    """Each market's latest jump, which a late one of another market may yet join."""

    ts: Ints
    mark: Floats


class TypedJumps(NamedTuple):
    """A sign of -1 takes back what had been counted for that time."""

    moment: Ints
    kind: Ints
    mark: Floats
    sign: Ints


def jump_types(markets: int, groups: Groups) -> Types:
    sets = [(m,) for m in range(markets)] + list(groups)
    return Types(
        first=np.cumsum([0] + [len(members) for members in sets]),
        members=np.concatenate(sets),
        by_priority=markets + np.argsort([-len(group) for group in groups], kind="stable"),
        is_grouped=np.isin(np.arange(markets), [m for group in groups for m in group]),
    )


def membership(markets: int, groups: Groups) -> Floats:
    """[market, type]: 1 where the type is a jump of the market. The paper's D1."""
    columns = [np.isin(np.arange(markets), group) for group in groups]
    return np.column_stack([np.eye(markets), *columns])


def group_name(members: Sequence[str]) -> str:
    return "+".join(members)


def initial_co_jumps(markets: int) -> CoJumpState:
    return CoJumpState(np.full(markets, NEVER), np.zeros(markets))


@kernel
def type_jumps(
    types: Types, state: CoJumpState, bounds: Ints, ts: Ints, market: Ints, mark: Floats
) -> TypedJumps:
    """`bounds` cuts the events into moments. A mark of NaN is no jump."""
    found = [(0, 0, 0.0, 0)][:0]  # the slice tells numba the type
    for g in range(bounds.size - 1):
        now, is_changed = ts[bounds[g]], False
        for n in range(bounds[g], bounds[g + 1]):
            m = market[n]
            if np.isnan(mark[n]):
                continue
            if not types.is_grouped[m] or state.ts[m] == now:
                found.append((g, m, mark[n], 1))
                continue
            if not is_changed:
                _cover(types, state, now, (g, -1), found)
            state.ts[m], state.mark[m], is_changed = now, mark[n], True
        if is_changed:
            _cover(types, state, now, (g, 1), found)
    size = len(found)
    jumps = TypedJumps(
        np.empty(size, np.int64), np.empty(size, np.int64), np.empty(size), np.empty(size, np.int64)
    )
    for n in range(size):
        jumps.moment[n], jumps.kind[n], jumps.mark[n], jumps.sign[n] = found[n]
    return jumps


@kernel
def _cover(
    types: Types,
    state: CoJumpState,
    now: int,
    label: tuple[int, int],
    found: list[tuple[int, int, float, int]],
) -> None:
    (moment, sign), left = label, state.ts == now
    for kind in types.by_priority:
        fits, largest = True, 0.0
        for m in types.members[types.first[kind] : types.first[kind + 1]]:
            fits, largest = fits and left[m], max(largest, state.mark[m])
        if fits:
            found.append((moment, kind, largest, sign))
            for m in types.members[types.first[kind] : types.first[kind + 1]]:
                left[m] = False
    for m in range(left.size):
        if left[m]:
            found.append((moment, m, state.mark[m], sign))
