"""The settings of the connection to Kafka."""

from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, SecretStr, model_validator

from core.config.secrets import one_source
from core.frozen import Duration, Frozen

Topic = Annotated[str, Field(pattern=r"^[A-Za-z0-9._-]{1,249}$")]


class KafkaConfig(Frozen):
    """Where events come from and alerts go."""

    brokers: str = Field("127.0.0.1:9092", description="HOST:PORT, or several with commas")
    topics: tuple[Topic, ...] = Field(
        ("market-events",), min_length=1, description="Topics to read; produce writes the first"
    )
    alerts_topic: Topic | Literal[""] = Field(
        "aftershock-alerts", description='The topic for alerts, or "" for none'
    )
    group: Topic | Literal[""] = Field(
        "aftershock", description='The group of the workers, and for lag tools; or "" for none'
    )
    derived_topic: Topic = Field(
        "aftershock-derived", description="What --role ticks writes, and --role markets reads"
    )
    start: Literal["earliest", "latest"] = Field(
        "earliest", description="Where to begin when there is no checkpoint"
    )
    allowed_lateness: Duration = Field(
        "1s", description="How far out of time order a partition's events may be"
    )
    settle: Duration = Field(
        "1s", description="How long an event waits for earlier ones from quiet partitions"
    )
    max_message_bytes: int = Field(
        1_048_576, ge=1000, le=100_000_000, description="A larger message is rejected unread"
    )
    tls: bool = Field(False, description="Encrypt, and check the broker's certificate and name")
    ca_file: Path | None = Field(None, description="The authorities to trust; else the system's")
    certificate_file: Path | None = Field(None, description="Our certificate, for mutual TLS")
    key_file: Path | None = Field(None, description="Its key, unless that is in the same file")
    key_password: SecretStr | None = Field(
        None, description="Of the key; only from the environment"
    )
    key_password_file: Path | None = Field(None, description="Or a file that holds it")
    sasl: Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"] | None = Field(
        None, description='"PLAIN", "SCRAM-SHA-256" or "SCRAM-SHA-512"; else no login'
    )
    username: str | None = Field(None, description="For that login")
    password: SecretStr | None = Field(None, description="Likewise; only from the environment")
    password_file: Path | None = Field(None, description="Or a file that holds it")

    @model_validator(mode="after")
    def _nothing_is_left_unused(self) -> Self:
        """A setting that did nothing would leave a connection open that looks secured."""
        one_source(self, "password", "key_password")
        has_key = self.key_file or self.key_password or self.key_password_file
        login = (self.sasl, self.username, self.password or self.password_file)
        if (self.ca_file or self.certificate_file) and not self.tls:
            raise ValueError("ca_file and certificate_file need tls = true")
        if has_key and not self.certificate_file:
            raise ValueError("a key needs its certificate_file")
        if any(login) and not all(login):
            raise ValueError("a login needs all of sasl, username, and password or password_file")
        return self
