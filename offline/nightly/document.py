"""Gathers a run's results in the JSON that the page is drawn from."""

from collections.abc import Callable
from typing import Any

from core.storage.archive.layout import Archive, with_workers
from core.storage.archive.segments import read_table
from core.times import DAY, parse_utc, rfc3339
from offline.nightly.candidate import Candidate, Plan, Progress
from offline.nightly.leads import find_leads
from offline.report.files import plain
from offline.report.section import Section
from offline.report.sections.findings import attention, changes
from offline.report.sections.gmm import gmm_section
from offline.report.sections.model import drift_section, fit_section

NETWORK = "causality network"


def report_document(
    about: Section, plan: Plan, candidate: Candidate, before: Section | None, progress: Progress
) -> Section:
    """`before` is the last report. A part that fails is left out and named, and stops no model."""
    failures: dict[str, str] = {}

    def attempt(part: str, work: Callable[[], Any]) -> Any:
        progress(f"Working out the {part}")
        try:
            return work()
        except Exception as error:
            failures[part] = f"This report lacks the {part}: {type(error).__name__}: {error}."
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
        "network": attempt(NETWORK, lambda: _network(plan, candidate)),
        "fit": attempt(
            "diagnostics", lambda: fitted and recent and fit_section(fitted, recent, old)
        ),
        "rejected": attempt("rejected messages", lambda: _rejected(archive, written)) or [],
    }
    if fitted and (plan.config.nightly.gmm or fitted.model.diffusion):
        report["gmm"] = attempt("GMM fit", lambda: gmm_section(fitted, candidate.markets))
    report, new = plain(report), fitted.model if fitted else None
    report["drift"] = attempt("drift", lambda: plain(drift_section(report, old, before))) or []
    found = attempt("changes", lambda: changes(report, before, old, new)) or []
    notices = {"changes": found, "attention": [*attention(report), *failures.values()]}
    return {**about, **notices, "lacks": list(failures), **report}


def _rejected(archive: Archive, now: int) -> list[Section]:
    reasons: dict[str, Section] = {}
    for segment in with_workers(archive.rejected):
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
    if (answer := find_leads(candidate.markets, plan.config, plan.executor)) is None:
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
