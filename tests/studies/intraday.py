"""FX and crypto bars with no config: when in the day their jumps fall, and when FX was stressed."""

from core.config.method import Method
from core.storage.model_store import Published
from core.times import EARLIEST
from offline.calibration.calibrate import calibrate
from offline.replay.files import gauge_table, replay
from tests.support.data import DATA
from tests.support.files import load_history

if __name__ == "__main__":
    for folder in ("fx", "crypto"):
        history = load_history(sorted((DATA / folder).iterdir()), {})
        result = calibrate(history, Method())
        model = Published(1, result.model, result.recent, "")
        gauges = gauge_table(*replay(model, history, [], EARLIEST))
        limit = gauges.groupby("market")["return"].transform("quantile", 0.025)
        for name, jumps in (("ours", gauges["jump"]), ("untreated", gauges["return"] < limit)):
            by_hour = jumps.groupby(gauges["time"].str[11:13]).mean() / jumps.mean()
            print(f"{folder}, {name}: from {by_hour.min():.2f} to {by_hour.max():.2f} of the mean")
        months = gauges.groupby(gauges["time"].str[:7])["system_stress"].mean()
        print(months.nlargest(2).round(1).to_dict())
