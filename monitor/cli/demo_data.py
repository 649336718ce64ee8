"""What the demo can play."""

from dataclasses import dataclass

from core.config.method import ActivityConfig, Method
from core.errors import InputError
from core.times import DAY, MINUTE, parse_utc, rfc3339
from offline.history.load import History
from offline.history.sample_data import sample_history
from offline.simulation.contagion import NAMES, contagion_scenario


@dataclass(frozen=True)
class Show:
    label: str
    history: History
    method: Method
    split: int  # what comes before is calibrated on, and the rest is played
    days_a_second: float
    climax: str
    climax_at: int


def crisis_of_2008() -> Show:
    return Show(
        label="Demo: the real S&P 500, NASDAQ and WTI crude, fitted to 2006 and played from 2007.",
        history=sample_history(),
        method=Method(),
        split=parse_utc("2007-01-01"),
        days_a_second=20,
        climax="Lehman fails",
        climax_at=parse_utc("2008-09-15"),
    )


def own_history(history: History, method: Method, since: int | None) -> Show:
    """By default the last fifth is played, but no more than two years. It takes a minute."""
    first, last = int(history.events.ts[0]), int(history.events.ts[-1])
    split = (last - min((last - first) // 5, 730 * DAY)) // DAY * DAY if since is None else since
    if not first < split < last:
        raise InputError(
            f"the files run from {rfc3339(first)[:10]} to {rfc3339(last)[:10]}, so --since must "
            "leave days before it to fit, and some to play"
        )
    return Show(
        label=f"Demo: your files, fitted before {rfc3339(split)[:10]} and played from then.",
        history=history,
        method=method,
        split=split,
        days_a_second=(last - split) / DAY / 60,
        climax="They end",
        climax_at=last,
    )


def simulated_ticks() -> Show:
    history, last_open, shock = contagion_scenario()
    return Show(
        label="Demo: SIMULATED trades and quotes of four made-up symbols, not real market data.",
        history=history,
        method=Method(activity=ActivityConfig(components=2, spillover="none", max_sessions=5)),
        split=last_open,
        days_a_second=2 * MINUTE / DAY,
        climax=f"A shock hits {NAMES[0]}",
        climax_at=shock,
    )
