"""The risk figures as the JSON that `aftershock risk` and the API give. NaN is to become null."""

from itertools import combinations
from typing import Any

import numpy as np

from core.risk.assessment import Assessment, Figures, Scope
from core.risk.estimates import Estimates
from core.risk.what_if import Course, Response
from core.times import rfc3339

Document = dict[str, Any]


def risk_document(found: Assessment) -> Document:
    scope = found.scope
    weights = {
        kind: dict(zip(scope.names, w.tolist(), strict=True)) for kind, w in found.weights.items()
    }
    models = {
        kind: _figures(scope, figures) | {"weights": weights.get(kind)}
        for kind, figures in found.figures.items()
    }
    return _about(scope) | {"unweighted": found.unweighted, "models": models}


def response_document(found: Response) -> Document:
    scope, lasts = found.scope, {"jump_probability": found.jumps_last, "var": found.var_lasts}
    return _about(scope) | {
        "shocks": {
            n: {"size": size, "is_jump": found.is_jump[n], "is_event": n in found.events}
            for n, size in found.shocks.items()
        },
        "without": _course(found, found.without),
        "with": _course(found, found.with_it),
        "lasts": {
            name: {"followed": float(found.bars[m] * found.bar_days[m])}
            | {what: days._asdict() for what, of in lasts.items() if (days := of(m))}
            for m, name in enumerate(scope.names)
        },
    }


def _about(scope: Scope) -> Document:
    return {
        "time": rfc3339(scope.ts),
        "horizon": scope.horizon,
        "paths": scope.paths,
        "seed": scope.settings.seed,
        "joint_loss": scope.settings.joint_loss,
        "day_so_far": scope.day_so_far,
        "waiting": {name: why for name, why in zip(scope.names, scope.waiting, strict=True) if why},
        "unvalued": scope.unvalued,
        "cautions": scope.cautions,
    }


def _course(found: Response, course: Course) -> Document:
    series = {"jump_probability": course.jump_probability, "var": course.var}
    by_bar = {
        name: {"bar_days": float(found.bar_days[m])}
        | {key: _entry(values, m, slice(int(found.bars[m]))) for key, values in series.items()}
        for m, name in enumerate(found.scope.names)
    }
    return _figures(found.scope, course.figures) | {"by_bar": by_bar}


def _figures(scope: Scope, f: Figures) -> Document:
    def losses(var: Estimates, shortfall: Estimates, row: int) -> Document:
        return {
            key: {f"{level:g}": _entry(values, row, i) for i, level in enumerate(scope.levels)}
            for key, values in (("var", var), ("expected_shortfall", shortfall))
        }

    return {
        "markets": {
            name: losses(f.var, f.shortfall, m)
            | {"jump_probability": _entry(f.jump_probability, m)}
            for m, name in enumerate(scope.names)
        },
        "portfolios": {
            name: losses(f.portfolio_var, f.portfolio_shortfall, p)
            for p, name in enumerate(scope.settings.portfolios)
        },
        "jumping": {str(k): _entry(f.jumping, n) for n, k in enumerate(scope.jump_counts)},
        "joint_tail": {str(k): _entry(f.joint_tail, n) for n, k in enumerate(scope.tail_counts)},
        "pair_tail": [
            {"markets": [scope.names[i], scope.names[j]]} | _entry(f.pair_tail, i, j)
            for i, j in combinations(range(len(scope.names)), 2)
            if not np.isnan(f.pair_tail.value[i, j])
        ],
    }


def _entry(estimates: Estimates, *index: int | slice) -> Document:
    return {name: part[index].tolist() for name, part in estimates._asdict().items()}
