"""Gathers a run's results in the JSON that the page is drawn from."""

from collections.abc import Callable
from typing import Any

import numpy as np

from core.engine.output import Output
from core.model import Model
from core.storage.archive.layout import Archive
from core.storage.archive.segments import read_table, segments
from core.times import DAY, parse_utc, rfc3339
from offline.calibration.calibrate import Calibration
from offline.nightly.candidate import Candidate, Plan, Progress
from offline.nightly.leads import find_leads
from offline.report.by_market import residual_section
from offline.report.files import plain
from offline.report.findings import attention, changes
from offline.report.parameters import Parameter, parameters

Section = dict[str, Any]

_STRESS_POINTS, _STRESS_MARKETS = 700, 6
_DRIFT_RUNS, _DRIFT_PARAMETERS = 90, 60
_MOST_SPECTRA = 100  # types; the work grows with their cube


def report_document(
    about: Section, plan: Plan, candidate: Candidate, before: Section | None, progress: Progress
) -> Section:
    """`before` is the last report. A part that fails is left out and named, and stops no model."""
    failures: list[str] = []

    def attempt(part: str, work: Callable[[], Any]) -> Any:
        progress(f"Working out the {part}")
        try:
            return work()
        except Exception as error:
            failures.append(f"This report lacks the {part}: {type(error).__name__}: {error}.")
            return None

    old, recent = plan.current.model if plan.current else None, candidate.recent
    current, fitted, trial = plan.current, candidate.calibration, candidate.trial
    comparisons = [*candidate.comparisons, *(c for r in candidate.refits for c in r.comparisons)]
    archive, written = Archive(plan.config.state), parse_utc(about["written"])
    report: Section = about | {
        "current_model": current and current.version,
        "gate": {
            "objections": candidate.objections,
            "tolerance": None if plan.is_forced else plan.tolerance,
            "unseen_after": trial and rfc3339(trial.cut),
            "rival_model": trial and trial.rival.version,
            "comparisons": [dict(comparison) for comparison in comparisons],
        },
        "markets": [
            {"name": r.name, "status": r.status, "reason": r.reason, "assumed": r.assumed}
            | r.sections
            for r in candidate.refits
        ],
        "network": attempt("causality network", lambda: _network(plan, candidate)),
        "fit": attempt("diagnostics", lambda: fitted and recent and _fit(fitted, recent, old)),
        "rejected": attempt("rejected messages", lambda: _rejected(archive, written)) or [],
    }
    report = plain(report)
    report["drift"] = plain(_drift(report, old, before))
    found = changes(report, before, old, fitted.model if fitted else None)
    return {**about, "changes": found, "attention": attention(report) + failures, **report}


def _rejected(archive: Archive, now: int) -> list[Section]:
    reasons: dict[str, Section] = {}
    for segment in segments(archive.rejected):
        table = read_table(segment.path, ["received", "reason", "detail"])
        rows = table.to_pandas().assign(
            is_new=table["received"].cast("int64").to_numpy() > now - DAY
        )
        for reason, mine in rows.groupby("reason"):
            row = reasons.setdefault(reason, {"reason": reason, "kept": 0, "last_day": 0})
            row["kept"] += len(mine)
            row["last_day"] += int(mine["is_new"].sum())
            row["latest"] = mine["detail"].iloc[-1]
    return list(reasons.values())


def _network(plan: Plan, candidate: Candidate) -> Section | None:
    if (answer := find_leads(candidate.markets, plan.config)) is None:
        return None
    network, table = answer.network, answer.connectedness
    links = [
        {
            key: getattr(link, key)
            for key in ("source", "target", "verdict", "q_value", "hours_overlap")
        }
        | {key: getattr(link.result, key) for key in ("effect", "statistic", "p_value")}
        for link in network.links
    ]
    return {
        "test": network.test,
        "false_discovery": network.false_discovery,
        "untested_markets": len(candidate.markets) - len({link.source for link in network.links}),
        "connectedness": table and table.total,
        "links": links,
    }


def _fit(fitted: Calibration, recent: Output, current: Model | None) -> Section:
    model, fit = fitted.model, fitted.fit
    previous = {p.name: p.estimate for p in parameters(current)} if current else {}
    found = fit.diagnostics()
    residuals = found.by_type | ({"All together": found.pooled} if len(fit.names) > 1 else {})
    spectrum = fit.spectrum() if len(fit.names) <= _MOST_SPECTRA else None
    return {
        "history_start": model.history_start,
        "history_end": model.history_end,
        "log_likelihood": fit.log_likelihood,
        "notes": [*fit.warnings, *fitted.notes],
        "types": fit.names,
        "branching_ratio": model.continuous_hawkes.spectral_radius,
        "follows_volatility": bool(model.hawkes.volatility_share.any()),
        "offspring": model.continuous_hawkes.mean_offspring.round(4),
        "parameters": [
            p._asdict() | {"previous": previous.get(p.name)}
            for p in parameters(model, fit.standard_errors)
        ],
        "stress": _stress(model, recent),
        "residuals": [residual_section(name, checks) for name, checks in residuals.items()],
        "spectrum": spectrum
        and {
            "frequencies": spectrum.frequencies,
            # Independent jumps at the same rate would give 1, and so do the highest frequencies.
            "power": dict(
                zip(
                    model.names,
                    (spectrum.power / np.maximum(fit.spectrum([1e12]).power, 1e-300)).T.round(4),
                    strict=True,
                )
            ),
        },
    }


def _stress(model: Model, recent: Output) -> Section:
    """Each point is the highest of those that it stands for."""
    starts = np.unique(np.linspace(0, recent.moments.size - 1, _STRESS_POINTS).astype(int))
    stress = np.fmax.reduceat(recent.stress, starts).round(3)
    peaks = np.nan_to_num(stress[-_STRESS_POINTS // 5 :, :-1]).max(axis=0)
    shown = sorted(np.argsort(-peaks, kind="stable")[:_STRESS_MARKETS])
    return {
        "time": [rfc3339(ts) for ts in recent.moments[np.r_[starts[1:], 0] - 1]],
        "system": {
            "name": "All markets",
            "stress": stress[:, -1],
            "fires_above": model.system_stress.fire,
        },
        "markets": [
            {
                "name": model.names[m],
                "stress": stress[:, m],
                "fires_above": model.markets[m].stress.fire,
            }
            for m in shown
        ],
    }


def _drift(report: Section, current: Model | None, before: Section | None) -> list[Section]:
    """The leading parameters of each model, handed on from report to report."""
    runs = {run["date"]: run for run in (before["drift"] if before else []) if run["is_published"]}
    if current and (date := current.history_end[:10]) not in runs:
        runs[date] = _drift_point(date, parameters(current), True)
    if fit := report["fit"]:
        found = [Parameter(*(row[key] for key in Parameter._fields)) for row in fit["parameters"]]
        runs[report["date"]] = _drift_point(report["date"], found, report["outcome"] == "published")
    return [runs[date] for date in sorted(runs) if date <= report["date"]][-_DRIFT_RUNS:]


def _drift_point(date: str, found: list[Parameter], is_published: bool) -> Section:
    links = sorted((p for p in found if p.group == "link"), key=lambda p: -p.estimate)
    leading = [p for p in found if p.group == "system"] + links[: _DRIFT_PARAMETERS // 2]
    leading += [p for p in found if p.group == "baseline"]
    values = {p.name: [p.estimate, p.low, p.high] for p in leading[:_DRIFT_PARAMETERS]}
    return {"date": date, "is_published": is_published, "values": values}
