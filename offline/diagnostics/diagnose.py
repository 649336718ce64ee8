"""All the checks of one fit: for each type, pooled, and in Kwok's three steps (his section 4.3)."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats

from core.arrays import Floats, Ints
from offline.diagnostics.checks import (
    MIN_RESIDUALS,
    Check,
    ResidualChecks,
    alone,
    check_residuals,
    left_by_estimation,
)
from offline.diagnostics.rescaled import Rescaled


@dataclass(frozen=True)
class ThreeSteps:
    """Kwok's tests on all types merged, each in its own rescaled time, while all are observed."""

    durations: ResidualChecks  # times the number of types, so that they too have a mean of 1
    uniform_marks: Check  # chi-square: is each type as common as the others?
    independent_marks: Check  # runs: does a type follow itself too often, or too seldom?
    marks_and_durations: Check  # Kruskal-Wallis: does a duration tell the type that ends it?


@dataclass(frozen=True)
class Diagnostics:
    """The residual tests of one fit. A small p-value says that the model is wrong."""

    by_type: dict[str, ResidualChecks]
    pooled: ResidualChecks  # of the summed intensity, between events of any type
    three_steps: ThreeSteps | None  # None unless two types have enough events

    def summary(self) -> str:
        """The p-values as a plain-text table."""
        rows = list(self._rows())
        width = max(len(label) for label, _ in rows)
        heads = ("Ljung-Box", "of squares", "portmanteau", "dispersion", "KS")
        lines = [
            "Rescaled-time residuals, and the p-values of their tests:",
            "",
            f"{'':{width}}  {'count':>7}  {'mean':>6}  {'variance':>8}" + _cells(heads),
        ]
        for label, c in rows:
            start = f"{label:{width}}  {c.residuals.size:>7}"
            tests = (c.ljung_box, c.ljung_box_squares, c.portmanteau, c.excess_dispersion)
            p_values = [_shown(test) for test in (*tests, c.kolmogorov_smirnov)]
            numbers = f"  {c.mean:>6.3f}  {c.variance:>8.3f}{_cells(p_values)}"
            lines.append(start + ("  not enough data" if np.isnan(c.mean) else numbers))
        if steps := self.three_steps:
            lines += [
                "",
                f"Types in the superposition: uniform p {_shown(steps.uniform_marks)}, independent "
                f"p {_shown(steps.independent_marks)}, unrelated to durations "
                f"p {_shown(steps.marks_and_durations)}",
            ]
        return "\n".join(lines)

    def _rows(self) -> Iterator[tuple[str, ResidualChecks]]:
        yield from self.by_type.items()
        if len(self.by_type) > 1:
            yield "(pooled)", self.pooled
        if self.three_steps:
            yield "(superposition)", self.three_steps.durations


def diagnose(types: Sequence[Rescaled], names: Sequence[str], order: Sequence[int]) -> Diagnostics:
    """`order` says which type's bar counts first when two close together."""
    by_type = {
        name: check_residuals(np.diff(kind.at_events, prepend=0), estimated)
        for name, kind, estimated in zip(names, types, alone(types), strict=True)
    }
    return Diagnostics(by_type, _pooled([types[i] for i in order]), _three_steps(types))


def diagnostics_document(found: Diagnostics) -> dict[str, Any]:
    """The checks as JSON, with counts and QQ points in place of the residuals."""

    def checks(of: ResidualChecks) -> dict[str, Any]:
        expected, observed = of.qq
        qq = {"expected": expected, "observed": observed}
        return vars(of) | {"residuals": of.residuals.size, "qq": qq}

    steps = found.three_steps
    return {
        "by_type": {name: checks(of) for name, of in found.by_type.items()},
        "pooled": checks(found.pooled),
        "three_steps": steps and vars(steps) | {"durations": checks(steps.durations)},
    }


def _pooled(types: Sequence[Rescaled]) -> ResidualChecks:
    times = np.concatenate([kind.times for kind in types])
    owner = np.repeat(np.arange(len(types)), [kind.times.size for kind in types])
    total = np.concatenate([kind.at_events for kind in types])
    for i, kind in enumerate(types):
        for rows, inclusive in ((owner < i, False), (owner > i, True)):
            total[rows] += kind.reached(times[rows], inclusive)
    rank = np.argsort(np.argsort(total, kind="stable"))
    estimated = [(kind, rank[owner == i]) for i, kind in enumerate(types)]
    return check_residuals(np.diff(np.sort(total), prepend=0), estimated)


def _three_steps(types: Sequence[Rescaled]) -> ThreeSteps | None:
    types = [kind for kind in types if kind.times.size >= MIN_RESIDUALS]
    if len(types) < 2:
        return None
    until = min(kind.total for kind in types)
    streams = [kind.at_events[kind.at_events <= until] for kind in types]
    counts = np.array([stream.size for stream in streams])
    order = np.argsort(times := np.concatenate(streams), kind="stable")
    marks = np.repeat(np.arange(len(types)), counts)[order]
    durations: Floats = np.diff(times[order], prepend=0) * len(types)
    groups = [durations[marks == i] for i in np.flatnonzero(counts)]
    ranks = np.split(np.argsort(order), np.cumsum(counts)[:-1])
    estimated = [
        (kind, np.r_[rank, np.full(kind.times.size - rank.size, -1)])
        for kind, rank in zip(types, ranks, strict=True)
    ]
    variances = left_by_estimation(np.eye(len(types))[marks], estimated)
    return ThreeSteps(
        durations=check_residuals(durations, estimated),
        uniform_marks=_uniform(counts, variances),
        independent_marks=_runs(marks, counts) if len(groups) > 1 else Check(),
        marks_and_durations=Check(*map(float, stats.kruskal(*groups))) if groups[1:] else Check(),
    )


def _uniform(counts: Ints, covariance: Floats) -> Check:
    """A fit matches each type's whole count, which leaves little of Pearson's variance."""
    contrasts = np.diff(np.eye(counts.size), axis=0)
    covariance = contrasts @ (covariance + np.eye(counts.size) / 12) @ contrasts.T  # and rounding
    statistic = np.diff(counts) @ np.linalg.solve(covariance, np.diff(counts))
    return Check(float(statistic), float(stats.chi2.sf(statistic, counts.size - 1)))


def _runs(marks: Ints, counts: Ints) -> Check:
    """The number of runs, against its exact mean and variance given how many there are of each."""
    n, squares, cubes = (float(np.sum(counts.astype(float) ** power)) for power in (1, 2, 3))
    variance = (squares * (squares + n * (n + 1)) - 2 * n * cubes - n**3) / (n**2 * (n - 1))
    score = (1 + np.count_nonzero(np.diff(marks)) - (n + 1 - squares / n)) / np.sqrt(variance)
    return Check(float(score), float(2 * stats.norm.sf(abs(score))))


def _cells(texts: Sequence[str]) -> str:
    return "".join(f"  {text:>11}" for text in texts)


def _shown(check: Check) -> str:
    p_value = check.p_value
    return "-" if np.isnan(p_value) else "<0.001" if p_value < 0.001 else f"{p_value:.3f}"
