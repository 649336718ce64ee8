"""What would go wrong with the messages of one topic."""

from collections.abc import Iterator, Sequence

from core.config.feeds import FeedConfig
from core.config.mistakes import nearest
from core.config.settings import Config
from core.model import Model
from core.times import SECOND, duration_text, rfc3339
from core.wording import listed
from monitor.check.findings import Finding
from monitor.check.sample import Sample, better_format
from monitor.ingest.source import Records

_TOLERATED = 0.05  # rejected events for each one applied, as in the rule AftershockRejecting
_OTHER_FIELDS = 'if the feed has field names of its own, give it format = "mapped" under [feeds]'
_REMEDIES = {
    "invalid_json": "only JSON is read, not Avro, Protobuf or CSV",
    "missing_field": _OTHER_FIELDS,
    "unknown_type": _OTHER_FIELDS,
    "future_timestamp": "check the producer's clock, and that it does not write local time as UTC",
    "out_of_order": "send each symbol in time order and once, or raise kafka.allowed_lateness",
    "wrong_type": "calibrate on the kind of data that the topic carries, and on its longest bars",
}


def check_messages(
    config: Config, model: Model | None, topic: str, records: Sequence[Records], sample: Sample
) -> Iterator[Finding]:
    subject, total, applied = f"topic {topic}", sample.total, sample.applied_count
    shares = (
        f"of {total} events in {sample.messages} recent messages, "
        f"{_share(applied, total)} would be applied, {_share(sample.ignored, total)} ignored and "
        f"{_share(sample.rejected.total(), total)} rejected"
    )
    if applied:
        shares += f"; the latest is from {rfc3339(max(map(max, sample.applied.values())))}"
    awaited = sample.rejected["no_model"]  # which are archived, and so come by a model
    is_bad = sample.rejected.total() - awaited > _TOLERATED * applied or not applied + awaited
    yield Finding("problem" if is_bad else "ok", subject, shares)

    better = better_format(config.feeds.get(topic, FeedConfig()), records)
    for reason, count in sample.rejected.most_common():
        text = f"{_share(count, total)} {reason}"
        if reason in ("unknown_symbol", "no_model"):
            text += f": {_without_a_model(config, model, topic, reason, sample)}"
        else:
            text += f", such as {sample.examples[reason]}"
            text += f"; {_REMEDIES[reason]}" if reason in _REMEDIES and not better else ""
        yield Finding("warning", subject, text)
    if better:
        text = f'another format fits better; set format = "{better}" under [feeds."{topic}"]'
        yield Finding("problem" if is_bad else "warning", subject, text)
    if model:
        yield from _bar_lengths(model, topic, sample)


def _without_a_model(
    config: Config, model: Model | None, topic: str, reason: str, sample: Sample
) -> str:
    names = sorted(sample.symbols[reason])
    if not names:
        return sample.examples[reason]
    shown = listed(list(map(repr, names)))
    if reason == "no_model":
        return f"{shown} would only be archived, until a nightly run or `calibrate` gives a model"
    known = model.names if model else list(config.markets)
    text = f"there is no model of {shown}"
    for name in names[:10]:
        if meant := nearest(name, known):
            rename = f'symbols = {{ "{name}" = "{meant}" }}'
            return f'{text}; to rename one, set {rename} under [feeds."{topic}"]'
    return f"{text}; calibrate on each, or list it under [markets] to have it archived"


def _bar_lengths(model: Model, topic: str, sample: Sample) -> Iterator[Finding]:
    """Short bars scored against the VaR of long ones would never show a jump."""
    subject, markets, said = f"topic {topic}", model.configs, set()
    for kind in ("bar", "return"):
        for name, spacing in sample.too_close(markets, kind).items():
            apart = duration_text(max(round(spacing / SECOND), 1) * SECOND)
            text = f"the {kind}s of {name} are {apart} apart"
            remedy = f'give each its length, or set length = "{apart}" under [feeds."{topic}"]'
            if is_live := kind == "bar" and markets[name].is_daily:
                text += (
                    ", and have no length. Inside the session they count as live prices, but at "
                    f"and after the close one may pass for the day's bar; {remedy}"
                )
            else:
                remedy = remedy if kind == "bar" else "send prices, as bars with a length"
                text += f", but its model is of {markets[name].bar} bars; {remedy}"
            if is_live not in said:  # one market stands for the rest
                yield Finding("warning" if is_live else "problem", subject, text)
            said.add(is_live)


def _share(count: int, total: int) -> str:
    """Format a share so that rounding never shows a part as none or as all."""
    percent = 100 * count / total
    return (
        "under 1%" if 0 < percent < 1 else "over 99%" if 99 < percent < 100 else f"{percent:.0f}%"
    )
