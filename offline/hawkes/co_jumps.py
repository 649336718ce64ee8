"""Chooses co-jump types, and recasts a sample of markets as a sample of types."""

from collections import Counter
from collections.abc import Iterable, Sequence
from functools import reduce
from typing import Literal

import numpy as np
from scipy import stats

from core.arrays import Bools, Floats
from core.engine.moments import moment_bounds
from core.errors import InputError
from core.stats.co_jumps import Groups, group_name, initial_co_jumps, jump_types, type_jumps
from offline.hawkes.likelihood import Sample, Source
from offline.hawkes.targets import BarTarget, ExactTarget, Target

CoJumps = Literal["auto"] | Sequence[Sequence[int | str]]

_MIN_EVENTS, _MOST_GROUPS, _MOST_TRIED = 15, 10, 200
_SIGNIFICANCE = 0.001
_SHARED_BARS = 0.8  # of each member's, for a group to be found unasked


def choose_groups(sample: Sample, wanted: CoJumps, names: Sequence[str]) -> Groups:
    if isinstance(wanted, str):
        if wanted != "auto":
            raise InputError(f'co_jumps must be "auto" or a list of groups, not {wanted!r}')
        return _supported(sample)
    groups = tuple(dict.fromkeys(_checked(group, names) for group in wanted))
    for group in groups:
        label = group_name([names[m] for m in group])
        if _shared_bars([sample.targets[m] for m in group]) == 0:
            raise InputError(
                f"{label} cannot be a co-jump type: its members need bars of one length that close "
                "at the same time, or must all have exact times"
            )
        if not reduce(np.intersect1d, (_seen(sample.sources[m]) for m in group)).size:
            raise InputError(f"{label} cannot be a co-jump type: they never jump at the same time")
    return groups


def with_co_jumps(sample: Sample, groups: Groups) -> Sample:
    if not groups:
        return sample
    markets, types = len(sample.sources), jump_types(len(sample.sources), groups)
    times = np.concatenate([_seen(source) for source in sample.sources])
    marks = np.concatenate([source.marks[source.observed] for source in sample.sources])
    market = np.repeat(np.arange(markets), [source.observed.sum() for source in sample.sources])
    moments, rank = np.unique(times, return_inverse=True)
    order = np.argsort(rank, kind="stable")
    events = (rank[order], market[order], marks[order])
    typed = type_jumps(types, initial_co_jumps(markets), moment_bounds(rank[order]), *events)

    sets = [(m,) for m in range(markets)] + list(groups)
    when = [moments[typed.moment[typed.kind == kind]] for kind in range(len(sets))]
    priority = [*types.by_priority, *range(markets)]
    sources, targets = [], []
    for kind, members in enumerate(sets):
        source = Source(when[kind], typed.mark[typed.kind == kind], np.ones(when[kind].size))
        sources.append(_with_stand_ins(source, sample.sources[kind]) if kind < markets else source)
        rivals = [k for k in priority[: priority.index(kind)] if set(sets[k]) & set(members)]
        partners = {m for k in rivals for m in sets[k]} - set(members)
        targets.append(
            _target(
                [sample.targets[m] for m in members],
                when[kind],
                np.concatenate([np.empty(0), *(when[k] for k in rivals)]),
                [sample.targets[m] for m in partners],
            )
        )
    caps = {k: sample.max_decay[s[0]] for k, s in enumerate(sets) if s[0] in sample.max_decay}
    return Sample(tuple(sources), tuple(targets), caps)


def index_of(name: int | str, names: Sequence[str]) -> int:
    if name in names:
        return names.index(str(name))
    if isinstance(name, int | np.integer) and 0 <= name < len(names):
        return int(name)
    raise InputError(f"{name!r} is not among {', '.join(names)}")


def _checked(group: Sequence[int | str], names: Sequence[str]) -> tuple[int, ...]:
    is_list = isinstance(group, Iterable) and not isinstance(group, str)
    try:
        members = sorted({index_of(member, names) for member in group}) if is_list else []
    except InputError as error:
        raise InputError(f"co_jumps: {error}") from None
    if len(members) < 2:
        raise InputError(f"co_jumps must be a list of groups of two or more, but holds {group!r}")
    return tuple(members)


def _seen(source: Source) -> Floats:
    return source.times[source.observed]


def _supported(sample: Sample) -> Groups:
    """Sets of markets that jump together often, and far more often than by chance.

    The set that stands in for the most jumps is taken first, and then the best for what is left.
    """
    times = [np.unique(_seen(source)) for source in sample.sources]
    together: dict[float, set[int]] = {}
    for m, moments in enumerate(times):
        for moment in moments.tolist():
            together.setdefault(moment, set()).add(m)
    left = Counter(frozenset(members) for members in together.values() if len(members) > 1)
    tried = [members for members, _ in left.most_common(_MOST_TRIED)]

    def is_real(group: list[int], count: int) -> bool:
        targets = [sample.targets[m] for m in group]
        chances = _chances(targets[0], [times[m] for m in group])
        by_chance = chances * np.prod([times[m].size / chances for m in group])
        is_rare = stats.poisson.sf(count - 1, by_chance) < _SIGNIFICANCE / len(tried)
        return bool(is_rare) and _shared_bars(targets) >= _SHARED_BARS

    groups: list[tuple[int, ...]] = []
    while len(groups) < _MOST_GROUPS:
        counts = {g: sum(n for members, n in left.items() if g <= members) for g in tried}
        ranked = sorted(tried, key=lambda g: -(len(g) - 1) * counts[g])
        fitting = (g for g in ranked if counts[g] >= _MIN_EVENTS and is_real(sorted(g), counts[g]))
        if (best := next(fitting, None)) is None:
            break
        groups.append(tuple(sorted(best)))
        for members in [members for members in left if best <= members]:
            count = left.pop(members)
            left[members - best] += count
    return tuple(sorted(groups))


def _chances(target: Target, times: Sequence[Floats]) -> float:
    """How many different times the events could have had."""
    if isinstance(target, BarTarget):
        return float(target.ends.size)
    gaps = np.diff(np.unique(np.concatenate(times)))
    return (target.end - target.start) / float(gaps.min())


def _shared_bars(targets: Sequence[Target]) -> float:
    """The least share of a member's bars that all members have; 1 for exact times."""
    bars = [target for target in targets if isinstance(target, BarTarget)]
    if not bars:
        return 1.0
    if len(bars) < len(targets) or np.ptp([np.log(b.exposure.mean()) for b in bars]) > 0.3:
        return 0.0
    return float(
        reduce(np.intersect1d, (b.ends for b in bars)).size / max(b.ends.size for b in bars)
    )


def _with_stand_ins(alone: Source, whole: Source) -> Source:
    parts = Source._make(
        np.r_[new, old[~whole.observed]] for new, old in zip(alone, whole, strict=True)
    )
    order = np.argsort(parts.times, kind="stable")
    return Source._make(column[order] for column in parts)


def _target(members: list[Target], times: Floats, masked: Floats, partners: list[Target]) -> Target:
    """A bar tells nothing of a type if a larger co-jump hid it, or could not have been seen.

    Leaving those bars out makes a market's chance of a jump 1 - exp(-sum of its types' hazards).
    """
    lead = members[0]
    if not isinstance(lead, BarTarget):
        start, end = max(m.start for m in members), min(m.end for m in members)
        return ExactTarget(times[(times >= start) & (times <= end)], start, end)

    def shared_with(others: list[Target]) -> Bools:
        rows = [np.isin(lead.ends, other.ends) for other in others if isinstance(other, BarTarget)]
        return np.asarray(np.all([np.ones(lead.ends.size, bool), *rows], axis=0))

    kept, complete = shared_with(members) & ~np.isin(lead.ends, masked), shared_with(partners)
    if 2 * np.sum(kept & complete) >= kept.sum():
        kept &= complete
    ends = lead.ends[kept]
    hazards = [
        member.tail_hazard[np.searchsorted(member.ends, ends)]
        for member in members
        if isinstance(member, BarTarget) and member.tail_hazard is not None
    ]
    hazard = np.exp(np.log(hazards).mean(axis=0)) if len(hazards) == len(members) else None
    return BarTarget(lead.starts[kept], ends, lead.exposure[kept], np.isin(ends, times), hazard)
