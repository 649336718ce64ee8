"""Running totals of what came in and what became of it. They survive a restart."""

import logging
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping

import numpy as np

from core.arrays import Bools, Floats, Ints
from core.engine.output import Output, Readings
from core.engine.scoring.returns import APPLIED, OUT_OF_ORDER, REGULAR, SPACINGS, VERDICTS
from core.engine.session.records import REPLACES
from core.engine.ticks.cleaning import ODDITIES
from core.events import KINDS, Batch, is_tick
from core.model import Model
from core.times import rfc3339
from monitor.feeds.decoder import Rejection
from monitor.ingest.source import Gap

log = logging.getLogger("aftershock")

Saved = dict[str, list[tuple[list[str], int]]]

LATENCY_BOUNDS = (0.01, 0.1, 0.5, 1, 1.5, 2, 3, 5, 10, 30, 60, 300)  # seconds

_ODD_SPACING = {
    "too_soon": "came far sooner than its bar length allows; is the feed's bar length the model's?",
    "after_missing_bars": "follows missing bars, so its return may span more than one",
    "after_gap": "follows a long gap, so the market warms up anew",
    "outside_hours": "is outside the market's hours, so it is not scored",
}


class Counters:
    """Owns the totals behind the `_total` metrics. A stage, its intake and outbox add to them."""

    def __init__(self, saved: Mapping[str, Iterable[tuple[list[str], int]]]) -> None:
        self.counts: defaultdict[str, Counter[tuple[str, ...]]] = defaultdict(Counter)
        for name, totals in saved.items():
            self.counts[name].update({tuple(labels): total for labels, total in totals})
        self._logged: Counter[str] = Counter()

    def save(self) -> Saved:
        return {
            name: [(list(labels), total) for labels, total in totals.items()]
            for name, totals in self.counts.items()
            if totals
        }

    def copy(self) -> "Counters":
        other = Counters({})
        other.counts.update((name, totals.copy()) for name, totals in self.counts.items())
        return other

    def add(self, name: str, *labels: str, by: int = 1) -> None:
        self.counts[name][labels] += int(by)

    def reject(self, rejection: Rejection) -> None:
        self.add("rejected", rejection.reason)
        self.warn(rejection.reason, f"rejected ({rejection.reason}): {rejection.detail}")

    def record_latency(self, seconds: Floats) -> None:
        """Add the latency of each event to the histogram."""
        bounds = [*(f"{bound:g}" for bound in LATENCY_BOUNDS), "+Inf"]
        for n, count in enumerate(np.bincount(np.searchsorted(LATENCY_BOUNDS, seconds))):
            self.add("latency", bounds[n], by=count)
        self.add("latency_microseconds", by=round(1e6 * seconds.sum()))

    def count_late(self, events: Batch, is_late: Bools) -> None:
        self.add("late_events", by=int(np.count_nonzero(is_late)))
        if is_tick(events.kind[is_late]).any():
            cause = "ticks have come late, and may be in the wrong bar"
            self.warn("late", f"{cause}; if this goes on, raise kafka.allowed_lateness")

    def count_gaps(self, gaps: Iterable[Gap]) -> None:
        for gap in gaps:
            self.add("offset_gaps", gap.reason)
            self.add("missed_messages", by=gap.messages)

    def record_events(self, model: Model, events: Batch, verdicts: Ints, oddities: Ints) -> None:
        markets = model.markets
        for n in np.flatnonzero(verdicts != APPLIED):
            name, verdict = markets[events.market[n]].name, verdicts[n]
            cause = f"does not suit a market of {model.markets[events.market[n]].config.data}"
            if verdict == OUT_OF_ORDER:
                cause = "is no newer than one already applied"
            detail = f"{name!r}: the {KINDS[events.kind[n]]} at {rfc3339(events.ts[n])} {cause}"
            self.reject(Rejection(VERDICTS[verdict], detail))
        for kind, count in enumerate(np.bincount(events.kind[verdicts == APPLIED])):
            self.add("events", KINDS[kind], by=count)
        found = np.nonzero(oddities)
        for market, oddity, count in np.transpose([*found, oddities[found]]).tolist():
            self.add("odd_ticks", markets[market].name, ODDITIES[oddity], by=count)

    def record(
        self, model: Model, events: Batch, output: Output, is_counted: Bools | None = None
    ) -> None:
        """Count what the engine did with a batch. Another process has counted some of its rows."""
        verdicts = output.verdicts
        if is_counted is not None:
            is_news = ~is_counted | (verdicts != APPLIED)
            events, verdicts = events.take(is_news), verdicts[is_news]
        self.record_events(model, events, verdicts, output.oddities)
        markets, rows = model.markets, output.readings
        if not rows.ts.size:
            return
        jumps, exceeded = self._uncounted(model, rows)
        for market in rows.market[jumps]:
            self.add("jumps", markets[market].name)
        for n, level in np.argwhere(exceeded):
            name = markets[rows.market[n]].name
            self.add("var_exceedances", name, f"{model.method.var.levels[level]:g}")
        # A provisional model only guesses at bar lengths and hours.
        for n in np.flatnonzero((rows.spacing != REGULAR) & (not model.is_provisional)):
            name, spacing = markets[rows.market[n]].name, SPACINGS[rows.spacing[n]]
            self.add("irregular_bars", name, spacing)
            if spacing == "after_missing_bars" and model.markets[rows.market[n]].ticks:
                continue  # a bar without trades is no fault
            self.warn(
                spacing, f"{name!r}: the bar at {rfc3339(rows.ts[n])} {_ODD_SPACING[spacing]}"
            )

    def _uncounted(self, model: Model, rows: Readings) -> tuple[Bools, Bools]:
        """Jumps and exceedances. A day whose bar is replaced counts once, and never for less."""
        flags = np.column_stack([rows.jump, rows.exceeded]) == 1
        counted = self.counts["of_replaceable_bar"]
        for n in np.flatnonzero(rows.standing):
            keys = [(model.markets[rows.market[n]].name, str(k)) for k in range(flags.shape[1])]
            for k, key in enumerate(keys):
                before = bool(rows.standing[n] & REPLACES and counted[key])
                counted[key], flags[n, k] = int(before or flags[n, k]), flags[n, k] and not before
        return flags[:, 0], flags[:, 1:]

    def warn(self, topic: str, text: str, level: int = logging.WARNING) -> None:
        """Log the first few of a kind, then each power of ten, so a flood cannot fill the disk."""
        self._logged[topic] += 1
        seen = self._logged[topic]
        if seen <= 3 or str(seen).rstrip("0") == "1":
            log.log(level, "%s%s", text, f" ({seen} of this kind so far)" if seen > 3 else "")
