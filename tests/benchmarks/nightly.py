"""The time and peak memory of nightly runs over simulated ticks.

    python -m tests.benchmarks.nightly FOLDER SYMBOLS [TICKS_A_DAY]

The first run has no model. The second starts from its model, with a day more, and so has a trial
fit to make as well. Memory is the largest sum of the resident sets of all the run's processes.
"""

import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import numpy as np

from core.config.markets import MarketConfig
from core.stats.hawkes import HawkesModel
from core.storage.archive.filing import file_entry
from core.storage.archive.layout import Archive
from core.storage.archive.segments import merge_small
from core.storage.archive.tables import CHANGES, REJECTED, Entry, event_table
from core.times import parse_utc, rfc3339
from offline.simulation.ticks import draw_arrivals, next_sessions, priced

MARKET = MarketConfig(data="ticks", exchange="XNYS")
DAYS = next_sessions(MARKET, parse_utc("2025-03-03"), 5)


def activity(ticks_a_day):
    def scaled(scale):
        return HawkesModel(
            baseline=scale * np.array([[12, 5, 3, 3, 9], [9, 4, 2.5, 2.5, 5]]),
            branching=[[[0.2, 0.25], [0.1, 0.05]], [[0.2, 0.05], [0.1, 0.2]]],
            decay=[36_000, 300],
            knots=[0, 0.5, 2.5, 5.5, 6.5],
            spillover=0,
        )

    return scaled(ticks_a_day / 6.5 / scaled(1).mean_intensity.sum())


def fill_archive(state, symbols, ticks_a_day):
    archive, first = Archive(state), 0
    for m in range(symbols):
        rng = np.random.default_rng(m)
        arrivals = draw_arrivals(activity(ticks_a_day), ("trade", "quote"), MARKET, DAYS, rng)
        ticks = priced(arrivals, 0, 200.0, 0.005, rng)
        zeros, end = np.zeros(ticks.size, np.int64), first + ticks.size
        table = event_table(ticks, [f"S{m:03}"], np.arange(first, end), zeros > 0, zeros)
        file_entry(archive, Entry(first, end, table, REJECTED.empty_table(), CHANGES.empty_table()))
        first = end
    for folder in archive.days("ticks").values():
        merge_small(folder)
    return first


def resident_bytes(pid):
    total = 0
    with suppress(OSError):
        total += 4096 * int(Path(f"/proc/{pid}/statm").read_text().split()[1])
        for children in Path(f"/proc/{pid}/task").glob("*/children"):
            total += sum(map(resident_bytes, children.read_text().split()))
    return total


def measure(state, date):
    command = [sys.executable, "-m", "monitor", "nightly", "--state", state, "--until", date]
    began, peak = time.monotonic(), 0
    with subprocess.Popen(command, stdout=sys.stderr) as run:
        while run.poll() is None:
            peak = max(peak, resident_bytes(run.pid))
            time.sleep(0.1)
    print(
        f"To {date}: {time.monotonic() - began:.0f} s, {peak / 1e6:.0f} MB, exit {run.returncode}"
    )


if __name__ == "__main__":
    state = Path(sys.argv[1])
    state.mkdir()
    rows = fill_archive(state, int(sys.argv[2]), int((sys.argv[3:] or [100_000])[0]))
    print(f"{sys.argv[2]} symbols, {rows:,} ticks", flush=True)
    for day in DAYS.date[-2:]:
        measure(state, rfc3339(day)[:10])
