"""Whether the brokers can be read, and whether the topics hold what the model needs."""

import asyncio
import time
from collections.abc import Iterator

from core.config.mistakes import nearest
from core.config.settings import Config
from core.errors import InputError
from core.wording import listed
from monitor.check.findings import Finding
from monitor.check.sample import Sample, judge
from monitor.check.state import State
from monitor.check.topics import check_messages
from monitor.kafka.client import client_options
from monitor.kafka.survey import Survey, survey


def check_kafka(config: Config, state: State) -> tuple[list[Finding], dict[str, Sample]]:
    try:
        client_options(config.kafka)
    except InputError as error:
        return [Finding("problem", "broker", f"not tried: {error}")], {}
    found = asyncio.run(survey(config.kafka, config.topics))
    findings, samples = list(_brokers(config, found)), {}
    model = state.published.model if state.published else None
    for topic in config.topics if found.topics is not None else ():
        findings += _topic(topic, found, state)
        if records := [read for p, read in found.samples.items() if p.topic == topic]:
            samples[topic] = judge(config, model, topic, records, time.time_ns())
            findings += check_messages(config, model, topic, records, samples[topic])
    seen = {name for sample in samples.values() for name in sample.applied}
    markets = model.configs if model else config.markets
    if unseen := [n for n, m in markets.items() if seen and n not in seen and m.data != "events"]:
        text = f"the samples have nothing of {listed(unseen)}; if nothing comes, FeedStale fires"
        findings.append(Finding("warning", "markets", text))
    live = {name for sample in samples.values() for name in sample.live}
    if model and (priced := [n for n, m in markets.items() if n in seen and m.data != "events"]):
        findings.append(Finding("ok", "markets", _live_feeds(priced, live)))
    return findings, samples


def _live_feeds(names: list[str], live: set[str]) -> str:
    fed, daily = [n for n in names if n in live], [n for n in names if n not in live]
    texts = [f"there is a live feed of {listed(fed)}"] if fed else []
    if daily:
        texts.append(f"only daily bars come of {listed(daily)}, so a fall shows only at the close")
    return "; ".join(texts)


def _brokers(config: Config, found: Survey) -> Iterator[Finding]:
    where = f"Kafka at {config.kafka.brokers}"
    for address, cause in found.brokers.items():
        if cause:
            text = (
                f"{where} sends clients on to {address}, but {cause}; see its advertised.listeners"
            )
            yield Finding("problem", "broker", text)
    if found.failure:
        yield Finding("problem", "broker", f"cannot read from {where} ({found.failure})")
    elif not any(found.brokers.values()):
        yield Finding("ok", "broker", f"{where} answers, as {listed(list(found.brokers))}")
    if found.topics is not None and (topic := config.kafka.alerts_topic):
        text = "exists" if topic in found.topics else "would be created, given the right to"
        yield Finding("ok", "broker", f"the alerts topic, {topic}, {text}")


def _topic(topic: str, found: Survey, state: State) -> Iterator[Finding]:
    subject = f"topic {topic}"
    offsets = {p.number: available for p, available in found.offsets.items() if p.topic == topic}
    if not offsets:
        meant = nearest(topic, found.topics or ())
        hint = f"did you mean {meant}?" if meant else "the service would wait for it"
        yield Finding("problem", subject, f"it does not exist, or we may not see it; {hint}")
        return
    if not found.failure and not any(p.topic == topic for p in found.samples):
        text = "it has no committed message" if any(offsets.values()) else "it is empty"
        yield Finding("warning", subject, f"{text}, so its format could not be checked")
    saved = state.saved.header.positions.get(topic, {}) if state.saved else {}
    for number in sorted(saved.keys() & offsets.keys()):
        offset, available = saved[number].offset, offsets[number]
        if offset < available.start:
            text = f"{available.start - offset} messages of partition {number} expired unread"
            yield Finding("problem", subject, f"{text}, and would be missed")
        elif offset > available.stop:
            text = f"partition {number} ends before the checkpoint's offset"
            yield Finding("warning", subject, f"{text}, and would be read from its start")
