"""Gathers a run's results in a `Report`."""

from collections.abc import Callable
from typing import TypeVar, cast

from msgspec.structs import asdict

from core.storage.archive.layout import Archive, with_workers
from core.storage.archive.segments import read_table
from core.times import DAY, parse_utc, rfc3339
from offline.nightly.candidate import Candidate, Plan, Progress
from offline.nightly.leads import find_leads
from offline.nightly.symbol import Refit
from offline.report.files import plain
from offline.report.schema import (
    ComparisonRow,
    GateSection,
    Heading,
    LinkRow,
    MarketSection,
    NetworkSection,
    RejectedRow,
    Report,
)
from offline.report.sections.findings import attention, changes
from offline.report.sections.gmm import gmm_section
from offline.report.sections.model import drift_section, fit_section

NETWORK = "causality network"

_Section = TypeVar("_Section")


def report_document(
    heading: Heading, plan: Plan, candidate: Candidate, before: Report | None, progress: Progress
) -> Report:
    """`before` is the last report. A section that fails is named in `lacks`, and stops nothing."""
    failures: dict[str, str] = {}

    def attempt(part: str, work: Callable[[], _Section]) -> _Section | None:
        progress(f"Working out the {part}")
        try:
            return plain(work())
        except Exception as error:
            failures[part] = f"This report lacks the {part}: {type(error).__name__}: {error}."
            return None

    fitted, recent = candidate.calibration, candidate.recent
    old, new = plan.current.model if plan.current else None, fitted.model if fitted else None
    archive, written = Archive(plan.config.state), parse_utc(heading.written)
    report = Report(
        **asdict(heading),
        current_model=plan.current.version if plan.current else None,
        gate=plain(_gate(plan, candidate)),
        markets=plain([_market(refit) for refit in candidate.refits]),
        network=attempt(NETWORK, lambda: _network(plan, candidate)),
        fit=attempt(
            "diagnostics", lambda: fit_section(fitted, recent, old) if fitted and recent else None
        ),
        rejected=attempt("rejected messages", lambda: _rejected(archive, written)) or [],
    )
    if fitted and (plan.config.nightly.gmm or fitted.model.diffusion):
        report.gmm = attempt("GMM fit", lambda: gmm_section(fitted, candidate.markets))
    report.drift = attempt("drift", lambda: drift_section(report, old, before)) or []
    report.changes = attempt("changes", lambda: changes(report, before, old, new)) or []
    report.attention = [*attention(report), *failures.values()]
    report.lacks = list(failures)
    return report


def _gate(plan: Plan, candidate: Candidate) -> GateSection:
    trial = candidate.trial
    comparisons = [*candidate.comparisons, *(c for r in candidate.refits for c in r.comparisons)]
    return {
        "objections": candidate.objections,
        "tolerance": None if plan.is_forced else plan.tolerance,
        "unseen_after": rfc3339(trial.cut) if trial else None,
        "rival_model": trial.rival.version if trial else None,
        "comparisons": [cast(ComparisonRow, dict(comparison)) for comparison in comparisons],
    }


def _market(refit: Refit) -> MarketSection:
    return {
        "name": refit.name,
        "status": refit.status,
        "reason": refit.reason,
        "assumed": refit.assumed,
        **refit.details,
    }


def _rejected(archive: Archive, now: int) -> list[RejectedRow]:
    reasons: dict[str, RejectedRow] = {}
    for segment in with_workers(archive.rejected):
        table = read_table(segment.path, ["received", "reason", "detail"])
        rows = table.to_pandas().assign(
            is_new=table["received"].cast("int64").to_numpy() > now - DAY
        )
        for reason, mine in rows.groupby("reason"):
            row = reasons.setdefault(
                reason, {"reason": reason, "kept": 0, "last_day": 0, "latest": ""}
            )
            row["kept"] += len(mine)
            row["last_day"] += int(mine["is_new"].sum())
            row["latest"] = mine["detail"].iloc[-1]
    return list(reasons.values())


def _network(plan: Plan, candidate: Candidate) -> NetworkSection | None:
    if (found := find_leads(candidate.markets, plan.config, plan.executor)) is None:
        return None
    network, table = found.network, found.connectedness
    links: list[LinkRow] = [
        {
            "source": link.source,
            "target": link.target,
            "verdict": link.verdict,
            "q_value": link.q_value,
            "hours_overlap": link.hours_overlap,
            "effect": link.result.effect,
            "statistic": link.result.statistic,
            "p_value": link.result.p_value,
        }
        for link in network.links
    ]
    return {
        "test": network.test,
        "false_discovery": network.false_discovery,
        "untested_markets": len(candidate.markets) - len({link.source for link in network.links}),
        "connectedness": table.total if table else None,
        "links": links,
    }
