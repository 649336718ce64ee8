"""What the nightly job leaves for the service: how its last run went, and where its report is."""

from pathlib import Path
from typing import Literal

from pydantic import Field

from core.errors import InputError
from core.frozen import Frozen
from core.storage.files import read_document, write_document

FORMAT_VERSION = 1
# With more markets, a metric of pairs has only so many sources for each target.
ALL_PAIRS_UP_TO, MOST_SOURCES = 20, 5

Outcome = Literal["published", "unchanged", "refused", "failed"]


class Lead(Frozen):
    source: str
    target: str
    q_value: float
    effect: float | None
    leads: bool


class NightlyStatus(Frozen):
    """`report` and `leads` are from the latest run that got so far."""

    started: str
    outcome: Outcome
    message: str
    succeeded: str | None = None  # when a run last published a model, or found nothing new
    model: int | None = None  # the newest, as of then
    report: str | None = Field(None, pattern=r"^\d{4}-\d\d-\d\d$")  # its date
    leads: tuple[Lead, ...] = ()


def status_path(state: Path) -> Path:
    return state / "nightly.json"


def report_path(state: Path, date: str, suffix: Literal["html", "json"]) -> Path:
    return state / "reports" / f"{date}.{suffix}"


def read_status(state: Path) -> NightlyStatus | None:
    document = read_document(status_path(state), FORMAT_VERSION, "remove it")
    try:
        return None if document is None else NightlyStatus.model_validate(document)
    except ValueError as error:
        raise InputError(f"{status_path(state)} is damaged; remove it") from error


def write_status(state: Path, status: NightlyStatus) -> None:
    write_document(status_path(state), FORMAT_VERSION, status.model_dump(mode="json"))
