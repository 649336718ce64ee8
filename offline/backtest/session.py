"""The chances that sessions in progress were given of closing as a jump, and how they closed."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from core.arrays import Bools, Floats
from core.calendars.clock import Clocks
from core.engine.output import Output, is_replaced
from core.engine.session.scale import session_models
from core.model import Model, SessionModel, signs
from offline.calibration.markets.own_bars import sessions_of_days

OURS = "aftershock"


def session_forecasts(
    model: Model, output: Output, usual: Mapping[str, float] | None = None
) -> pd.DataFrame:
    """A row for each live bar of a daily market that ended before its session's close.

    The columns are `market`, `time`, `close`, `passed` (the share of the session), `aftershock`
    (the chance), `constant` and `jump`. The constant is the market's `usual` share of jumps, or
    else the method's level for each side. A session that has no scored bar is left out.
    """
    rows, days = output.session, output.readings
    clocks, times = Clocks([market.config for market in model.markets]), np.r_[rows.ts, days.ts]
    clocks.cover(*((int(times.min()), int(times.max())) if times.size else (0, 0)))
    place = clocks.place(rows.market, rows.ts - 1)
    given = pd.DataFrame(
        {
            "m": rows.market,
            "session": place.session,
            "time": rows.ts,
            "close": place.session_close,
            "passed": place.offset / place.length,
            OURS: rows.probability,
        }
    )
    jump = np.full(days.ts.size, np.nan)
    is_known = ~np.isnan(days.value) & ~is_replaced(days.market, days.standing)
    for m, session in enumerate(session_models(model)):
        if session and model.markets[m].config.is_daily:
            mine = is_known & (days.market == m)
            jump[mine] = is_jump(session, days.value[mine])
    closed = pd.DataFrame(
        {"m": days.market, "session": sessions_of_days(clocks, days.market, days.ts), "jump": jump}
    )
    table = given[given["time"] < given["close"]].dropna()
    table = table.merge(closed.dropna().drop_duplicates(["m", "session"]))
    level = model.method.jumps.level * len(signs(model.method))
    constant = np.array([(usual or {}).get(name, level) for name in model.names])
    table = table.assign(market=np.array(model.names)[table["m"]], constant=constant[table["m"]])
    return table[["market", "time", "close", "passed", OURS, "constant", "jump"]]


def is_jump(session: SessionModel, returns: Floats) -> Bools:
    """Whether each day's return is beyond the thresholds that the session's chance speaks of."""
    fall, rise = session.fall_threshold or np.inf, session.rise_threshold or np.inf
    return np.asarray((returns < -fall) | (returns > rise))
