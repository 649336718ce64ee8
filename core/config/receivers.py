"""The settings of one place that alerts are sent to."""

from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, SecretStr, model_validator

from core.config.secrets import one_source
from core.frozen import Frozen, Period

KAFKA = "kafka"  # the alerts topic, among the receivers


def _not_reserved(name: str) -> str:
    if name == KAFKA:
        raise ValueError("that name stands for kafka.alerts_topic; choose another")
    return name


ReceiverName = Annotated[str, Field(pattern=r"^[a-z0-9_-]{1,50}$"), AfterValidator(_not_reserved)]


class ReceiverConfig(Frozen):
    """Who is paged."""

    kind: Literal["alertmanager", "webhook", "slack"] = Field(
        description='"alertmanager", "webhook" or "slack"'
    )
    url: SecretStr | None = Field(None, description="Where to post; for Alertmanager, its root")
    url_file: Path | None = Field(None, description="Or a file that holds it")
    token: SecretStr | None = Field(None, description="A bearer token; only from the environment")
    token_file: Path | None = Field(None, description="Or a file that holds it")
    ca_file: Path | None = Field(None, description="The authorities to trust; else the system's")
    timeout: Period = Field("10s", description="How long an answer may take")
    resend: Period = Field(
        "1m",
        description="How often Alertmanager hears of a firing alert, which lasts four of these",
    )

    @model_validator(mode="after")
    def _has_an_address(self) -> Self:
        one_source(self, "url", "token")
        if not (self.url or self.url_file):
            raise ValueError("it needs url or url_file")
        return self
