"""The default model on four real indices: fitted to 2006, and scored from 2007."""

import numpy as np
import pandas as pd

from core.config.method import Method
from core.storage.model_store import Published
from core.times import parse_utc
from offline.calibration.calibrate import calibrate
from offline.replay.files import gauge_table, replay
from tests.support.data import DATA, INDICES
from tests.support.files import load_history

if __name__ == "__main__":
    history = load_history([DATA / "daily" / f"{name}.csv" for name in INDICES], {})
    split = parse_utc("2007-01-01")
    result = calibrate(history, Method(), until=split)
    engine, output = replay(Published(1, result.model, result.recent, ""), history, ["1d"], split)
    gauges = gauge_table(engine, output)
    gauges["next_jump"] = gauges.groupby("market")["jump"].shift(-1).astype(float)

    for market, rows in gauges.groupby("market"):
        alerts = [a for a in output.alerts if (a.name, a.market) == ("JumpCluster", market)]
        status = np.array([False, *(a.status == "firing" for a in alerts)])
        firing = status[np.searchsorted([a.time for a in alerts], rows["time"], side="right")]
        print(
            f"{market}: {len(rows)} days; VaR passed {rows['exceeded_0.01'].mean():.2%} and "
            f"{rows['exceeded_0.05'].mean():.2%}; {status.sum()} episodes, "
            f"firing {firing.mean():.1%}; "
            f"next day jumps {rows['next_jump'][firing].mean():.1%} in an alert, "
            f"{rows['next_jump'][~firing].mean():.1%} outside"
        )
    bands = pd.cut(gauges["jump_probability"], [0, 0.01, 0.02, 0.05, 0.1, 0.2, 0.4, 1])
    print(
        gauges.groupby(bands, observed=True)[["jump_probability", "next_jump"]].agg(
            ["mean", "count"]
        )
    )
