"""What a valid config can still get wrong: its secrets, its calendars, and who is paged."""

from collections.abc import Callable, Iterator
from functools import partial

from core.calendars.sessions import calendar_warnings, timezone_of
from core.config.environment import unused_variables
from core.config.secrets import secret
from core.config.settings import Config
from core.errors import InputError
from core.wording import listed
from monitor.alerts.endpoint import Endpoint
from monitor.check.findings import Finding


def check_settings(config: Config, wall: int) -> Iterator[Finding]:
    for name, meant in unused_variables().items():
        hint = f"; did you mean {meant}?" if meant else ""
        yield Finding("warning", "config", f"{name} is no setting, and is ignored{hint}")
    for name, market in config.markets.items():
        faults = _faults(f"markets.{name}", partial(timezone_of, market))
        yield from faults
        for text in () if faults else calendar_warnings({name: market}, wall):
            yield Finding("warning", "config", text)
    if config.nightly.at is not None and not config.archive.enabled:
        yield Finding("problem", "config", "nightly.at is set, but it needs archive.enabled")
    if config.kafka.alerts_topic in config.topics:
        text = "kafka.alerts_topic is also read for events, so each alert would be rejected there"
        yield Finding("problem", "config", text)
    if config.kafka.sasl == "PLAIN" and not config.kafka.tls:
        text = "without kafka.tls, the password crosses the network as it is"
        yield Finding("warning", "config", text)
    yield from _faults("service", partial(secret, config.service.token, config.service.token_file))
    yield from _receivers(config)


def _receivers(config: Config) -> Iterator[Finding]:
    sound = []
    for name, receiver in config.receivers.items():
        faults = _faults(f"receivers.{name}", partial(Endpoint, name, receiver))
        yield from faults
        if not faults:
            sound.append(name)
    if sound:
        yield Finding("ok", "receivers", f"{listed(sound)}: settings are sound; nothing was sent")
    elif not config.receivers:
        yield Finding("ok", "receivers", "none, so only Prometheus rules can page anyone")


def _faults(subject: str, attempt: Callable[[], object]) -> list[Finding]:
    try:
        attempt()
    except InputError as error:
        return [Finding("problem", subject, str(error))]
    return []
