"""What every test of whether one market leads another gives."""

from dataclasses import dataclass
from typing import Any

MIN_EVENTS = 10


@dataclass(frozen=True, kw_only=True)
class Causality:
    """The result of one test. With too few events the numbers are NaN, and `shortage` says why."""

    statistic: float = float("nan")
    p_value: float = float("nan")
    effect: float = float("nan")  # extra events of the target for each of the source
    source_events: int
    target_events: int
    shortage: str | None = None


def shortage(source: int, target: int, needed: int, what: str = "events") -> str | None:
    if min(source, target) >= needed:
        return None
    return f"the source has {source} {what} and the target {target}, but each needs {needed}"


def unless_short(result: Causality, needed: int) -> Causality:
    """Replace the result by a shortage if either side has fewer than `needed` events."""
    source, target = result.source_events, result.target_events
    if reason := shortage(source, target, needed):
        return Causality(source_events=source, target_events=target, shortage=reason)
    return result


def public_fields(result: object) -> dict[str, Any]:
    """A result's attributes for its JSON, without the private ones."""
    return {name: value for name, value in vars(result).items() if not name.startswith("_")}
