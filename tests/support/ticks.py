"""A made-up tick market, and short ways to write ticks."""

from functools import cache

import numpy as np

from core.config.method import ActivityConfig, Method
from core.events import QUOTE, TRADE, WIDTH, Batch
from core.storage.model_store import Published
from core.times import SECOND, parse_utc
from offline.calibration.calibrate import calibrate
from offline.simulation.contagion import contagion_scenario

OPEN = parse_utc("2025-03-10T13:30")  # the Monday after the calibration, in New York
METHOD = Method(activity=ActivityConfig(components=2, spillover="all", size_power=0.5))


@cache
def scenario():
    """Five days to calibrate on, and then one with a shock."""
    return contagion_scenario(days=6)


@cache
def published():
    result = calibrate(scenario().history, METHOD, until=OPEN - 1)
    assert len(result.activities) == 4
    return Published(1, result.model, result.recent, "ticks")


def last_day():
    events = scenario().history.events
    return events.take(events.ts >= OPEN)


def ticks(*rows, market=0):
    """(seconds from OPEN, price[, size]) is a trade, and (seconds, (bid, ask)) a quote."""
    values = np.full((len(rows), WIDTH), np.nan)
    for n, (_, first, *rest) in enumerate(rows):
        fields = np.array(first if isinstance(first, tuple) else [first, *rest], float)
        values[n, : fields.size] = fields
    ts = np.array([OPEN + round(row[0] * SECOND) for row in rows])
    kind = np.array([QUOTE if isinstance(row[1], tuple) else TRADE for row in rows])
    return Batch(ts, np.full(ts.size, market), kind, values)
